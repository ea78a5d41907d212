"""Obligations that are mirror images of one another. The program holds one of each set; the proof needs them all."""

from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache

import numpy as np

from safecheck.model.algebra.expressions import Expr
from safecheck.proof.enclosures.polynomials import Box
from safecheck.proof.spline.data import Basis, Polynomial, Squares, Witness
from safecheck.proof.spline.mesh import Cell, Mesh
from safecheck.proof.spline.obligations import Kind, Obligation
from safecheck.proof.spline.tasks import Task
from safecheck.search.spline.mesh.points import sample_points, values_at
from safecheck.search.spline.mesh.symmetry import Mirror, Symmetry, agree


@dataclass(frozen=True)
class View:
    """An obligation as an image of another: the axes to reverse, as bits, and what becomes of each constraint."""

    flips: int
    inequalities: tuple[Expr, ...]
    equalities: tuple[Expr, ...]


@dataclass(eq=False)
class Orbit:
    """`views` are keyed by position among the obligations. `even` are the flips that keep `obligation` in place."""

    obligation: Obligation
    views: dict[int, View]
    even: set[int] = field(default_factory=set)


def orbits_of(task: Task, mesh: Mesh, obligations: list[Obligation], symmetry: Symmetry) -> list[Orbit]:
    """An obligation whose image is not among the others stands alone."""
    keys = [
        _key(
            task,
            obligation,
            obligation.cell,
            obligation.patch.box,
            obligation.patch.inequalities,
            obligation.patch.equalities,
        )
        for obligation in obligations
    ]
    positions: dict[tuple, list[int]] = {}
    for i, key in enumerate(keys):
        positions.setdefault(key, []).append(i)
    constraints = {g for obligation in obligations for g in obligation.patch.inequalities + obligation.patch.equalities}
    images = [_constraint_images(task, mesh, constraints, mirror) for mirror in symmetry.mirrors]
    blocks = np.array(list(map(mesh.block, mesh.cells)))
    tables = [mirror.cells(mesh.knots, mesh.periodic, blocks) for mirror in symmetry.mirrors]
    found: list[Orbit] = []
    placed: set[int] = set()
    for first, obligation in enumerate(obligations):
        if first in placed:
            continue
        own = View(0, obligation.patch.inequalities, obligation.patch.equalities)
        orbit, queue = Orbit(obligation, dict.fromkeys(positions[keys[first]], own)), [first]
        for i in queue:
            view = orbit.views[i]
            for mirror, image, table in zip(symmetry.mirrors, images, tables, strict=True):
                if obligation.kind is Kind.START or not all(g in image for g in view.inequalities + view.equalities):
                    continue
                new = View(
                    view.flips ^ mirror.flips,
                    *(tuple(image[g] for g in gs) for gs in (view.inequalities, view.equalities)),
                )
                cell = mesh.cells[table[mesh.index[obligations[i].cell]]]
                box = _moved(obligations[i].patch.box, mesh.box(obligations[i].cell), mesh.box(cell), mirror)
                twins = [
                    j
                    for j in positions.get(_key(task, obligation, cell, box, new.inequalities, new.equalities), [])
                    if j not in placed
                ]
                if twins and twins[0] not in orbit.views:
                    orbit.views |= dict.fromkeys(twins, new)
                    queue.append(twins[0])
                elif twins and replace(old := orbit.views[twins[0]], flips=new.flips) == new:
                    orbit.even.add(old.flips ^ new.flips)
        placed |= orbit.views.keys()
        found.append(orbit)
    return found


def mirrored(witness: Witness, view: View, obligation: Obligation) -> Witness:
    """The witness for an obligation, from that of the one that it is an image of."""
    if view == View(0, obligation.patch.inequalities, obligation.patch.equalities):
        return witness

    def polynomial(old: Polynomial, sign: int = 1) -> Polynomial:
        signs = _signs(old.basis, view.flips)
        return replace(old, numerators=[sign * s * n for s, n in zip(signs, old.numerators, strict=True)])

    def squares(blocks: tuple[Squares, ...]) -> tuple[Squares, ...]:
        return tuple(
            replace(b, rows=[list(map(int.__mul__, row, _signs(b.basis, view.flips)[-len(row) :])) for row in b.rows])
            if view.flips
            else b
            for b in blocks
        )

    above = {
        g: (polynomial(m), squares(signs))
        for g, (m, signs) in zip(view.inequalities, witness.inequalities, strict=True)
    }
    on = dict(zip(view.equalities, witness.equalities, strict=True))
    return Witness(
        squares(witness.squares),
        tuple(above[g] for g in obligation.patch.inequalities),
        tuple(polynomial(on[h]) if h in on else polynomial(on[-h], -1) for h in obligation.patch.equalities),
    )


def _key(
    task: Task, obligation: Obligation, cell: Cell, box: Box, above: tuple[Expr, ...], on: tuple[Expr, ...]
) -> tuple:
    """Obligations with the same key ask for the same thing."""
    payoffs = () if obligation.kind in (Kind.INSIDE, Kind.START) else (task.payoff(obligation, 1),)
    sides = frozenset(above), frozenset(frozenset((h, -h)) for h in on)
    return obligation.kind, payoffs, obligation.landings, cell, box, *sides


def _constraint_images(task: Task, mesh: Mesh, constraints: set[Expr], mirror: Mirror) -> dict[Expr, Expr]:
    """For each constraint and its negative, the one that takes the same values at the mirrored points, if any."""
    points = sample_points(tuple((knots[0], knots[-1]) for knots in mesh.knots))
    signed = sorted(constraints, key=repr)
    signed += [-g for g in signed if -g not in constraints]
    there = {g: values_at(task.system, g, mirror.points(points)) for g in signed}
    found = {}
    for g in signed:
        here = values_at(task.system, g, points)
        if (image := next((h for h in (g, *signed) if agree(there[h], here)), None)) is not None:
            found[g] = image
    return found


def _moved(part: Box, source: Box, target: Box, mirror: Mirror) -> Box:
    """The image of a part of a cell, given the cell's image."""

    def moved(x: Fraction, k: int) -> Fraction:
        offset = x - source[k][0]
        return target[k][0] + offset if mirror.moves[k][0] > 0 else target[k][1] - offset

    return tuple(
        target[k] if side == source[k] else (min(ends := [moved(x, k) for x in side]), max(ends))
        for k, side in enumerate(part)
    )


@cache
def _signs(basis: Basis, flips: int) -> list[int]:
    return [(-1) ** sum(d for k, d in enumerate(exponents) if flips >> k & 1) for exponents in basis]
