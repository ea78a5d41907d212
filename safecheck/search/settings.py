"""The options of a search for bounds."""

import math
from dataclasses import dataclass
from numbers import Real

from safecheck.defaults import DEFAULT_TIME_LIMIT, METHODS
from safecheck.errors import InputError

MAX_DEGREE = 60


@dataclass(frozen=True)
class Settings:
    """The options of `bound`."""

    rtol: float | None = None
    atol: float | None = None
    time_limit: float | None = None
    method: str = "auto"
    degree: int | None = None
    solver: str | None = None

    def __post_init__(self) -> None:
        for name in ("rtol", "atol", "time_limit"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) < math.inf):
                raise InputError(f"{name} must be a finite number that is not negative, not {value!r}.")
        if self.time_limit == 0:
            raise InputError("time_limit must be more than 0 seconds.")
        if self.degree is not None and not (type(self.degree) is int and 2 <= self.degree <= MAX_DEGREE):
            raise InputError(f"degree must be a whole number from 2 to {MAX_DEGREE}, not {self.degree!r}.")
        if self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}. Choose from {', '.join(METHODS)}.")

    @property
    def seconds(self) -> float:
        return self.time_limit or DEFAULT_TIME_LIMIT
