"""The relaxations of a plan, from coarse to fine, and which to try next."""

import itertools
import math
from dataclasses import dataclass, replace

from safecheck.model.algebra.expressions import derivative
from safecheck.model.quantities import Moment, Quantity
from safecheck.model.requirements import Requirement
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.data import Frame
from safecheck.search.spline.mesh.extent import extent_of
from safecheck.search.spline.mesh.grading import first_grid, resolved
from safecheck.search.spline.mesh.grids import Level, single_cell
from safecheck.search.spline.mesh.pilot import Pilot
from safecheck.search.spline.mesh.symmetry import symmetry_of
from safecheck.search.spline.refinement.adaptation import Gap, extended, refined
from safecheck.search.spline.refinement.forecast import Forecast
from safecheck.search.spline.refinement.lookahead import Lookahead

_MOST_GROWTH = 2.6
RARE = 0.01  # Probabilities below this count as small.


@dataclass(frozen=True, eq=False)
class Plan:
    """One kind of relaxation. It takes `degrees` in turn.

    With `cliques`, its function is a sum of one polynomial for each of those sets of axes. `requirements`
    are those of `system.sde.domain`, in the user's own states.
    """

    method: str
    frame: Frame
    system: System
    pilot: Pilot
    degrees: tuple[int, ...]
    requirements: tuple[Requirement, ...]
    cliques: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Round:
    """What the solver made of one level. These numbers steer the search, and prove nothing.

    If `is_open`, no finite worst case exists at the frontier, and `upper` rests on a made-up one.
    """

    level: Level
    lower: float
    upper: float
    gap: Gap
    forecast: Forecast | None
    is_chance: bool
    is_open: bool

    @property
    def share(self) -> float:
        return self.gap.total / max(abs(self.upper), 1e-300)

    @property
    def is_rare(self) -> bool:
        """Whether only a small upper bound is in sight. The function then grows by like factors all the way out to the
        walls, and neither their singular points nor the place of the gap matter.
        """
        return self.is_chance and self.lower < self.upper / 20 and self.upper < RARE

    @property
    def is_leaky(self) -> bool:
        """Whether paths that reach the frontier make most of the gap."""
        return self.gap.leak > self.gap.total / 2

    @property
    def spread(self) -> float:
        """How much of the width is surely due to the range of starts, and so cannot be refined away."""
        return max(0.0, self.upper - self.lower - 2 * self.gap.total)


def first_level(plan: Plan, quantity: Quantity, chance: float, closed: bool) -> Level:
    """Paths leave the box with about the given chance. One polynomial needs more room than that to rise in."""
    single = plan.method == "global"
    box = extent_of(plan.system, plan.pilot, 1e-22 if single else chance, closed)
    symmetry = symmetry_of(plan.system, quantity, box, keep_start=single)
    jumps = not isinstance(quantity, Moment)
    return Level(
        single_cell(box, symmetry, plan.system.signals) if single else first_grid(plan.system, box, symmetry, jumps),
        plan.degrees[0],
    )


def next_levels(plan: Plan, level: Level, rounds: list[Round], wanted: float, ahead: Lookahead | None) -> list[Level]:
    """Finer levels that should bring the gap toward `wanted`: the most promising first, then cheaper ones."""
    grid, gap = level.grid, rounds[-1].gap if rounds and rounds[-1].level is level else None
    higher = [degree for degree in plan.degrees if degree > level.degree][:1]
    if plan.method == "global":
        raised = [Level(grid, degree) for degree in higher]
        if not level.spare and _raises_degrees(plan.system):
            raised.insert(0, replace(level, spare=2))
        return raised if gap is None else _next_global(plan.system, rounds, raised)
    if gap is None:  # The program had no solution, so nothing says where to refine.
        return [Level(resolved(plan.system, grid.halved()), degree) for degree in (*higher, level.degree)]
    excess = gap.total / wanted
    if (
        rounds[-1].is_rare and plan.system.variables > 2
    ):  # At a higher degree a cell would span more than floats resolve.
        weights = [
            0.12 if axis.state == "t" or not plan.system.moving(k) else 1 for k, axis in enumerate(plan.system.axes)
        ]
        levels = [Level(finer, level.degree) for finer in grid.evened(min(excess**0.5, 3.5), weights)]
        allowed = max(wanted / 10, gap.total / 8)
    elif ahead:
        levels, allowed = ahead.levels(plan.degrees, excess), max(wanted / 10, gap.total / 8)
    else:
        growth = min(max(excess ** (1 / _order(rounds)), 1.3), _MOST_GROWTH)
        steps = [(growth**power, level.degree) for power in (1, 0.6, 0.3, 0)]
        if plan.degrees[min(len(rounds), len(plan.degrees) - 1)] > level.degree and excess > 1.7:
            steps.insert(0, (min(max((excess / 3) ** 0.6, 1), 1.5), higher[0]))  # It divides the gap by about 3.
        levels = [Level(refined(grid, gap, wanted, growth), degree) for growth, degree in steps]
        allowed = max(wanted / 10, gap.total / 25)
    return [replace(finer, grid=extended(plan.system, finer.grid, gap, allowed)) for finer in levels]


def _order(rounds: list[Round]) -> float:
    """The power of the number of cells by which the gap has lately fallen."""
    for coarse, fine in reversed(list(itertools.pairwise(rounds))):
        growth = fine.level.grid.cells / coarse.level.grid.cells
        if coarse.level.degree == fine.level.degree and growth > 1 and min(coarse.gap.total, fine.gap.total) > 0:
            return min(max(math.log(coarse.gap.total / fine.gap.total, growth), 0.5), 2)
    return 1.7


def _raises_degrees(system: System) -> bool:
    """Whether the generator can raise the degree of a polynomial."""
    terms = list(system.terms.items())
    for axes, coefficient in terms:
        if coefficient.names and not axes:
            return True
        terms += [(axes[1:], derivative(coefficient, name)) for name in coefficient.names]
    return False


def _next_global(system: System, rounds: list[Round], raised: list[Level]) -> list[Level]:
    """Widen the box where its walls cost much. In many variables that is far cheaper to try than a higher degree.

    Terms beyond the squares make the walls seem costly, and grow with the box. So there, the squares come first.
    """
    last = rounds[-1]
    level, gap = last.level, last.gap
    earlier = [found for found in rounds[:-1] if replace(found.level, grid=level.grid) == level]
    best = min([*earlier, last], key=lambda found: found.upper - found.lower)
    grid, leak = best.level.grid, gap.leak
    if best is not last or leak <= gap.total / 10:
        return [replace(other, grid=grid) for other in raised]
    again = replace(level, grid=extended(system, grid, gap, leak / len(gap.leaks) / 3))
    if again == level:
        return raised
    if system.variables <= 4:
        return [*(replace(other, grid=again.grid) for other in raised), again]
    helping = all(last.upper - last.lower < 0.8 * (found.upper - found.lower) for found in earlier)
    is_early = level.degree == 2 or any(other.spare for other in raised)
    return [again, *raised] if helping and not is_early else [*raised, again]
