"""A primal-dual interior-point method for programs made of many small pieces (HKM direction, Mehrotra's corrector)."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from safecheck.solvers.batching import batched
from safecheck.solvers.dissection import Coupling
from safecheck.solvers.iterates import Iterate, Point
from safecheck.solvers.program import Floats, Program, Solution, Status

E = lambda k, d: float(os.environ.get(k, d))
_FEASIBLE = 1e-2


@dataclass(frozen=True)
class Settings:
    """The solver stops once it is feasible and the duality gap is under `atol + rtol * |objective|`."""

    atol: float = 1e-9
    rtol: float = 1e-7
    iterations: int = 120
    must_stop: Callable[[], bool] = lambda: False


@dataclass(frozen=True, eq=False)
class _Step:
    x: Floats
    values: list[Floats]
    y: list[Floats]
    primal: list[Point]
    slack: list[Point]


def solve(program: Program, settings: Settings) -> Solution | None:
    """The best iterate whose constraints held, or None if there was none. The optimum should be of size about 1."""
    program, restored = batched(program)
    coupling = Coupling(program.groups, len(program.cost))
    size = max(10, *(abs(group.offset).max() for group in program.groups))
    solution = None
    with np.errstate(all="ignore"):
        for boldness in (1, 1e3):  # A start deeper inside the cones is slower and surer.
            if solution is None and not settings.must_stop():
                groups = [Iterate(pieces, E("P0", 10) * size * boldness, E("D0", 3) * boldness) for pieces in program.groups]
                solution = _follow_path(program.cost, groups, coupling, settings)
    return solution and restored(solution)


def _follow_path(cost: Floats, groups: list[Iterate], coupling: Coupling, settings: Settings) -> Solution | None:
    order = sum(g.order for g in groups)
    x = np.zeros(len(cost))
    best, status, least, short_steps = None, Status.INACCURATE, np.inf, 0
    for iteration in range(settings.iterations):
        misfits = [g.value - g.rows(g.primal) for g in groups]
        imbalance = cost - sum(g.adjoint(g.y, len(x)) for g in groups)
        gap, objective = sum(g.primal.dot(g.slack) for g in groups), cost @ x
        tolerance = settings.atol + settings.rtol * abs(objective)
        # What the misfits would add to the objective, if they had to be paid for.
        debt = max(g.uncovered(m) for g, m in zip(groups, misfits, strict=True))
        if E("V", 0):
            print(f"{iteration:3d} obj {objective:.9g} gap {gap:.2e} debt {debt:.1e} rp {max(abs(m).max() for m in misfits):.1e} rd {abs(imbalance).max():.1e} rdx {imbalance @ x:.1e}", f"{a:.2f} {b:.2f}" if iteration else "")
        if debt < _FEASIBLE and objective + debt < least:
            least = objective + debt
            best = Solution(status, x, tuple(tuple(g.primal.matrices) for g in groups), tuple(g.y for g in groups))
        if gap + abs(imbalance @ x) + debt < tolerance:
            status = Status.SOLVED
            break
        if not tolerance / 100 < gap < np.inf or short_steps > 6 or abs(objective) > 1e30:
            break
        if settings.must_stop():
            status = Status.OUT_OF_TIME
            break
        try:
            coupling.factor([g.factor() for g in groups])
            # Predict how far the gap could fall, then aim at that point of the central path.
            guess = _newton(groups, coupling, [g.target(0) for g in groups], misfits, imbalance, refine=False)
            a, b = _lengths(groups, guess, 1)
            ahead = zip(groups, guess.primal, guess.slack, strict=True)
            predicted = sum(g.primal.moved(a, dp).dot(g.slack.moved(b, ds)) for g, dp, ds in ahead)
            mu = min(1, max((predicted / gap) ** 2, 0.01)) * gap / order
            targets = [g.target(mu, dp, ds) for g, dp, ds in zip(groups, guess.primal, guess.slack, strict=True)]
            step = _newton(groups, coupling, targets, misfits, imbalance, refine=gap < E("REF", 1e-3))
            a, b = _lengths(groups, step, 0.9)
            if E("V", 0):
                print("    lp", [1 / max(-(d.pairs / getattr(g, k).pairs).min(initial=-1e-9) for g, d in zip(groups, getattr(step, k))) for k in ("primal", "slack")], "sigma %.2f" % (mu * order / gap))
        except np.linalg.LinAlgError:
            break
        x = x + a * step.x
        for g, value, y, primal, slack in zip(groups, step.values, step.y, step.primal, step.slack, strict=True):
            g.value, g.primal = g.value + a * value, g.primal.moved(a, primal)
            g.y, g.slack = g.y + b * y, g.slack.moved(b, slack)
        short_steps = short_steps + 1 if min(a, b) < 0.02 else 0
    return best and replace(best, status=status, iterations=iteration)


def _newton(
    groups: list[Iterate],
    coupling: Coupling,
    targets: list[Point],
    misfits: list[Floats],
    imbalance: Floats,
    refine: bool,
) -> _Step:
    """Solve the Newton equations, then again for what rounding has left of them."""
    x = np.zeros(coupling.size)
    values, y = ([np.zeros_like(m) for m in misfits] for _ in range(2))
    primal, left = targets, imbalance
    for round in range(1 + bool(refine)):
        if round:
            left = imbalance - sum(g.adjoint(dy, len(x)) for g, dy in zip(groups, y, strict=True))
        errors = [g.rows(p) - v - m for g, p, v, m in zip(groups, primal, values, misfits, strict=True)]
        change = coupling.solve(sum(g.adjoint(g.solve(e), len(x)) for g, e in zip(groups, errors, strict=True)) - left)
        x += change
        for g, error, value, dy in zip(groups, errors, values, y, strict=True):
            moved = g.apply(change)
            value += moved
            dy += g.solve(error - moved)
        slack = [g.moments(dy) for g, dy in zip(groups, y, strict=True)]
        primal = [g.primal_step(t, ds) for g, t, ds in zip(groups, targets, slack, strict=True)]
    return _Step(x, values, y, primal, slack)


def _lengths(groups: list[Iterate], step: _Step, share: float) -> tuple[float, float]:
    """Primal and dual step lengths: a share of the way to the edge of the cone, and at most 1."""
    a = b = 1 / share
    for g, primal, slack in zip(groups, step.primal, step.slack, strict=True):
        a, b = g.primal.reach(primal, a), g.slack.reach(slack, b)
    return min(1, share * a), min(1, share * b)
