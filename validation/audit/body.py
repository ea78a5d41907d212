"""The model in a frame that turns with a heading: "The body frame" in docs/format.md."""

import copy

import numpy as np
import sympy

from .findings import known, require
from .model import TIME, Model, cases
from .points import Points
from .text import Junction

SAMPLES = 2000
NEAREST = 1e-3  # Samples lie from this share of the mesh's reach to twice that reach from the start.
TOLERANCE = 1e-8  # Of the size of a formula's terms. Rounding grows near a pole or the zero of a root.


def in_body_frame(model: Model, body: dict, knots: list) -> Model:
    """A copy without the heading. At sample points and headings, each of its terms must equal the one it stands for."""
    known(body, "heading pairs angles noises")
    states = {x.name: x for x in model.states}
    names = [body["heading"], *(name for pair in body["pairs"] for name in pair[:2]), *body["angles"]]
    noises = [model.motions.index(model.names[name]) for pair in body["noises"] for name in pair]
    require(len(set(names)) == len(names) > 1 and len(set(noises)) == len(noises), "the body frame repeats a name")
    heading, *carried = (states[name] for name in names)
    points = {x: low for x, (low, high) in model.start.items() if low == high and x not in model.laws}
    datum = sympy.S.Zero if set(carried) <= set(points) else model.start[heading][0]
    back = sympy.rot_axis3(heading - datum)[:2, :2]
    formulas, placed = {x: x - (heading - datum) * int(x.name in body["angles"]) for x in model.drift}, {heading: datum}
    for *own, cx, cy in body["pairs"]:
        pair, centre = sympy.Matrix([states[name] for name in own]), sympy.Matrix([*map(sympy.Rational, (cx, cy))])
        formulas |= dict(zip(pair, back * (pair - centre), strict=True))
        placed |= dict(zip(pair, pair + centre, strict=True))
    sample = scattered(model, heading, float(max(abs(sympy.Rational(knot)) for axis in knots for knot in axis)))
    image = Points(model, np.array([sample(formulas.get(x, x)) for x in model.symbols]))
    image.known = {x: image.known[x] if x in formulas else sample.known[x] for x in model.symbols}  # The same signals.

    def seen(term: Junction | sympy.Expr) -> Junction | sympy.Expr:
        if isinstance(term, Junction):
            return Junction(term.every, tuple(map(seen, term.parts)))
        there, size = (
            term.xreplace(placed),
            sum(abs(sample(own)) for own in sympy.Add.make_args(sympy.expand_mul(term))),
        )
        allowed = TOLERANCE * (size + np.median(np.nan_to_num(size)))
        require(not (abs(sample(term) - image(there)) > allowed).any(), f"a turn of the body frame changes {term}")
        return there

    rest = copy.copy(model)
    rest.placed, rest.drift, rest.noise, rest.start = placed, {}, {}, {}
    named = set().union(*(side.free_symbols for side in model.allowed.inequalities()))
    require(heading not in named, "the set of starts depends on the heading")
    for x, formula in formulas.items():
        row, shift = model.noise_of(formula), (formula - x).xreplace(points)
        for i, j in zip(noises[::2], noises[1::2], strict=True):
            row[i], row[j] = back * sympy.Matrix([row[i], row[j]])
        require(shift == 0 or (shift.is_number and x not in {*named, *model.laws}), f"the start of {x} loses its form")
        rest.drift[x], rest.noise[x] = seen(model.generator(formula)), [*map(seen, row)]
        rest.start[x] = tuple(end + shift for end in model.start[x])
    rest.jumps = []
    for rate, sizes in model.jumps:
        moves = {x: seen(f.xreplace({y: y + size for y, size in sizes.items()}) - f) for x, f in formulas.items()}
        rest.jumps.append((seen(rate), {x: size for x, size in moves.items() if size != 0 and x != heading}))
    rest.jumps = [jump for jump in rest.jumps if jump[1]]
    rest.conditions = {name: seen(own) for name, own in model.conditions.items()}
    rest.safe = Junction(True, tuple(rest.conditions.values()))
    rest.walls = list(dict.fromkeys(case for g in rest.safe.inequalities() for case in cases(g)))
    rest.requirements = [own._replace(expr=seen(own.expr)) for own in model.requirements]
    rest.relays = {seen(argument): relay for argument, relay in model.relays.items()}
    require(len(rest.relays) == len(model.relays), "two relays become one in the body frame")
    rest.states, rest.symbols = ([x for x in own if x != heading] for own in (model.states, model.symbols))
    rest.moving = [x for x in rest.states if x in model.moving or x in carried]
    rest.normal = [x for x in model.normal if x != heading]
    rest.written = {name: value for name, value in model.written.items() if name not in names}
    rest.laws = {x: law for x, law in model.laws.items() if x != heading}
    del rest.drift[heading], rest.noise[heading], rest.start[heading]
    rest.corner = {x: low for x, (low, _) in rest.start.items()}
    require(rest.laws or rest.allowed.parts or rest.holds_at_start(rest.safe), "the start is not safe")
    return rest


def scattered(model: Model, heading: sympy.Symbol, reach: float) -> Points:
    """Points around the start at many distances, with headings over several turns."""
    random, spreads = np.random.default_rng(0), np.geomspace(NEAREST * reach, 2 * reach, SAMPLES)
    rows = {x: float(low) + spreads * random.standard_normal(SAMPLES) for x, (low, _) in model.start.items()}
    spans = model.disturbances | {heading: (-10, 10), TIME: (0, model.horizon or 10)}
    rows |= {x: random.uniform(float(low), float(high), SAMPLES) for x, (low, high) in spans.items()}
    return Points(model, np.array([rows.get(x, np.zeros(SAMPLES)) for x in model.symbols]))
