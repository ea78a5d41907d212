"""Writing to the terminal: results on standard output, everything else on standard error."""

import contextlib
import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import TextIO

import click

from safecheck.errors import InputError, SafecheckWarning
from safecheck.text import one_line, printable

_VERDICT_WIDTH = 15  # The longest verdict, and two spaces.
_LEAST_COLUMNS = 100  # Evidence is never wrapped narrower, so that an interval stays on one line.
_COLOURS = {"proved": "green", "refuted": "red", "inconclusive": "yellow", "contradiction": "magenta"}


def say(text: str = "", verdict: str = "") -> None:
    """Print a result, behind a verdict in its colour if one is given."""
    label = verdict.ljust(_VERDICT_WIDTH) if verdict else ""
    if label and sys.stdout and sys.stdout.isatty() and not os.environ.get("NO_COLOR"):
        label = click.style(label, fg=_COLOURS[verdict], bold=True)
    try:
        _write(sys.stdout, label, text)
    except BrokenPipeError:
        pass  # The reader has seen enough. Files and the exit status are still due.
    except OSError as error:
        raise InputError(f"cannot write to standard output: {error.strerror}.") from None


def say_verdict(verdict: str, subject: str, evidence: Iterable[str]) -> None:
    indent, width = " " * _VERDICT_WIDTH, max(shutil.get_terminal_size((120, 0)).columns, _LEAST_COLUMNS)
    say(one_line(subject), verdict)
    for line in evidence:
        say(textwrap.fill(line, width, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False))


def say_table(lines: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def tell(text: str) -> None:
    """Print a warning, an error or a hint."""
    with contextlib.suppress(OSError):
        _write(sys.stderr, "", text)


def _write(stream: TextIO | None, label: str, text: str) -> None:
    if stream is None:
        return
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        click.echo(label + printable(text).encode(encoding, "backslashreplace").decode(encoding), stream)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # Else the flush at exit fails again.
        raise


def show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    tell(f"warning: {message}" if issubclass(category, SafecheckWarning) else f"{category.__name__}: {message}")


@contextlib.contextmanager
def status_line(text: str) -> Iterator[Callable[[str], None]]:
    """Yields a function that updates a line of progress, shown only on a terminal and erased at the end."""
    if not (sys.stderr and sys.stderr.isatty()):
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    progress = Progress(*columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=4)
    task = progress.add_task(one_line(text), total=None)
    progress.start()
    try:
        yield lambda new: progress.update(task, description=one_line(new))
    finally:
        with contextlib.suppress(OSError):  # The terminal may have been closed, and the files are still due.
            progress.stop()
