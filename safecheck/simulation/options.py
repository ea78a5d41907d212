"""The settings of a run, checked."""

import math
import numbers
from concurrent.futures import Executor
from dataclasses import dataclass

from safecheck.errors import InputError

MAX_PATHS = 10**12


@dataclass(frozen=True)
class Options:
    """The arguments of `simulate_many`. Making one raises InputError if any is out of range."""

    paths: int | None = None
    dt: float | None = None
    seed: int = 0
    workers: int | None = None
    worst: str | None = None
    time_limit: float | None = None
    executor: Executor | None = None
    rare: bool | str = False

    def __post_init__(self) -> None:
        check_whole("seed", self.seed, 0, 2**128)
        for name, most in (("paths", MAX_PATHS), ("workers", 4096)):
            if vars(self)[name] is not None:
                check_whole(name, vars(self)[name], 1, most)
        for name in ("dt", "time_limit"):
            if vars(self)[name] is not None:
                check_time(name, vars(self)[name], math.inf if name == "time_limit" else 1e250)
        if self.rare not in (False, True, "quick"):
            raise InputError(f"rare is {self.rare!r}. Give True, False or 'quick'.")
        if self.worst not in (None, "low", "high"):
            raise InputError(f"worst is {self.worst!r}. Give 'low' or 'high', or leave it out for the less safe.")


def check_whole(name: str, value: object, least: int, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} to {most:.4g}.")


def check_time(name: str, value: object, most: float) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 1e-250 <= float(value) <= most:
        limit = f" of at most {most:g}" if most < 1e250 else ""
        raise InputError(f"{name} is {value!r}. Give a positive number{limit}, or leave it out to have it chosen.")
