"""Sample points, and the values of the model's expressions there."""

import functools
from collections.abc import Iterable

import numpy as np
import sympy

from . import digits
from .findings import NotAudited
from .model import Model
from .text import Junction, Magnitude

ZERO = 1e-11  # A value counts as 0 below this share of its usual size. More would take points near a wall for exits.
ON_FACE = 0.15  # The chance that a coordinate lies at each end of its range, where extremes often are.
HALVINGS = 55  # Of a segment that crosses a surface, which reaches the last bit.
PRECISE_HALVINGS, PRECISE_CROSSINGS = 360, 6  # The same for precise points, and how many of those are worth their time.
SIGNAL_DRAWS = 10  # Each of those few is used with this many values of the signals.
NUMERIC = {
    Magnitude: np.abs,
    sympy.asin: lambda u: np.arcsin(np.clip(u, -1, 1)),
    sympy.acos: lambda u: np.arccos(np.clip(u, -1, 1)),
    sympy.atan: np.arctan,
    sympy.cot: lambda u: 1 / np.tan(u),
    **{getattr(sympy, name): getattr(np, name) for name in ("sin", "cos", "tan", "exp", "log", "sinh", "cosh", "tanh")},
}


class Points:
    """Points with `coordinates` of shape (the model's symbols, points). Calling it evaluates an expression at each.

    That gives floats. `exact` gives the same values in the arithmetic of the coordinates.
    """

    def __init__(self, model: Model, coordinates: np.ndarray) -> None:
        self.model, self.coordinates, self.count = model, coordinates, coordinates.shape[1]
        self.known = dict(zip(model.symbols, coordinates, strict=True))
        self.precise, self.sides = digits.precise(coordinates), {}
        for argument, relay in model.relays.items():  # The relay's own coordinate is its value where it switches.
            self.known[relay] = np.where(self.side(argument) == 0, self.known[relay], self.side(argument))
            self.known[relay] = digits.array(self.known[relay], self.precise)

    def __call__(self, expr: sympy.Expr) -> np.ndarray:
        return np.asarray(self.exact(expr), dtype=float)

    def exact(self, expr: sympy.Expr) -> np.ndarray:
        if expr not in self.known:
            self.known[expr] = self.evaluate(expr)
        return self.known[expr]

    def after(self, sizes: dict[sympy.Symbol, sympy.Expr]) -> "Points":
        """The points just after a jump."""
        pairs = zip(self.model.symbols, self.coordinates, strict=True)
        return Points(self.model, np.array([row + self.exact(sizes[x]) if x in sizes else row for x, row in pairs]))

    def evaluate(self, expr: sympy.Expr) -> np.ndarray:
        if expr.is_number:
            return digits.array([expr if expr.is_real else np.nan], self.precise).repeat(self.count)
        values = [self.exact(argument) for argument in expr.args]
        if expr.is_Add or expr.is_Mul:
            return functools.reduce(np.add if expr.is_Add else np.multiply, values)
        if expr.is_Pow:
            base = values[0] if expr.exp.is_Integer else np.where(self.side(expr.base) <= 0, 0, values[0])
            return digits.applied(digits.MP.power, base, values[1]) if self.precise else base ** values[1]
        if expr.func not in NUMERIC:
            raise NotAudited(f"the audit cannot evaluate {expr.func}")
        if self.precise and expr.func is not Magnitude:
            inverse = expr.func in (sympy.asin, sympy.acos)
            return digits.applied(
                getattr(digits.MP, expr.func.__name__), values[0].clip(-1, 1) if inverse else values[0]
            )
        return NUMERIC[expr.func](*values)

    def side(self, expr: sympy.Expr) -> np.ndarray:
        """The sign, with 0 for what may be rounding."""
        if self.precise:
            if expr not in self.sides:
                self.sides[expr] = self.precise_side(expr)
            return self.sides[expr]
        values = self(expr)
        sizes = np.abs(values[np.isfinite(values) & (values != 0)])
        terms = sum(np.abs(self(term)) for term in sympy.Add.make_args(expr))
        has_scale = any(term.is_number for term in sympy.Add.make_args(expr))  # Better than a graded mesh's.
        usual = np.quantile(sizes, 0.75) if sizes.size and not has_scale else 0
        return np.where(np.abs(values) <= ZERO * np.maximum(usual, np.nan_to_num(terms, posinf=0)), 0, np.sign(values))

    def precise_side(self, expr: sympy.Expr) -> np.ndarray:
        """Precise points span many scales, so each is judged by its own terms and by no usual size."""
        if expr.is_Mul:
            return np.prod([self.side(factor) for factor in expr.args], axis=0)
        values, noise = self.exact(expr), 0
        if expr.is_Add or expr.func in (sympy.sin, sympy.cos, sympy.tan, sympy.cot):
            noise = digits.allowance(ZERO, values) * sum(np.abs(self.exact(part)) for part in expr.args)
        sign = np.where(digits.finite(values), (values > noise).astype(int) - (values < -noise), np.nan)
        if expr.is_Pow or expr.func is Magnitude:
            return np.where(self.side(expr.args[0]) == 0, np.nan if expr.is_Pow and expr.exp.is_negative else 0, sign)
        return np.where(self.side(expr.args[0] - 1) == 0, 0, sign) if expr.func is sympy.log else sign

    def margin(self, condition: Junction | sympy.Expr) -> np.ndarray:
        """1 where the condition holds, 0 where it only just fails, and -1 elsewhere."""
        if not isinstance(condition, Junction):
            return np.nan_to_num(self.side(condition), nan=-1)
        return (np.min if condition.every else np.max)([self.margin(part) for part in condition.parts], axis=0)

    def noisy(self, f: sympy.Expr) -> np.ndarray:
        """Where f has noise."""
        return np.any(
            [np.zeros(self.count), *(np.abs(self.side(term)) == 1 for term in self.model.noise_of(f))], axis=0
        )

    def may_fall(self, g: sympy.Expr) -> np.ndarray:
        """Where a path can reach g = 0 from above: everywhere if noise enters g anywhere, and else by its drift."""
        return self.noisy(g).any() | (self(self.model.generator(g)) <= 0)


def scattered(low: np.ndarray, high: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A point in each of the boxes, whose corners have shape (symbols, boxes). Many lie on faces, edges and corners."""
    draw = random.random(low.shape)
    inner = low + (high - low) * np.where(draw > 0.98 - ON_FACE, 0.5, random.random(low.shape))
    return np.where(draw < ON_FACE, low, np.where(draw > 1 - ON_FACE, high, inner))


def surfaces(exprs: Iterable[sympy.Expr]) -> list[sympy.Expr]:
    """The expressions, and the parts of them that change sign where they may only touch 0."""
    whole = set(exprs)
    parts = {part.args[0] for expr in whole for part in expr.atoms(Magnitude, sympy.Pow)}
    return [expr for expr in sympy.ordered(whole | parts) if not expr.is_number]


def crossings(points: Points, partner: np.ndarray, g: sympy.Expr) -> tuple[np.ndarray, np.ndarray]:
    """Where g changes sign between a point and its partner: the indices of those points, and the coordinates."""
    (chosen,) = np.nonzero((points(g) > 0) & (points(g)[partner] < 0))
    chosen = chosen[:PRECISE_CROSSINGS] if points.precise else chosen
    above, below = points.coordinates[:, chosen], points.coordinates[:, partner[chosen]]
    for _ in range((PRECISE_HALVINGS if points.precise else HALVINGS) if chosen.size else 0):
        middle = (above + below) / 2
        positive = Points(points.model, middle).exact(g) >= 0
        above, below = np.where(positive, middle, above), np.where(positive, below, middle)
    if not points.precise:
        return chosen, above
    above = np.where(above * below <= 0, 0 * above, above)  # Only 0 itself counts as 0.
    signals = [*points.model.disturbances, *points.model.relays.values()]
    if not signals or g.has(*signals):
        return chosen, above
    chosen, above = chosen.repeat(SIGNAL_DRAWS), above.repeat(SIGNAL_DRAWS, axis=1)
    above[-len(signals) :] = points.coordinates[-len(signals) :, : chosen.size]
    return chosen, above
