"""The relaxations of a plan, from coarse to fine, and which to try next."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from safecheck.model.algebra.expressions import derivative
from safecheck.model.quantities import Moment, Quantity
from safecheck.model.requirements import Requirement
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.data import Frame
from safecheck.search.spline.mesh.extent import extent_of
from safecheck.search.spline.mesh.grading import first_grid, resolved
from safecheck.search.spline.mesh.grids import Level, single_cell
from safecheck.search.spline.mesh.jumps import is_remote
from safecheck.search.spline.mesh.pilot import Pilot
from safecheck.search.spline.mesh.symmetry import symmetry_of
from safecheck.search.spline.refinement.gaps import Gap, extended
from safecheck.search.spline.refinement.slabs import evened, refined

RARE = 0.01  # Probabilities below this count as small.
TINY = 1e-5  # Below this, a chance in two variables needs each piece solved in its own scale.
_TINY_DEGREE, _TINY_QUIET_WEIGHT = 9, 0.3  # From this degree on its mesh is evened, and can afford to follow time.
_FAR_APART = 20  # With the lower bound this many times below the upper, the place of the gap says little.
_SINGLE_CHANCE = 1e-22  # Of leaving one polynomial's box. A wider box lets it rise gently, and costs it accuracy.
# A round multiplies the cells by between these. Small steps are better aimed, and large ones save rounds.
_LEAST_GROWTH, _MOST_GROWTH, _MOST_GROWTH_WITH_DEGREE, _MOST_RARE_GROWTH = 1.3, 2.6, 1.5, 3.5
_FALLBACK_POWERS = (1, 0.6, 0.3, 0)  # Of the growth, for when the better level does not fit.
# The gap falls as about this power of the cells. A measured power is kept within limits, since it is noisy.
_USUAL_ORDER, _LEAST_ORDER, _MOST_ORDER = 1.7, 0.5, 2
_DEGREE_GAIN, _CELLS_PER_GAIN = 3, 0.6  # The next degree divides the gap by about 3. Cells make up the rest.
_WORTH_A_DEGREE = 1.7  # A gap that is nearer than this factor to the goal is closed more cheaply by splits.
_QUIET_WEIGHT = 0.12  # A rare exit's chance varies about this much less along time or a parameter than along a state.
# An artificial wall stays while it costs this many times less than the goal, or than the gap, which falls faster in
# one or two variables. Moving it sooner stretches cells, and later wastes a round.
_LEAK_OF_GOAL, _LEAK_OF_GAP, _LEAK_OF_FALLING_GAP = 10, 8, 25
_LEAK_OF_FORESEEN_GAP = (1000, 30)  # The forecast's rounds are longer, in two variables and in more.
_BELOW_MEAN_LEAK = 3  # One polynomial's walls move together, but for those that cost this much less than the mean.
_FEW_VARIABLES = 4  # Up to here a higher degree is cheap enough to take along with a wider box.
_HELPING = 0.8  # A wider box is tried again if it left less than this share of the width.


@dataclass(frozen=True, eq=False)
class Plan:
    """One kind of relaxation. It takes `degrees` in turn.

    With `cliques`, its function is a sum of one polynomial for each of those sets of axes. `requirements`
    are those of `system.sde.domain`, in the user's own states. A steady plan fixes its degree `in_time`.
    """

    method: str
    frame: Frame
    system: System
    pilot: Pilot
    degrees: tuple[int, ...]
    requirements: tuple[Requirement, ...]
    cliques: tuple[int, ...] = ()
    in_time: int | None = None


@dataclass(frozen=True, eq=False)
class Round:
    """What the solver made of one level. These numbers steer the search, and prove nothing.

    If `is_open`, no finite worst case exists at the frontier, and `upper` rests on a made-up one.
    """

    level: Level
    lower: float
    upper: float
    gap: Gap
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
        return self.is_chance and self.lower < self.upper / _FAR_APART and self.upper < RARE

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
    box = extent_of(plan.system, plan.pilot, _SINGLE_CHANCE if single else chance, closed)
    symmetry = symmetry_of(plan.system, quantity, box, keep_start=single)
    if single:
        return Level(single_cell(box, symmetry, plan.system), plan.degrees[0])
    is_chance = not isinstance(quantity, Moment)
    is_line = plan.frame.timed and plan.system.variables == 2 and bool(plan.system.sde.jumps)  # Others are marched.
    is_rare = is_chance and is_line and not plan.pilot.exited.any() and is_remote(plan.system, plan.pilot.extremes)
    return Level(first_grid(plan.system, box, symmetry, is_chance, is_rare), plan.degrees[0])


def next_levels(
    plan: Plan, level: Level, rounds: list[Round], wanted: float, ahead: Callable[[float], list[Level]]
) -> list[Level]:
    """Finer levels that should bring the gap toward `wanted`: the most promising first, then cheaper ones.

    `ahead` gives such levels by the forecast, if there is one, from the factor by which the gap should fall.
    """
    grid, gap = level.grid, rounds[-1].gap if rounds and rounds[-1].level is level else None
    higher = [degree for degree in plan.degrees if degree > level.degree][:1]
    if plan.method == "global":
        raised = [Level(grid, degree) for degree in higher]
        if not level.spare and _raises_degrees(plan.system):
            raised.insert(0, replace(level, spare=2))
        return raised if gap is None else _next_global(plan.system, rounds, raised)
    if gap is None and grid.tiles is None:  # The program had no solution, so nothing says where to refine.
        return [Level(resolved(plan.system, grid.halved()), degree) for degree in (*higher, level.degree)]
    if gap is None:  # Its cells may have been too thin, so the last that was solved is refined more evenly.
        good = rounds[-1].level
        even = evened(good.grid, _LEAST_GROWTH, [1.0] * len(grid.knots))[0]
        for axis, ends in enumerate(grid.box):
            even = even.stretched(axis, ends)
        return [Level(even, good.degree)] if (even.knots, good.degree) != (grid.knots, level.degree) else []
    excess = gap.total / wanted
    allowed = max(wanted / _LEAK_OF_GOAL, gap.total / _LEAK_OF_GAP)
    is_tiny = rounds[-1].upper < TINY and plan.system.variables == 2 and level.degree >= _TINY_DEGREE
    if rounds[-1].is_rare and (plan.system.variables > 2 or is_tiny):  # A higher degree would outrun floats.
        quiet = _TINY_QUIET_WEIGHT if is_tiny else _QUIET_WEIGHT
        weights = [
            quiet if axis.state == "t" or not plan.system.moving(k) else 1 for k, axis in enumerate(plan.system.axes)
        ]
        levels = [
            Level(finer, level.degree) for finer in evened(grid, min(math.sqrt(excess), _MOST_RARE_GROWTH), weights)
        ]
    elif levels := ahead((gap.total - gap.leak + min(gap.leak, wanted / _LEAK_OF_GOAL)) / wanted):
        allowed = max(wanted / _LEAK_OF_GOAL, gap.total / _LEAK_OF_FORESEEN_GAP[len(grid.axes) > 2])
    else:
        growth = min(max(excess ** (1 / _order(rounds)), _LEAST_GROWTH), _MOST_GROWTH)
        steps = [(growth**power, level.degree) for power in _FALLBACK_POWERS]
        if plan.degrees[min(len(rounds), len(plan.degrees) - 1)] > level.degree and excess > _WORTH_A_DEGREE:
            steps.insert(
                0, (min(max((excess / _DEGREE_GAIN) ** _CELLS_PER_GAIN, 1), _MOST_GROWTH_WITH_DEGREE), higher[0])
            )
        levels = [Level(refined(grid, gap, wanted, growth), degree) for growth, degree in steps]
        allowed = max(wanted / _LEAK_OF_GOAL, gap.total / _LEAK_OF_FALLING_GAP)
    return [replace(finer, grid=extended(plan.system, finer.grid, gap, allowed)) for finer in levels]


def _order(rounds: list[Round]) -> float:
    """The power of the number of cells by which the gap has lately fallen."""
    for coarse, fine in reversed(list(itertools.pairwise(rounds))):
        growth = fine.level.grid.cells / coarse.level.grid.cells
        if coarse.level.degree == fine.level.degree and growth > 1 and min(coarse.gap.total, fine.gap.total) > 0:
            return min(max(math.log(coarse.gap.total / fine.gap.total, growth), _LEAST_ORDER), _MOST_ORDER)
    return _USUAL_ORDER


def _raises_degrees(system: System) -> bool:
    """Whether the generator can raise the degree of a polynomial."""
    terms = [*system.terms.items(), *(((), jump.rate) for jump in system.sde.jumps)]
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
    if best is not last or leak <= gap.total / _LEAK_OF_GOAL:
        return [replace(other, grid=grid) for other in raised]
    again = replace(level, grid=extended(system, grid, gap, leak / len(gap.leaks) / _BELOW_MEAN_LEAK))
    if again == level:
        return raised
    if system.variables <= _FEW_VARIABLES:
        return [*(replace(other, grid=again.grid) for other in raised), again]
    helping = all(last.upper - last.lower < _HELPING * (found.upper - found.lower) for found in earlier)
    is_early = level.degree == 2 or any(other.spare for other in raised)
    return [again, *raised] if helping and not is_early else [*raised, again]
