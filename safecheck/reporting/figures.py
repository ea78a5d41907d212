"""Plots as files and as pictures for the report, drawn without pyplot so that no display is needed."""

import base64
import io
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from matplotlib import rc_context
from matplotlib.figure import Figure

from safecheck.api.findings import Findings
from safecheck.api.grids import Map
from safecheck.api.rows import Sweep
from safecheck.errors import InputError, SafecheckError, SafecheckWarning
from safecheck.files import write_atomically
from safecheck.plots import plot_bounds, plot_exit, plot_map, plot_paths, plot_survival, plot_sweep
from safecheck.plots.tubes import draw_tube, outline, telling_states

_FORMATS = ("png", "svg", "pdf")
_WIDTH = 8.5  # Inches, as are the heights below.
_MOST_PANELS = 4  # In a picture of one model's rare exits, or of its tube.
_SURVIVAL_PATHS = 20_000  # The band is then about as wide as a line.
_SURVIVAL_SECONDS = 5.0  # It trades that width, on a costly model, against the wait for the report.

Picture = dict[str, str]  # Its name, its caption, and its source: a data URL, or nothing if it could not be drawn.


def pictures(results: Sequence[Findings], simulate: bool, deadline: float) -> Iterator[tuple[int, Picture]]:
    """The report's pictures, each with its model's index. The quick ones come first."""
    for index, findings in enumerate(results):
        yield index, _bounds(findings)
    for index, findings in enumerate(results):
        for drawer in (_exits, _tube):
            if picture := drawer(findings):
                yield index, picture
    for index, findings in enumerate(results if simulate else ()):
        # A quarter of this model's time, which leaves enough for drawing and for the paths.
        seconds = (deadline - time.monotonic()) / (len(results) - index) / 4
        for picture in _simulated(findings, min(max(seconds, 0.01), _SURVIVAL_SECONDS)):
            yield index, picture


def _bounds(findings: Findings) -> Picture:
    caption = (
        "A claim holds in the green range. It is proved when the whole certified interval lies there. "
        "The simulation's bar is its 99% interval."
    )
    return _picture("Bounds against simulation", caption, 1.4, [partial(plot_bounds, own) for own in findings])


def _exits(findings: Findings) -> Picture | None:
    simulated = [finding for finding in findings if finding.simulation and finding.simulation.likeliest]
    rare = list({finding.claim.quantity: finding for finding in simulated}.values())[:_MOST_PANELS]
    caption = "Of all paths that leave, this needs the least noise. The safe set is green."
    panels = [partial(plot_exit, finding) for finding in rare]
    return _picture("The likeliest way to fail", caption, 3.2, panels) if rare else None


def _tube(findings: Findings) -> Picture | None:
    """The first tube of the model."""
    finding, tube = next(((finding, tube) for finding in findings if (tube := outline(finding))), (None, None))
    if finding is None or tube is None or not (states := telling_states(finding, tube)[:_MOST_PANELS]):
        return None
    caption = (
        "The proof follows the nominal path, and bounds the chance of reaching a wall or a guard. "
        "The band is that of the linearised model. Guards on combinations of states are not shown."
    )
    return _picture("The tube", caption, 2.4, [partial(draw_tube, finding, tube, state) for state in states])


def _simulated(findings: Findings, seconds: float) -> Iterator[Picture]:
    model = findings[0].model
    survival = partial(plot_survival, model, findings, paths=_SURVIVAL_PATHS, time_limit=seconds)
    yield _picture("Survival curve", "The share of simulated paths that are still safe at each time.", 3.2, [survival])
    caption = "The safe set is green. Simulated paths begin at a dot, and those that leave end in a cross."
    yield _picture("Paths over the safe set", caption, 4.5, [partial(plot_paths, model)])


def _picture(name: str, caption: str, height: float, panels: Sequence[Callable[..., object]]) -> Picture:
    """Each panel has this height, and draws on its `ax`."""
    figure = Figure((_WIDTH, height * len(panels)), layout="constrained")
    try:
        with warnings.catch_warnings(action="ignore", category=SafecheckWarning):  # The check has given them.
            for index, draw in enumerate(panels, 1):
                draw(ax=figure.add_subplot(len(panels), 1, index))
    except SafecheckError as error:
        return {"name": name, "caption": f"Not drawn: {error}", "source": ""}
    source = f"data:image/svg+xml;base64,{base64.b64encode(_rendered(figure, 'svg')).decode()}"
    return {"name": name, "caption": caption, "source": source}


def picture_format(path: str) -> str:
    suffix = os.path.splitext(path)[1].lower().lstrip(".")
    if suffix not in _FORMATS:
        raise InputError(f"{path}: cannot tell the plot's format. End the name in .{', .'.join(_FORMATS)}.")
    return suffix


def save_sweep(sweep: Sweep, path: str) -> None:
    """A panel for each quantity."""
    quantities = list(dict.fromkeys(row.quantity for row in sweep.rows if row.bound))
    figure = Figure((7, 1 + 3 * len(quantities)), layout="constrained")
    for index, quantity in enumerate(quantities, 1):
        plot_sweep(sweep, quantity, figure.add_subplot(len(quantities), 1, index))
    write_atomically(path, _rendered(figure, picture_format(path)))


def save_map(result: Map, path: str) -> None:
    """Along two states, a panel for each bound and one for the verdicts."""
    panels = [None] if len(result.states) == 1 else ["lower", "upper", *["verdict"] * bool(result.claims)]
    figure = Figure((2 + 5 * len(panels), 4.5), layout="constrained")
    for index, show in enumerate(panels, 1):
        plot_map(result, show, figure.add_subplot(1, len(panels), index))
    write_atomically(path, _rendered(figure, picture_format(path)))


def _rendered(figure: Figure, format: str) -> bytes:
    file = io.BytesIO()
    # A name may be in a script that Matplotlib's font lacks. As text in an SVG, the viewer finds a font for it.
    with warnings.catch_warnings(), rc_context({"svg.fonttype": "none"}):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(file, format=format, dpi=150)
    return file.getvalue()
