"""What a simulation returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from safecheck.text import counted, digits, point_text

RISK = 0.01
FALSE_ALARM = 1e-9
PLAIN = "plain paths"


@dataclass(frozen=True)
class Estimate:
    """A simulated value. `low` and `high` are a 99% interval that includes `bias`; `high` may be infinite.

    Every path is taken with steps of `dt` and of `dt`/2. `estimate` comes from the finer ones, and `bias` is what the
    coarser ones give in excess. `unfinished` paths were still running when stopped, and `failed` ones became
    undefined; the interval allows for any fate of theirs. `start` is the worst start found if the model has intervals,
    and `signal` says what its disturbances did; otherwise they are None. `limits` is the far wider interval behind
    `contradicts`. `estimate` is NaN if too many paths are unfinished, or if the time limit left none.

    For a rare event `method` is "importance sampling" or "splitting", and `likeliest` is the likeliest path to it.
    """

    quantity: str
    estimate: float
    stderr: float
    low: float
    high: float
    paths: int
    dt: float
    bias: float = 0.0
    unfinished: int = 0
    failed: int = 0
    start: dict[str, float] | None = field(default=None, hash=False)
    notes: tuple[str, ...] = ()
    limits: tuple[float, float] = field(default=(0.0, math.inf), repr=False)
    signal: str | None = None
    method: str = PLAIN
    likeliest: SamplePath | None = field(default=None, repr=False, compare=False)

    def contradicts(self, lower: float | Fraction | None, upper: float | Fraction | None) -> bool:
        """Whether the paths rule out every value from `lower` to `upper`. None stands for no bound.

        Sampling error alone makes this true of a correct interval with a probability below `FALSE_ALARM`.
        """
        return (lower is not None and lower > self.limits[1]) or (upper is not None and upper < self.limits[0])

    def value_text(self) -> str:
        """The estimate and its 99% interval."""
        if not math.isfinite(self.estimate):
            if not self.paths or (self.low == 0 and self.high in (1, math.inf)):
                return "unknown"
            most = f" and at most {self.high:.4g}" if self.high < math.inf else ""
            return f"at least {self.low:.4g}{most}, with 99% confidence"
        style = f".{digits(self.estimate, self.high - self.low)}g"
        return f"{self.estimate:{style}}, 99% in [{self.low:{style}}, {self.high:{style}}]"

    def sampling_text(self) -> str:
        """How the estimate was made, with the start and the signal that were chosen if the model leaves them open."""
        start = f", from {point_text(self.start)}" if self.start else ""
        signal = f", with {self.signal}" if self.signal else ""
        method = "" if self.method == PLAIN else f" by {self.method}"
        return f"{counted(self.paths, 'path')}{method}, dt = {self.dt:.3g}{start}{signal}"

    def _repr_html_(self) -> str:
        from safecheck.notebook import table

        cells = self.quantity, self.value_text(), ". ".join([self.sampling_text(), *self.notes])
        return table(("quantity", "estimate", "simulation"), cells)


@dataclass(frozen=True)
class Simulation:
    """Estimates in the order asked for. `steps` counts every path step taken, and `seconds` the time they took."""

    results: tuple[Estimate, ...]
    steps: int
    seconds: float


@dataclass(frozen=True, eq=False)
class SurvivalCurve:
    """P(tau > s) for each s in `times`, with a 99% interval at each. The other fields are as in `Estimate`."""

    times: np.ndarray
    survival: np.ndarray
    low: np.ndarray
    high: np.ndarray
    paths: int
    dt: float
    start: dict[str, float] | None
    notes: tuple[str, ...]
    signal: str | None = None


@dataclass(frozen=True, eq=False)
class SamplePath:
    """Each state's values at `times`. If the path `exited`, its last point is on the boundary.

    `exits` then names the conditions that fail there, if they have names. A `failed` path ends at its last value.
    """

    times: np.ndarray
    states: dict[str, np.ndarray]
    exited: bool
    exits: tuple[str, ...]
    failed: bool
