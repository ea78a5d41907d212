"""The result of a sweep."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from safecheck.model import Model
from safecheck.proof.bound import Bound, Stop
from safecheck.text import one_line


@dataclass(frozen=True)
class SweepRow:
    """One quantity at one point. `bound` is None if `error` says why.

    `reused` rows were read back from the CSV, and are certified only if their proofs were verified again.
    """

    point: Mapping[str, str]
    quantity: str
    bound: Bound | None
    error: str = ""
    reused: bool = False


@dataclass(frozen=True)
class Sweep:
    """The finished rows of a sweep over `names`, in the order of the grid. After Ctrl-C some are missing.

    `saved` is false if a CSV was asked for and could not be written.
    """

    model: Model = field(repr=False)
    names: tuple[str, ...]
    rows: tuple[SweepRow, ...]
    interrupted: bool = False
    saved: bool = True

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
