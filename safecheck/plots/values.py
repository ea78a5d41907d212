"""Plots of bounds and estimates."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.quantities import ExitBy, Moment
from safecheck.numeric import evaluate
from safecheck.plots.canvas import PROOF, SAFE, SIMULATION, axes, padded
from safecheck.text import one_line, point_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from safecheck.api.findings import Finding
    from safecheck.api.rows import Sweep

_SMALL = 1e-3  # A claim on a probability this near to 0 or 1 gets a logarithmic axis.


def plot_bounds(finding: Finding, ax: Axes | None = None) -> Axes:
    """A claim's interval and simulation estimate, over the values for which the claim holds.

    A small probability gets a logarithmic axis, and so does one minus a probability near 1.
    """
    ax = axes(ax, figsize=(7, 1.8))
    claim, bound, estimate = finding.claim, finding.bound, finding.simulation
    simulated = (estimate.low, estimate.high, estimate.estimate) if estimate else (math.nan,) * 3
    marks = np.array([float(evaluate(claim.threshold)), bound.lower, bound.upper, *simulated])
    holds_above = claim.relation in (">", ">=")
    if isinstance(claim.quantity, Moment) or not 0 < min(marks[0], 1 - marks[0]) <= _SMALL:
        left, right = padded([mark for mark in marks if abs(mark) < 1e300] or [0.0], 0.1)
    else:
        if marks[0] > 0.5:
            marks, holds_above = 1 - marks[[0, 2, 1, 4, 3, 5]], not holds_above
            ax.set_xlabel(f"1 - {one_line(claim.quantity)}", parse_math=False)
        left, right = np.exp(padded(np.log([marks[0] / 3, *marks[marks > 0]]).tolist(), 0.1))
        ax.set_xscale("log")
    threshold, lower, upper, low, high, middle = np.clip(marks, left, right)
    ax.axvspan(threshold, right if holds_above else left, color=SAFE)
    ax.axvline(threshold, color="0.3", linewidth=1, linestyle="--")
    ax.plot([lower, upper], [1, 1], color=PROOF if bound.certified else "0.6", linewidth=7, solid_capstyle="butt")
    for end, shown, arrow in ((marks[1], lower, "<"), (marks[2], upper, ">")):
        ax.plot(shown, 1, "|" if end == shown else arrow, color=PROOF, markersize=13, clip_on=False)
    if math.isfinite(middle):
        ax.plot([low, high], [0, 0], color=SIMULATION)
        ax.plot(middle, 0, "o" if middle == marks[5] else "<", color=SIMULATION, markersize=5, clip_on=False)
    ax.set_yticks([0, 1], ["simulation" if estimate else "", "certified" if bound.certified else "not certified"])
    ax.set(xlim=(left, right), ylim=(-0.7, 1.7))
    ax.set_title(f"{one_line(claim)}: {finding.verdict}", loc="left", fontsize="medium", parse_math=False)
    return ax


def plot_survival(model: Model, findings: Iterable[Finding] = (), ax: Axes | None = None, **options: Any) -> Axes:
    """The simulated P(tau > t), with the certified intervals of any findings on it. `options` go to the simulator."""
    from safecheck.simulation import survival_curve

    ax = axes(ax)
    curve = survival_curve(model, **options)
    ax.fill_between(curve.times, curve.low, curve.high, color=SIMULATION, alpha=0.25, linewidth=0)
    ax.plot(curve.times, curve.survival, color=SIMULATION, label="simulation, with its 99% band")
    label = "certified"
    for finding in findings:
        quantity = finding.claim.quantity
        if isinstance(quantity, ExitBy) and finding.bound.certified:
            ends = np.array([finding.lower, finding.upper])
            times = [float(evaluate(quantity.time))] * 2
            ax.plot(times, ends if quantity.survival else 1 - ends, "_-", color=PROOF, markersize=12, label=label)
            label = "_"
    ax.set(xlabel="t", ylabel="P(tau > t)")
    ax.set_xlim(left=0)
    if curve.start:
        ax.set_title(f"from {point_text(curve.start)}", loc="left", fontsize="small")
    ax.legend(frameon=False)
    return ax


def plot_sweep(sweep: Sweep, quantity: str | None = None, ax: Axes | None = None) -> Axes:
    """One quantity's bounds against the first varied name, in one colour for each value of the other names.

    Only the marked points are certified. The shading between them is there to guide the eye.
    """
    quantities = list(dict.fromkeys(row.quantity for row in sweep.rows if row.bound))
    quantity = next(iter(quantities), None) if quantity is None else str(sweep.model.quantity(quantity))
    if quantity not in quantities:
        raise InputError(f"the sweep has no bounds on {quantity or 'anything'}, so there is nothing to plot.")
    ax = axes(ax)
    first, *others = sweep.names
    series: dict[str, list[tuple[float, float, float]]] = {}
    for row in sweep.rows:
        if row.quantity == quantity and row.bound is not None:
            parts = [f"{name} = {row.point[name]}" for name in others]
            label = ", ".join(parts if row.bound.certified else [*parts, "not certified"]) or "certified"
            point = _number(sweep.model, row.point[first]), row.bound.lower, row.bound.upper
            series.setdefault(label, []).append(point)
    for label, points in series.items():
        at, lower, upper = np.array(sorted(points)).T
        (line,) = ax.plot(at, lower, "^", markersize=5, label=f" {one_line(label)}")  # A leading _ would hide it.
        ax.plot(at, upper, "v", markersize=5, color=line.get_color())
        ax.fill_between(at, lower, upper, color=line.get_color(), alpha=0.3)
    ax.set_xlabel(one_line(first), parse_math=False)
    ax.set_ylabel(one_line(quantity), parse_math=False)
    ax.legend(frameon=False, fontsize="small", ncols=1 + len(series) // 12)
    return ax


def _number(model: Model, text: str) -> float:
    """The value of a constant such as "pi/4", read as the threshold of a claim."""
    return float(evaluate(model.claim(f"E[tau] <= {text}").threshold))
