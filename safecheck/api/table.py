"""A sweep's CSV file, from which the sweep also resumes, and the proofs of its rows in a folder beside it."""

import contextlib
import csv
import io
import math
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

from safecheck.api.rows import SweepRow
from safecheck.api.store import fingerprint
from safecheck.errors import InputError, SafecheckWarning
from safecheck.files import FilePath, is_stream, require_writable, write_atomically
from safecheck.model import Model
from safecheck.proof.bound import Bound, Stop
from safecheck.text import one_line

_RESULT = ("quantity", "lower", "upper", "certified", "method", "seconds", "stop", "note")
_COLUMNS = (*_RESULT, "model", "key")


class Table:
    """A row's last column names its problem and holds a checksum, so a stale or mistyped row is never taken back.

    Anyone can compute that checksum, so it certifies nothing: only the row's proof can.
    """

    def __init__(self, path: FilePath, model: Model, names: Sequence[str]) -> None:
        require_writable(path)
        self._path, self._proofs = path, Path(f"{os.fspath(path)}.proofs")
        self._model = model.name or model.path or ""
        self._header = _line([*(f"{name} (varied)" if name in _COLUMNS else name for name in names), *_COLUMNS])
        self._lines: dict[int, str] = {}
        self._keys: set[str] = set()
        self._earlier: dict[str, Bound] = {}
        self._resumable = not is_stream(path)
        if self._resumable:
            with contextlib.suppress(OSError, csv.Error), open(path, encoding="utf-8-sig", errors="replace") as file:
                for row in csv.reader(file):
                    with contextlib.suppress(ValueError, IndexError):  # The row is that of an error, or no row of ours.
                        self._read(row)

    def _read(self, row: list[str]) -> None:
        result = row[-len(_COLUMNS) : -2]
        key, _, checksum = row[-1].partition(":")
        if checksum == fingerprint(key, result):
            quantity, lower, upper, _, method, seconds, stop, note = result
            ends = float(lower or -math.inf), float(upper or math.inf)
            self._earlier[key] = Bound(quantity, *ends, False, method, float(seconds), Stop(stop), note)

    def earlier(self, key: str) -> Bound | None:
        """The numbers that the file held for this problem. They are not certified."""
        return self._earlier.get(key)

    def proof(self, key: str) -> Path:
        """Where the row's proof is kept, if it is."""
        return self._proofs / f"{key}.cert"

    def put(self, position: int, key: str, row: SweepRow) -> None:
        """Enter a row, and keep its proof at once if it has one."""
        if (bound := row.bound) is None:
            result = [row.quantity, "", "", "false", "", "", "error", row.error]
        else:
            ends = [repr(end) if math.isfinite(end) else "" for end in (bound.lower, bound.upper)]
            result = [row.quantity, *ends, str(bound.certified).lower(), bound.method, f"{bound.seconds:.2f}"]
            result += [bound.stop.value, bound.note]
        sealed = f"{key}:{fingerprint(key, [_cell(text) for text in result])}"
        self._lines[position] = _line([*row.point.values(), *result, self._model, sealed])
        self._keys.add(key)
        if self._resumable and bound is not None and bound.certificate is not None:
            try:
                self._proofs.mkdir(exist_ok=True)
                bound.certificate.save(self.proof(key))
            except (InputError, OSError):
                message = f"proofs cannot be kept in {self._proofs}, so resumed rows will not be certified"
                warnings.warn(message, SafecheckWarning, stacklevel=1)

    def save(self, *, last: bool) -> bool:
        """Write the rows, and say whether that worked. A stream gets them only the `last` time.

        A failure is a warning, since the rows in memory may have taken hours.
        """
        if self._lines and (last or self._resumable):
            try:
                write_atomically(self._path, self._header + "".join(line for _, line in sorted(self._lines.items())))
            except InputError as error:
                warnings.warn(str(error), SafecheckWarning, stacklevel=1)
                return False
            if last and self._resumable:
                self._drop_other_proofs()
        return True

    def _drop_other_proofs(self) -> None:
        """Those of rows that the file no longer holds."""
        for proof in self._proofs.glob("*.cert"):
            if re.fullmatch("[0-9a-f]{16}", proof.stem) and proof.stem not in self._keys:
                with contextlib.suppress(OSError):
                    proof.unlink()


def _line(texts: Iterable[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_cell, texts))
    return line.getvalue()


def _cell(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    text = one_line(text)
    number = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) and not number else text
