"""The cost of a horizon to a lower bound that leaves time out, by way of a higher moment on a coarse mesh."""

import itertools
from dataclasses import dataclass, replace

from safecheck.certificate.checker import tail_factor
from safecheck.certificate.proof import Frame, Proof
from safecheck.dynamics.tasks import Task
from safecheck.model.expressions import ZERO
from safecheck.relaxation.assembly import Relaxation
from safecheck.relaxation.chains import Stage, proof_of, stages
from safecheck.relaxation.grading import Grid
from safecheck.relaxation.resolution import Resolution
from safecheck.search.workers import Workers

_MOST_EXTRA_ORDERS = 20


@dataclass(frozen=True, eq=False)
class Tail:
    """`cost` is the solver's idea of what the tail takes from the lower bound."""

    proof: Proof
    cost: float


def tail_of(
    task: Task, frame: Frame, grid: Grid, resolution: Resolution, duration: float, enough: float, workers: Workers
) -> Tail | None:
    """Raise the order for as long as that lowers the cost, or until the cost is `enough`."""
    assert task.horizon is not None
    until_stop = replace(task, sign=1, horizon=ZERO)
    relaxation = Relaxation(until_stop, grid.whole(task.system), resolution, duration, chained=True)
    solved: list[Stage] = []
    least = float("inf")
    chain = stages(relaxation, until_stop, workers.solve, duration, 0, 0.05)
    for stage in itertools.islice(chain, task.length + _MOST_EXTRA_ORDERS):
        if len(solved) >= task.length:
            cost = float(tail_factor(task.length, len(solved) + 1, task.horizon)) * stage.value
            if cost > least:
                break
            worthwhile, least = cost < 0.8 * least and cost > enough, cost
            if not worthwhile:
                solved.append(stage)
                break
        solved.append(stage)
    return Tail(proof_of(relaxation, frame, solved), least) if len(solved) > task.length else None
