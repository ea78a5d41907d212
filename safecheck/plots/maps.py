"""The plot of a map: its bounds and verdicts over the safe set."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from safecheck.errors import InputError
from safecheck.model.quantities import ExitBy, Moment
from safecheck.numeric import clearance, evaluate
from safecheck.plots.canvas import PROOF, UNSAFE, axes
from safecheck.plots.paths import constrained
from safecheck.text import one_line, point_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from safecheck.api.grids import Map

_VERDICTS = {"proved": "#74c476", "open": "#fee391", "refuted": "#d6604d"}  # They differ in lightness too.
_GRID = 400  # Points along each axis at which the safe set is sampled.
_DECADES = 3  # Chances that span more powers of ten get a logarithmic scale.


def plot_map(result: Map, show: str | None = None, ax: Axes | None = None) -> Axes:
    """A heat map of the "lower" or "upper" bounds, or of the "verdict" on the claims, over the safe set.

    By default it shows the verdict if there is a claim, and else the bound that guarantees safety. Along one state it
    draws both bounds, over the verdicts.
    """
    if show not in (None, "lower", "upper", *["verdict"] * bool(result.claims)):
        raise InputError(f"cannot show {show!r}. Choose 'lower' or 'upper', or 'verdict' for a map with a claim.")
    ax, count = axes(ax), len(result.states)
    edges = [np.unique([[float(end) for end in box.ranges[k][1]] for box in result]) for k in range(count)]
    show = show or ("verdict" if result.claims else guarantee(result))
    if count == 1:
        _steps(ax, result, edges[0])
    else:
        _heat(ax, result, edges, show)
    if show == "verdict":
        from matplotlib.patches import Patch

        handles = [Patch(color=colour, label=verdict) for verdict, colour in _VERDICTS.items()]
        ax.legend(handles=handles, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        ax.set_title(one_line(" and ".join(map(str, result.claims))), loc="left", fontsize="small", parse_math=False)
    _veil(ax, result, edges)
    ax.set_xlabel(one_line(result.states[0]), parse_math=False)
    ax.set_ylabel(one_line(result.states[1] if count == 2 else result.quantity), parse_math=False)
    return ax


def guarantee(result: Map) -> str:
    """The side that shows how safe a start is at least."""
    quantity = result.boxes[0].quantity
    return "lower" if isinstance(quantity, Moment) or (isinstance(quantity, ExitBy) and quantity.survival) else "upper"


def _is_wide(result: Map, values: np.ndarray) -> bool:
    positive = values[(values > 0) & np.isfinite(values)]
    is_chance = not isinstance(result.boxes[0].quantity, Moment)
    return is_chance and len(positive) > 0 and bool(positive.max() > 10**_DECADES * positive.min())


def _steps(ax: Axes, result: Map, edges: np.ndarray) -> None:
    lower, upper = np.array([(box.lower, box.upper) for box in result]).T
    for box, low, high in zip(result if result.claims else (), edges, edges[1:], strict=False):
        ax.axvspan(low, high, color=_VERDICTS[str(result.verdict(box))], linewidth=0, zorder=0)
    lower, upper = (np.append(own, own[-1]) for own in (lower, np.where(np.isfinite(upper), upper, np.nan)))
    ax.fill_between(edges, lower, upper, step="post", color=PROOF, alpha=0.3)
    for own in (lower, upper):
        ax.step(edges, own, where="post", color=PROOF, linewidth=1)
    ax.set(xlim=edges[[0, -1]], yscale="log" if _is_wide(result, upper) else "linear")


def _heat(ax: Axes, result: Map, edges: list[np.ndarray], show: str) -> None:
    from matplotlib.colors import ListedColormap

    shape = len(edges[0]) - 1, len(edges[1]) - 1
    if show == "verdict":
        codes = np.reshape([list(_VERDICTS).index(str(result.verdict(box))) for box in result], shape)
        ax.pcolormesh(*edges, codes.T, cmap=ListedColormap(list(_VERDICTS.values())), vmin=-0.5, vmax=2.5)
        return
    values = np.reshape([getattr(box, show) for box in result], shape)
    options: dict[str, Any] = {"norm": "log"} if _is_wide(result, values) else {"vmin": 0}
    if not isinstance(result.boxes[0].quantity, Moment) and values.min() == values.max():
        options["vmax"] = 1
    if "norm" in options:  # A logarithmic scale has no 0.
        values = np.maximum(values, values[values > 0].min() / 10)
    mesh = ax.pcolormesh(*edges, np.ma.masked_invalid(values.T), cmap="viridis", **options)
    ax.figure.colorbar(mesh, ax=ax).set_label(f"{show} bound on {one_line(result.quantity)}", parse_math=False)


def _veil(ax: Axes, result: Map, edges: list[np.ndarray]) -> None:
    """Greys out what is not safe, with the other states at the middle of their starts."""
    sde = result.model.sde
    middle = {name: float(evaluate((own.start.low + own.start.high) / 2)) for name, own in sde.equations.items()}
    across, up = (np.linspace(own[0], own[-1], _GRID) for own in (edges[0], edges[-1]))
    grid = dict(zip(result.states, (across, up[:, None]), strict=False))
    room = np.broadcast_to(clearance(sde.safe_set, {**middle, "t": 0.0, **grid}), (_GRID, _GRID))
    room = np.clip(np.nan_to_num(room, nan=-1.0), -1e100, 1e100)
    if len(edges) == 1:
        ax.fill_between(across, 0, 1, where=room[0] < 0, color=UNSAFE, transform=ax.get_xaxis_transform(), zorder=0.5)
    elif room.min() < 0:
        ax.contourf(across, up, room, levels=[-np.inf, 0], colors=[UNSAFE])
        if room.max() > 0:
            ax.contour(across, up, room, levels=[0], colors="0.2", linewidths=1.2)
    if hidden := [name for name in constrained(result.model) if name not in (*result.states, "t")]:
        ax.set_title(
            f"safe set at {point_text({name: middle[name] for name in hidden})}", loc="right", fontsize="small"
        )
