"""Exit statuses."""

import enum
import traceback
from collections.abc import Iterable

from safecheck.errors import SafecheckError


class Status(enum.IntEnum):
    """In order of precedence."""

    BAD_INPUT = 2
    CRASH = 70
    CONTRADICTION = 4
    REFUTED = 1
    INVALID = 1
    INCONCLUSIVE = 3
    INTERRUPTED = 130
    OK = 0
    PROVED = 0


def worst(statuses: Iterable[Status]) -> Status:
    return min(statuses, key=list(Status).index, default=Status.OK)


def describe(error: BaseException) -> tuple[Status, str]:
    """The exit status and the message for an exception."""
    if isinstance(error, SafecheckError):
        return Status.BAD_INPUT, str(error)
    cause: BaseException | None = error
    while cause is not None:  # Ctrl-C while a library loads may come out as another error.
        if isinstance(cause, KeyboardInterrupt):
            return Status.INTERRUPTED, "Interrupted."
        cause = cause.__context__
    trace = "".join(traceback.format_exception(error))
    return (
        Status.CRASH,
        f"{trace}safecheck failed on an internal error. Please report it with the model and the command.",
    )
