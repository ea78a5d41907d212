"""Plots of paths over the safe set."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.regions import inequalities
from safecheck.numeric import clearance
from safecheck.plots.canvas import EXIT, PROOF, SAFE, SIMULATION, UNSAFE, axes, padded
from safecheck.text import one_line, point_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from safecheck.api.findings import Finding

_GRID = 300  # Points along each axis at which the safe set is sampled.
_MARGIN = 0.06  # Around the paths, as a share of their extent.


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
    ax = axes(ax)
    paths = sample_paths(model, **options)
    tracks = [{"t": path.times, **path.states} for path in paths]
    for path, track in zip(paths, tracks, strict=True):
        ax.plot(track[x], track[y], color=PROOF, linewidth=0.7, alpha=0.55)
        if path.exited:
            ax.plot(track[x][-1], track[y][-1], "x", color=EXIT, markersize=6, zorder=4)
    ax.plot([track[x][0] for track in tracks], [track[y][0] for track in tracks], "ko", markersize=4, zorder=5)
    start = {name: values[0] for name, values in tracks[0].items()}
    visited = {name: np.concatenate([track[name] for track in tracks]) for name in (x, y)}
    across, up = (_view(model, start, name, visited[name]) for name in (x, y))
    _shade(ax, model, start, (x, across), (y, up))
    if {x, y} <= set(constrained(model)) - {"t"} and 1 / 3 < np.ptp(across) / np.ptp(up) < 3:
        ax.set_aspect("equal")  # Most likely a map, on which a disc should be round.
    if hidden := [name for name in constrained(model) if name not in (x, y)]:
        cut = point_text({name: start[name] for name in hidden})
        ax.set_title(f"safe set at {cut}", loc="left", fontsize="small")
    return ax


def plot_exit(finding: Finding, state: str | None = None, ax: Axes | None = None) -> Axes:
    """The likeliest way to the rare exit of a claim: one state against time, by default the one that brings it about.

    The safe set is cut at the values that the other states have on that path.
    """
    model, path = finding.model, finding.simulation and finding.simulation.likeliest
    if not path:
        raise InputError(f"no rare exit was simulated for {finding.claim}, so there is no path to plot.")
    if state not in (None, *model.sde.states):
        raise InputError(f"cannot plot {state!r}. Choose from: {', '.join(model.sde.states)}.")
    track, ax = {"t": path.times, **path.states}, axes(ax)
    state = state or _culprit(model, track)
    shade_along(ax, model, track, state, track[state])
    ax.plot(path.times, track[state], color=SIMULATION, label="likeliest way to fail")
    ax.plot(path.times[-1], track[state][-1], "x", color=EXIT, markersize=6, zorder=4)
    ax.set_title(one_line(finding.claim), loc="left", fontsize="small", parse_math=False)
    ax.legend(frameon=False, fontsize="small")
    return ax


def _culprit(model: Model, track: Mapping[str, np.ndarray]) -> str:
    """The state that would restore most clearance at the path's end, by moving a little within its own range."""
    end = {name: values[-1] for name, values in track.items()}

    def effect(name: str) -> float:
        nudged = end[name] + np.ptp(track[name]) / _GRID * np.array([-1, 1])
        return float(np.nan_to_num(np.ptp(clearance(model.sde.safe_set, end | {name: nudged}))))

    return max(model.sde.states, key=effect)


def shade_along(ax: Axes, model: Model, track: Mapping[str, np.ndarray], state: str, shown: np.ndarray) -> None:
    """Paints the safe set over time and one state, whose `shown` values must fit. The others follow the track."""
    across = np.linspace(0, track["t"][-1] * (1 + _MARGIN), _GRID)
    up = _view(model, {name: values[0] for name, values in track.items()}, state, shown)
    others = {name: np.interp(across, track["t"], values) for name, values in track.items()}
    _shade(ax, model, others, ("t", across), (state, up))


def _shade(ax: Axes, model: Model, others: Mapping[str, Any], *sides: tuple[str, np.ndarray]) -> None:
    """Paints the safe set over a name and its values along each axis. `others` may vary along the first."""
    (x, across), (y, up) = sides
    inside = np.broadcast_to(clearance(model.sde.safe_set, {**others, x: across, y: up[:, None]}), (_GRID, _GRID))
    inside = np.clip(np.nan_to_num(inside, nan=-1.0), -1e100, 1e100)
    ax.set_facecolor(UNSAFE)
    ax.contourf(across, up, inside, levels=[0, np.inf], colors=[SAFE], zorder=0)
    if inside.min() < 0 < inside.max():
        ax.contour(across, up, inside, levels=[0], colors="0.2", linewidths=1.2)
    ax.set(xlabel=x, ylabel=y, xlim=across[[0, -1]], ylim=up[[0, -1]])


def constrained(model: Model) -> list[str]:
    used = {name for expr in inequalities(model.sde.safe_set) for name in expr.names}
    return [name for name in (*model.sde.states, "t") if name in used]


def _plane(model: Model) -> tuple[str, str]:
    """The two variables that show most of the safe set."""
    walled = constrained(model)
    moving = [name for name in model.sde.states if name not in model.uncertain]
    moving.sort(key=lambda name: name not in walled)
    if len(moving) > 1 and (moving[1] in walled or (len(moving) == 2 and "t" not in walled)):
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
    return np.linspace(*padded(marks, _MARGIN), _GRID)
