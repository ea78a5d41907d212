"""A command's outputs. Old ones go before anything can fail, and each new one is written whatever the others do."""

import contextlib
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import click

from safecheck.api.interrupts import like_ctrl_c
from safecheck.cli.status import Status, describe, worst
from safecheck.cli.terminal import tell
from safecheck.errors import InputError
from safecheck.files import is_stream, require_writable


class OutputOption(click.Option):
    """An option that names a file which each run writes anew."""


def option(flag: str, help: str, metavar: str = "FILE") -> Callable[..., Any]:
    return click.option(flag, cls=OutputOption, metavar=metavar, help=help)


def remove_old(command: click.Command, arguments: Sequence[str]) -> None:
    """Remove the files that the command's output options name, so that no earlier run can pass for this one.

    The arguments are read here, and not by Click, because they may be ones that Click refuses.
    """
    flags = {flag for parameter in command.params if isinstance(parameter, OutputOption) for flag in parameter.opts}
    outputs, others, rest = [], [], iter(arguments)
    for argument in rest:
        flag, joined, value = argument.partition("=")
        if argument in ("-h", "--help", "--version"):
            return
        if flag in flags:
            outputs.append(value if joined else next(rest, ""))
        else:
            others += [argument, value]
    for path in outputs:
        if os.path.isfile(path) and not is_stream(path) and not _is_needed(path, others):
            try:
                os.unlink(os.path.realpath(path))
            except OSError:  # The folder is read-only, for which the run will be refused.
                with contextlib.suppress(OSError):
                    os.truncate(path, 0)


def require_usable(outputs: Iterable[str | None], inputs: Iterable[str]) -> None:
    """Refuse an output that cannot be written, or that would replace a model or another output."""
    taken = list(inputs)
    for path in outputs:
        if path is not None:
            require_writable(path)
            if not is_stream(path) and _is_needed(path, taken):
                raise InputError(f"{path}: this would overwrite a model or another output. Choose another path.")
            taken.append(path)


def _is_needed(path: str, others: Iterable[str]) -> bool:
    target = os.path.realpath(path)
    is_model = os.path.exists(target) and ".toml" in (path[-5:].lower(), target[-5:].lower())
    return is_model or target in map(os.path.realpath, others)


def deliver(*writers: Callable[[], None] | None) -> Status:
    """Call every writer, report those that fail, and give the worst status. It takes two Ctrl-Cs to cut this short."""
    statuses = []
    with like_ctrl_c(first=lambda: None):
        for write in filter(None, writers):
            try:
                write()
            except Exception as error:
                status, message = describe(error)
                statuses.append(status)
                tell(message)
    return worst(statuses)
