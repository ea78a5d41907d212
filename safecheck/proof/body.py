"""The frame that turns with a vehicle's heading, in which the heading is no longer a state (lemma B1)."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra import expressions as algebra
from safecheck.model.algebra.balls import constant_sign
from safecheck.model.algebra.expressions import ONE, ZERO, Call, Expr, Power, Product, Sum, Symbol, substitute
from safecheck.model.regions import transformed
from safecheck.model.sde import STARTS, Equation, Feature, Sde
from safecheck.model.spans import Draw, Span
from safecheck.model.start import is_chancy
from safecheck.proof.augmentation.frequencies import expanded
from safecheck.proof.generator import drift_of, noise_of

MAX_STATES, _MAX_LENGTH = 16, 10_000  # The second is of a model's text and of each rate. Both limit the checker's time.


@dataclass(frozen=True)
class Body:
    """A turn by a adds a to `heading` and to each of `angles`, and rotates each of `pairs` (x, y, cx, cy) about its
    centre, from x toward y. Each pair of `noises` rotates in the same way.
    """

    heading: str
    pairs: tuple[tuple[str, str, Fraction, Fraction], ...] = ()
    angles: tuple[str, ...] = ()
    noises: tuple[tuple[str, str], ...] = ()

    @property
    def carried(self) -> list[str]:
        """The states that turn with the heading."""
        return [*(state for pair in self.pairs for state in pair[:2]), *self.angles]


def body_states(sde: Sde, body: Body) -> dict[str, Expr]:
    """What each state's name stands for in the body frame: its value, from its centre, after a turn to the datum."""
    turn = Symbol(body.heading) - _datum(sde, body)
    found: dict[str, Expr] = {state: Symbol(state) for state in sde.states}
    for x, y, cx, cy in body.pairs:
        found[x], found[y] = _turned_back(Symbol(x) - cx, Symbol(y) - cy, turn)
    return found | {angle: Symbol(angle) - turn for angle in body.angles}


@lru_cache(maxsize=32)
def in_body_frame(sde: Sde, body: Body | None) -> Sde:
    """An equation for `body_states` without the heading. It has the same exits. `sde` must have its whole domain."""
    if body is None:
        return sde
    sde.handled_by("the body frame", Feature.KINKS, Feature.RELAYS, Feature.DISTURBANCES, Feature.JUMPS, *STARTS)
    noises = [name for pair in body.noises for name in pair]
    for names, known in (([body.heading, *body.carried], sde.states), (noises, sde.noises)):
        if len(set(names) & set(known)) < len(names) or not body.carried:
            raise InvalidCertificate("the body frame does not name distinct states and noises of the model")
    terms = (*sde.expressions, *(each.expr for each in sde.domain))
    if len(sde.states) > MAX_STATES or sum(term.length for term in terms) > _MAX_LENGTH:
        raise InvalidCertificate("the model is too large for a body frame")
    formulas, datum = body_states(sde, body), _datum(sde, body)
    rates: dict[Expr, Expr] = {Symbol(angle): ONE for angle in (body.heading, *body.angles)}
    at_datum: dict[Expr, Expr] = {Symbol(body.heading): datum}
    for x, y, cx, cy in body.pairs:
        rates |= {Symbol(x): cy - Symbol(y), Symbol(y): Symbol(x) - cx}
        at_datum |= {Symbol(x): Symbol(x) + cx, Symbol(y): Symbol(y) + cy}

    def seen(expr: Expr) -> Expr:
        if algebra.fold(expr, _rate, rates) != ZERO:
            raise InvalidCertificate("the model is not shown to be unchanged by a turn of the body frame")
        return substitute(expr, at_datum)

    def equation(state: str) -> Equation:
        row = dict(zip(sde.noises, noise_of(sde, formulas[state]), strict=True))
        for i, j in body.noises:
            row[i], row[j] = _turned_back(row[i], row[j], Symbol(body.heading) - datum)
        return Equation(drift_of(sde, formulas[state]), tuple(row.values()), _start(sde, state, formulas[state]))

    jumps = (own._replace(sizes=tuple((x, own.after(f) - f) for x, f in formulas.items())) for own in sde.jumps)
    whole = replace(sde, jumps=tuple(jumps), excluded=None).with_equations({x: equation(x) for x in sde.states})
    whole, relays = whole.mapped(seen), [node for node in algebra.kinks(*terms) if not node.row.continuous]
    if len({substitute(relay, at_datum) for relay in relays}) < len(relays):
        raise InvalidCertificate("two relays would become one in the body frame")
    jumps = (own._replace(sizes=tuple(size for size in own.sizes if size[1] != ZERO)) for own in whole.jumps)
    conditions = tuple(replace(own, region=transformed(own.region, _tidied)) for own in whole.conditions)
    rest = replace(whole, jumps=tuple(jumps), conditions=conditions, excluded=sde.excluded)
    rest = rest.with_equations({x: own for x, own in rest.equations.items() if x != body.heading})
    pairs = zip(sde.conditions, rest.conditions, strict=True)  # One that names a draw has not been shown to hold.
    if any(is_chancy(sde, old) > is_chancy(rest, new) for old, new in pairs):
        raise InvalidCertificate("the body frame hides a draw from a condition")
    if any(body.heading in side.names for side in sde.start_sides):
        raise InvalidCertificate("the set of starts depends on the heading")
    return rest


def _rate(node: Expr, rates: list[Expr]) -> Expr:
    """How fast a node changes in a turn. One that may not be smooth everywhere must have a constant argument."""
    if all(rate == ZERO for rate in rates):
        return ZERO
    is_whole = isinstance(node, Power) and node.exponent > 0 and node.exponent.denominator == 1
    is_smooth = is_whole or isinstance(node, Sum | Product) or (isinstance(node, Call) and node.row.shape == "wave")
    if not is_smooth or (rate := expanded(algebra.chain_rule(node, rates))).length > _MAX_LENGTH:
        raise InvalidCertificate("a term is not shown to be unchanged by a turn of the body frame")
    return rate


def _tidied(side: Expr) -> Expr:
    """An expression of the same sign. A mesh often holds the centre, where the root in a distance is not smooth."""
    first = algebra.terms_of(side)[0]
    factor, root = algebra.split_coefficient(first)
    if isinstance(root, Power) and 2 * root.exponent == 1 and len(root.names) > 1:
        radius = (first - side) / factor
        side = factor * (root.base - radius**2) if not radius.names and constant_sign(radius) == 1 else side
    return min(side, expanded(side), key=lambda form: form.length)  # So the noise in (x + 1)^2 - 2*x + y^2 cancels.


def _turned_back(x: Expr, y: Expr, turn: Expr) -> tuple[Expr, Expr]:
    cos, sin = algebra.call("cos", turn), algebra.call("sin", turn)
    return cos * x + sin * y, cos * y - sin * x


def _points(sde: Sde) -> dict[Expr, Expr]:
    return {Symbol(x): own.low for x, own in zip(sde.states, sde.start, strict=True) if own == Span(own.low, own.low)}


def _datum(sde: Sde, body: Body) -> Expr:
    """Any constant is sound. 0 puts an axis along the heading; the heading's start keeps a box of starts a box."""
    return ZERO if set(map(Symbol, body.carried)) <= set(_points(sde)) else sde.equations[body.heading].start.low


def _start(sde: Sde, state: str, formula: Expr) -> Span:
    """The state's own start, shifted by a constant. Maps and sets of starts name the old values, which must stay."""
    span, shift = sde.equations[state].start, substitute(formula - Symbol(state), _points(sde))
    is_named = isinstance(span, Draw) or any(state in side.names for side in sde.start_sides)
    if shift.names or (is_named and shift != ZERO):
        raise InvalidCertificate("the starts do not keep their form in the body frame")
    return span.in_units(-shift, ONE)
