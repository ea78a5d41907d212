"""Time limits for the steps around a search, which have no best result so far to fall back on."""

import os
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

from safecheck.deadlines import OutOfTime, until
from safecheck.errors import InputError
from safecheck.files import FilePath
from safecheck.model import Model, load

Result = TypeVar("Result")

# A shorter limit cuts searches short, but nothing else. Else a busy machine could fail to read even a small model.
LEAST_SECONDS = 5.0


def slack(time_limit: float) -> float:
    """The seconds by which those other steps may pass the deadline."""
    return max(LEAST_SECONDS - time_limit, 0)


def load_within(time_limit: float, path: FilePath, values: Mapping[str, Any]) -> Model:
    if not os.path.isfile(path):  # Another process may not be able to read our pipe.
        return load(path, values)
    return read_by(time.monotonic() + max(time_limit, LEAST_SECONDS), os.fsdecode(path), load, path, values)


def read_by(deadline: float, place: str | None, read: Callable[..., Model], *arguments: Any) -> Model:
    """The model that `read(*arguments)` builds."""
    (model,) = read_each(deadline, place, _result, read, arguments)
    return model


def read_each(
    deadline: float, place: str | None, read: Callable[..., Iterator[Result]], *arguments: Any
) -> list[Result]:
    """All that `read(*arguments)` yields. Checking a model's geometry and its terms' domains can take long."""
    try:
        return list(until(deadline, read, *arguments))
    except OutOfTime:
        raise InputError(f"the time ran out while reading {place or 'the model'}. Raise --time-limit.") from None


def _result(function: Callable[..., Result], arguments: tuple[Any, ...]) -> Iterator[Result]:
    yield function(*arguments)
