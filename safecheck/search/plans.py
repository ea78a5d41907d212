"""Which relaxations to try, and in what order."""

import math
import os
from collections.abc import Iterator

from safecheck.certificate.checker import system_in
from safecheck.certificate.proof import Frame
from safecheck.dynamics.system import period
from safecheck.dynamics.tasks import deadline_of
from safecheck.model.numeric import evaluate
from safecheck.model.quantities import Moment, Quantity
from safecheck.model.sde import Sde
from safecheck.relaxation.pilot import pilot_of
from safecheck.search.descent import Plan

_MOST_PIECEWISE_VARIABLES = 4
_PIECEWISE_DEGREES = {1: (9, 13), 2: (5, 7, 9, 11), 3: (5, 7, 9), 4: (3, 5)}
_GLOBAL_DEGREES = (2, 4, 6, 8, 10, 12, 16, 20, 26, 32)
_FEW_OUTLAST = 0.1


def plans(sde: Sde, quantity: Quantity, method: str, degree: int | None) -> Iterator[Plan]:
    deadline = deadline_of(quantity, sde.horizon)
    end = math.inf if deadline is None else float(evaluate(deadline))
    for timed in (False, True):
        may_leave_time_out = deadline is None or (isinstance(quantity, Moment) and sde.autonomous)
        if not (deadline is not None if timed else may_leave_time_out):
            continue
        system = system_in(frame := Frame(timed), sde, quantity)
        pilot = pilot_of(system, end)
        if not timed and deadline is not None and (~pilot.exited).mean() > _FEW_OUTLAST:
            continue
        variables = len(system.axes)
        if method == "global" or (method == "auto" and variables >= _MOST_PIECEWISE_VARIABLES):
            yield Plan("global", frame, system, pilot, (degree,) if degree else _GLOBAL_DEGREES)
        if method == "piecewise" or (method == "auto" and variables <= _MOST_PIECEWISE_VARIABLES):
            turning = []
            for k, axis in enumerate(system.axes):
                length = period(sde.expressions, axis.state)
                travel = (pilot.reach(k, 1, 1e-4) - pilot.reach(k, -1, 1e-4)) * evaluate(axis.scale)
                if length is not None and system.moving(k) and (deadline is None or travel > evaluate(length)):
                    turning.append(axis.state)
            if turning:
                system = system_in(frame := Frame(timed, periodic=tuple(turning)), sde, quantity)
                pilot = pilot_of(system, end)
            degrees = _PIECEWISE_DEGREES.get(variables, (3,))
            if os.environ.get("DEG"):
                degrees = tuple(map(int, os.environ["DEG"].split(",")))
            yield Plan("piecewise", frame, system, pilot, (degree,) if degree else degrees)
