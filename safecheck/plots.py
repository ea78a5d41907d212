"""Matplotlib plots. Each function draws on `ax`, or on a new figure, and returns the axes."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.quantities import ExitBy
from safecheck.model.regions import inequalities
from safecheck.numeric import clearance, evaluate
from safecheck.text import one_line, point_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from safecheck.api.findings import Finding
    from safecheck.api.rows import Sweep

__all__ = ["plot_bounds", "plot_paths", "plot_survival", "plot_sweep"]

_PROOF, _SIMULATION, _SAFE, _UNSAFE, _EXIT = "#0969da", "#bc4c00", "#e6f4ea", "#e4e7eb", "#cf222e"
_GRID = 300


def plot_bounds(finding: Finding, ax: Axes | None = None) -> Axes:
    """A claim's interval and simulation estimate, over the values for which the claim holds."""
    ax = _axes(ax, figsize=(7, 1.8))
    claim, bound, estimate = finding.claim, finding.bound, finding.simulation
    threshold = float(evaluate(claim.threshold))
    marks = [threshold, bound.lower, bound.upper, *((estimate.low, estimate.high) if estimate else ())]
    left, right = _padded([mark for mark in marks if abs(mark) < 1e300] or [0.0], 0.1)
    threshold, lower, upper = np.clip(marks[:3], left, right)
    ax.axvspan(threshold, right if claim.relation in (">", ">=") else left, color=_SAFE)
    ax.axvline(threshold, color="0.3", linewidth=1, linestyle="--")
    ax.plot([lower, upper], [1, 1], color=_PROOF if bound.certified else "0.6", linewidth=7, solid_capstyle="butt")
    for end, shown, arrow in ((bound.lower, lower, "<"), (bound.upper, upper, ">")):
        ax.plot(shown, 1, "|" if end == shown else arrow, color=_PROOF, markersize=13, clip_on=False)
    if estimate is not None and math.isfinite(estimate.estimate):
        ax.plot(np.clip([estimate.low, estimate.high], left, right), [0, 0], color=_SIMULATION)
        ax.plot(estimate.estimate, 0, "o", color=_SIMULATION, markersize=5)
    ax.set_yticks([0, 1], ["simulation" if estimate else "", "certified" if bound.certified else "not certified"])
    ax.set(xlim=(left, right), ylim=(-0.7, 1.7))
    ax.set_title(f"{one_line(claim)}: {finding.verdict}", loc="left", fontsize="medium", parse_math=False)
    return ax


def plot_survival(model: Model, findings: Iterable[Finding] = (), ax: Axes | None = None, **options: Any) -> Axes:
    """The simulated P(tau > t), with the certified intervals of any findings on it. `options` go to the simulator."""
    from safecheck.simulation import survival_curve

    ax = _axes(ax)
    curve = survival_curve(model, **options)
    ax.fill_between(curve.times, curve.low, curve.high, color=_SIMULATION, alpha=0.25, linewidth=0)
    ax.plot(curve.times, curve.survival, color=_SIMULATION, label="simulation, with its 99% band")
    label = "certified"
    for finding in findings:
        quantity = finding.claim.quantity
        if isinstance(quantity, ExitBy) and finding.bound.certified:
            ends = np.array([finding.lower, finding.upper])
            times = [float(evaluate(quantity.time))] * 2
            ax.plot(times, ends if quantity.survival else 1 - ends, "_-", color=_PROOF, markersize=12, label=label)
            label = "_"
    ax.set(xlabel="t", ylabel="P(tau > t)")
    ax.set_xlim(left=0)
    if curve.start:
        ax.set_title(f"from {point_text(curve.start)}", loc="left", fontsize="small")
    ax.legend(frameon=False)
    return ax


def plot_paths(
    model: Model, x: str | None = None, y: str | None = None, ax: Axes | None = None, **options: Any
) -> Axes:
    """Sample paths over the safe set, in the plane of two states or of "t" and a state.

    If the safe set depends on further variables, it is cut at their starting values. `options` go to the simulator.
    """
    from safecheck.simulation import sample_paths

    names = ("t", *model.sde.states)
    if unknown := {x, y} - {None, *names}:
        raise InputError(f"cannot plot {unknown.pop()!r}. Choose from: {', '.join(names)}.")
    y = y or next(name for name in reversed(_plane(model)) if name != x)
    x = x or next(name for name in _plane(model) if name != y)
    ax = _axes(ax)
    paths = sample_paths(model, **options)
    tracks = [{"t": path.times, **path.states} for path in paths]
    for path, track in zip(paths, tracks, strict=True):
        ax.plot(track[x], track[y], color=_PROOF, linewidth=0.7, alpha=0.55)
        if path.exited:
            ax.plot(track[x][-1], track[y][-1], "x", color=_EXIT, markersize=6, zorder=4)
    ax.plot([track[x][0] for track in tracks], [track[y][0] for track in tracks], "ko", markersize=4, zorder=5)
    start = {name: values[0] for name, values in tracks[0].items()}
    visited = {name: np.concatenate([track[name] for track in tracks]) for name in (x, y)}
    across, up = (_view(model, start, name, visited[name]) for name in (x, y))
    inside = np.broadcast_to(clearance(model.sde.safe_set, start | {x: across, y: up[:, None]}), (_GRID, _GRID))
    inside = np.clip(np.nan_to_num(inside, nan=-1.0), -1e100, 1e100)
    ax.set_facecolor(_UNSAFE)
    ax.contourf(across, up, inside, levels=[0, np.inf], colors=[_SAFE], zorder=0)
    if inside.min() < 0 < inside.max():
        ax.contour(across, up, inside, levels=[0], colors="0.2", linewidths=1.2)
    ax.set(xlabel=x, ylabel=y, xlim=across[[0, -1]], ylim=up[[0, -1]])
    if {x, y} <= set(_constrained(model)) - {"t"} and 1 / 3 < np.ptp(across) / np.ptp(up) < 3:
        ax.set_aspect("equal")  # Most likely a map, on which a disc should be round.
    if hidden := [name for name in _constrained(model) if name not in (x, y)]:
        cut = point_text({name: start[name] for name in hidden})
        ax.set_title(f"safe set at {cut}", loc="left", fontsize="small")
    return ax


def _constrained(model: Model) -> list[str]:
    used = {name for expr in inequalities(model.sde.safe_set) for name in expr.names}
    return [name for name in (*model.sde.states, "t") if name in used]


def _plane(model: Model) -> tuple[str, str]:
    """The two variables that show most of the safe set."""
    constrained = _constrained(model)
    moving = [name for name in model.sde.states if name not in model.uncertain]
    moving.sort(key=lambda name: name not in constrained)
    if len(moving) > 1 and (moving[1] in constrained or (len(moving) == 2 and "t" not in constrained)):
        return moving[0], moving[1]
    return "t", moving[0]


def _view(model: Model, start: dict[str, float], name: str, visited: np.ndarray) -> np.ndarray:
    """Points along one axis that span the paths, and the first wall on each side of the start if it is near."""
    visited = visited[np.abs(visited) < 1e100]
    if name == "t":
        return np.linspace(0, visited.max() or 1.0, _GRID)
    marks = [visited.min(), visited.max()]
    reach = 30 * (np.ptp(visited) or 1.0)
    for direction in (-1, 1):
        ray = start[name] + direction * np.linspace(0, reach, 10 * _GRID)
        outside = np.broadcast_to(clearance(model.sde.safe_set, start | {name: ray}) <= 0, ray.shape)
        marks += list(ray[outside][:1])
    return np.linspace(*_padded(marks, 0.06), _GRID)


def plot_sweep(sweep: Sweep, quantity: str | None = None, ax: Axes | None = None) -> Axes:
    """One quantity's bounds against the first varied name, in one colour for each value of the other names.

    Only the marked points are certified. The shading between them is there to guide the eye.
    """
    quantities = list(dict.fromkeys(row.quantity for row in sweep.rows if row.bound))
    quantity = next(iter(quantities), None) if quantity is None else str(sweep.model.quantity(quantity))
    if quantity not in quantities:
        raise InputError(f"the sweep has no bounds on {quantity or 'anything'}, so there is nothing to plot.")
    ax = _axes(ax)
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


def _padded(marks: list[float], share: float) -> tuple[float, float]:
    low, high = min(marks), max(marks)
    margin = max(share * (high - low), 1e-12 * abs(high)) if high > low else share * (abs(high) or 1.0)
    return low - margin, high + margin


def _axes(ax: Axes | None, **options: Any) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained", **options)[1]
