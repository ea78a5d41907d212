"""Runs straight-line arithmetic on many paths at once: a row for each value, and a column, or lane, for each path.

A model reaches compiled code only as a table of numbers. So nothing is compiled per model.
"""

import enum
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from safecheck.model.algebra.functions import FUNCTIONS
from safecheck.simulation.compiling import compiled

LANES = 128  # More lanes spread the cost of decoding an instruction; fewer keep the rows in the cache.
_PADDING = 8  # Keeps rows from competing for the same cache sets.
_VECTOR = 16  # Loops are fastest over a multiple of this many lanes.


class Op(enum.IntEnum):
    """Operations on the rows a and b. Those of `CALLS` follow."""

    ADD = enum.auto()
    MULTIPLY = enum.auto()
    AFFINE = enum.auto()  # scalar * a + b
    MIN = enum.auto()  # This and MAX are NaN if a is.
    MAX = enum.auto()
    FINITE = enum.auto()  # a if that is finite, else b.
    STEP = enum.auto()  # 1 if a >= 0, else 0.
    DIVIDE = enum.auto()
    SQRT = enum.auto()
    POWER = enum.auto()


SMOOTH = tuple(name for name, row in FUNCTIONS.items() if not row.kinked)
CALLS = {name: max(Op) + 1 + index for index, name in enumerate(SMOOTH)}
_SIN, _COS, _TANH = CALLS["sin"], CALLS["cos"], CALLS["tanh"]

# The rough time of each operation on one lane, in multiplications. This is the unit of all `cost` and `work`.
_COSTS = np.full(max(CALLS.values()) + 1, 60)
_COSTS[: Op.DIVIDE], _COSTS[[Op.DIVIDE, Op.SQRT]], _COSTS[[_SIN, _COS, _TANH]] = 1, 4, 12


class Program(NamedTuple):
    """Instructions whose inputs are the first rows. No instruction overwrites an input, a constant or an output."""

    code: np.ndarray  # (instructions, 4): the operation, and the rows of the result, of a and of b.
    scalars: np.ndarray  # (instructions,)
    presets: np.ndarray  # (rows,): the value of each constant row.
    outputs: np.ndarray  # (outputs,): their rows.

    @property
    def cost(self) -> int:
        return int(_COSTS[self.code[:, 0]].sum())

    def fresh_rows(self) -> np.ndarray:
        """(rows, a little over LANES), with the constants in place."""
        return np.tile(self.presets[:, None], LANES + _PADDING)


# The first part has few enough bits that its product with a small multiple of 1/2 is exact.
_PI_HEAD = math.ldexp(round(math.ldexp(math.pi, 28)), -28)
_PI_TAIL = (math.pi - _PI_HEAD) + math.sin(math.pi)
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_SINE_RANGE = 1e6
_EXPM1_SERIES = tuple(1 / math.factorial(k) for k in range(13, 0, -1))
_TANH_RANGE, _DOUBLINGS = 20.0, 6  # Further out tanh rounds to 1. The doublings bring that range within the series'.


@compiled
def _sine(rows: np.ndarray, out: int, a: int, shift: float, lanes: int) -> None:
    """sin(a + shift * pi), in a form that the compiler vectorises. The C library's would be most of a step's cost."""
    far = False
    for i in range(lanes):
        x = rows[a, i]
        far |= abs(x) > _SINE_RANGE
        half_turns = np.floor(x * (1 / math.pi) + (shift + 0.5))
        y = (x - (half_turns - shift) * _PI_HEAD) - (half_turns - shift) * _PI_TAIL
        series = 0.0
        for coefficient in _SINE_SERIES:
            series = series * (y * y) + coefficient
        rows[out, i] = y * series * (1 - 2 * (half_turns - 2 * np.floor(half_turns / 2)))
    if far:
        for i in range(lanes):
            if abs(rows[a, i]) > _SINE_RANGE:
                rows[out, i] = math.cos(rows[a, i]) if shift else math.sin(rows[a, i])


@compiled
def _tanh(rows: np.ndarray, out: int, a: int, lanes: int) -> None:
    """The same for networks: tanh|x| = -e/(e + 2) with e = exp(-2|x|) - 1, and doubling x turns e into e*(e + 2)."""
    for i in range(lanes):
        x = rows[a, i]
        y = (_TANH_RANGE if abs(x) > _TANH_RANGE else abs(x)) * (-2 / 2**_DOUBLINGS)
        e = 0.0
        for coefficient in _EXPM1_SERIES:
            e = e * y + coefficient
        e *= y
        for _ in range(_DOUBLINGS):
            e *= e + 2
        rows[out, i] = math.copysign(e / (e + 2), x)


def _or_call(name: str, otherwise: Any) -> Callable[[int, float, float], float]:
    """Adds a function of the C library to the operations that `otherwise` carries out."""
    own, function = CALLS[name], getattr(math, name)

    def apply(op: int, a: float, b: float) -> float:
        return function(a) if op == own else otherwise(op, a, b)

    apply.__qualname__ += f"_{name}"  # Machine code is linked by name.
    return compiled(apply)


@compiled
def _scalar(op: int, a: float, b: float) -> float:
    return a**b


for _name in SMOOTH:
    if CALLS[_name] not in (_SIN, _COS, _TANH):
        _scalar = _or_call(_name, _scalar)


@compiled
def execute(program: Program, rows: np.ndarray, used: int) -> None:
    """Carry out the program on at least the first `used` lanes."""
    code, lanes = program.code, used if used < 4 else (used + _VECTOR - 1) // _VECTOR * _VECTOR
    for line in range(len(code)):
        op, out, a, b = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        if op == Op.AFFINE:
            scalar = program.scalars[line]
            for i in range(lanes):
                rows[out, i] = scalar * rows[a, i] + rows[b, i]
        elif op == Op.MULTIPLY:
            for i in range(lanes):
                rows[out, i] = rows[a, i] * rows[b, i]
        elif op == Op.ADD:
            for i in range(lanes):
                rows[out, i] = rows[a, i] + rows[b, i]
        elif op == Op.DIVIDE:
            for i in range(lanes):
                rows[out, i] = rows[a, i] / rows[b, i]
        elif op == Op.FINITE:
            for i in range(lanes):
                first, second = rows[a, i], rows[b, i]
                rows[out, i] = first if abs(first) < math.inf else second
        elif op == Op.MIN or op == Op.MAX:
            side = 1.0 if op == Op.MAX else -1.0
            for i in range(lanes):
                first, second = rows[a, i], rows[b, i]
                rows[out, i] = second if side * second > side * first else first
        elif op == Op.STEP:
            for i in range(lanes):
                rows[out, i] = 1.0 if rows[a, i] >= 0 else 0.0
        elif op == Op.SQRT:
            for i in range(lanes):
                rows[out, i] = math.sqrt(rows[a, i])
        elif op in (_SIN, _COS):
            _sine(rows, out, a, 0.5 * (op == _COS), lanes)
        elif op == _TANH:
            _tanh(rows, out, a, lanes)
        else:
            for i in range(lanes):
                rows[out, i] = _scalar(op, rows[a, i], rows[b, i])
