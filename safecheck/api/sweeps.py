"""Certified bounds over a grid of parameter values."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from safecheck.api.budget import bound_each
from safecheck.api.executors import run_jobs
from safecheck.api.store import fingerprint
from safecheck.api.table import Table
from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.quantities import Quantity
from safecheck.proof.bound import Bound, Stop
from safecheck.search.settings import Settings
from safecheck.text import one_line

MAX_POINTS = 10_000


@dataclass(frozen=True)
class SweepRow:
    """One quantity at one point. `bound` is None if `error` says why. `reused` rows were read back from the CSV."""

    point: Mapping[str, str]
    quantity: str
    bound: Bound | None
    error: str = ""
    reused: bool = False


@dataclass(frozen=True)
class Sweep:
    """The finished rows of a sweep over `names`, in the order of the grid. After Ctrl-C some are missing."""

    model: Model = field(repr=False)
    names: tuple[str, ...]
    rows: tuple[SweepRow, ...]
    interrupted: bool = False

    def cells(self) -> list[list[str]]:
        """A header, and a line of text cells for each row."""
        lines = [[*self.names, "quantity", "interval", "status"]]
        for row in self.rows:
            if row.bound is None:
                result = ["", row.error.partition("\n")[0]]
            else:
                shortfall = "" if row.bound.stop is Stop.DONE else f", stopped: {row.bound.stop.value}"
                result = [row.bound.interval_text(), row.bound.certainty_text() + shortfall]
            lines.append([*row.point.values(), row.quantity, *result])
        return [[one_line(cell) for cell in line] for line in lines]

    def _repr_html_(self) -> str:
        from safecheck.notebook import table

        return table(*self.cells())


@dataclass(frozen=True)
class _Cell:
    """A row to fill. `key` stands for all that its bound depends on."""

    position: int
    point: Mapping[str, str]
    quantity: Quantity
    key: str


def sweep(
    model: Model,
    vary: Mapping[str, Iterable[Any]],
    quantities: str | Quantity | Iterable[str | Quantity] = (),
    *,
    csv: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **search: Any,
) -> Sweep:
    """Bound the quantities at each combination of the values in `vary`, on local processes or a Dask cluster.

    `search` takes the options of `bound`, and the time limit is for each point. `csv` is rewritten as points finish,
    and rows that it already holds for the same model and options are not computed again. Ctrl-C returns the finished
    rows. `progress` is called with the numbers of finished rows and of all rows.
    """
    settings = Settings(**search)
    given = [quantities] if isinstance(quantities, str | Quantity) else quantities
    texts = list(dict.fromkeys(str(model.quantity(quantity)) for quantity in given)) or list(
        map(str, model.quantities())
    )
    table = None if csv is None else Table(csv, model, tuple(vary))
    rows: dict[int, SweepRow] = {}
    work: list[tuple[Model, list[_Cell]]] = []
    points = _grid(vary)

    def enter(cell: _Cell, bound: Bound | None, error: str = "", reused: bool = False) -> None:
        rows[cell.position] = SweepRow(cell.point, str(cell.quantity), bound, error, reused)
        if table is not None:
            table.put(cell.position, cell.key, rows[cell.position])

    def publish() -> None:
        if table is not None and table.resumable:
            table.save()
        if progress is not None:
            progress(len(rows), len(points) * len(texts))

    def finished(index: int, result: Sequence[Bound] | Exception) -> None:
        if isinstance(result, Exception) and not isinstance(result, InputError):
            raise result
        cells = work[index][1]
        outcomes = [result] * len(cells) if isinstance(result, Exception) else result
        for cell, outcome in zip(cells, outcomes, strict=True):
            if not isinstance(outcome, Bound):
                enter(cell, None, str(outcome))
            elif outcome.stop is not Stop.INTERRUPTED:
                enter(cell, outcome)
        publish()
        if any(isinstance(outcome, Bound) and outcome.stop is Stop.INTERRUPTED for outcome in outcomes):
            raise KeyboardInterrupt

    for number, point in enumerate(points):
        varied, wanted = _at(model, point, texts)
        missing = []
        for position, quantity in enumerate(wanted, number * len(texts)):
            cell = _Cell(position, point, quantity, fingerprint(varied.sde, quantity, settings))
            if table is not None and (old := table.earlier(cell.key)):
                enter(cell, old, reused=True)
            else:
                missing.append(cell)
        if missing:
            work.append((varied, missing))
    jobs = [functools.partial(_bounds, varied, [cell.quantity for cell in cells], settings) for varied, cells in work]
    with contextlib.suppress(KeyboardInterrupt):
        if jobs:
            run_jobs(jobs, finished, workers=workers, scheduler=scheduler)
    if table is not None and rows:
        table.save()
    interrupted = len(rows) < len(points) * len(texts)
    return Sweep(model, tuple(vary), tuple(rows[position] for position in sorted(rows)), interrupted)


def _grid(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, str]]:
    axes = []
    for name, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"the values for {name!r} must be a list, such as [1, 2, 3].")
        axes.append([str(value) for value in itertools.islice(values, MAX_POINTS + 1)])
    if not axes or not 0 < math.prod(map(len, axes)) <= MAX_POINTS:
        raise InputError(f"a sweep needs from 1 to {MAX_POINTS:,} points. Change the values to vary.")
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*axes)]


def _at(model: Model, point: Mapping[str, str], texts: Iterable[str]) -> tuple[Model, list[Quantity]]:
    """The model at one point, and its quantities there: they may name a parameter that varies."""
    try:
        varied = model.with_values(point)
        return varied, [varied.quantity(text) for text in texts]
    except InputError as error:
        where = ", ".join(f"{name} = {value}" for name, value in point.items())
        raise InputError(f"{error}\nThis is at the sweep's point {where}.") from None


def _bounds(model: Model, quantities: Sequence[Quantity], settings: Settings) -> list[Bound]:
    """One job. The proofs are dropped, since those of a large sweep would fill the memory."""
    found = bound_each(model, dict.fromkeys(quantities, ()), settings)
    return [replace(found[quantity], certificate=None) for quantity in quantities]
