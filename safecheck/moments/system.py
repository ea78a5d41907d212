"""A model as polynomials: augmented, with time as a state, and with one polynomial for its boundary."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq_mpoly

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import ONE, TIME, ZERO, Expr, Number, Power, Product, Sum, Symbol, multiply
from safecheck.model.limits import MAX_MAGNITUDE
from safecheck.model.parsing.places import quoted
from safecheck.model.regions import AllOf, Positive, Region, inequalities
from safecheck.model.sde import Sde
from safecheck.moments.matrices import Polynomial
from safecheck.proof.augmentation import augment
from safecheck.proof.augmentation.ranges import range_along_paths
from safecheck.proof.enclosures.polynomials import fraction, rational, ring
from safecheck.proof.generator import generator_terms

_MAX_PRODUCT = 10**6


@dataclass(frozen=True)
class PolynomialSystem:
    """A diffusion and its safe set in `variables`. Each polynomial maps multi-indices to coefficients.

    `definitions` gives each variable as model text. `generator` maps the variables that a derivative differentiates,
    such as `(0,)` or `(0, 1)`, to its coefficient. Up to the exit, `inequalities` are at least 0 and `identities` are
    0; at the exit, `boundary` is 0 too. `start` is None for a start box or an interval parameter.
    """

    variables: tuple[str, ...]
    definitions: tuple[str, ...]
    generator: Mapping[tuple[int, ...], Polynomial]
    start: tuple[float, ...] | None
    inequalities: tuple[Polynomial, ...]
    identities: tuple[Polynomial, ...]
    boundary: Polynomial


def polynomial_system(model: Model, *, time: bool = False, scaled: bool = False) -> PolynomialSystem:
    """Augment a model and multiply it out.

    Time is the last variable if `time` is set, the model has a horizon, or it depends on time. With `scaled`, states
    are shifted and scaled toward [-1, 1], which keeps high moments near 1; `definitions` then says how.
    """
    augmented = augment(model.sde)
    sde = augmented.sde
    meanings = {name: augmented.definitions.get(name, Symbol(name)) for name in sde.states}
    starts = {name: span.low for name, span in zip(sde.states, sde.start, strict=True)}
    axes = {name: _axis(model.sde, meanings[name], starts[name]) if scaled else (ZERO, ONE) for name in sde.states}
    terms = generator_terms(sde)
    limits = list(augmented.ranges)
    if time or sde.horizon is not None or not model.sde.autonomous:
        meanings[TIME.name], starts[TIME.name], axes[TIME.name] = TIME, ZERO, (ZERO, ONE)
        terms[len(sde.states),] = ONE
        limits.append(TIME if sde.horizon is None else TIME * (sde.horizon - TIME))

    convert, units = Expansion(axes), [unit for _, unit in axes.values()]
    faces = _paired([convert(side) for side in joint_inequalities(sde)])
    # Paths do not exit at t = 0. With a factor t the exit measure could sit on the start, and lower bounds would be 0.
    ends = faces if sde.horizon is None else [*faces, convert(sde.horizon - TIME)]
    start = tuple(_float(convert((starts[name] - origin) / unit)) for name, (origin, unit) in axes.items())
    return PolynomialSystem(
        tuple(axes),
        tuple(str((meanings[name] - origin) / unit) for name, (origin, unit) in axes.items()),
        {by: _floats(convert(term / multiply(*(units[i] for i in by)))) for by, term in terms.items()},
        start if all(span.low == span.high for span in model.sde.start) else None,
        tuple(_floats(q) for q in (*faces, *map(convert, limits)) if q),
        tuple(_floats(q) for q in map(convert, augmented.identities) if q),
        _floats(functools.reduce(_times, ends, convert(ONE))),
    )


def _axis(sde: Sde, meaning: Expr, start: Expr) -> tuple[Expr, Expr]:
    """An origin and a unit for a variable. One that fills much of [-1, 1] already is left as it is."""
    match range_along_paths(sde, meaning):
        case (Fraction() as low, Fraction() as high) if low < high:
            if low >= -1 and high <= 1 and 2 * (high - low) >= 1:
                return ZERO, ONE
            return Number((low + high) / 2), Number((high - low) / 2)
    return start, ONE


def joint_inequalities(sde: Sde) -> list[Expr]:
    """The distinct q of a safe set {every q > 0}. Raises InputError if the set has alternatives."""
    for number, condition in enumerate(sde.conditions, 1):
        if not _is_joint(condition.region):
            label = f"condition {number}" if condition.name is None else f"the condition {quoted(condition.name)}"
            raise InputError(
                f"{label} has alternatives ('or', or a lower limit on abs), so no product of its inequalities marks "
                "the boundary. Use --method auto, which needs no such product."
            )
    return [side for side in dict.fromkeys(inequalities(sde.safe_set)) if side.names]


def _is_joint(region: Region) -> bool:
    return isinstance(region, Positive) or (isinstance(region, AllOf) and all(map(_is_joint, region.parts)))


class Expansion:
    """Multiplies out polynomial expressions in (x - origin) / unit. Irrational constants are rounded."""

    def __init__(self, axes: Mapping[str, tuple[Expr, Expr]]) -> None:
        self._ring = ring(len(axes))
        self._variables = {
            name: self(origin) + self(unit) * self._ring.gen(i) for i, (name, (origin, unit)) in enumerate(axes.items())
        }

    def __call__(self, expr: Expr) -> fmpq_mpoly:
        if not expr.names:
            low, high = constant_range(expr)
            return self._ring.constant(rational((low + high) / 2))
        match expr:
            case Sum(terms):
                return sum(map(self, terms[1:]), self(terms[0]))
            case Product(factors):
                return functools.reduce(_times, map(self, factors))
            case Power(base, exponent) if exponent.denominator == 1 and exponent > 0:
                return functools.reduce(_times, [self(base)] * exponent.numerator)
        return self._variables[expr.text]


def _times(a: fmpq_mpoly, b: fmpq_mpoly) -> fmpq_mpoly:
    if len(a) * len(b) > _MAX_PRODUCT:
        raise InputError("the model's polynomials are too long to multiply out. Use --method auto.")
    return a * b


def _paired(sides: list[fmpq_mpoly]) -> list[fmpq_mpoly]:
    """Replace two opposite walls by their product, which is at least 0 exactly between them."""
    faces, waiting = [], list(sides)
    while waiting:
        side = waiting.pop(0)
        partner = next((i for i, other in enumerate(waiting) if _opposite(side, other)), None)
        faces.append(side if partner is None else side * waiting.pop(partner))
    return faces


def _opposite(a: fmpq_mpoly, b: fmpq_mpoly) -> bool:
    if a.total_degree() != 1 or b.total_degree() != 1 or a.leading_coefficient() * b.leading_coefficient() > 0:
        return False
    width = a / abs(a.leading_coefficient()) + b / abs(b.leading_coefficient())
    return width.is_constant() and _float(width) > 0


def _floats(polynomial: fmpq_mpoly) -> Polynomial:
    exact = {tuple(map(int, index)): fraction(coefficient) for index, coefficient in polynomial.terms()}
    if any(abs(coefficient) > MAX_MAGNITUDE for coefficient in exact.values()):
        raise InputError("a coefficient is too large for floating point. Change the model's units.")
    return {index: float(coefficient) for index, coefficient in exact.items()}


def _float(constant: fmpq_mpoly) -> float:
    return math.fsum(_floats(constant).values())
