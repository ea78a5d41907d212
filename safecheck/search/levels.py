"""The relaxations of a plan, from coarse to fine, and which to try next."""

import itertools
import math
from dataclasses import dataclass, replace

from safecheck.certificate.proof import Frame
from safecheck.dynamics.system import System
from safecheck.model.quantities import Moment, Quantity
from safecheck.relaxation.adaptation import Gap, extended, refined
from safecheck.relaxation.domain import domain_of
from safecheck.relaxation.forecast import Forecast
from safecheck.relaxation.grading import Level, first_grid, resolved, single_cell
from safecheck.relaxation.pilot import Pilot
from safecheck.relaxation.symmetry import symmetry_of
from safecheck.search.lookahead import Lookahead

_MOST_GROWTH = 2.6


@dataclass(frozen=True, eq=False)
class Plan:
    """One kind of relaxation. It takes `degrees` in turn, and may use `share` of the time that is left."""

    method: str
    frame: Frame
    system: System
    pilot: Pilot
    degrees: tuple[int, ...]
    share: float = 1.0


@dataclass(frozen=True, eq=False)
class Round:
    """What the solver made of one level. These numbers steer the search, and prove nothing."""

    level: Level
    lower: float
    upper: float
    gap: Gap
    forecast: Forecast | None

    @property
    def share(self) -> float:
        return self.gap.total / max(abs(self.upper), 1e-300)

    @property
    def spread(self) -> float:
        """How much of the width is surely due to the range of starts, and so cannot be refined away."""
        return max(0.0, self.upper - self.lower - 2 * self.gap.total)


def first_level(plan: Plan, quantity: Quantity, chance: float, closed: bool) -> Level:
    """Paths leave the box with about the given chance. One polynomial needs more room than that to rise in."""
    single = plan.method == "global"
    box = domain_of(plan.system, plan.pilot, 1e-22 if single else chance, closed)
    symmetry = symmetry_of(plan.system, quantity, box, keep_start=single)
    jumps = not isinstance(quantity, Moment)
    return Level(single_cell(box, symmetry) if single else first_grid(plan.system, box, symmetry, jumps), plan.degrees[0])


def next_levels(plan: Plan, level: Level, rounds: list[Round], wanted: float, function, workers) -> list[Level]:
    """Finer levels that should bring the gap toward `wanted`: the most promising first, then cheaper ones."""
    grid, gap = level.grid, rounds[-1].gap if rounds and rounds[-1].level is level else None
    higher = [degree for degree in plan.degrees if degree > level.degree][:1]
    if plan.method == "global":
        return [Level(grid, degree) for degree in higher] if gap is None else _next_global(plan.system, rounds, higher)
    if gap is None:  # The program had no solution, so nothing says where to refine.
        return [Level(resolved(plan.system, grid.halved()), degree) for degree in (*higher, level.degree)]
    allowed, excess = max(wanted / 10, gap.total / 25), gap.total / wanted

    if forecast := rounds[-1].forecast:
        levels = []
        for option in Lookahead(forecast, function, workers).path(level, plan.degrees):
            levels.insert(0, replace(option.level, grid=extended(plan.system, option.level.grid, gap, max(allowed, gap.total / 8))))
            left, growth = excess / math.exp(1.25 * option.gain), math.exp(option.price)
            import logging; logging.getLogger("safecheck").debug("        %s %s %.4f x%.1f", [len(k)-1 for k in option.level.grid.knots], option.level.degree, left*wanted, growth)
            if left < 0.95 or growth > (6 if left < 1.4 else 2.5):
                break
        return levels

    def finer(growth: float, degree: int) -> Level:
        return Level(extended(plan.system, refined(grid, gap, wanted, growth), gap, allowed), degree)

    growth = min(max(excess ** (1 / _order(rounds)), 1.3), _MOST_GROWTH)
    levels = [finer(growth**power, level.degree) for power in (1, 0.6, 0.3, 0)]
    if plan.degrees[min(len(rounds), len(plan.degrees) - 1)] > level.degree and excess > 1.7:
        levels.insert(0, finer(min(max((excess / 3) ** 0.6, 1), 1.5), higher[0]))  # It divides the gap by about 3.
    return levels


def _order(rounds: list[Round]) -> float:
    """The power of the number of cells by which the gap has lately fallen."""
    for coarse, fine in reversed(list(itertools.pairwise(rounds))):
        growth = fine.level.grid.cells / coarse.level.grid.cells
        if coarse.level.degree == fine.level.degree and growth > 1 and min(coarse.gap.total, fine.gap.total) > 0:
            return min(max(math.log(coarse.gap.total / fine.gap.total, growth), 0.5), 2)
    return 1.0 if len(rounds[-1].level.grid.knots) > 2 else 1.7


def _next_global(system: System, rounds: list[Round], higher: list[int]) -> list[Level]:
    """Widen the box where its walls cost much. In many variables that is far cheaper to try than a higher degree."""
    last = rounds[-1]
    grid, degree, gap = last.level.grid, last.level.degree, last.gap
    earlier = [found for found in rounds[:-1] if found.level.degree == degree]
    best = min([*earlier, last], key=lambda found: found.upper - found.lower)
    leak = sum(gap.leaks.values())
    wider = extended(system, grid, gap, leak / len(gap.leaks) / 3) if best is last and leak > gap.total / 10 else grid
    if wider == grid:
        return [Level(best.level.grid, degree) for degree in higher]
    levels = [Level(wider, degree) for degree in (*higher, degree)]
    helping = all(last.upper - last.lower < 0.9 * (found.upper - found.lower) for found in earlier)
    return levels[::-1] if len(grid.knots) > 4 and degree > 2 and helping else levels
