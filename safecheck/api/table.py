"""A sweep's CSV file, which is also the record from which the sweep resumes."""

from __future__ import annotations

import contextlib
import csv
import io
import math
import os
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from safecheck.api.store import fingerprint
from safecheck.files import is_stream, require_writable, write_atomically
from safecheck.model import Model
from safecheck.proof.bound import Bound, Stop
from safecheck.text import one_line

if TYPE_CHECKING:
    from safecheck.api.sweeps import SweepRow

_RESULT = ("quantity", "lower", "upper", "certified", "method", "seconds", "stop", "note")
_COLUMNS = (*_RESULT, "model", "key")


class Table:
    """A row's last column names its problem and holds a checksum, so an edited or stale row is never taken back."""

    def __init__(self, path: str | os.PathLike[str], model: Model, names: Sequence[str]) -> None:
        require_writable(path)
        self._path = path
        self._model = model.name or model.path or ""
        self._header = _line([*(f"{name} (varied)" if name in _COLUMNS else name for name in names), *_COLUMNS])
        self._lines: dict[int, str] = {}
        self._earlier: dict[str, Bound] = {}
        self.resumable = not is_stream(path)
        if self.resumable:
            with contextlib.suppress(OSError, csv.Error), open(path, encoding="utf-8-sig", errors="replace") as file:
                self._read(csv.reader(file))

    def _read(self, rows: Iterable[list[str]]) -> None:
        for row in rows:
            result = row[-len(_COLUMNS) : -2]
            key, _, checksum = row[-1].partition(":") if row else ("", "", "")
            if checksum == fingerprint(key, result) and result[_RESULT.index("stop")] != "error":
                quantity, lower, upper, certified, method, seconds, stop, note = result
                ends = float(lower or -math.inf), float(upper or math.inf)
                self._earlier[key] = Bound(
                    quantity, *ends, certified == "true", method, float(seconds), Stop(stop), note
                )

    def earlier(self, key: str) -> Bound | None:
        """The bound that the file held for this problem."""
        return self._earlier.get(key)

    def put(self, position: int, key: str, row: SweepRow) -> None:
        if (bound := row.bound) is None:
            result = [row.quantity, "", "", "false", "", "", "error", row.error]
        else:
            ends = [repr(end) if math.isfinite(end) else "" for end in (bound.lower, bound.upper)]
            result = [row.quantity, *ends, str(bound.certified).lower(), bound.method, f"{bound.seconds:.2f}"]
            result += [bound.stop.value, bound.note]
        sealed = f"{key}:{fingerprint(key, [_cell(text) for text in result])}"
        self._lines[position] = _line([*row.point.values(), *result, self._model, sealed])

    def save(self) -> None:
        write_atomically(self._path, self._header + "".join(line for _, line in sorted(self._lines.items())))


def _line(texts: Iterable[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_cell, texts))
    return line.getvalue()


def _cell(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = one_line(text)
    number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) and not number else text
