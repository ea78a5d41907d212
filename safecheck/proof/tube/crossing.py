"""The chance that an output reaches 0 during a segment (lemmas 6 to 8). Only the upper end of each ball is meant."""

from flint import arb, fmpq

from safecheck.model.regions import AllOf, Positive, Region
from safecheck.proof.tube.loop import Output
from safecheck.proof.tube.matrices import root
from safecheck.proof.tube.ranges import Range
from safecheck.proof.tube.sections import Ends, Section, largest

FAR = 40  # A margin of more standard deviations counts as this many: the tail is already below 1e-349.


def normal_tail(margin: arb) -> arb:
    return (margin / arb(2).sqrt()).erfc() / 2


def tail(margin: arb, random: bool) -> arb:
    """The chance that a convex function of the noise passes its mean by `margin` spreads (lemma 7)."""
    if not margin > int(random):
        return arb(1)
    margin = min(margin.lower(), arb(FAR))
    if not random:
        return normal_tail(margin)
    knee = margin - 1 / margin
    return margin * ((-knee * knee / 2).exp() / (2 * arb.pi()).sqrt() - knee * normal_tail(knee))


def extent(products: Ends, output: Output) -> arb:
    """The most that the ellipsoid reaches along the output's rows together, with any signs and at any time."""
    terms = [(row, arb(abs(size))) for row, size in (*output.linear.items(), *output.sizes.items())]
    squares = (sum((a * b * abs(end[i, j]) for i, a in terms for j, b in terms), arb(0)) for end in products)
    return max(map(root, squares))


def weighted(products: Ends, sizes: dict[int, fmpq]) -> arb:
    """The sum over rows of the size times the ellipsoid's reach."""
    return sum((root(largest(products, row)) * abs(size) for row, size in sizes.items()), arb(0))


def crossing(section: Section, output: Output, random: bool) -> arb:
    """The sum of the tails over equal steps of the segment (lemma 8)."""
    if not output.linear and not output.sizes:
        return arb(0 if output.nominal.low > 0 else 1)
    spread = min(extent(products, output) for products in section.spreads)
    offset, rate = min(((extent(own.products, output), own.rate) for own in section.offsets), key=lambda pair: pair[0])
    mean_size = (2 / arb.pi()).sqrt()  # The mean of |N| for a standard normal N.
    clearance = output.nominal.low - mean_size * weighted(section.variances, output.sizes)
    if not clearance > offset:
        return arb(1)
    # Over a step h the Gaussian part rises by at most rough * sqrt(h) + smooth * h on average (lemma 6).
    rough, smooth = (
        factor * (weighted(products, output.linear) + 2 * weighted(products, output.sizes))
        for factor, products in ((mean_size, [section.roughness]), (mean_size / 2, section.speeds))
    )
    # Any whole number of steps is sound. This one about minimises the sum.
    decay, growth = spread * spread / (clearance - offset), smooth + offset * rate / 2
    frequency = (rough / 2 + root(rough * rough / 4 + 4 * growth * decay)) / (2 * decay)
    steps = (frequency * frequency * section.length).abs_upper().floor() + 1
    step = section.length / steps
    mean = offset * (1 + rate * step).sqrt() + rough * step.sqrt() + smooth * step
    chance = (steps * tail((clearance - mean) / spread, random)).upper()
    return chance if chance < 1 else arb(1)


def guards_chance(section: Section, random: bool) -> arb:
    """The chance of reaching either side of any guard."""
    sides = (Output(Range.at(level), {row: fmpq(1)}, {}) for row, level in section.loop.levels.items())
    return 2 * sum((crossing(section, side, random) for side in sides), arb(0))


def leaving_chance(section: Section, region: Region, random: bool) -> arb:
    """The chance of leaving a region inside the guards. To leave a union, a path must leave each of its parts."""
    if isinstance(region, Positive):
        return crossing(section, section.loop.walls[region.expr], random)
    chances = [leaving_chance(section, part, random).upper() for part in region.parts]
    return sum(chances, arb(0)) if isinstance(region, AllOf) else min(chances, default=arb(1))
