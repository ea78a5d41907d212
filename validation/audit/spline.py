"""Spline proofs: the three numbers of each function at sample points, and the bound that follows from them.

A largest value over samples is at most the true one, so no rigorous checker can get a better bound from the proof.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from . import digits, layers
from .body import in_body_frame
from .exteriors import Exterior, hand_overs
from .findings import NotAudited, Rejected, known, require
from .jumps import landings
from .mesh import Mesh
from .model import TIME, Claim, Model, Quantity
from .pieces import Piece
from .places import Places
from .starts import mean_initial
from .variables import variables
from .walls import without_walls

UNITS = np.geomspace(1 / 2, 2, 2001)  # The format leaves the unit of time open; these multiples of the usual are tried.


class Numbers(NamedTuple):
    rate: float
    shortfall: float
    initial: float


def bound(claim: Claim, proof: dict, bases: list) -> float:
    """The least bound on `sign` times the quantity that the proof could give."""
    model, quantity, sign, _ = claim
    if "body" in proof["frame"]:
        model = in_body_frame(model, proof["frame"]["body"], proof["knots"])
        claim = claim._replace(model=model)
    if sides := proof["frame"].get("unreached"):
        require(not proof.get("exteriors"), "a proof that leaves out a wall has an exterior")
        model = without_walls(model, sides)
    timed, moment, n = proof["frame"]["timed"], quantity.kind == "moment", quantity.order
    require(timed == (quantity.deadline is not None) or (moment and not timed), "the proof treats time wrongly")
    require(len(proof["functions"]) == (1 if timed else n), "the proof has the wrong number of functions")
    mesh = Mesh(proof, variables(model, quantity, proof))
    exteriors = [Exterior(claim, own, mesh) for own in proof.get("exteriors", [])]
    if exteriors:
        plain = model.horizon is None and not timed and not proof["frame"]["augmented"]
        require(plain, "an exterior needs a model with no horizon, and an untimed proof in its own states")
        require(all(len(own.functions) == n for own in exteriors), "an exterior has the wrong number of functions")
    choices = measured(model, quantity, sign, proof, bases, mesh, exteriors)
    if timed:
        return min(own.initial + own.shortfall + max(own.rate, 0) * float(quantity.deadline) for own in choices[0])
    if not moment:
        require(choices[0][0].rate < 0, "the rate is not negative, so paths may never stop")
        return min(own.initial + own.shortfall for own in choices[0] if own.rate < 0)
    found = moment_bound(choices, sign)
    if sign > 0 or model.horizon is None:
        return found
    tail = proof["tail"]
    require(tail and tail["frame"] == proof["frame"], "a lower bound with a horizon needs a tail in the same frame")
    require(not tail.get("exteriors"), "a tail has an exterior")
    m, wider = len(tail["functions"]), Mesh(tail, variables(model, quantity, tail))
    require(m > n and wider.covers(mesh), "the tail needs a higher moment, and cells that cover the proof's")
    higher = moment_bound(measured(model, Quantity("moment", 0, m), 1, tail, bases, wider, []), 1)
    return found + higher * n / (m - n) * ((m - n) / m) ** (m / n) / float(model.horizon) ** (m - n)


def measured(
    model: Model, quantity: Quantity, sign: int, proof: dict, bases: list, mesh: Mesh, exteriors: list[Exterior]
) -> list[list[Numbers]]:
    """For each function, its numbers with each choice of layers. The first choice has them all."""
    known(proof, "kind frame axes knots cells ends bits functions tail exteriors")
    known(proof["frame"], "timed augmented periodic ignored unreached body speedup")
    places = Places(model, quantity, proof["frame"], mesh, [g for own in exteriors for g in own.beyond])
    timed, (taken, frontier) = proof["frame"]["timed"], hand_overs(exteriors, places)
    choices, t, n = [[]] if exteriors else layers.choices(places), places.points(TIME), quantity.order
    starts = None if model.laws else places.starts()
    for own in exteriors:
        own.check(places)
    jumps = list(landings(places, exteriors))
    returns = (-1, 0) if jumps else (0,)  # Paths come back at the inner box's faces, and by jumps within it too.
    judged = places.inside & np.all([np.ones(t.shape), *(jump.clear for jump in jumps)], axis=0)
    escapes = frontier | judged & np.any([np.zeros(t.shape), *(jump.frontier for jump in jumps)], axis=0)
    source = sign * n * t ** (n - 1) if timed else np.full(t.shape, sign)
    source, found = source * (quantity.kind == "moment"), []
    for k, function in enumerate(proof["functions"], 1):
        pieces = mesh.pieces(function, bases, places.noisy)
        value, error, change = evaluated(pieces, places)
        worst = worst_case(places, escapes, quantity, sign, k, timed)
        for jump in jumps:
            change = change + jump.rate * (jump.values(pieces, k, quantity, sign, worst) - value - error)
        excess = np.where(judged & digits.finite(change), change + source, -np.inf).astype(float)
        if not digits.finite(change[places.safe]).mean() > 0.5:
            raise NotAudited("too few sample points are safe and have a finite generator")
        for own, handed in zip(exteriors, taken, strict=True):
            gap, back = (
                own.gap(k, places.points, value, error),
                places.safe & (np.isin(own.reach(places.points), returns)),
            )
            require(not (handed & (gap > 0) | back & (gap < 0)).any(), "a function steps up at a hand-over")
        shortfall = float((payoffs(places, frontier, quantity, sign, worst) - value - error).max(initial=0))
        if starts is None:  # Only that of the last function counts.
            initial = mean_initial(places, quantity, sign, pieces, exteriors) if k == len(proof["functions"]) else 0
        else:
            held = [np.subtract(*own.at(starts[:, mesh.holds(number, starts)])) for number, own in enumerate(pieces)]
            initial = float(np.concatenate(held).max())
        found.append([])
        for chosen in choices:
            rest, tops = excess, []
            for slab, stay in chosen:
                tops.append((rest[slab].max(), stay))
                rest = np.where(slab, -np.inf, rest)
            for rate in (rest.max(), max(rest.max(), -np.finfo(float).tiny)):  # A rate below 0 earns nothing.
                charge = sum(stay * (top - rate) for top, stay in tops if top > rate)
                found[-1].append(Numbers(rate, shortfall + charge, initial))
        source = (k + 1) * (value - error)
    return found


def evaluated(pieces: list[Piece], places: Places) -> np.ndarray:
    """W, its rounding error, and L W less its rounding error, with shape (3, points)."""
    found = np.zeros((3, places.points.count), places.z.dtype)
    moving = [k for k, own in enumerate(places.mesh.variables) if own.formula is not None]
    pairs = list(itertools.combinations_with_replacement([k for k in moving if places.noisy[k]], 2))
    for number, piece in enumerate(pieces):
        (own,) = np.nonzero(places.cell == number)
        z = places.z[:, own]
        found[:2, own] = piece.at(z)
        terms = [((k,), places.drift[k, own]) for k in moving]
        terms += [((j, k), places.covariance[j, k, own] / (1 + (j == k))) for j, k in pairs]
        for along, coefficient in terms:
            derivative, error = piece.at(z, *along)
            found[2, own] += coefficient * derivative - np.abs(coefficient) * error
    return found


def worst_case(places: Places, escapes: np.ndarray, quantity: Quantity, sign: int, k: int, timed: bool) -> np.ndarray:
    """What W_k pays for a path that stops at the frontier at each point's time. It `escapes` from some points."""
    if sign < 0 or quantity.kind != "moment":
        return np.array(max(sign, 0))
    if quantity.deadline is None:
        require(not escapes.any(), "paths can leave the mesh, and there is no horizon")
        return np.array(0)
    n = quantity.order if timed else k
    return float(quantity.deadline) ** n - timed * places.points(TIME) ** n


def payoffs(places: Places, frontier: np.ndarray, quantity: Quantity, sign: int, worst: np.ndarray) -> np.ndarray:
    """The most that W_k must pay at each point, or minus infinity where paths do not stop."""
    stops = [(frontier, worst), (places.deadline, sign * (quantity.kind == "stayed"))]
    for name, place in places.exits.items():
        stops.append((place, sign * quantity.pays(name)))
    return np.max([np.where(place, payoff, -np.inf) for place, payoff in stops], axis=0)


def moment_bound(choices: list[list[Numbers]], sign: int) -> float:
    """The bound of an untimed proof, with the best layers for each function in turn."""
    n, initial = len(choices), choices[-1][0].initial
    u = UNITS * (abs(initial) ** (1 / n) or 1)

    def total(numbers: list[Numbers]) -> tuple[float, float]:
        fixed = share = 0 * u
        for k, own in enumerate(numbers, 1):
            for j, w in ((n - k, own.shortfall), (n - k + 1, max(own.rate, 0) / (n - k + 1))):
                fixed = fixed + math.comb(n, k) * w * (n - j) / n * u**j
                share = share + math.comb(n, k) * w * j / n * u ** (j - n)
        return np.where(sign * share < 1, (initial + fixed) / (1 - sign * share), np.inf).min(), share.min()

    best = [own[0] for own in choices]
    for k in [*range(n)] * 2:
        best[k] = min(choices[k], key=lambda own: total([*best[:k], own, *best[k + 1 :]]))
    if not (found := total(best)[0]) < np.inf:
        raise Rejected("the rates are too large for any bound to follow")
    return float(found)
