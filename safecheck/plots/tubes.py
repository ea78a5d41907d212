"""A tube certificate, as seen along one state."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from safecheck.errors import InputError
from safecheck.numeric import evaluate
from safecheck.plots.canvas import PROOF, SIMULATION, axes
from safecheck.plots.paths import constrained, shade_along
from safecheck.proof.tube.data import Tube
from safecheck.proof.tube.loop import Plant
from safecheck.proof.tube.sections import loops
from safecheck.search.tube.linear import floats
from safecheck.text import one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from safecheck.api.findings import Finding

_POINTS = 256  # Along the whole tube, unless its segments' ends alone are more.
_DEVIATIONS = 3


class Outline(NamedTuple):
    """Each dictionary has an array like `times` for every state that moves."""

    times: np.ndarray
    nominal: dict[str, np.ndarray]
    deviation: dict[str, np.ndarray]  # The proof's bound on the standard deviation of the linearised model.
    guard: dict[str, np.ndarray]  # The half-width of a guard on this state alone, or NaN.


def outline(finding: Finding) -> Outline | None:
    """Of the tube that bounds the chance of an exit from above, if the finding's certificate has one."""
    entries = finding.bound.certificate.entries if finding.bound.certificate else ()
    tubes = [proof for entry in entries for proof in (entry.upper_proof, entry.lower_proof) if isinstance(proof, Tube)]
    tube = next((tube for tube in tubes if not any(segment.push for segment in tube.segments)), None)
    if tube is None:
        return None
    plant = Plant(finding.model.sde)
    size, share = len(plant.states), np.linspace(0, 1, max(_POINTS // len(tube.segments), 2))[:, None]
    variances = np.array([[float(lower[i * (i + 3) // 2]) for i in range(size)] for lower in tube.covariance.matrices])
    parts = []
    for index, (stretch, loop) in enumerate(loops(tube, plant)):
        first, last, bend = floats([stretch.first, stretch.last, stretch.bend], size)
        begin, end = float(stretch.begin), float(stretch.end)
        guard = np.full(size, np.nan)
        for row, level in loop.levels.items():
            if len(held := [state for state, entry in enumerate(loop.rows[row]) if entry]) == 1:
                guard[held] = abs(float(level / loop.rows[row][held[0]]))
        nominal = first + share * (last - first) + bend * share * (1 - share)
        deviation = np.sqrt(variances[index] * (1 - share) + variances[index + 1] * share)
        parts.append((begin + share * (end - begin), nominal, deviation, guard + 0 * share))
    times, *columns = (np.vstack(column).T for column in zip(*parts, strict=True))
    return Outline(times[0], *(dict(zip(plant.states, column, strict=True)) for column in columns))


def telling_states(finding: Finding, tube: Outline) -> list[str]:
    """The states in the safe set, then those with a guard."""
    guarded = [state for state, levels in tube.guard.items() if np.isfinite(levels).any()]
    return [state for state in dict.fromkeys([*constrained(finding.model), *guarded]) if state in tube.nominal]


def plot_tube(finding: Finding, state: str | None = None, ax: Axes | None = None) -> Axes:
    """One state of the tube behind a finding against time, over the safe set as cut along the nominal path."""
    if (tube := outline(finding)) is None:
        raise InputError(f"the bound on {finding.claim.quantity} does not come from a tube, so there is none to plot.")
    if state not in (None, *tube.nominal):
        raise InputError(f"cannot plot {state!r}. Choose from: {', '.join(tube.nominal)}.")
    return draw_tube(finding, tube, state or [*telling_states(finding, tube), *tube.nominal][0], axes(ax))


def draw_tube(finding: Finding, tube: Outline, state: str, ax: Axes) -> Axes:
    sde, times, nominal = finding.model.sde, tube.times, tube.nominal[state]
    band = nominal + np.outer([-_DEVIATIONS, _DEVIATIONS], tube.deviation[state])
    guards = nominal + np.outer([-1, 1], tube.guard[state])
    ax.plot(times, nominal, color=PROOF, linewidth=1, label="nominal path")
    ax.fill_between(times, *band, color=PROOF, alpha=0.2, linewidth=0, label=f"{_DEVIATIONS} standard deviations")
    if np.isfinite(guards).any():
        ax.plot(times, guards.T, color=PROOF, linewidth=1, linestyle="--", label=["guards", "_"])
    shown = [band.ravel(), guards.ravel()]
    if path := finding.simulation and finding.simulation.likeliest:
        ax.plot(path.times, path.states[state], color=SIMULATION, label="likeliest way to fail")
        shown.append(path.states[state])
    resting = {name: evaluate((own.start.low + own.start.high) / 2) + 0 * times for name, own in sde.equations.items()}
    shade_along(ax, finding.model, {"t": times, **resting, **tube.nominal}, state, np.concatenate(shown))
    ax.set_title(one_line(finding.claim.quantity), loc="left", fontsize="small", parse_math=False)
    ax.legend(frameon=False, fontsize="x-small", ncols=2)
    return ax
