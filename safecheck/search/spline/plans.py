"""Which relaxations to try, and in what order."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from safecheck.errors import InputError, InvalidCertificate
from safecheck.model.algebra.expressions import TIME, ZERO, ExpressionError, Symbol, substitute
from safecheck.model.quantities import Quantity
from safecheck.model.requirements import Need, needs_within
from safecheck.model.sde import Sde
from safecheck.numeric import evaluate
from safecheck.proof.augmentation import augment
from safecheck.proof.body import Body, in_body_frame
from safecheck.proof.domain import settled
from safecheck.proof.enclosures.enclosure import axes_of
from safecheck.proof.generator import variance
from safecheck.proof.omission import without_states
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.codec import MAX_VARIABLES
from safecheck.proof.spline.coordinates import Axis, System, period
from safecheck.proof.spline.data import Frame
from safecheck.proof.spline.roots import roots_in
from safecheck.proof.spline.tasks import deadline_of
from safecheck.proof.unreached import Sides, joint_walls, without_walls
from safecheck.search.method import Inapplicable
from safecheck.search.spline.headings import body_of, is_rough, pilot_in_frame, turned
from safecheck.search.spline.mesh.pilot import Pilot, pilot_of
from safecheck.search.spline.refinement.levels import RARE, Plan
from safecheck.search.spline.sparsity import idle_states, subsystems
from safecheck.search.spline.timings import Timing, may_leave_out, speedup_for, steady_degree, timings
from safecheck.search.stopping import StoppingRule

_MOST_PIECEWISE_VARIABLES = 4  # A mesh in more would not fit in memory.
# The degrees of successive rounds, by the number of variables. Low ones find the mesh cheaply, and high ones finish.
_PIECEWISE_DEGREES = {1: (9, 9, 9, 13), 2: (7, 7, 9, 9, 11), 3: (7, 9, 11), 4: (5, 6, 7, 8)}
_CUBIC = (3,)  # In more variables: the least degree that joins smoothly.
# One polynomial's degrees. The steps grow, since at a high degree two more gain little.
_GLOBAL_DEGREES = (2, 4, 6, 8, 10, 12, 16, 20, 26, 32)
_FEW_UNDEFINED = 0.05  # If more paths reach an undefined term, the model is refused. Fewer pay the worst case.
_TURNING_CHANCE = 1e-4  # An angle is wrapped if this share of the paths turns right round. Wrapping joins cells.


def plans(
    sde: Sde, quantity: Quantity, timing: Timing, method: str, degree: int | None, goal: StoppingRule
) -> Iterator[Plan]:
    """The cheapest first. There is none if the timing does not suit the goal."""
    plain = partial(_plans, sde, quantity, timing, method, degree, goal, pilot_of)
    if body := body_of(sde):
        with contextlib.suppress(InputError):  # The plain plans state any fault in the user's own states.
            simulate = partial(_body_pilot, sde, body, quantity)
            for plan in _plans(in_body_frame(sde, body), quantity, timing, method, degree, goal, simulate):
                if not is_rough(plan) or all(map(is_rough, itertools.islice(plain(), 1))):
                    yield turned(plan, body, sde, quantity)
    yield from plain()


def _body_pilot(sde: Sde, body: Body, quantity: Quantity, system: System, end: float) -> Pilot:
    pilot = pilot_in_frame(sde, body, quantity, system, end)
    _refuse_undefined(settled(sde), pilot)
    return replace(pilot, undefined=np.zeros(len(system.sde.domain)))


def _plans(
    sde: Sde,
    quantity: Quantity,
    timing: Timing,
    method: str,
    degree: int | None,
    goal: StoppingRule,
    simulate: Callable[[System, float], Pilot],
) -> Iterator[Plan]:
    timed = timing is not Timing.LEFT_OUT
    frame = plain = Frame(timed, ignored=idle_states(sde))
    needed, deadline = without_states(settled(sde), frame.ignored), deadline_of(quantity, sde.horizon)
    end = math.inf if deadline is None else float(evaluate(deadline))
    system = system_in(frame, sde, quantity)
    variables = system.variables
    if len(system.axes) > MAX_VARIABLES:
        raise Inapplicable(
            f"the model is too large to bound: it has {len(system.axes)} variables, counting time, interval "
            f"parameters, disturbances and kinks, and the limit is {MAX_VARIABLES}. `simulate` still works."
        )
    # Only a mesh in several states gains by being steady. In one, time is cheap.
    states, is_allowed = variables - timed, Timing.STEADY in timings(sde, quantity)
    may_be_steady = is_allowed and method != "global" and 1 < states < _MOST_PIECEWISE_VARIABLES
    if timing is Timing.STEADY and not may_be_steady:
        return
    pilot = simulate(system, end)
    _refuse_undefined(needed, pilot)
    in_time = None
    if timing is Timing.LEFT_OUT and not may_leave_out(pilot, goal, end, may_be_steady):
        return
    if timing is Timing.STEADY:
        if not (in_time := steady_degree(pilot, quantity, goal, end)):
            return
        frame, variables, method = replace(frame, speedup=speedup_for(pilot.longer, end)), states, "piecewise"
    turning = _turning(needed, system, pilot, endless=deadline is None)

    def plan(kind: str, chosen: Frame, degrees: tuple[int, ...]) -> Iterator[Plan]:
        own = system if chosen == plain else system_in(chosen, sde, quantity)
        if len(own.axes) <= MAX_VARIABLES:
            own_pilot = pilot if own is system else simulate(own, end)
            dense = Plan(kind, chosen, own, own_pilot, (degree,) if degree else degrees, needed.domain, in_time=in_time)
            yield from _sparse(dense) if kind == "global" else ()
            yield dense

    is_global = method == "global" or (method == "auto" and variables >= _MOST_PIECEWISE_VARIABLES)
    if is_global and not turning:
        yield from plan("global", frame, _GLOBAL_DEGREES)
    if method == "piecewise" or (method == "auto" and variables <= _MOST_PIECEWISE_VARIABLES):
        unreached = () if deadline is None else _unreached(sde, system)  # An exterior, if needed, rests on the walls.
        meshed = replace(frame, periodic=turning, unreached=unreached)
        yield from plan("piecewise", meshed, _PIECEWISE_DEGREES.get(variables, _CUBIC))
    if is_global and _can_augment(needed if timed else replace(needed, horizon=None)):
        yield from plan("global", replace(frame, augmented=True), _GLOBAL_DEGREES)
    if is_global and turning:  # Such an angle has no place in one polynomial, though its sine and cosine have.
        yield from plan("global", frame, _GLOBAL_DEGREES)


def _unreached(sde: Sde, system: System) -> Sides:
    """The walls to leave out, so that the barrier need not climb to a payoff that no path collects.

    Only those where the noise dies out gain by it. With no noise at all, an inward drift already spares the payoff.
    A mesh still needs a knot there, for a root in the noise. So the wall must be rational, and one cell will not do.
    Nor may the generator keep a root of the state, which makes the bounds wider without the wall than with it.
    """
    found: Sides = ()
    rooted = {k for root in roots_in(*system.terms.values()) for k in axes_of(root)}
    plain = [axis for k, axis in enumerate(system.axes) if k not in rooted]
    walls = [wall for wall in joint_walls(sde) if Axis(wall.state) in plain]  # Irrational walls scale an axis.
    for state, sign, position in walls if len(sde.states) > 1 else ():
        row = sde.states.index(state)
        with contextlib.suppress(ExpressionError, InvalidCertificate):
            fading = sde.drift[row] if (noise := variance(sde, row)) == ZERO else noise
            if fading != ZERO and substitute(fading, {Symbol(state): position}) == ZERO:
                rest = without_walls(sde, more := (*found, (state, sign)))
                found = more if settled(rest).domain == settled(sde).domain else found
    return found


def _refuse_undefined(sde: Sde, pilot: Pilot) -> None:
    """A pole is no evidence, since a time step may jump over one that paths never reach."""
    poles = {expr for each in sde.expressions for expr, need in needs_within(each) if need is not Need.NONNEGATIVE}
    for requirement, share in zip(sde.domain, pilot.undefined, strict=True):
        if share > _FEW_UNDEFINED and requirement.expr not in poles:
            start = {state: evaluate(span.high) for state, span in zip(sde.states, sde.start, strict=True)}
            side = "<" if evaluate(requirement.expr, start | {TIME.name: 0}) < 0 else ">"
            raise InputError(
                f"{requirement.place}: {requirement.term} needs {requirement}, but about {share:.0%} of simulated "
                "paths break that before they exit, and there the model means nothing.\n"
                f"Add '{requirement.expr} {side} 0' to 'safe' if paths should end there, or change the model."
            )


def _sparse(dense: Plan) -> Iterator[Plan]:
    """Sums over subsystems reach higher degrees. They bound a rare exit well, as the sum of its causes.

    While next to no path exits, the chance grows about evenly in time, which a term in time alone can follow.
    """
    is_rare = dense.pilot.exited.mean() < RARE
    for cliques in dict.fromkeys(subsystems(dense.system, with_clock) for with_clock in (not is_rare, True)):
        if cliques and dense.system.variables >= _MOST_PIECEWISE_VARIABLES:
            yield replace(dense, cliques=cliques)


def _turning(sde: Sde, system: System, pilot: Pilot, endless: bool) -> tuple[str, ...]:
    """The states with a period that paths may travel the whole of."""
    found = []
    for k, axis in enumerate(system.axes):
        is_deadline = system.deadline is not None and k == len(system.axes) - 1
        if system.moving(k) and not is_deadline and (length := period(sde.expressions, axis.state)) is not None:
            travel = (pilot.reach(k, 1, _TURNING_CHANCE) - pilot.reach(k, -1, _TURNING_CHANCE)) * evaluate(axis.scale)
            found += [axis.state] if endless or travel > evaluate(length) else []
    return tuple(found)


def _can_augment(sde: Sde) -> bool:
    try:
        return bool(augment(sde).definitions)
    except InputError:
        return False
