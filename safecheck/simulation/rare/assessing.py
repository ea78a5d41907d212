"""From the runs of a rare event's estimators to one `Estimate`, with a note on whether they agree."""

import math
from dataclasses import replace

from scipy.special import stdtrit

from safecheck.simulation.estimates import bias_margins
from safecheck.simulation.intervals import distribution_free
from safecheck.simulation.planning import Planner
from safecheck.simulation.rare.runs import Run, relative_error
from safecheck.simulation.results import FALSE_ALARM, RISK, Estimate
from safecheck.simulation.starts import Point

_ERRATIC = 0.4  # Above this relative standard error a few samples make up the estimate, and it has no upper end.
_FEWEST_SAMPLES, _LARGEST_REACH = 4, 10.0  # The same holds for fewer samples, or an interval of more powers of e.
_UNSEEN = 4.0  # Large samples that were not drawn hide variance too. The upper end allows 1 + this * error as much.
_DOUBTFUL, _APART = 2.0, 3.3  # Standard errors between two estimates, at which the interval widens, and a note says so.
_BELOW, _ABOVE = 2.0, 100.0  # Factors by which the limits allow for what nothing has measured.


def assessed(run: Run, planner: Planner, start: Point) -> Estimate:
    """The interval is Student's for the logarithm. An erratic run gets 1 as its `high`."""
    notes: list[str] = []
    tally = run.tally
    mean, error = tally.mean(tally.values), relative_error(tally)
    margin, allowance = bias_margins(planner, run.dt, start, tally, notes)
    # In a tail the step's bias is a factor, and it is measured with an error of its own.
    bias = 1 + margin / max(min(mean, mean + tally.mean(tally.gaps)), 1e-300)
    reach = float(stdtrit(max(tally.paths - 1, 1), 1 - RISK / 2)) * math.hypot(error, tally.stderr(tally.gaps) / mean)
    low, high, unknown = mean * math.exp(-reach) / bias, math.inf, tally.mean(tally.most) - mean
    if error < _ERRATIC and tally.paths >= _FEWEST_SAMPLES and reach < _LARGEST_REACH:
        high = mean * math.exp(reach * (1 + _UNSEEN * error)) * bias + unknown
    if unknown > error * mean:
        notes.append("Some paths were unfinished or became undefined, and the interval allows for any fate of theirs.")
    least = distribution_free(tally, math.inf, FALSE_ALARM)[0] * math.exp(-allowance / mean) / _BELOW
    return Estimate(
        "",
        mean * run.unit,
        mean * error * run.unit,
        low * run.unit,
        min(high * run.unit, 1.0),
        paths=tally.paths * run.paths,
        dt=run.dt,
        bias=tally.mean(tally.gaps) * run.unit,
        start=planner.box.named(planner.system.sde, start),
        notes=tuple(notes),
        limits=(least * run.unit, _ABOVE * (high + allowance) * run.unit),
        signal=planner.system.signal.text or None,
        method=run.method,
    )


def compared(found: list[Estimate], notes: list[str]) -> Estimate:
    """The narrower of up to two estimates. Both are unbiased, so one that fails is nearly always too low.

    So if they disagree the higher is believed, and there is an upper limit only if they agree.
    """
    best, *others = sorted(found, key=lambda one: (_breadth(one), -one.estimate))
    least, most = max(one.limits[0] for one in found), math.inf
    for other in others:
        errors = (one.stderr / one.estimate + abs(one.bias) / one.estimate / _APART for one in (best, other))
        excess = math.log(other.estimate / best.estimate) / max(math.hypot(*errors), 1e-9)
        if excess > _APART:
            best, other = replace(other, low=min(best.low, other.low)), best
        elif excess > _DOUBTFUL:
            best = replace(best, high=max(best.high, other.high))
        if other.high == 1:
            notes.append(f"{other.method.capitalize()} was too erratic to confirm this. It gave {other.estimate:.2g}.")
        elif abs(excess) > _APART and other.high < best.estimate:
            notes.append(f"The estimators disagree: {other.method} gives {other.value_text()}, and may miss a way out.")
        else:
            notes.append(f"{other.method.capitalize()} agrees: {other.value_text()}.")
            most = max(best.limits[1], other.limits[1])
    if best.high == 1:
        notes.append("A few paths make up most of the estimate, so the true value may be far higher.")
    return replace(best, notes=(*best.notes, *notes), limits=(least, most))


def _breadth(estimate: Estimate) -> float:
    return estimate.high / estimate.low if estimate.low > 0 and estimate.high < 1 else math.inf


def complemented(estimate: Estimate) -> Estimate:
    """Rounding near 1 is outward."""
    least, most = estimate.limits
    return replace(
        estimate,
        estimate=1 - estimate.estimate,
        low=max(math.nextafter(1 - estimate.high, 0), 0.0),
        high=min(math.nextafter(1 - estimate.low, 2), 1.0),
        bias=-estimate.bias,
        notes=(f"The chance of the opposite is about {estimate.value_text()}.", *estimate.notes),
        limits=(max(math.nextafter(1 - most, 0), 0.0), math.nextafter(1 - least, 2)),
    )


def merged(rare: Estimate, plain: Estimate) -> Estimate:
    """Plain paths give an end of the interval that the rare run could not. They prevail if they rule that run out."""
    low = rare.low or min(plain.low, rare.estimate)
    high = rare.high if rare.high < 1 else max(plain.high, rare.estimate)
    if high < plain.low or plain.high < low:
        best, other = (plain, rare) if plain.contradicts(low, high) else (rare, plain)
        notes = *best.notes, f"The estimate from {other.method} disagrees: {other.value_text()}."
        low, high = min(low, plain.low), max(high, plain.high)
        return replace(best, quantity=plain.quantity, low=low, high=high, notes=notes, limits=plain.limits)
    limits = max(rare.limits[0], plain.limits[0]), min(rare.limits[1], plain.limits[1])
    return replace(rare, quantity=plain.quantity, low=low, high=high, limits=limits)
