"""The colours and axes that all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PROOF, SIMULATION, SAFE, UNSAFE, EXIT = "#0969da", "#bc4c00", "#e6f4ea", "#e4e7eb", "#cf222e"


def padded(marks: list[float], share: float) -> tuple[float, float]:
    low, high = min(marks), max(marks)
    margin = max(share * (high - low), 1e-12 * abs(high)) if high > low else share * (abs(high) or 1.0)
    return low - margin, high + margin


def axes(ax: Axes | None, **options: Any) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained", **options)[1]
