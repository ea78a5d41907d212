"""Tube proofs: the consequences of docs/tubes.md that do not depend on how the checker splits the model into a loop.

The file has neither the loop's matrices nor the guards' rows. But if guards and walls have a chance of at most N(k),
they clear the *core*: each y + z with y in every offset and z in k times every spread. The audit samples the core.
"""

import itertools
import math
from fractions import Fraction
from statistics import NormalDist

import numpy as np
import sympy

from .findings import NotAudited, Rejected, known, require
from .model import TIME, Claim, Model
from .points import Points, scattered
from .text import Junction, Magnitude

FRACTIONS = (0, 0.25, 0.5, 0.75, 1)  # The instants of a segment that are sampled.
RANDOM_DIRECTIONS = 6  # For each ellipsoid and instant, beside those that the linearised model finds worst.
SIGNAL_SAMPLES = 16  # Values of the signals on the nominal path.
LEAST_RADIUS = 1e-3  # Of the core, in spreads. Nearer the nominal path, rounding would swamp the drift's change.
SLACK = 1e-7  # The share of its terms' sizes by which an inequality may fail, for rounding in ill-conditioned matrices.
STEPS = np.unique(np.geomspace(1, 1e12, 4000).round())  # The numbers of steps that are tried in lemma 8.
DOUBLINGS = 26  # Of one Euler step, to carry a covariance over a segment. More trade its error for rounding.
VARIANCE_SLACK = 1.01  # Allows for the error of those steps, and of the slopes.
MOST_RELAYS = 4  # Each triples the work.

normal_tail = np.vectorize(lambda k: math.erfc(k / math.sqrt(2)) / 2, otypes=[float])


def numbers(texts: list) -> np.ndarray:
    return np.array([float(Fraction(text)) for text in texts])


def ellipsoids(stored: list[dict], n: int) -> np.ndarray:
    """Shape (ends of segments, ellipsoids, n, n)."""
    found = np.zeros((len(stored[0]["matrices"]), len(stored), n, n))
    for number, own in enumerate(stored):
        for end, triangle in enumerate(own["matrices"]):
            found[end, number][np.tril_indices(n)] = found[end, number].T[np.tril_indices(n)] = numbers(triangle)
    try:
        np.linalg.cholesky(found)
    except np.linalg.LinAlgError:
        raise Rejected("an ellipsoid is not positive definite") from None
    return found


class Segment:
    """One segment. `spreads` and `offsets` have shape (its two ends, ellipsoids, n, n)."""

    def __init__(self, model: Model, proof: dict, number: int, spreads: np.ndarray, offsets: np.ndarray) -> None:
        own, before = proof["segments"][number], [{"end": 0, "point": proof["origin"]}, *proof["segments"]][number]
        self.model, self.spreads, self.offsets = model, spreads[number : number + 2], offsets[number : number + 2]
        self.begin, self.length = numbers([before["end"], Fraction(own["end"]) - Fraction(before["end"])])
        self.first, self.last, self.bend = numbers(before["point"]), numbers(own["point"]), numbers(own["bend"])
        self.push = numbers(own["push"]) if own["push"] else np.zeros(len(model.noise[model.moving[0]]))
        self.drift = {x: model.drift[x] + np.dot(self.push, list(model.noise[x])) for x in model.moving}
        self.random = np.random.default_rng(number)
        require(self.length > 0, "the segments do not follow one another")

    def points(self, f: float, x: np.ndarray, any_signal: bool = False) -> Points:
        """At the deviations x, of shape (n, points), with the signals at random or in the middle of their ranges."""
        model = self.model
        spans = dict.fromkeys(model.symbols, (-1, 1)) | model.disturbances | model.start
        low, high = np.array(list(spans.values()), dtype=float).T[:, :, None].repeat(x.shape[1], axis=2)
        place = scattered(low, high, self.random) if any_signal else (low + high) / 2
        nominal = (1 - f) * self.first + f * self.last + f * (1 - f) * self.bend
        place[[model.symbols.index(state) for state in model.moving]] = nominal[:, None] + x
        place[model.symbols.index(TIME)] = self.begin + f * self.length
        return Points(model, place)

    def check_core(self, f: float, radius: float, walls: Junction) -> None:
        model, n = self.model, len(self.first)
        spreads, offsets = ((1 - f) * ends[0] + f * ends[1] for ends in (self.spreads, self.offsets))
        spread_rates, offset_rates = ((ends[1] - ends[0]) / self.length for ends in (self.spreads, self.offsets))
        d = self.directions(f, spreads, spread_rates, offsets, offset_rates)
        in_spreads, in_offsets = (np.sqrt((d * np.linalg.solve(own, d)).sum(axis=1)) for own in (spreads, offsets))
        reach = radius / in_spreads.max(axis=0) + 1 / in_offsets.max(axis=0)
        rim = 1 / in_offsets[self.random.integers(len(offsets), size=reach.size), np.arange(reach.size)]
        x = np.hstack([d * reach, d * reach / 4, d * np.minimum(rim, reach)])
        points, when = self.points(f, x, any_signal=True), f"at t = {self.begin + f * self.length:.6g}"
        require((points.margin(walls) >= 0).all(), f"{when}, a wall is nearer than the stated bound allows")
        for expr, relation, term in model.requirements:
            defined = points(expr) != 0 if relation == "!=" else points.side(expr) >= 0
            require(defined.all(), f"{when}, {term} is undefined inside the guards")
        drift = np.array([points(self.drift[state]) for state in model.moving])
        noise = np.array([[0 * x[0], *map(points, model.noise[state])] for state in model.moving])
        if not (np.isfinite(drift).all() and np.isfinite(noise).all()):
            raise NotAudited(f"{when}, the coefficients are not finite in floating point")

        # With p = P^-1 x, an offset's inequality makes x' P^-1 x fall wherever it is at least 1.
        p, velocity = np.linalg.solve(offsets, x), (self.last - self.first + (1 - 2 * f) * self.bend) / self.length
        falls = at_most(p, drift, velocity[:, None], offset_rates, 0) | ((p * x).sum(axis=1) < 1 - SLACK**2)
        require(falls.all(), f"{when}, the drift leaves an offset")
        # With p = Q^-1 x, a spread's inequality is 2 p'(b(m + x) - b(m)) + |noise' p|^2 <= p' dQ/dt p.
        p = np.linalg.solve(spreads, x)
        variance = (np.einsum("eip,ikp->ekp", p, noise) ** 2).sum(axis=1)
        away, nominal = self.points(f, x), self.points(f, np.zeros((n, 1)))
        for values in itertools.product((0, -1, 1), repeat=len(model.relays)):  # In the loop each is a constant.
            frozen = [
                self.drift[state].xreplace(dict(zip(model.relays.values(), map(sympy.Integer, values), strict=True)))
                for state in model.moving
            ]
            if at_most(
                p, np.array([*map(away, frozen)]), np.array([*map(nominal, frozen)]), spread_rates, variance
            ).all():
                return
        if any(
            not root.exp.is_Integer and nominal(root.base) <= 0 for term in frozen for root in term.atoms(sympy.Pow)
        ):
            raise NotAudited(f"{when}, the drift has a root of 0, which a loop may bound in several ways")
        raise Rejected(f"{when}, the variance outgrows a spread")

    def directions(self, f: float, spreads: np.ndarray, spread_rates: np.ndarray, *offsets: np.ndarray) -> np.ndarray:
        """Shape (n, directions): at random, toward each wall, and where the linearised inequalities are tightest."""
        model, n = self.model, len(self.first)
        slopes, noise = self.linearised(f, [*model.walls, *(own.expr for own in model.requirements)])
        found = [spreads.sum(axis=0) @ slopes[n:].T, np.linalg.solve(np.linalg.inv(spreads).sum(axis=0), slopes[n:].T)]
        for matrices, rates, source in ((spreads, spread_rates, np.nan_to_num(noise @ noise.T)), (*offsets, 0)):
            root, pull = np.linalg.cholesky(matrices), slopes[:n] @ matrices
            excess = np.linalg.solve(root, np.linalg.solve(root, pull + pull.mT + source - rates).mT)
            found += [*(root @ np.linalg.eigh(excess)[1][:, :, -1:])]
            found += [*(root @ self.random.normal(size=(len(root), n, RANDOM_DIRECTIONS)))]
        d = np.hstack(found)
        return np.hstack([d, -d])[:, np.tile(d.any(axis=0), 2)]

    def linearised(self, f: float, more: list[sympy.Expr]) -> tuple[np.ndarray, np.ndarray]:
        """On the nominal path: the gradients of the drift and then of `more`, and the noise."""
        spreads = (1 - f) * self.spreads[0] + f * self.spreads[1]
        step = LEAST_RADIUS * np.sqrt(np.einsum("eii->ei", spreads).min(axis=0))
        ahead, behind = self.points(f, np.diag(step)), self.points(f, -np.diag(step))
        slopes = [(ahead(expr) - behind(expr)) / (2 * step) for expr in [*self.drift.values(), *more]]
        noise = [[0, *(ahead(term)[0] for term in self.model.noise[x])] for x in self.model.moving]
        return np.nan_to_num(np.array(slopes)), np.array(noise)

    def carried(self, covariance: np.ndarray) -> np.ndarray:
        """The linearised model's covariance at the end, from that at the beginning."""
        (slopes, noise), step = self.linearised(0.5, []), self.length / 2**DOUBLINGS
        flow, added = np.eye(len(slopes)) + step * slopes, step * np.nan_to_num(noise @ noise.T)
        for _ in range(DOUBLINGS):
            flow, added = flow @ flow, flow @ added @ flow.T + added
        return flow @ covariance @ flow.T + added

    def flat(self, g: sympy.Expr) -> tuple[float, float, np.ndarray] | None:
        """For a wall with a constant normal c: the least c P c' and c Q c' at their worse ends, as roots, and c."""
        normal = [g.diff(state) for state in self.model.moving]
        if not all(entry.is_number for entry in normal):
            return None
        c = np.array(normal, dtype=float)
        return *(math.sqrt((ends @ c @ c).max(axis=0).min()) for ends in (self.offsets, self.spreads)), c

    def on_path(self, f: float) -> Points:
        return self.points(f, np.zeros((len(self.first), SIGNAL_SAMPLES)), any_signal=True)

    def crossing(self, condition: Junction | sympy.Expr) -> float:
        """At most the chance of lemma 8. Curved walls count as 0 here, and are tested on the core."""
        if isinstance(condition := split(condition), Junction):
            return (sum if condition.every else min)(map(self.crossing, condition.parts))
        if (wall := self.flat(condition)) is None:
            return 0
        path, (offset, spread, c) = [self.on_path(f) for f in FRACTIONS], wall
        rate = max(
            sum((points(term) ** 2 for term in self.model.noise_of(condition)), np.zeros(1)).max() for points in path
        )
        room = (
            min(points(condition).min() for points in path) - offset - np.sqrt(2 * self.length / STEPS * rate / np.pi)
        )
        return min(1, (STEPS * normal_tail(room / spread)).min()) if c.any() else float(room[0] <= 0)

    def arrival(self, condition: Junction | sympy.Expr, covariance: np.ndarray) -> float:
        """At least the chance of lemma 9, at the end of this segment. It holds for the linearised model too."""
        if isinstance(condition := split(condition), Junction):
            return (max if condition.every else min)(self.arrival(part, covariance) for part in condition.parts)
        height, wall = self.points(1, np.zeros((len(self.first), 1)))(condition)[0], self.flat(condition)
        if height > 0:
            return 0.5 if wall is None else float(normal_tail(height / np.float64(wall[1])))
        variance = 0 if wall is None or self.model.relays else wall[2] @ covariance @ wall[2]
        return float(normal_tail(height / math.sqrt(variance / VARIANCE_SLACK))) if 0 < variance < math.inf else 1


def at_most(p: np.ndarray, drift: np.ndarray, nominal: np.ndarray, rates: np.ndarray, more: object) -> np.ndarray:
    """Where 2 p'(drift - nominal) + more <= p' rates p. p has shape (ellipsoids, n, points)."""
    left, right = 2 * (p * (drift - nominal)).sum(axis=1) + more, (p * (rates @ p)).sum(axis=1)
    size = (np.abs(p) * (np.abs(drift) + np.abs(nominal) + np.abs(rates) @ np.abs(p))).sum(axis=1)
    return left <= right + SLACK * size


def split(condition: Junction | sympy.Expr) -> Junction | sympy.Expr:
    """An inequality in which a kink is a plain term, as the `and` or the `or` of its cases."""
    for term in () if isinstance(condition, Junction) else sympy.Add.make_args(condition):
        weight, kink = term.as_coeff_Mul()
        if isinstance(kink, Magnitude):
            return Junction(
                bool(weight < 0), tuple(condition - term + side * weight * kink.args[0] for side in (1, -1))
            )
    return condition


def bound(claim: Claim, proof: dict, bases: list) -> float:
    """The least bound on the signed quantity that the proof could give, if the stated one suits the core."""
    model, (kind, deadline, n, name), sign = claim.model, claim.quantity, claim.sign
    known(proof, "kind origin segments covariance spreads offsets")
    if len(model.relays) > MOST_RELAYS:
        raise NotAudited(f"the audit follows at most {MOST_RELAYS} relays in a tube")
    spreads, offsets, own_covariance = (
        ellipsoids(own, len(model.moving)) for own in (proof["spreads"], proof["offsets"], [proof["covariance"]])
    )
    segments = [Segment(model, proof, number, spreads, offsets) for number in range(len(proof["segments"]))]
    end, last = sympy.Rational(Fraction(proof["segments"][-1]["end"])), segments[-1]
    deadline = sympy.oo if deadline is None else deadline
    check_start(model, numbers(proof["origin"]), offsets[0])
    covariance = np.diag([float(model.laws[x][2]) ** 2 if x in model.normal else 0.0 for x in model.moving])
    for matrix in (*spreads[0], *own_covariance[0]):
        held = np.linalg.eigvals(np.linalg.solve(matrix, covariance)).real.max() <= 1 + SLACK
        require(held, "a spread does not hold the normal start")
    for segment in segments:
        covariance = segment.carried(covariance)

    energy = sum(segment.length * segment.push @ segment.push for segment in segments)
    if energy:
        require((kind, sign) in (("left", -1), ("stayed", 1), ("exit", -1), ("moment", 1)), "the tube is pushed")
        if kind == "moment":
            raise NotAudited("the audit follows a push only for a probability")

    # Lemma 10, as `base + weight * (the chance of the guards and of the `walls`)`.
    weight, walls, named = 1.0, model.safe, model.conditions.get(name, model.safe)
    if (kind, sign) in (("left", 1), ("stayed", -1)):
        require(end >= deadline, "the tube ends before the deadline")
        base = min(sign, 0)
    elif (kind, sign) == ("moment", -1):
        weight = float(min(end, deadline) ** n)
        base = -weight
    elif (kind, sign) == ("exit", 1):
        base, walls = 0 if end >= deadline else 1 - last.arrival(model.safe, covariance), named
    else:
        require(end <= deadline and (kind != "moment" or deadline.is_finite), "the tube ends after the deadline")
        others = [own for other, own in model.conditions.items() if name not in (other, None)]
        weight, walls = float(deadline**n - end**n) if kind == "moment" else 1, Junction(True, (sympy.S.One, *others))
        base = float(deadline**n) if kind == "moment" else max(sign, 0)
        base -= weight * last.arrival(named, covariance)
    best = base + weight * sum(segment.crossing(walls) for segment in segments)
    stated = sign * claim.stated
    if energy:  # Lemma 11 takes the stated chance of arriving to the pushed model, and the best one back.
        sure = max(sign, 0)
        stated, best = sure - shifted(sure - stated, energy**0.5), sure - shifted(sure - best, -(energy**0.5))
    chance = (stated - base + 2 * math.ulp(base)) / weight if weight else 1
    if 0 < chance < 1 and stated >= base:
        for segment, f in itertools.product(segments, FRACTIONS):
            segment.check_core(f, max(-NormalDist().inv_cdf(chance), LEAST_RADIUS), walls)
    return best


def shifted(chance: float, by: float) -> float:
    """The chance whose normal quantile is `by` more."""
    return float(normal_tail(-NormalDist().inv_cdf(chance) - by)) if 0 < chance < 1 else min(max(chance, 0), 1)


def check_start(model: Model, origin: np.ndarray, offsets: np.ndarray) -> None:
    ends = np.array([model.start[state] for state in model.moving], dtype=float) - origin[:, None]
    x = np.take_along_axis(ends, np.random.default_rng(0).integers(2, size=(len(origin), 64)), axis=1)
    x[np.abs(x) <= 4 * np.spacing(np.abs(origin))[:, None]] = 0
    require(((x * np.linalg.solve(offsets, x)).sum(axis=1) <= 1 + SLACK).all(), "an offset does not hold the start")
