"""The boxes of a map: how the user's ranges are cut, and the result."""

from __future__ import annotations

import csv
import io
import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Context
from fractions import Fraction
from typing import Any

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.algebra.balls import constant_range
from safecheck.model.parsing.hints import did_you_mean
from safecheck.model.parsing.places import listed, quoted
from safecheck.model.parsing.tokens import normal_name
from safecheck.model.quantities import Claim
from safecheck.proof.bound import Stop
from safecheck.proof.maps import MapBox
from safecheck.proof.rounding import interval_text
from safecheck.proof.spline.starts.initials import Boxes

MAX_BOXES = 40_000  # Each takes the checker a few milliseconds.
_EDGES = Context(prec=15)  # A float prints these digits back, so the box in the output is the one that was certified.


@dataclass(frozen=True)
class Map:
    """Certified bounds on one quantity for each box of starts. The last of the `states` runs fastest in `boxes`.

    Unless `stop` is `Stop.DONE`, `note` says why the searches fell short and what to try. `proofs` counts them.
    """

    model: Model
    quantity: str
    states: tuple[str, ...]
    boxes: tuple[MapBox, ...]
    claims: tuple[Claim, ...]
    proofs: int
    seconds: float
    stop: Stop = Stop.DONE
    note: str = ""

    def __iter__(self) -> Iterator[MapBox]:
        return iter(self.boxes)

    def __len__(self) -> int:
        return len(self.boxes)

    def verdict(self, box: MapBox) -> str | None:
        """Whether the claims are all "proved" for the whole box, one is "refuted" for it, or they are "open"."""
        return verdict_of(box, self.claims) if self.claims else None

    def rows(self) -> list[dict[str, Any]]:
        """For each box: `STATE_low` and `STATE_high`, `lower` and `upper`, and with claims the `verdict`."""
        return [
            {
                f"{state}_{name}": float(end)
                for state, ends in box.ranges
                for name, end in zip(("low", "high"), ends, strict=True)
            }
            | {"lower": box.lower, "upper": box.upper}
            | ({"verdict": self.verdict(box)} if self.claims else {})
            for box in self.boxes
        ]

    def csv(self) -> str:
        """The rows, with an empty cell for a missing bound."""
        text, rows = io.StringIO(), self.rows()
        cells = (["" if value == math.inf else value for value in row.values()] for row in rows)
        csv.writer(text, lineterminator="\n").writerows([list(rows[0]), *cells])
        return text.getvalue()

    def cells(self) -> list[list[str]]:
        """A header, and a line of text for each box."""
        lines = [[*self.states, self.quantity, *["verdict"] * bool(self.claims)]]
        for box in self.boxes:
            ranges = [f"{float(low):.15g} to {float(high):.15g}" for _, (low, high) in box.ranges]
            lines.append([*ranges, interval_text(box.lower, box.upper), *filter(None, [self.verdict(box)])])
        return lines

    def _repr_html_(self) -> str:
        from safecheck.notebook import table

        return table(*self.cells())


def verdict_of(box: MapBox, claims: tuple[Claim, ...]) -> str:
    answers = set(map(box.decides, claims))
    return "refuted" if False in answers else "open" if None in answers else "proved"


def boxes_of(model: Model, over: Mapping[str, Any]) -> Boxes:
    """The grid for a table from states to (low, high, count), or to the text LOW:HIGH:COUNT."""
    if not isinstance(over, Mapping) or not 1 <= len(over) <= 2:
        raise InputError("a map runs along one or two states. Give each a range and a count, as in x=-1:1:20.")
    states = [state for state in model.sde.states if state not in model.uncertain]
    axes = {}
    for written, given in over.items():
        if (state := normal_name(str(written).strip())) not in states:
            remedy = f"{did_you_mean(state, states)}The states are {listed(states)}. For a parameter, use `sweep`."
            raise InputError(f"cannot map over {quoted(state)}, which is no state. {remedy}")
        if state in axes:
            raise InputError(f"{quoted(state)} is mapped twice. Keep one.")
        axes[state] = [(state, ends) for ends in itertools.pairwise(_edges(model, state, given))]
    if math.prod(map(len, axes.values())) > MAX_BOXES:
        raise InputError(f"a map may have at most {MAX_BOXES:,} boxes. Lower the counts.")
    return tuple(itertools.product(*axes.values()))


def _edges(model: Model, state: str, given: Any) -> list[Fraction]:
    parts = given.split(":") if isinstance(given, str) else given
    remedy = f"Give LOW:HIGH:COUNT, as in {state}=-1:1:20, with constant ends and LOW below HIGH."
    try:
        first, last, count = (str(part).strip() for part in parts)
        low, high = (constant_range(model.claim(f"E[tau] <= ({end})").threshold)[0] for end in (first, last))
    except (InputError, TypeError, ValueError):
        raise InputError(f"cannot read the range {given!r:.60} of {quoted(state)}. {remedy}") from None
    if not (count.isdecimal() and len(count) < 9 and 0 < int(count) <= MAX_BOXES):
        raise InputError(f"the count for {quoted(state)} must be a whole number from 1 to {MAX_BOXES:,}. {remedy}")
    exact = (low + (high - low) * index / int(count) for index in range(int(count) + 1))
    grain = abs(high - low) / 10**30  # An edge at 0 between irrational ends comes out a hair beside it.
    edges = [Fraction(_EDGES.divide(edge.numerator, edge.denominator)) * (abs(edge) > grain) for edge in exact]
    if not all(a < b for a, b in itertools.pairwise(edges)):
        raise InputError(f"the range of {quoted(state)} is {'too short' if low < high else 'empty'}. {remedy}")
    return edges
