"""Generated model text means what a plain evaluation of it says.

The plain evaluation reads the text with Python's own parser and computes with mpmath, simplifying nothing. It shares
no code with `safecheck.model`. The simulator cannot be this oracle, because it reads the same `Sde` as the proofs.
"""

import ast
import itertools
import random
from collections import Counter
from fractions import Fraction

import mpmath
import pytest

from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.algebra.balls import constant_range, constant_sign
from safecheck.model.algebra.expressions import Symbol, substitute
from safecheck.model.algebra.intervals import holds

pytestmark = pytest.mark.filterwarnings("ignore::safecheck.errors.SafecheckWarning")
mp = mpmath.mp.clone()
mp.dps = 60
STATES, DIFFERENTIALS = ("x", "y"), ("dt", "dW1", "dW_b")
COORDINATES = [Fraction(n, 4) for n in (-8, -4, -3, -1, 0, 0, 1, 2, 4, 4, 7, 10)]


class Undefined(Exception):
    pass


class NoSingleValue(Exception):
    """sign(0), or a number too large to be worth comparing."""


def clip(u, low, high):
    if low > high + 1e-45:
        raise Undefined
    return min(max(u, low), high)


def sign(u):
    if u == 0:
        raise NoSingleValue
    return mp.sign(u)


NAMES = ["sin", "cos", "tan", "exp", "log", "ln", "log10", "sqrt", "tanh", "atan", "sinh", "cosh", "asin", "acos"]
PLAIN = {name: getattr(mp, name) for name in NAMES} | {"abs": abs, "min": min, "max": max, "clip": clip, "sign": sign}
OPERATORS = {ast.Add: mp.fadd, ast.Sub: mp.fsub, ast.Mult: mp.fmul, ast.Div: mp.fdiv, ast.Pow: mp.power}


def plain(text, values):
    """The value of an expression or a condition. Every term is evaluated, so that an undefined one shows."""

    def value(node):
        match node:
            case ast.Constant(number):
                return mp.mpf(str(number))
            case ast.Name(name):
                return plain(values[name], values) if isinstance(values[name], str) else values[name]
            case ast.UnaryOp(op, operand):
                return -value(operand) if isinstance(op, ast.USub) else value(operand)
            case ast.BinOp(left, op, right):
                base = value(left)
                if isinstance(op, ast.Pow) and base <= 0 and any(isinstance(n, ast.Name) for n in ast.walk(right)):
                    raise Undefined  # x^y is exp(y*log(x)).
                return real(OPERATORS[type(op)], base, value(right))
            case ast.Call(ast.Name(name), arguments):
                return real(PLAIN[name], *map(value, arguments))
            case ast.BoolOp(op, parts):
                return (all if isinstance(op, ast.And) else any)([value(part) for part in parts])
            case ast.Compare(left, ops, others):
                gaps = [real(mp.fsub, b, a) for a, b in itertools.pairwise([value(side) for side in (left, *others)])]
                return all(gap > 0 if isinstance(ops[0], ast.Lt | ast.LtE) else gap < 0 for gap in gaps)

    return value(ast.parse(" ".join(text.replace("^", "**").replace("−", "-").split()), mode="eval").body)


def real(function, *arguments):
    try:
        found = function(*arguments)
    except ZeroDivisionError:
        raise Undefined from None
    if isinstance(found, mp.mpc) or not mp.isfinite(found) or (function is mp.tan and abs(found) > 1e40):
        raise Undefined
    if abs(found) > 1e8 or 1e-50 < abs(found) < 1e-20:
        raise NoSingleValue
    return found if abs(found) > 1e-50 else mp.zero  # What is left of 0.1*x - x/10.


class Writer:
    """Random model text. It brackets at random, so that precedence decides much of the meaning."""

    def __init__(self, seed):
        self.rng = random.Random(seed)

    def spaced(self, *words):
        gaps = ["", "", " ", " ", " ", "  ", "\t", "\u00a0", "\n", "\n  "]
        return "".join(word + self.rng.choice(gaps) for word in words)

    def expression(self, depth, leaves=("x", "y", "x", "y", "t", "k", "u"), smooth=False):
        pick = self.rng.choice
        if depth <= 0:
            return pick([*leaves, *leaves, *leaves, "1", "2", "0.1", ".5", "3e-1", "pi"])
        a, b, c = (self.expression(depth - pick([1, 1, 2]), leaves, smooth) for _ in range(3))
        forms = [
            *[(a, pick(["+", "-", "−", "*", "*", "/"]), b)] * 5,
            ("(", a, ")", pick("*/"), "(", b, ")"),
            (pick("-+"), a),
            ("(", a, ")", pick(["^", "**"]), "(", pick(["2", "3", "-1", "-2", "1/2", "3/2", "-1/3", "0", "y"]), ")"),
            ("-", pick(leaves), "^", pick(["2", "-1", "2^2", "0.5"]), "*", a),
            *[(pick(NAMES), "(", a, ")")] * 3,
            pick([("sqrt(", a, ")^2"), ("(", a, ")/(", a, ")"), ("0*log(", a, ")"), ("1/(1/(", a, "))")]),
            pick([("asin(", a, ") - asin(", a, ")"), ("sqrt(", a, ")*sqrt(", a, ")"), ("sqrt((", a, ")^2)")]),
        ]
        kinked = [
            (pick(["abs", "abs", "abs", "abs", "sign"]), "(", a, ")"),
            (pick(["min", "max"]), "(", a, ", ", b, *pick([(), (", ", c)]), ")"),
            ("clip(", a, ", ", *pick([("-1", ", ", "0.5"), (b, ", ", c)]), ")"),
        ]
        return self.spaced(*pick(forms if smooth else forms + kinked))

    def condition(self, depth):
        pick = self.rng.choice
        if depth > 0 and pick([True, False]):
            parts = [pick(["({})", "{}"]).format(self.condition(depth - 1)) for _ in range(2)]
            return pick([" and ", " or ", "\nand ", " or\n"]).join(parts)
        relation, side = pick(["<", "<=", ">", ">="]), self.expression(2)
        side = f"({side})" if "\n" in side and self.rng.random() < 0.8 else side
        low, high = ("-1", "2") if relation[0] == "<" else ("2", "-1")
        return self.spaced(*pick([(side, relation, self.expression(1)), (low, relation, side, relation, high)]))

    def model(self):
        """The model's data, and its conditions one by one."""
        stratonovich = self.rng.random() < 0.2
        dynamics = []
        for state in STATES:
            drift, shared, noise = (self.expression(depth, smooth=stratonovich) for depth in (2, 0, 1))
            dynamics.append(self.spaced(f"d{state}", "=", f"({drift})*dt", "-", f"({shared})*(dW1 + ({noise})*dW_b)/2"))
        # The start is outside, and the safe set is never empty, so the loader refuses little before the comparison.
        conditions = ["x < 0.29 or 0.31 < x", *(f"{self.condition(depth)} or 50 < x" for depth in (1, 0))]
        data = {
            "dynamics": dynamics,
            "safe": [conditions[0], "\n".join(conditions[1:])] if self.rng.random() < 0.15 else conditions,
            "initial": {"x": 0.3, "y": 0.2},
            "parameters": {"k": self.rng.choice(["1.5", "1/4"])},
            "definitions": {"u": self.spaced("x", "-", self.expression(1, ("y", "k", "t"), smooth=stratonovich))},
            "calculus": "stratonovich" if stratonovich else "ito",
        }
        return data, conditions


def expected(data, conditions, point):
    """Each state's drift and noises in Ito form, and whether the point is safe."""
    values = {name: mp.mpf(v.numerator) / v.denominator for name, v in point.items()} | {"pi": +mp.pi}
    values |= data["parameters"] | data["definitions"]

    def coefficient(i, differential, **moved):
        unit = {name: mp.mpf(name == differential) for name in DIFFERENTIALS}
        return plain(data["dynamics"][i].partition("=")[2], values | unit | moved)

    rows = [[coefficient(i, name) for name in DIFFERENTIALS] for i in range(len(STATES))]
    safe = all([plain(condition, values) for condition in conditions])  # noqa: C419
    if data["calculus"] == "stratonovich":
        step = mp.mpf(1e-15)
        for (i, row), (j, state), k in itertools.product(enumerate(rows), enumerate(STATES), (1, 2)):
            above, below = (coefficient(i, DIFFERENTIALS[k], **{state: values[state] + s}) for s in (step, -step))
            row[0] += rows[j][k] * (above - below) / (4 * step)
    return rows, safe


def loaded(sde, point):
    """The same from the loaded model. Raises Undefined outside its domain."""

    def at(expr):
        return substitute(expr, {Symbol(name): value for name, value in point.items()})

    def sign_of(expr):
        try:
            return constant_sign(at(expr))
        except InputError:
            return "undefined"

    signs = [(sign_of(requirement.expr), requirement.need.value) for requirement in sde.domain]
    if any(found not in (*allowed, None, "undefined") for found, allowed in signs):
        raise Undefined
    if any(found in (None, "undefined") for found, _ in signs):
        raise NoSingleValue
    columns = [dict(zip(sde.noises, row, strict=True)) for row in sde.diffusion]
    rows = [[drift, *map(noises.get, DIFFERENTIALS[1:])] for drift, noises in zip(sde.drift, columns, strict=True)]
    safe = holds(sde.safe_set, lambda side: {None: None, 1: True}.get(sign_of(side), False))
    return [[float(constant_range(at(entry))[0]) for entry in row] for row in rows], safe


def outcome(read, *arguments):
    try:
        return read(*arguments)
    except Undefined:
        return "undefined"
    except NoSingleValue:
        return None


def compared(seed):
    """What was compared for one generated model. Fails if the two readings differ."""
    writer = Writer(seed)
    data, conditions = writer.model()
    try:
        sde = Model.from_data(data).sde
    except InputError:
        return ["refused"]
    assert data["safe"] == conditions, "two conditions on two lines were read as one"
    found = []
    for _ in range(0 if sde.disturbances else 8):
        point = {name: writer.rng.choice(COORDINATES) for name in (*STATES, "t")}
        theirs = outcome(expected, data, conditions, point)
        ours = theirs and outcome(loaded, sde, point)
        if ours and "undefined" in (ours, theirs):
            # A derivative may be undefined where its function is not, and then no reading is claimed.
            assert ours == theirs or data["calculus"] == "stratonovich", (data, point)
            found.append("undefined")
        elif ours:
            assert ours[1] in (theirs[1], None), (data, point)
            for mine, other in zip(ours[0], theirs[0], strict=True):
                assert mine == pytest.approx([float(v) for v in other], rel=1e-9, abs=1e-9), (data, point)
            found.append("safe" if theirs[1] else "unsafe")
    return found


def test_generated_models_mean_what_their_text_says():
    counts = Counter(kind for seed in range(140) for kind in compared(seed))
    assert min(counts["safe"], counts["unsafe"], counts["undefined"]) > 50, counts
