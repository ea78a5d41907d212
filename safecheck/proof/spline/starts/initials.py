"""The value of a barrier function at the start, or on each box of a map (lemma S6)."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.balls import constant_range
from safecheck.model.spans import Uniform
from safecheck.proof.enclosures.polynomials import Interval
from safecheck.proof.spline.data import SplineProof
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.residuals import Residual, Spline, mesh_of
from safecheck.proof.spline.starts.averages import Average
from safecheck.proof.spline.tasks import Task

StartBox = tuple[tuple[str, Interval], ...]  # Some states, each with the range of its start.
Boxes = tuple[StartBox, ...]  # All have the same states, in the same order.

NO_BOUND = Fraction(10**400)  # Stands for infinity on one box of a map. No stated bound is as large.
_PIECES_A_BOX = 30, 150  # With no draws left, and with some. More narrow a map's bounds, in proportion to its time.
_COARSENESS = Fraction(1, 32)  # Of a box's bound and of the variation within it, what may be lost to save time.


def hull_of(boxes: Boxes) -> Boxes:
    """One box that holds them all."""
    columns = zip(*boxes, strict=True)
    return (tuple((own[0][0], (min(s[0] for _, s in own), max(s[1] for _, s in own))) for own in columns),)


def initials_of(task: Task, proof: SplineProof, residual: Residual, boxes: Boxes | None) -> Iterator[Fraction]:
    """What stands for `initial` in the theorem, for the model's start or for each box."""
    if task.system.draws:
        return averages(task, mesh_of(task.system, proof), residual.spline, proof.bits, boxes)
    return itertools.repeat(residual.initial, len(boxes or [None]))  # A map's states have all been left out.


def averages(
    task: Task, mesh: Mesh, spline: Spline, bits: int, boxes: Boxes | None, work: int | None = None
) -> Iterator[Fraction]:
    """Each box must lie within the model's uniform draws of its states, whose place it takes."""
    system = task.system
    axes = {axis.state: k for k, axis in enumerate(system.axes) if isinstance(system.sde.start[k], Uniform)}

    def scaled(box: StartBox) -> dict[int, Interval]:
        found = {}
        for k, ends in ((axes[state], ends) for state, ends in box if state in axes):
            low, high = (constant_range((end - system.axes[k].offset) / system.axes[k].scale) for end in ends)
            first, last = (Fraction(end) for end in system.sde.start[k].support)
            found[k] = max(low[0], first), min(high[1], last)
        return found

    average = Average(task, mesh, spline, bits, scaled(hull_of(boxes)[0]) if boxes else {})
    if boxes is None:
        if (most := average.most()) == math.inf:
            raise InvalidCertificate("a start may be drawn beyond the mesh, and nothing limits how long it stays safe")
        yield Fraction(most)
    for ranges in map(scaled, boxes or ()):
        box = tuple(ranges.get(k, side) for k, side in enumerate(average.box))
        most = average.most(box, work or _PIECES_A_BOX[len(system.draws) > len(ranges)], _COARSENESS)
        yield NO_BOUND if most == math.inf else Fraction(most)
