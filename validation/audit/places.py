"""Sample points of a mesh, sorted into the places where a spline proof has something to show."""

import itertools
from collections.abc import Iterator

import numpy as np
import sympy

from . import digits, domain
from .findings import require
from .mesh import Mesh, holds
from .model import TIME, Model, Quantity
from .pieces import Box
from .points import Points, crossings, scattered, surfaces
from .starts import sampled
from .text import Magnitude
from .walls import check_unreached

SAMPLES, LEAST_IN_A_CELL, STARTS = 8000, 60, 400  # More find narrower faults, in more time.
PRECISE_SAMPLES = 600, 20, 24  # The same for precise meshes, where a point costs a hundred times as much.
REACH = 8 * np.pi  # A state that is no variable is sampled this far from its start: some turns of an angle.
NUDGE = 1e-4  # A step, as a share of a cell, that tells what lies beside a point. Its square is well above rounding.
FAR = 1e8  # States that are left out are multiplied by this, to see how their coefficients grow.


class Places:
    """`points` lie in the cells numbered `cell`, at `z`. Masks over them say which are `inside`, and where paths stop.

    `z` and `drift` have shape (variables, points), and `covariance` (variables, variables, points). A signal's rows of
    z hold a knot; the points have the disturbances and relays as coordinates of their own. Some lie where
    each of `faces` is 0. `frontiers` has the box of each hole, with the numbers of its points at which paths stop.
    """

    def __init__(self, model: Model, quantity: Quantity, frame: dict, mesh: Mesh, faces: list[sympy.Expr]) -> None:
        self.model, self.mesh, self.random = model, mesh, np.random.default_rng(0)
        self.counts = PRECISE_SAMPLES if mesh.precise else (SAMPLES, LEAST_IN_A_CELL, STARTS)
        pairs = zip(mesh.variables, mesh.knots, strict=True)
        self.formulas = [sympy.Rational(axis[0]) if own.formula is None else own.formula for own, axis in pairs]
        regions = list(enumerate(mesh.boxes))  # A hole that is only a part of a face gets points of its own.
        regions += [(i, box) for i, _, _, box in mesh.holes if sum(map(tuple.__ne__, box, mesh.boxes[i])) > 1]
        deadline = float(quantity.deadline) if frame["timed"] else np.inf
        low, high = self.boxes([box for _, box in regions], deadline, frame.get("speedup", 1))
        points, region = self.sample(low, high, faces)
        cell = np.array([number for number, _ in regions])[region]
        self.points, self.cell = points, cell
        self.z = np.array([points.exact(f) for f in self.formulas])
        self.drift = np.array([points.exact(model.generator(f)) for f in self.formulas])
        noise = np.array([[np.zeros(points.count), *map(points.exact, model.noise_of(f))] for f in self.formulas])
        self.covariance = (noise[:, None] * noise).sum(axis=2)
        self.noisy = [bool(points.noisy(f).any()) for f in self.formulas]

        margin, beside = points.margin(model.safe), np.zeros(points.count, bool)
        for _ in range(4):  # A point of a wall counts only as a limit of safe points of its own cell.
            step = (
                low[:, cell] + (high - low)[:, cell] * self.random.random(points.coordinates.shape) - points.coordinates
            )
            beside |= Points(model, points.coordinates + NUDGE * step).margin(model.safe) > 0
        held = mesh.holds(cell, self.z)
        within, visited = domain.reachable(points, held & (margin > 0), domain.candidates(model))
        domain.check_defined(points, visited)
        if model.unreached:
            check_unreached(points, held & (margin > 0))
        held &= within
        self.safe, on_wall = held & (margin > 0), held & (margin == 0) & beside
        self.inside = self.safe | on_wall
        for argument in model.relays:  # Paths spend no time where noise carries them across a switch.
            self.inside &= (points.side(argument) != 0) | ~points.noisy(argument)
        for g in model.walls:
            on_wall &= (points.side(g) != 0) | points.may_fall(g)
        self.exits = {name: on_wall & (points.margin(own) == 0) for name, own in model.conditions.items()}
        late = points.side(quantity.deadline - TIME) == 0 if frame["timed"] else np.zeros(points.count, bool)
        self.deadline = self.safe & late
        self.frontiers = list(self.open_faces(self.safe & ~late))
        self.check_growth(
            [x for x in model.states if x.name in frame.get("ignored", []) and x.name not in model.written]
        )

    def boxes(self, regions: list[Box], deadline: float, speedup: int) -> tuple[np.ndarray, np.ndarray]:
        """The corners, of shape (symbols, regions), of boxes that hold the states of each up to the deadline."""
        model, corners = self.model, digits.array(regions, self.mesh.precise).T
        spans = dict.fromkeys(model.symbols, (-1, 1)) | model.disturbances | {TIME: (0, model.horizon or REACH)}
        for x in model.states:
            reach = 0 if x.name in model.written else REACH
            spans[x] = (model.start[x][0] - reach, model.start[x][1] + reach)
        ends = digits.array(list(spans.values()), self.mesh.precise).T[:, :, None].repeat(len(regions), axis=2)
        for k, (formula, x, _) in enumerate(self.mesh.variables):
            if x == TIME and speedup > 1:
                shares = np.log1p((speedup - 1) * corners[:, k].clip(0)) / np.log(speedup)
                ends[:, model.symbols.index(x)] = deadline * shares
            elif x is not None:
                scale = 1 / formula.diff(x)
                offset, scale = digits.array([-formula.subs(x, 0) * scale, scale], self.mesh.precise)
                both = corners[:, k] * scale + offset
                ends[:, model.symbols.index(x)] = np.sort(both, axis=0)
        for x in model.start:  # The time does not run backward, nor does a parameter leave its interval.
            if x == TIME or x.name in model.written:
                span = (0, deadline) if x == TIME else digits.array(model.start[x], self.mesh.precise)
                ends[:, model.symbols.index(x)] = ends[:, model.symbols.index(x)].clip(*span)
        return ends[0], ends[1]

    def sample(self, low: np.ndarray, high: np.ndarray, faces: list[sympy.Expr]) -> tuple[Points, np.ndarray]:
        """Points all over each box and on each wall, switch, kink and edge of a domain in it, and their boxes."""
        model, mesh = self.model, self.mesh
        each = max(self.counts[0] // len(mesh.cells), self.counts[1])
        cell = np.arange(low.shape[1]).repeat(each)
        first = Points(model, scattered(low[:, cell], high[:, cell], self.random))
        partner = cell * each + self.random.integers(each, size=cell.size)
        special = [*model.walls, *model.safe.inequalities(), *model.relays, *(own.expr for own in model.requirements)]
        special += [kink for term in model.terms(model.states) for kink in term.atoms(Magnitude)]
        special += [*faces, *(face.distance for face in (*domain.candidates(model), *model.unreached))]
        for (formula, x, _), axis in zip(mesh.variables, mesh.knots, strict=True):
            special += [formula - sympy.Rational(knot) for knot in axis if formula is not None and x is None]
        found = [(np.arange(cell.size), first.coordinates), *(crossings(first, partner, g) for g in surfaces(special))]
        chosen, coordinates = (np.concatenate(column, axis=-1) for column in zip(*found, strict=True))
        return Points(model, coordinates), cell[chosen]

    def depth(self, k: int, side: int) -> np.ndarray:
        """Each point's distance from the lower (-1) or upper (1) face of its cell along variable k, or 0 on it."""
        low, high = self.mesh.low[k, self.cell], self.mesh.high[k, self.cell]
        distance = high - self.z[k] if side > 0 else self.z[k] - low
        return np.where(distance > digits.allowance(1e-12, low) * (high - low + np.abs(self.z[k])), distance, 0).astype(
            float
        )

    def open_faces(self, running: np.ndarray) -> Iterator[tuple[Box, np.ndarray]]:
        reached = {
            (k, side): running & (self.depth(k, side) == 0) & self.points.may_fall(-side * formula)
            for (k, formula), side in itertools.product(enumerate(self.formulas), (-1, 1))
            if self.noisy[k] or np.nan_to_num(self.drift[k].astype(float)).any()
        }
        for cell, k, side, box in self.mesh.holes:
            if (k, side) in reached:
                (own,) = np.nonzero(reached[k, side] & (self.cell == cell))
                part = [*box[:k], self.mesh.boxes[cell][k], *box[k + 1 :]]
                yield box, own[holds(*digits.array([part], self.mesh.precise).T, self.z[:, own])]

    def starts(self) -> np.ndarray:
        """The variables at sample starts, once cells are seen to surround them."""
        model, mesh = self.model, self.mesh
        spans = dict.fromkeys(model.symbols, (-1, 1)) | model.disturbances | model.start
        low, high = digits.array(list(spans.values()), mesh.precise).T[:, :, None].repeat(self.counts[2], axis=2)
        points = Points(model, scattered(low, high, self.random))
        if model.allowed.parts:
            points = Points(model, digits.array(sampled(model, self.random)[:, : points.count], mesh.precise))
        z = np.array([points.exact(f) for f in self.formulas])
        either = self.random.choice([-1, 1], points.count)
        ways = [
            np.where(points.noisy(f), self.random.permutation(either), points.side(model.generator(f)))
            for f in self.formulas
        ]
        moved = mesh.wrapped(z + NUDGE**2 * (mesh.high - mesh.low).min(axis=1, keepdims=True) * np.nan_to_num(ways))
        require(mesh.has(moved).all(), "cells do not surround the start")
        return mesh.wrapped(z)

    def check_growth(self, ignored: list[sympy.Symbol]) -> None:
        stretch = np.array([[FAR if x in ignored else 1] for x in self.model.symbols])
        far = Points(self.model, self.points.coordinates * stretch)
        for x in ignored:
            for term in self.model.coefficients(x):
                near, distant = (np.abs(points(term)[self.safe]).max(initial=0) for points in (self.points, far))
                require(distant <= FAR**1.25 * (1 + near), f"{x} is left out, but may become infinite")
