"""Exteriors: Lyapunov functions, given as formulas, that follow paths beyond the mesh of a spline proof."""

from fractions import Fraction

import numpy as np
import sympy

from . import digits, domain
from .findings import known, require
from .mesh import Mesh
from .model import TIME, Claim
from .pieces import ROUNDING
from .places import NUDGE, Places
from .points import ON_FACE, Points, crossings, scattered, surfaces
from .text import Magnitude
from .variables import flat_walls

SAMPLES = 500  # For each state with a face, or once if there is none. More find narrower faults, in more time.
DECADES = 24  # Samples lie up to this many powers of ten nearer to a landmark, or farther, than its neighbour does.
FAR, GROWTH = 1e12, 1e3  # Beyond this size, Khasminskii's ratio may be this many times the largest that is nearer.


class Exterior:
    """`faces` holds (variable, side, position). `beyond` has, for each, an expression that is positive past it."""

    def __init__(self, claim: Claim, stored: dict, mesh: Mesh) -> None:
        known(stored, "inner centre functions floors fall")
        self.claim, self.mesh, model = claim, mesh, claim.model
        self.faces, self.beyond = [], []
        for k, (own, ends, centre) in enumerate(zip(mesh.variables, stored["inner"], stored["centre"], strict=True)):
            for side, end in zip((-1, 1), ends, strict=True):
                if end is not None:
                    require(own.state is not None and not own.periodic, "a signal or a wrapped state has a face")
                    require(side * (Fraction(end) - Fraction(centre)) > 0, "an inner box does not hold its centre")
                    self.faces.append((k, side, Fraction(end)))
                    self.beyond.append(side * (own.formula - sympy.Rational(end)))
        read = len(model.reader.requirements)
        self.functions = [model.reader.read(text) for text in stored["functions"]]
        self.requirements = model.reader.requirements[read:]
        self.floors, self.fall = [sympy.Rational(floor) for floor in stored["floors"]], sympy.Rational(stored["fall"])
        free = {TIME, *(own.state for own in mesh.variables if not own.periodic)}
        smooth = all(u.free_symbols <= free and not u.has(Magnitude) for u in self.functions)
        require(smooth, "a function of an exterior holds a kink, or a name that it may not")

    def takes(self, box: list[tuple[Fraction, Fraction]]) -> bool:
        return not self.faces or any(side * (box[k][side < 0] - at) > 0 for k, side, at in self.faces)

    def reach(self, points: Points) -> np.ndarray:
        """-1 inside the inner box, 0 on a face, and 1 beyond it or where there is none."""
        return np.max([points.side(g) for g in self.beyond], axis=0) if self.faces else np.ones(points.count)

    def gap(self, k: int, points: Points, value: np.ndarray, error: np.ndarray) -> np.ndarray:
        """The sign of U_k - W_k, with 0 for what may be rounding."""
        u = self.functions[k - 1]
        terms = sum(np.abs(points.exact(term)) for term in sympy.Add.make_args(u))
        difference, error = points.exact(u) - value, error + digits.allowance(ROUNDING, value) * terms
        return (difference > error).astype(int) - (difference < -error)

    def sample(self, random: np.random.Generator) -> Points:
        """Points at all distances from the landmarks of each state, and on the walls and switches between them."""
        model = self.claim.model
        count = SAMPLES * max(len({k for k, _, _ in self.faces}), 1)
        spans = dict.fromkeys(model.symbols, (-1, 1)) | model.disturbances | model.start
        coordinates = scattered(*digits.array(list(spans.values()), True).T[:, :, None].repeat(count, axis=2), random)
        for x in (*model.moving, TIME):
            marks = {sympy.S.Zero, *model.start[x], *flat_walls(model, x)}
            marks |= {face.position for face in domain.candidates(model, quiet=True) if face.state == x}
            marks = sorted(marks | {-g.subs(x, 0) / g.diff(x) for g in self.beyond if g.has(x)})
            units = [min((abs(mark - other) for other in marks if other != mark), default=1) for mark in marks]
            mark, unit = digits.array([marks, units], True)[:, random.integers(len(marks), size=count)]
            steps = 10 ** (random.uniform(-1, 1, count) * random.choice([1, 3, DECADES], count))
            row = mark + unit * (steps * random.choice([-1, 1], count) * (random.random(count) > ON_FACE))
            coordinates[model.symbols.index(x)] = np.abs(row) if x == TIME else row
        first, needs = Points(model, coordinates), [own.expr for own in (*model.requirements, *self.requirements)]
        special = surfaces([*model.walls, *model.relays, *needs])
        found = [crossings(first, random.permutation(count), g)[1] for g in special]
        return Points(model, np.concatenate([coordinates, *found], axis=1))

    def check(self, places: Places) -> None:
        """Rejects what is seen to be wrong outside the inner box."""
        model, quantity, sign, _ = self.claim
        points = self.sample(places.random)
        margin, reach = points.margin(model.safe), self.reach(points)
        held = domain.reachable(points, margin >= 0, domain.candidates(model, quiet=True))[1] & (reach >= 0)
        outside, on_wall = held & (margin > 0), held & (margin == 0)
        domain.check_defined(points, outside)
        for expr, relation, term in self.requirements:
            failing = points.side(expr) == 0 if relation == "!=" else points.side(expr) <= 0
            require(not (outside & failing).any(), f"{term} is not smooth all over its exterior")

        for g in model.walls:
            on_wall &= (points.side(g) != 0) | points.may_fall(g)
        open_to = [name for name, own in model.conditions.items() if (on_wall & (points.margin(own) == 0)).any()]
        landed = [points.after(sizes) for _, sizes in model.jumps]
        open_to += [
            n for n, own in model.conditions.items() if any((outside & (p.margin(own) < 0)).any() for p in landed)
        ]
        for argument in model.relays:
            outside &= (points.side(argument) != 0) | ~points.noisy(argument)
        moment = quantity.kind == "moment"
        source = sign if moment else self.fall
        for k, (u, floor) in enumerate(zip(self.functions, self.floors, strict=True), 1):
            require(all(floor >= sign * quantity.pays(name) for name in open_to), "a floor is below a payoff")
            for there in (points, *landed):
                require(not (outside & (there.side(u - floor) < 0)).any(), "a function falls below its floor")
            rising = outside & (points.side(model.with_jumps(u) + source) > 0)
            require(not rising.any(), "L U + f is positive in an exterior")
            source = (k + 1) * u
        must_leave = sign > 0 if moment else self.floors[0] < 0
        require(moment or (self.fall > 0 if must_leave else self.fall >= 0), "paths may stay in an exterior")
        if must_leave:
            self.check_growth(points, outside)
        self.check_return(places, points, held & (margin > 0) & (reach == 0))

    def check_growth(self, points: Points, outside: np.ndarray) -> None:
        """Khasminskii's test."""
        size = sympy.Add(1, *(x**2 for x in points.model.moving if any(x == own.state for own in self.mesh.variables)))
        far = points(size) > FAR**2

        def passes(test: sympy.Expr) -> bool:
            ratio = np.nan_to_num(points(points.model.with_jumps(test) / test))
            return bool(ratio[outside & far].max(initial=0) <= GROWTH * (1 + ratio[outside & ~far].max(initial=0)))

        require(passes(size) or passes(sympy.root(size, 4)), "paths may reach infinity")

    def check_return(self, places: Places, points: Points, on_face: np.ndarray) -> None:
        z = np.array([points.exact(f)[on_face] for f in places.formulas]).astype(self.mesh.low.dtype)
        for (k, _, _), g in zip(self.faces, self.beyond, strict=True):
            step = NUDGE**2 * (self.mesh.high - self.mesh.low)[k].min()
            z[k] += (points.side(g)[on_face] == 0) * places.random.choice([-1, 1], z.shape[1]) * step
        require(self.mesh.has(self.mesh.wrapped(z)).all(), "the mesh does not surround a face of an inner box")


def hand_overs(exteriors: list[Exterior], places: Places) -> tuple[list[np.ndarray], np.ndarray]:
    """The points of the frontier that each exterior takes, and those that are left."""
    masks = np.zeros((len(exteriors) + 1, places.points.count), bool)
    for box, points in places.frontiers:
        masks[next((i for i, own in enumerate(exteriors) if own.takes(box)), -1), points] = True
    return list(masks[:-1]), masks[-1]
