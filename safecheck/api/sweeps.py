"""Certified bounds over a grid of parameter values."""

import functools
import itertools
import math
import os
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from safecheck.api.budget import bound_each
from safecheck.api.executors import run_jobs
from safecheck.api.interrupts import postponed
from safecheck.api.limits import read_each, slack
from safecheck.api.rows import Sweep, SweepRow
from safecheck.api.store import fingerprint, read, reverified
from safecheck.api.table import Table
from safecheck.errors import InputError, SafecheckError
from safecheck.files import FilePath
from safecheck.model import Model
from safecheck.model.quantities import Quantity
from safecheck.proof.bound import Bound, Stop
from safecheck.search.settings import Settings

MAX_POINTS = 10_000  # Every point's model is held in memory, and the CSV is rewritten for each.


def sweep(
    model: Model,
    vary: Mapping[str, Iterable[Any]],
    quantities: str | Quantity | Iterable[str | Quantity] = (),
    *,
    csv: FilePath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    spent: float = 0.0,
    **search: Any,
) -> Sweep:
    """Bound the quantities at each combination of the values in `vary`, on local processes or a Dask cluster.

    `search` takes the options of `bound`, and the time limit is for each point. `csv` is rewritten as points finish,
    and rows that it already holds for the same model and options are not computed again: their proofs, kept beside
    it, are verified. Ctrl-C returns the finished rows. `progress` is called with the numbers of finished rows and of
    all rows. `spent` seconds, which the caller needs for itself, come off the points' limits in equal parts.
    """
    settings, grid = Settings(**search), _grid(vary)
    given = [quantities] if isinstance(quantities, str | Quantity) else list(quantities)
    texts = list(dict.fromkeys(str(model.quantity(quantity)) for quantity in given or model.quantities()))
    table = None if csv is None else Table(csv, model, tuple(vary))
    run = _Run(settings, table, len(grid) * len(texts), progress)
    try:
        deadline = time.monotonic() + len(grid) * settings.seconds + slack(settings.seconds)
        points = read_each(deadline, model.path, _points, model, grid, texts, settings)
        for point in points:
            point.seconds -= max(spent / len(points) - slack(settings.seconds), 0)
        run.resume(points, workers)
        run.search(points, workers, scheduler)
    except KeyboardInterrupt:
        interrupted = True
    else:
        interrupted = False
    rows = tuple(row for _, row in sorted(run.rows.items()))
    return Sweep(model, tuple(vary), rows, interrupted, table is None or table.save(last=True))


@dataclass(frozen=True)
class _Cell:
    """A row to fill. `key` names its problem and options."""

    position: int
    quantity: Quantity
    key: str


@dataclass
class _Point:
    """The model at one point of the grid, its rows, and the `seconds` that are left of its time limit."""

    values: Mapping[str, str]
    model: Model
    cells: list[_Cell]
    seconds: float


class _Run:
    """The rows of a sweep, by their position, as they come in."""

    def __init__(
        self, settings: Settings, table: Table | None, total: int, progress: Callable[[int, int], None] | None
    ) -> None:
        self.rows: dict[int, SweepRow] = {}
        self._settings, self._table, self._total, self._progress = settings, table, total, progress

    def resume(self, points: Sequence[_Point], workers: int | None) -> None:
        """Take back the table's rows, and verify those that have proofs. A row whose proof fails is dropped."""
        if (table := self._table) is None:
            return
        work = []
        with postponed():  # Else the table would be saved without some of its rows.
            for point in points:
                old = {cell: bound for cell in point.cells if (bound := table.earlier(cell.key))}
                for cell, bound in old.items():
                    self._enter(point, cell, bound, reused=True)
                if kept := {cell: bound for cell, bound in old.items() if os.path.exists(table.proof(cell.key))}:
                    work.append((point, kept))

        def finished(index: int, result: tuple[dict[Quantity, Bound | None], float] | Exception) -> None:
            if isinstance(result, Exception):
                raise result
            point, kept = work[index]
            verified, point.seconds = result
            for cell, old in kept.items():
                if bound := verified.get(cell.quantity):
                    self._enter(
                        point, cell, replace(bound, seconds=old.seconds, stop=old.stop, note=old.note), reused=True
                    )
                elif cell.quantity in verified:
                    del self.rows[cell.position]

        late = slack(self._settings.seconds)
        proofs = [{cell.quantity: table.proof(cell.key) for cell in kept} for _, kept in work]
        jobs = [
            functools.partial(_verified, p.model, paths, p.seconds, late)
            for (p, _), paths in zip(work, proofs, strict=True)
        ]
        run_jobs(jobs, finished, workers=workers)

    def search(self, points: Sequence[_Point], workers: int | None, scheduler: str | None) -> None:
        """Fill the rows that are missing."""
        missing = ((point, [cell for cell in point.cells if cell.position not in self.rows]) for point in points)
        work = [(point, cells) for point, cells in missing if cells]

        def finished(index: int, result: Mapping[Quantity, Bound] | Exception) -> None:
            if isinstance(result, Exception) and not isinstance(result, SafecheckError):
                raise result
            point, cells = work[index]
            for cell in cells:
                if isinstance(result, Exception):
                    self._enter(point, cell, None, str(result))
                elif result[cell.quantity].stop is not Stop.INTERRUPTED:
                    self._enter(point, cell, result[cell.quantity])
            if self._table is not None:
                self._table.save(last=False)
            if self._progress is not None:
                self._progress(len(self.rows), self._total)
            if any(cell.position not in self.rows for cell in cells):
                raise KeyboardInterrupt

        jobs = [
            functools.partial(_bounds, point.model, [cell.quantity for cell in cells], self._settings, point.seconds)
            for point, cells in work
        ]
        if jobs:
            run_jobs(jobs, finished, workers=workers, scheduler=scheduler)

    def _enter(self, point: _Point, cell: _Cell, bound: Bound | None, error: str = "", reused: bool = False) -> None:
        row = SweepRow(point.values, str(cell.quantity), bound, error, reused)
        if self._table is not None:
            self._table.put(cell.position, cell.key, row)
        # The proofs of a large sweep would fill the memory.
        self.rows[cell.position] = replace(row, bound=bound and replace(bound, certificate=None))


def _grid(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, str]]:
    axes = []
    for name, values in vary.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"the values for {name!r} must be a list, such as [1, 2, 3].")
        axes.append([str(value) for value in itertools.islice(values, MAX_POINTS + 1)])
    if not axes or not 0 < math.prod(map(len, axes)) <= MAX_POINTS:
        raise InputError(f"a sweep needs from 1 to {MAX_POINTS:,} points. Change the values to vary.")
    return [dict(zip(vary, values, strict=True)) for values in itertools.product(*axes)]


def _points(
    model: Model, grid: Iterable[Mapping[str, str]], texts: Sequence[str], settings: Settings
) -> Iterator[_Point]:
    """The quantities are read anew at each point, as they may name a parameter that varies."""
    for index, values in enumerate(grid):
        began = time.monotonic()
        try:
            varied = model.with_values(values)
            quantities = [varied.quantity(text) for text in texts]
        except InputError as error:
            where = ", ".join(f"{name} = {value}" for name, value in values.items())
            raise InputError(f"{error}\nThis is at the sweep's point {where}.") from None
        cells = [
            _Cell(at, q, fingerprint(varied.sde, q, settings)) for at, q in enumerate(quantities, index * len(texts))
        ]
        yield _Point(values, varied, cells, settings.seconds - (time.monotonic() - began))


def _verified(
    model: Model, proofs: Mapping[Quantity, Path], seconds: float, late: float
) -> tuple[dict[Quantity, Bound | None], float]:
    """One job: what each proof gives, if anything, and the seconds that are left."""
    deadline = time.monotonic() + seconds
    found = dict(reverified(model, read(proofs), deadline + late))
    bare = {quantity: bound and replace(bound, certificate=None) for quantity, bound in found.items()}
    return bare, deadline - time.monotonic()


def _bounds(model: Model, quantities: Sequence[Quantity], settings: Settings, seconds: float) -> dict[Quantity, Bound]:
    """One job."""
    return bound_each(model, dict.fromkeys(quantities, ()), settings, deadline=time.monotonic() + seconds)
