"""Whether the product of the inequalities vanishes, on the closed safe set, exactly where that set has its boundary.

It does if 0 is no critical value: if no inequality q has a point with q = 0 and grad q = 0 that meets the others.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpz_mpoly_ctx, fmpz_mpoly_vec
from scipy.optimize import least_squares

from safecheck.model import Model
from safecheck.model.algebra.balls import constant_sign
from safecheck.model.algebra.expressions import (
    ONE,
    PI,
    TIME,
    ZERO,
    Call,
    Expr,
    ExpressionError,
    Number,
    Power,
    Product,
    Sum,
    Symbol,
    as_expr,
    call,
    derivative,
    substitute,
)
from safecheck.model.algebra.intervals import EVERYTHING, enclose
from safecheck.moments.system import Expansion, joint_inequalities
from safecheck.numeric import evaluate
from safecheck.proof.augmentation.frequencies import expanded
from safecheck.proof.augmentation.ranges import Box, split

_MAX_WORK = 40_000
_GROEBNER_LIMITS = (40, 200, 512)
_MAX_GROEBNER_TEXT = 500
_MAX_SPLITS = 24
_SEEDS = 4


@dataclass(frozen=True)
class BoundaryCheck:
    """`holds` is True or False if that is proved, and None if neither is.

    Unless it is True, `inequality` is the q at fault or in doubt. If it is False, q and its gradient are exactly 0 at
    `witness`, whose coordinates are model text.
    """

    holds: bool | None
    inequality: str | None = None
    witness: Mapping[str, str] | None = None

    def __str__(self) -> str:
        if self.witness is not None:
            point = ", ".join(f"{name} = {value}" for name, value in self.witness.items())
            return f"fails: {self.inequality} and its gradient are both 0 at {point}"
        if self.holds:
            return "holds: no inequality has a zero gradient on its face"
        return f"undecided: the gradient of {self.inequality} may be 0 somewhere on its face"


def check_boundary(model: Model) -> BoundaryCheck:
    """Check that 0 is not a critical value of any inequality. Raises InputError for a safe set with alternatives.

    Paths exit where the product is 0 in any case, so a failure can loosen a bound but cannot break it.
    """
    sides = joint_inequalities(model.sde)
    limits = [] if model.sde.horizon is None else [model.sde.horizon - TIME]
    limits = [TIME, *limits] if any(TIME.name in side.names for side in sides) else []
    result = BoundaryCheck(True)
    for side in sides:
        equations = [side, *(derivative(side, name) for name in sorted(side.names))]
        others = [other for other in (*sides, *limits) if other != side]
        if _inconsistent(equations) or not (boxes := _unresolved(equations, others)):
            continue
        seeds = sorted(map(_centre, boxes), key=lambda seed: math.hypot(*seed.values()))
        for seed in seeds[:: math.ceil(len(seeds) / _SEEDS)]:
            if (point := _witness(equations, others, seed)) is not None:
                return BoundaryCheck(False, str(side), {name: str(value) for name, value in point.items()})
        result = BoundaryCheck(None, str(side))
    return result


def _inconsistent(equations: Sequence[Expr]) -> bool:
    """Whether a constant other than 0 is a combination of the equations, so that they have no common zero."""
    if any(not e.names and constant_sign(e) for e in equations):
        return True
    if len(equations[0].text) > _MAX_GROEBNER_TEXT:
        return False
    angles = [
        node.argument for e in equations for node in e.walk() if isinstance(node, Call) and node.function == "sin"
    ]
    equations = [*equations, *(call("sin", u) ** 2 + call("cos", u) ** 2 - 1 for u in dict.fromkeys(angles))]
    # Whatever is not rational and polynomial counts as one more unknown, which can only add solutions.
    atoms = sorted({atom for e in equations for atom in _atoms(e)}, key=str)
    unknowns: dict[Expr, Expr] = {atom: Symbol(f"u{i}") for i, atom in enumerate(atoms)}
    convert = Expansion({str(unknown): (ZERO, ONE) for unknown in unknowns.values()})
    integers = fmpz_mpoly_ctx.get(("u", len(atoms)), "degrevlex")
    ideal = []
    for polynomial in filter(None, (convert(substitute(e, unknowns)) for e in equations)):
        scale = math.lcm(*(int(coefficient.q) for coefficient in polynomial.coeffs()))
        ideal.append(integers.from_dict({index: (value * scale).p for index, value in polynomial.terms()}))
    generators: Any = fmpz_mpoly_vec(ideal, integers)  # The stubs do not know that `limits` makes the result a pair.
    basis, _ = generators.buchberger_naive(limits=_GROEBNER_LIMITS)
    return any(member.total_degree() == 0 for member in basis)


def _atoms(expr: Expr) -> Iterator[Expr]:
    if isinstance(expr, Sum | Product) or (isinstance(expr, Power) and expr.exponent.denominator == 1 <= expr.exponent):
        for child in expr.children:
            yield from _atoms(child)
    elif not isinstance(expr, Number):
        yield expr


def _unresolved(equations: Sequence[Expr], others: Sequence[Expr]) -> list[Box]:
    """Boxes that hold every solution of the equations at which the others are at least 0."""
    names = sorted(frozenset().union(*(expr.names for expr in (*equations, *others))))
    pending = deque([(dict.fromkeys(names, EVERYTHING), 0)])
    for _ in range(_MAX_WORK // (20 + sum(len(expr.text) for expr in (*equations, *others)))):
        if not pending or pending[0][1] == _MAX_SPLITS * len(names):
            break
        box, depth = pending.popleft()
        for half in split(box, names[depth % len(names)]):
            zeros, signs = ([enclose(expr, half) or EVERYTHING for expr in group] for group in (equations, others))
            if all(low <= 0 <= high for low, high in zeros) and all(high >= 0 for _, high in signs):
                pending.append((half, depth + 1))
    return [box for box, _ in pending]


def _centre(box: Box) -> dict[str, float]:
    finite = {name: [end for end in ends if isinstance(end, Fraction)] or [Fraction(0)] for name, ends in box.items()}
    return {name: float(sum(ends) / len(ends)) for name, ends in finite.items()}


def _witness(equations: Sequence[Expr], others: Sequence[Expr], seed: dict[str, float]) -> dict[str, Expr] | None:
    """Search in floating point, make one coordinate exact at a time, and confirm the point exactly."""
    free, _ = _nearest(equations, others, {}, seed)
    point: dict[str, Expr] = {}
    for name in seed:
        rest = {other: value for other, value in free.items() if other != name}
        for value in _simple_numbers(free[name]):
            moved, error = _nearest(equations, others, point | {name: value}, rest)
            if error < 1e-12:
                point[name], free = value, moved
                break
        else:
            return None
    replacements: dict[Expr, Expr] = {Symbol(name): value for name, value in point.items()}
    try:
        signs = [constant_sign(expanded(substitute(expr, replacements))) for expr in (*equations, *others)]
    except ExpressionError:
        return None
    return point if set(signs[: len(equations)]) == {0} and set(signs) <= {0, 1} else None


def _nearest(
    equations: Sequence[Expr], others: Sequence[Expr], fixed: Mapping[str, Expr], free: dict[str, float]
) -> tuple[dict[str, float], float]:
    """Move the free coordinates toward a solution. Returns them and the largest violation."""
    constants = {name: evaluate(value) for name, value in fixed.items()}

    def violations(coordinates: Sequence[float]) -> np.ndarray:
        values = constants | dict(zip(free, coordinates, strict=True))
        found = [*(evaluate(e, values) for e in equations), *(min(evaluate(e, values), 0) for e in others)]
        return np.clip(np.nan_to_num(found, nan=1e50), -1e50, 1e50)

    best = list(free.values())
    if best:
        with np.errstate(all="ignore"):
            best = least_squares(violations, best, xtol=1e-14, ftol=None, gtol=None, max_nfev=100).x.tolist()
    return dict(zip(free, best, strict=True)), float(np.abs(violations(best)).max())


def _simple_numbers(x: float) -> Iterator[Expr]:
    """Exact numbers near x, simplest first."""
    if abs(x) < 1e100:
        yield from (as_expr(Fraction(x).limit_denominator(most)) for most in (1, 10, 100))
        yield (1 if x > 0 else -1) * call("sqrt", Fraction(x * x).limit_denominator(100))
        yield PI * Fraction(x / math.pi).limit_denominator(12)
        yield as_expr(Fraction(x).limit_denominator(10**4))
