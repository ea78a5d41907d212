"""Runs straight-line arithmetic on many paths at once.

A model reaches compiled code only as a table of numbers. So nothing is compiled per model, and the compiled code is
cached on disk.
"""

import enum
import math

import numpy as np

from safecheck.simulation.compiling import compiled


class Op(enum.IntEnum):
    """`STEP` is 1 from 0 upward, else 0. `FINITE` is its first operand if that is finite, else its second."""

    ADD = enum.auto()
    SUBTRACT = enum.auto()
    MULTIPLY = enum.auto()
    DIVIDE = enum.auto()
    POWER = enum.auto()
    FINITE = enum.auto()
    STEP = enum.auto()
    CLAMP = enum.auto()
    SQRT = enum.auto()
    SIN = enum.auto()
    COS = enum.auto()
    TAN = enum.auto()
    EXP = enum.auto()
    LOG = enum.auto()
    TANH = enum.auto()
    ATAN = enum.auto()


# The first part has few enough bits that its product with a small multiple of 1/2 is exact.
_PI_HEAD = math.ldexp(round(math.ldexp(math.pi, 28)), -28)
_PI_TAIL = (math.pi - _PI_HEAD) + math.sin(math.pi)
_SINE_SERIES = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_SINE_RANGE = 1e6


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
def execute(code: np.ndarray, rows: np.ndarray, lanes: int) -> None:
    """Carry out each instruction (operation, result row, operand row, operand row) on the first `lanes` columns."""
    for line in range(len(code)):
        op, out, a, b = code[line, 0], code[line, 1], code[line, 2], code[line, 3]
        if op == Op.MULTIPLY:
            for i in range(lanes):
                rows[out, i] = rows[a, i] * rows[b, i]
        elif op == Op.ADD:
            for i in range(lanes):
                rows[out, i] = rows[a, i] + rows[b, i]
        elif op == Op.SUBTRACT:
            for i in range(lanes):
                rows[out, i] = rows[a, i] - rows[b, i]
        elif op == Op.DIVIDE:
            for i in range(lanes):
                rows[out, i] = rows[a, i] / rows[b, i]
        elif op == Op.FINITE:
            for i in range(lanes):
                first, second = rows[a, i], rows[b, i]
                rows[out, i] = first if abs(first) < math.inf else second
        elif op == Op.SQRT:
            for i in range(lanes):
                rows[out, i] = math.sqrt(rows[a, i])
        elif op == Op.SIN or op == Op.COS:
            _sine(rows, out, a, 0.5 * (op == Op.COS), lanes)
        else:
            for i in range(lanes):
                rows[out, i] = _other(op, rows[a, i], rows[b, i])


@compiled
def _other(op: int, a: float, b: float) -> float:
    if op == Op.CLAMP:
        return 0.0 if a < 0 else a
    if op == Op.STEP:
        return 1.0 if a >= 0 else 0.0
    if op == Op.EXP:
        return math.exp(a)
    if op == Op.LOG:
        return math.log(a)
    if op == Op.TANH:
        return math.tanh(a)
    if op == Op.ATAN:
        return math.atan(a)
    if op == Op.TAN:
        return math.tan(a)
    return a**b
