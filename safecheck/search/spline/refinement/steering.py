"""Which measures a forecast goes by, from one round to the next."""

from collections.abc import Callable, Sequence

import numpy as np

from safecheck.model.quantities import Moment
from safecheck.proof.spline.obligations import Kind
from safecheck.proof.spline.tasks import Task
from safecheck.search.spline.mesh.grids import Level
from safecheck.search.spline.refinement.forecast import Forecast
from safecheck.search.spline.refinement.levels import Plan, Round
from safecheck.search.spline.refinement.lookahead import Lookahead
from safecheck.search.spline.refinement.measures import measures_of
from safecheck.search.spline.sos.assembly import Relaxation
from safecheck.search.spline.sos.chains import Stage
from safecheck.search.spline.sos.resolution import Resolution
from safecheck.search.spline.sos.sizes import size_of

_EXPLAINED = 6  # A misfit makes a gap of up to about so many times its size.
_MISLED = 0.8  # If a round leaves more of the gap than this, the next is steered by the solver's measures alone.


class Steering:
    """Proposes finer levels from the `solved` round: its relaxation, its upper task and each side's first stage."""

    def __init__(self, plan: Plan, resolution: Callable[[Level], Resolution], must_stop: Callable[[], bool]) -> None:
        self._plan, self._resolution, self._must_stop = plan, resolution, must_stop
        self.solved: tuple[Relaxation, Task, list[Stage]] | None = None
        self._was_misled = False

    def levels(self, rounds: Sequence[Round], excess: float) -> list[Level]:
        """Levels toward dividing the gap by `excess`, the finest first.

        There are none in one variable, where a slab is a cell, nor with disturbances or jumps, which a fit leaves out.
        """
        plan, system, level = self._plan, self._plan.system, rounds[-1].level
        if self.solved is None or system.variables < 2 or system.disturbances or system.sde.jumps:
            return []
        relaxation, task, stages = self.solved
        is_slow = len(rounds) > 1 and rounds[-1].gap.total > _MISLED * rounds[-2].gap.total
        self._was_misled = is_slow and not self._was_misled
        with np.errstate(all="ignore"):
            measures = measures_of(relaxation, level.grid, stages, {} if self._was_misled else plan.pilot.many_tracks)
        # A steady fit leaves time out, and with it the deadline that cuts a moment short.
        if system.speeds_up and isinstance(task.quantity, Moment):
            measures = [measure for measure in measures if measure.obligation.kind is not Kind.DEADLINE]
        lookahead = Lookahead(
            Forecast(task, level.grid, measures),
            level,
            lambda own: self._resolution(own).function.without(set(level.grid.fixed)),
            lambda own: size_of(system, self._resolution(own), own.grid).seconds,
            self._must_stop,
        )
        # The fit is that of the first function. It does not see what the hand-over to an exterior costs.
        least = rounds[-1].share * abs(stages[1].value) / _EXPLAINED if task.exteriors else 0
        return lookahead.levels(plan.degrees, excess, least)
