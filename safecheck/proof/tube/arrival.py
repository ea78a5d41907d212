"""The chance of being outside a region when the tube ends, from below (lemma 9). Only lower ends of balls are meant."""

from collections.abc import Sequence
from fractions import Fraction

from flint import arb, arb_mat

from safecheck.model.algebra.balls import ends, to_ball
from safecheck.model.regions import AllOf, Positive, Region
from safecheck.proof.tube.crossing import FAR, extent, normal_tail, tail, weighted
from safecheck.proof.tube.loop import Output
from safecheck.proof.tube.matrices import cover, root, stacked
from safecheck.proof.tube.sections import Section

_MARGINS = [arb(k) / 4 for k in range(4, 4 * FAR)]  # Each is sound, and the best is kept.


class Arrival:
    """The exact covariances, at the end of a checked tube, of the linear loop under the two parts of the noise.

    `central` is for the normal start and the first vector of each column, and `other` for a cover of the other vectors.
    Both are given as `rows Z rows'`, for the rows of the last segment.
    """

    def __init__(self, sections: Sequence[Section], random: bool, start_covariance: arb_mat) -> None:
        self.last, self.random = sections[-1], random
        size = len(self.last.loop.matrix)
        central, other = start_covariance, arb_mat(size, size)
        for section in sections:
            noise, matrix = section.loop.noise, stacked(section.loop.matrix, size) * arb(section.length)
            centres = stacked([vectors[0] for vectors in noise], size)
            rest = (cover(vectors[1:], own[1:], size) for vectors, own in zip(noise, section.weights, strict=True))
            central = _advanced(central, matrix, centres.transpose() * centres * arb(section.length))
            other = _advanced(other, matrix, sum(rest, arb_mat(size, size)) * arb(section.length))
        rows = stacked(self.last.loop.rows, size)
        self.central, self.other = (rows * own * rows.transpose() for own in (central, other))
        # For each offset, the most that the noise adds to the mean of its V (lemma 5).
        self.parts = [
            max(arb(0) if own.random_rate.is_zero() else root(own.random_rate / own.rate) for own in history)
            for history in zip(*(section.offsets for section in sections), strict=True)
        ]

    def outside(self, region: Region) -> arb:
        """At most the chance that the loop's outputs show the path outside the region."""
        if isinstance(region, Positive):
            return self._beyond(self.last.loop.walls[region.expr])
        chances = [self.outside(part).lower() for part in region.parts]
        if isinstance(region, AllOf):
            return max(chances, default=arb(0))
        return 1 - sum((1 - chance for chance in chances), arb(0))

    def _beyond(self, wall: Output) -> arb:
        if not wall.linear and not wall.sizes:
            return arb(1 if wall.nominal.high <= 0 else 0)
        offsets = ((extent(own.products, wall), part) for own, part in zip(self.last.offsets, self.parts, strict=True))
        offset, part = min(offsets, key=lambda pair: pair[0])
        sizes = weighted(self.last.variances, wall.sizes)
        mean = wall.nominal.high + offset + (2 / arb.pi()).sqrt() * sizes
        chances = [1 - tail(-mean / min(extent(own, wall) for own in self.last.spreads), self.random)]
        variance = sum((self.central[row, row] * lead**2 for row, lead in wall.linear.items()), arb(0))
        spread = offset * part + sizes + weighted([self.other], wall.linear)
        for margin in _MARGINS if variance > 0 else ():
            doubt = tail(margin, self.random) + tail(margin, True)
            chances.append(normal_tail((mean + margin * spread) / variance.sqrt()) - doubt)
        return max([arb(0), *(chance.lower() for chance in chances if chance > 0)])


def unpushed(chance: Fraction, energy: Fraction) -> Fraction:
    """At most the chance of an event that has at least `chance` under a push of this energy (lemma 11)."""
    if chance <= 0 or not energy:
        return max(chance, Fraction(0))
    shortfall = arb(2).sqrt() * to_ball(2 * min(chance, 1 - Fraction(1, 2**100))).erfcinv()
    return max(ends(normal_tail(to_ball(energy).sqrt() + shortfall))[0], Fraction(0))


def _advanced(covariance: arb_mat, matrix: arb_mat, noise: arb_mat) -> arb_mat:
    """The solution of dZ/dt = matrix Z + Z matrix' + noise after unit time: Van Loan's formula, then doubling."""
    size = matrix.nrows()
    if all(entry.is_zero() for entry in (*covariance.entries(), *noise.entries())):
        return covariance
    halvings = int(sum((abs(entry) for entry in matrix.entries()), arb(1)).upper().ceil().fmpz()).bit_length()
    top = [left + right for left, right in zip(matrix.tolist(), noise.tolist(), strict=True)]
    block = arb_mat(top + [[arb(0)] * size + row for row in (-matrix).transpose().tolist()])
    top = (block * arb(2) ** -halvings).exp().tolist()[:size]
    flow = arb_mat([row[:size] for row in top])
    added = arb_mat([row[size:] for row in top]) * flow.transpose()
    for _ in range(halvings):
        flow, added = flow * flow, added + flow * added * flow.transpose()
    return flow * covariance * flow.transpose() + added
