"""Random starts and sets of starts: sample starts, and means over the draws by quadrature. See docs/starts.md."""

import functools
import math
from collections.abc import Callable

import numpy as np
import sympy

from .findings import NotAudited, require
from .model import Model, Quantity
from .points import Points, crossings, scattered, surfaces
from .variables import flat_walls

SAMPLES = 4000  # From the box around a set of starts.
SETTINGS = 5  # Values of the intervals at which the mean over the draws is taken.
REACH = 14  # Standard deviations that are integrated. What lies beyond counts for nothing, which favours the proof.
ORDERS = {1: (16, 21, 27), 2: (5, 6, 7), 3: (2, 3)}  # Gauss rules by the number of draws. They differ by their error.
DOUBT = 3  # Times that difference, which is taken off in the proof's favour.


def sampled(model: Model, random: np.random.Generator) -> np.ndarray:
    """Starts of shape (symbols, points), many on the edge of the set. A drawn state has any value of its span."""
    spans = dict.fromkeys(model.symbols, (-1, 1)) | model.disturbances | model.start
    low, high = np.array(list(spans.values()), dtype=float).T[:, :, None].repeat(SAMPLES, axis=2)
    first = Points(model, scattered(low, high, random))
    edges = (crossings(first, random.permutation(SAMPLES), g)[1] for g in surfaces(model.allowed.inequalities()))
    points = Points(model, np.hstack([first.coordinates, *edges]))
    kept = points.margin(model.allowed) >= 0 if model.allowed.parts else np.ones(points.count, bool)
    if not kept.any():
        raise NotAudited("no sample point is in the set of starts")
    return random.permutation(points.coordinates[:, kept], axis=1)


def mean(model: Model, quantity: Quantity, sign: int, if_safe: Callable[[Points], np.ndarray], cuts: dict) -> float:
    """About the largest mean over the draws of the signed quantity, or a little less.

    `if_safe` gives its values from safe starts, which are smooth in each state between its `cuts`.
    """
    if len(model.laws) not in ORDERS:
        raise NotAudited(f"the audit integrates at most {max(ORDERS)} draws")
    is_open = any(low != high for x, (low, high) in model.start.items() if x not in model.laws)
    found = []
    for setting in sampled(model, np.random.default_rng(0)).T[: SETTINGS if is_open else 1]:
        totals = []
        for order in ORDERS[len(model.laws)]:
            nodes, weights = zip(*(rule(model, x, cuts.get(x, []), order) for x in model.laws), strict=True)
            masses = functools.reduce(np.multiply.outer, weights).ravel()
            coordinates = setting[:, None].repeat(len(masses), axis=1)
            for x, grid in zip(model.laws, np.meshgrid(*nodes, indexing="ij"), strict=True):
                coordinates[model.symbols.index(x)] = grid.ravel()
            points = Points(model, coordinates)
            fails = {name: points.margin(own) <= 0 for name, own in model.conditions.items()}
            paid = np.any([failed & quantity.pays(name) for name, failed in fails.items()], axis=0)
            values = np.where(np.any(list(fails.values()), axis=0), sign * paid, if_safe(points))
            totals.append(masses[masses > 0] @ values[masses > 0])
        found.append(math.inf if min(totals) == math.inf else min(totals) - DOUBT * np.ptp(totals))
    return float(max(found) - 1e-12 * abs(max(found))) if max(found) < math.inf else math.inf


def rule(model: Model, x: sympy.Symbol, cuts: list[float], order: int) -> tuple[np.ndarray, np.ndarray]:
    """Values of one draw and their chances."""
    law, first, second = (model.laws[x][0], *map(float, model.laws[x][1:]))
    is_normal = law == "normal"
    ends = first + second * np.arange(-REACH, REACH + 1) if is_normal else np.linspace(first, second, 2 * REACH + 1)
    ends = np.unique(np.clip([*ends, *cuts, *map(float, flat_walls(model, x))], ends[0], ends[-1]))
    nodes, weights = np.polynomial.legendre.leggauss(order)
    halves = np.diff(ends)[:, None] / 2
    values = (ends[:-1, None] + halves * (1 + nodes)).ravel()
    density = np.exp(-(((values - first) / second) ** 2) / 2) / (second * math.sqrt(2 * math.pi)) if is_normal else 1
    return values, (halves * weights).ravel() * density / (1 if is_normal else second - first)


def worst(model: Model, quantity: Quantity, sign: int) -> float:
    """The most that the signed quantity can be from a safe start."""
    if quantity.kind == "moment":
        return 0 if sign < 0 else math.inf if quantity.deadline is None else float(quantity.deadline**quantity.order)
    return sign * (quantity.kind == "stayed") if quantity.deadline == 0 else max(sign, 0)


def evident(model: Model, quantity: Quantity) -> tuple[float, float]:
    """What a random start gives with no proof, or a little more."""
    ends = [worst(model, quantity, sign) for sign in (-1, 1)]
    if len(model.laws) in ORDERS:
        ends = [mean(model, quantity, sign, lambda _, end=ends[sign > 0]: end, {}) for sign in (-1, 1)]
    return -ends[0], ends[1]


def mean_initial(places, quantity: Quantity, sign: int, pieces: list, exteriors: list) -> float:
    """What takes the place of `initial` for the last function of a spline proof: "The start" in docs/format.md."""
    model, mesh = places.model, places.mesh

    def if_safe(points: Points) -> np.ndarray:
        values, z = (
            np.full(points.count, worst(model, quantity, sign), float),
            np.array([*map(points, places.formulas)]),
        )
        for own in exteriors:
            values = np.where(own.reach(points) > 0, np.fmin(values, points(own.functions[-1])), values)
        z = np.where(periodic, first + (z - first) % 1, z)
        for piece, low, high in zip(pieces, mesh.low.T.astype(float), mesh.high.T.astype(float), strict=True):
            slack = 1e-12 * (high - low)[:, None]
            (held,) = np.nonzero(((low[:, None] - slack <= z) & (z <= high[:, None] + slack)).all(axis=0))
            values[held] = np.subtract(*piece.at(z[:, held]))
        return values

    periodic, first = [[own.periodic] for own in mesh.variables], np.array([axis[:1] for axis in mesh.knots], float)
    cuts = {
        x: [float((knot + turn - formula.subs(x, 0)) / formula.diff(x)) for knot in axis for turn in turns]
        for (formula, x, wraps), axis in zip(mesh.variables, mesh.knots, strict=True)
        for turns in [range(-2, 3) if wraps else [0]]
        if x in model.laws
    }
    found = mean(model, quantity, sign, if_safe, cuts)
    require(found < math.inf, "a start may be drawn beyond the mesh, and there is no horizon")
    return found
