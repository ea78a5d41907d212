"""Finding a turn that leaves the model unchanged, so that a proof in the body frame has one variable less.

A turn moves the states z at the velocity `A z + b`, and the noises at `B`, with A and B antisymmetric. That it leaves
the coefficients and the walls unchanged is a linear equation in those. It is solved at sample points, and the
checker's own rule has the last word.
"""

import contextlib
import itertools
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from safecheck.errors import InputError, InvalidCertificate
from safecheck.model.algebra.expressions import TIME, ZERO, Call, Expr, Number, Symbol, substitute, walk
from safecheck.model.algebra.intervals import enclose, signs_within
from safecheck.model.quantities import Quantity
from safecheck.model.requirements import needs_within
from safecheck.model.sde import Sde
from safecheck.numeric import evaluate, evaluate_all
from safecheck.proof.body import Body, body_states, in_body_frame
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.coordinates import System
from safecheck.proof.spline.data import Frame
from safecheck.proof.walls import wall_of
from safecheck.search.spline.mesh.pilot import Pilot, pilot_of
from safecheck.search.spline.refinement.levels import Plan
from safecheck.search.spline.sparsity import idle_states
from safecheck.solvers.program import Floats

_MOST_STATES = 10  # Of states, and of noises. In more, one variable less is not worth the time to look for it.
_SAMPLES = 60  # Each gives an equation for every coefficient. Many may fall where one is undefined or saturated.
_SPREADS = 0.01, 3  # Of the samples about the start. Near ones are defined more often, and far ones tell more.
_NUDGE = 1e-5  # Central differences trade rounding against curvature.
_TOLERANCE = 1e-6  # Relative. What is nearer than this counts as equal. The differences are about 1e-10 off.
_DENOMINATOR = 1000  # Of a centre that the model does not spell out. More would fit the rounding.


@lru_cache(maxsize=32)
def body_of(sde: Sde) -> Body | None:
    """A body frame that the checker accepts, and that leaves fewer states on which the exit depends."""
    if max(len(sde.states), len(sde.noises)) > _MOST_STATES:
        return None
    waves = [node for node in walk(*sde.expressions) if isinstance(node, Call) and node.row.shape == "wave"]
    headings = [k for k, state in enumerate(sde.states) if any(state in wave.names for wave in waves)]
    if not headings or len(sde.states) < 2:
        return None
    equations = _equations(sde)
    for k in headings:
        others = np.linalg.lstsq(np.delete(equations, k, axis=1), -equations[:, k], rcond=_TOLERANCE**1.5)[0]
        turn = np.insert(others, k, 1)
        if abs(equations @ turn).max(initial=0) < _TOLERANCE * abs(turn).max():
            with contextlib.suppress(InvalidCertificate, InputError):
                body = _body(sde, sde.states[k], turn)
                if _needed(in_body_frame(sde, body)) < _needed(sde):
                    return body
    return None


def turned(plan: Plan, body: Body, sde: Sde, quantity: Quantity) -> Plan:
    """The plan for `sde` that goes with one for the model in the body frame."""
    frame, written = replace(plan.frame, body=body), dict(zip(in_body_frame(sde, body).domain, sde.domain, strict=True))
    requirements = tuple(written[each] for each in plan.requirements)
    return replace(plan, frame=frame, system=system_in(frame, sde, quantity), requirements=requirements)


def pilot_in_frame(sde: Sde, body: Body, quantity: Quantity, system: System, end: float) -> Pilot:
    """A pilot for a system in the body frame, from paths in the model's own states.

    The noise of the heading moves a point in the body frame along a circle, off which straight steps would drift.
    Its `undefined` is about the model's own settled domain.
    """
    plain = system_in(Frame(timed=system.deadline is not None), sde, quantity)
    meaning: dict[Expr, Expr] = {Symbol(state): own for state, own in body_states(sde, body).items()}
    formulas = (substitute(((a.definition or Symbol(a.state)) - a.offset) / a.scale, meaning) for a in system.axes)
    names = {axis.state for axis in plain.axes}  # The two may have different switches, whose values do not matter.
    view = tuple(plain.in_variables(own) if own.names <= names else ZERO for own in formulas)
    return replace(pilot_of(plain, end, view), start=np.array(system.start, dtype=float))


def is_rough(plan: Plan) -> bool:
    """Whether a root or a pole may lie in the box that the paths span, as the centre of a ring does. Meshes resolve
    one slowly, and in the body frame paths circle the centre as soon as the heading spreads.
    """
    sde, (lows, highs) = plan.system.sde, plan.pilot.extremes
    spans = zip(sde.states, lows.min(axis=1), highs.max(axis=1), strict=True)
    box = {state: (Fraction(low), Fraction(high)) for state, low, high in spans}
    edges = (edge for term in sde.expressions for edge, _ in needs_within(term) if len(edge.names) > 1)
    return any(0 in signs_within(enclose(edge, box)) for edge in edges)


def _needed(sde: Sde) -> int:
    return len(sde.states) - len(idle_states(sde))


def _equations(sde: Sde) -> Floats:
    """(equations, unknowns), each row at most 1 in size. The unknowns are b, then A and B below their diagonals."""
    rng, n, m = np.random.default_rng(0), len(sde.states), len(sde.noises)
    middle = np.array([evaluate(span.low + span.high) / 2 for span in sde.start])
    z = middle[:, None] + rng.standard_normal((n, _SAMPLES)) * np.geomspace(*_SPREADS, _SAMPLES)
    nudges = _NUDGE * np.hstack([np.zeros((n, 1)), np.eye(n), -np.eye(n)])
    values = dict(zip(sde.states, z[:, None] + nudges[:, :, None], strict=True)) | {TIME.name: rng.random(_SAMPLES)}
    values |= {name: np.linspace(evaluate(span.low), evaluate(span.high), _SAMPLES) for name, span in sde.disturbances}
    rows = [entry for drift, row in zip(sde.drift, sde.diffusion, strict=True) for entry in (drift, *row)]
    walls = sde.expressions[len(sde.coefficients) :]
    found = np.array([np.broadcast_to(own, (2 * n + 1, _SAMPLES)) for own in evaluate_all([*rows, *walls], values)])
    with np.errstate(all="ignore"):
        slopes = (found[:, 1 : n + 1] - found[:, n + 1 :]) / (2 * _NUDGE)  # (expressions, states, samples)
        entries = found[: len(rows), 0].reshape(n, m + 1, _SAMPLES)

        def column(along: Floats, mixed: Floats) -> Floats:
            return along + np.pad(mixed.reshape(-1, _SAMPLES), ((0, len(walls)), (0, 0)))

        columns = [slopes[:, i] for i in range(n)]
        for i, j in itertools.combinations(range(n), 2):
            mixed = np.zeros_like(entries)
            mixed[i], mixed[j] = entries[j], -entries[i]
            columns.append(column(slopes[:, j] * z[i] - slopes[:, i] * z[j], mixed))
        for i, j in itertools.combinations(range(1, m + 1), 2):
            mixed = np.zeros_like(entries)
            mixed[:, i], mixed[:, j] = entries[:, j], -entries[:, i]
            columns.append(column(np.zeros_like(slopes[:, 0]), mixed))
        table = np.array(columns).reshape(len(columns), -1).T
        table = table / np.maximum(abs(table).max(axis=1), abs(found[:, 0]).ravel())[:, None]
    return table[np.isfinite(table).all(axis=1)]


def _body(sde: Sde, heading: str, turn: Floats) -> Body:
    """Read the pairs and the angles off a solution of `_equations`."""
    shifts = dict(zip(sde.states, turn, strict=False))
    spins = iter(np.round(turn[len(sde.states) :]))
    states, noises = (
        [(a, b) if spin > 0 else (b, a) for a, b in itertools.combinations(names, 2) if (spin := next(spins))]
        for names in (sde.states, sde.noises)
    )
    pairs = tuple((x, y, _centre(sde, x, -shifts[y]), _centre(sde, y, shifts[x])) for x, y in states)
    taken = {heading, *itertools.chain(*states)}
    angles = tuple(state for state in sde.states if state not in taken and round(shifts[state]) == 1)
    return Body(heading, pairs, angles, tuple(noises))


def _centre(sde: Sde, state: str, value: float) -> Fraction:
    """The number that the model subtracts from the state, if one is near the value, and else a simple fraction."""
    walls = (wall_of(node) for node in walk(*sde.expressions) if node.names == {state})
    written = [wall.position.value for wall in walls if wall and isinstance(wall.position, Number)]
    near = (own for own in written if abs(own - Fraction(value)) < _TOLERANCE * (1 + abs(value)))
    return next(near, Fraction(value).limit_denominator(_DENOMINATOR))
