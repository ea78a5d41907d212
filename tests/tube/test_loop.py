"""Lemmas 1 to 3 at sample points: inside the guards, the loop holds the model's true drift, noise and walls."""

import random
from fractions import Fraction as F

import numpy as np
import pytest
from flint import fmpq
from scipy.optimize import linprog

import safecheck
from safecheck.model.algebra.expressions import Symbol, call
from safecheck.model.algebra.functions import FUNCTIONS
from safecheck.numeric import evaluate, evaluate_all
from safecheck.proof.tube.loop import Plant, Stretch
from safecheck.proof.tube.ranges import Range, chords
from safecheck.search.tube.linear import floats, rational

# Each is defined for every argument.
WRAPPERS = (
    *(f"{name}(#)" for name in ("sin", "cos", "tanh", "atan", "abs", "sign")),
    *(f"{name}(sin(#)/2)" for name in ("tan", "exp", "sinh", "cosh", "asin", "acos")),
    *("log(2 + cos(#))", "sqrt(1 + (#)^2)", "1/(2 + sin(#))", "(#)^2", "(#)^3/4", "max(#, 0.1)", "clip(#, -0.3, 0.5)"),
)


def term(draw, depth, names):
    if depth == 0:
        return draw.choice([*names, *names, "0.4", "pi/5"])
    first, second = term(draw, depth - 1, names), term(draw, draw.randrange(depth), names)
    shapes = [draw.choice(WRAPPERS).replace("#", first)] * 2 + [f"({first})*({second})", f"({first} - 0.7*{second})"]
    return draw.choice(shapes)


class Anything:
    """Any choices must give a true enclosure."""

    def __init__(self, draw, width):
        self.draw, self.width = draw, width

    def level(self, row, node):
        return rational(self.width * self.draw.uniform(0.5, 1))

    def ranks(self, product, factors):
        return [self.draw.randrange(3) for _ in factors]


def reaches(columns, limits, target):
    """Whether the target is a sum of the columns, each times a number within its limit."""
    slack = 1e-9 * np.eye(len(target))
    matrix = np.vstack([columns * np.reshape(limits, (-1, 1)), slack]).T
    scale = np.abs(matrix).sum(axis=1)
    return linprog(np.zeros(matrix.shape[1]), A_eq=matrix / scale[:, None], b_eq=target / scale, bounds=(-1, 1)).success


@pytest.mark.filterwarnings("ignore:.*nothing uses")
@pytest.mark.parametrize("seed", range(60))
def test_the_loop_holds_the_model(seed):
    draw, names = random.Random(seed), ["x", "y", "x", "y", "t", "k", "push"]
    noise = [term(draw, 2, names) for _ in range(2)]
    model = safecheck.Model(
        dynamics=[
            f"d{state} = ({term(draw, 3, names)})*dt + (2 + {own})*dW" for state, own in zip("xy", noise, strict=True)
        ],
        safe=[f"x + {draw.choice(['', '-'])}{draw.choice(['(x - y)^2', 'cos(x)', 'sin(y + t)*k', 'x*y*y'])} < 9"],
        initial={"x": 0, "y": 0},
        parameters={"k": [0.5, 0.6]},
        disturbances={"push": [-0.2, 0.1]},
        horizon=1,
    )
    plant, width, length = Plant(model.sde), draw.choice([0.05, 0.5, 1.5]), draw.choice([0.001, 0.3])
    first = np.array([draw.choice([0, draw.uniform(-1, 1)]) for _ in "xy"])
    last, bend = (draw.choice([0, 1]) * length * np.array([draw.uniform(-1, 1) for _ in "xy"]) for _ in range(2))
    push = draw.choice([[], [], [1.5]])
    vectors = (tuple(map(rational, own)) for own in (first, first + last, bend, push))
    loop = plant.loop(Stretch(fmpq(1, 2), fmpq(1, 2) + rational(length), *vectors), Anything(draw, width))
    rows, matrix = floats(loop.rows, 2), floats(loop.matrix, 2)
    for _ in range(8):
        x, part = np.array([draw.gauss(0, 1) for _ in "xy"]), draw.choice([0, 1, draw.random()])
        furthest = max((abs(rows[row] @ x) / float(level) for row, level in loop.levels.items()), default=1)
        x *= draw.choice([1, 1, draw.random()]) / furthest
        point = first + part * last + bend * part * (1 - part) + x
        values = dict(zip("xy", point, strict=True)) | {"t": 0.5 + part * length}
        values |= {"k": draw.choice([0.5, 0.6]), "push": draw.choice([-0.2, 0.1])}
        rest = np.array(evaluate_all(plant.drift, values)) - (last + bend * (1 - 2 * part)) / length - matrix @ x
        rest += sum(push) * np.array(evaluate_all(plant.columns[0], values))
        limits = [1 if own.row is None else abs(rows[own.row] @ x) for own in loop.inputs]
        assert reaches(floats([own.column for own in loop.inputs], 2), limits, rest)
        centre, *others = floats(loop.noise[0], 2)
        assert reaches(
            np.reshape(others, (-1, 2)), np.ones(len(others)), evaluate_all(plant.columns[0], values) - centre
        )
        for wall, output in loop.walls.items():
            value = evaluate(wall, values) - sum(float(lead) * rows[row] @ x for row, lead in output.linear.items())
            slack = 1e-9 + sum(float(size) * abs(rows[row] @ x) for row, size in output.sizes.items())
            assert float(output.nominal.low) - slack <= value <= float(output.nominal.high) + slack


@pytest.mark.parametrize("bend", [1, -3])
def test_a_bent_path_is_enclosed_around_its_own_middle(bend):
    """The path is `f (1 - f) bend`, which is 0 at both ends and `bend / 4` halfway."""
    plant = Plant(safecheck.Model(["dx = dW"], ["x > -9"], {"x": 0}, horizon=1).sde)
    stretch = Stretch(fmpq(0), fmpq(1), (fmpq(0),), (fmpq(0),), (fmpq(bend),))
    (wall,) = plant.loop(stretch, Anything(random.Random(0), 1)).walls.values()
    assert wall.nominal.low <= 9 <= wall.nominal.high
    assert wall.nominal.middle == 9 + fmpq(bend, 4)


FORMULAS = [call(name, Symbol("u")) for name in FUNCTIONS] + [
    Symbol("u") ** F(p) for p in ("2", "3", "-1", "1/2", "-3/2")
]


@pytest.mark.parametrize("formula", FORMULAS, ids=str)
@pytest.mark.parametrize("middle", [0, 0.45, -0.9, 1.3])
@pytest.mark.parametrize("radius", [0, 0.05])
def test_chords_hold_their_slopes_and_little_more(formula, middle, radius):
    nominal, deviation = Range(rational(middle - radius), rational(middle + radius)), Range(fmpq(-3, 8), fmpq(1, 2))
    u = np.linspace(middle - radius, middle + radius, 5)[:, None]
    pieces = chords(formula, nominal, deviation)
    if pieces is None:  # Then there must be a jump, a vertical tangent or the end of the domain on the way.
        values = evaluate(formula, {"u": np.linspace(middle - radius - 0.375, middle + radius + 0.5, 2001)})
        assert not np.abs(np.diff(values)).max() < 0.02
        return
    found = []
    for piece, slopes in pieces:
        d = np.linspace(float(piece.low), float(piece.high), 20)
        d = d[d != 0]
        found.append(true := (evaluate(formula, {"u": u + d}) - evaluate(formula, {"u": u})) / d)
        assert float(slopes.low) - 1e-9 <= true.min() <= true.max() <= float(slopes.high) + 1e-9
    width = max(float(own.high) for _, own in pieces) - min(float(own.low) for _, own in pieces)
    if not radius and not getattr(getattr(formula, "row", None), "kinked", False):
        assert width <= 1.35 * (max(map(np.max, found)) - min(map(np.min, found)))
