"""Which relaxations to try, and in what order."""

import math
from collections.abc import Iterator
from dataclasses import replace

from safecheck.certificate.checker import system_in
from safecheck.certificate.codec import MAX_VARIABLES
from safecheck.certificate.proof import Frame
from safecheck.dynamics.augmentation import augment
from safecheck.dynamics.patches import flat_wall
from safecheck.dynamics.system import System, period
from safecheck.dynamics.tasks import deadline_of
from safecheck.errors import InputError
from safecheck.model.numeric import evaluate
from safecheck.model.quantities import Moment, Quantity
from safecheck.model.regions import inequalities
from safecheck.model.sde import Sde
from safecheck.relaxation.pilot import Pilot, pilot_of
from safecheck.search.levels import Plan

_MOST_PIECEWISE_VARIABLES = 4
_PIECEWISE_DEGREES = {1: (9, 9, 9, 13), 2: (5, 7, 9, 9, 11), 3: (7, 9), 4: (3, 3, 5)}
_GLOBAL_DEGREES = (2, 4, 6, 8, 10, 12, 16, 20, 26, 32)
_FEW_OUTLAST = 0.1


def plans(sde: Sde, quantity: Quantity, method: str, degree: int | None) -> Iterator[Plan]:
    """Leaving time out saves a variable, so that comes first wherever few paths outlast the horizon."""
    deadline = deadline_of(quantity, sde.horizon)
    end = math.inf if deadline is None else float(evaluate(deadline))
    may_leave_time_out = deadline is None or (isinstance(quantity, Moment) and sde.autonomous)
    for timed in [False] * may_leave_time_out + [True] * (deadline is not None):
        frame = Frame(timed)
        system = system_in(frame, sde, quantity)
        variables = len(system.axes)
        if variables > MAX_VARIABLES:
            raise InputError(
                f"the model is too large to bound: it has {variables} variables, counting time and interval "
                f"parameters, and the limit is {MAX_VARIABLES}. Use fewer states; `simulate` still works."
            )
        pilot = pilot_of(system, end)
        if not timed and deadline is not None and (~pilot.exited).mean() > _FEW_OUTLAST:
            continue
        turning = _turning(sde, system, pilot, endless=deadline is None)
        meshed = method == "piecewise" or (method == "auto" and variables <= _MOST_PIECEWISE_VARIABLES)
        frames = []
        if method == "global" or (method == "auto" and variables >= _MOST_PIECEWISE_VARIABLES):
            # An angle that turns right round has no place in one polynomial, but its sine and cosine have.
            lifted = (
                [replace(frame, augmented=True)] if _can_augment(sde if timed else replace(sde, horizon=None)) else []
            )
            frames += [("global", f) for f in ([*lifted, frame] if turning else [frame, *lifted])]
        if meshed:
            frames.append(("piecewise", replace(frame, periodic=turning)))
        for i, (kind, chosen) in enumerate(frames):
            own = system if chosen == frame else system_in(chosen, sde, quantity)
            degrees = _GLOBAL_DEGREES if kind == "global" else _piecewise_degrees(own)
            share = 1.0 if i == len(frames) - 1 else 0.2 if meshed else 0.5 if turning else 1.0
            if len(own.axes) <= MAX_VARIABLES:
                own_pilot = pilot if own is system else pilot_of(own, end)
                yield Plan(kind, chosen, own, own_pilot, (degree,) if degree else degrees, share)


def _piecewise_degrees(system: System) -> tuple[int, ...]:
    """The degree for each round. In three variables, cells cut by a curve are too dear at a high one."""
    return _PIECEWISE_DEGREES.get(len(system.axes), (3,))


def _turning(sde: Sde, system: System, pilot: Pilot, endless: bool) -> tuple[str, ...]:
    """The states with a period that paths may travel the whole of."""
    found = []
    for k, axis in enumerate(system.axes):
        is_deadline = system.deadline is not None and k == len(system.axes) - 1
        if system.moving(k) and not is_deadline and (length := period(sde.expressions, axis.state)) is not None:
            travel = (pilot.reach(k, 1, 1e-4) - pilot.reach(k, -1, 1e-4)) * evaluate(axis.scale)
            found += [axis.state] if endless or travel > evaluate(length) else []
    return tuple(found)


def _can_augment(sde: Sde) -> bool:
    try:
        return bool(augment(sde).definitions)
    except InputError:
        return False
