"""Records arithmetic for the machine, doing each distinct operation once, and differentiates it in reverse mode."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from safecheck.model.algebra.functions import FUNCTIONS
from safecheck.simulation.clock import Watch
from safecheck.simulation.machine import CALLS, Op, Program

_NAMES = {op: name for name, op in CALLS.items()}


class Row:
    """A value for each path: an input, a constant `scalar`, or `op` of `operands`. Arithmetic on rows is recorded."""

    __slots__ = ("index", "op", "operands", "scalar", "tape")

    def __init__(self, tape: Tape, op: int = 0, operands: tuple[Row, ...] = (), scalar: float = 0.0) -> None:
        self.tape, self.op, self.operands, self.scalar = tape, op, operands, scalar
        self.index, tape.length = tape.length, tape.length + 1

    def __add__(self, other: Value) -> Value:
        if other == 0:
            return self
        for one, rest in ((other, self), (self, other)):
            if isinstance(one, Row) and one.op == Op.AFFINE and one.operands[1] is self.tape.zero:
                return self.tape.apply(Op.AFFINE, one.operands[0], rest, one.scalar)
        return self.tape.apply(Op.ADD, self, other)

    def __mul__(self, other: Value) -> Value:
        if isinstance(other, Row):
            return self.tape.apply(Op.MULTIPLY, self, other)
        return 0.0 if other == 0 else self if other == 1 else self.tape.apply(Op.AFFINE, self, 0.0, other)

    def __neg__(self) -> Value:
        return self * -1.0

    def __sub__(self, other: Value) -> Value:
        return self + -other

    def __rsub__(self, other: Value) -> Value:
        return -self + other

    def __truediv__(self, other: Value) -> Value:
        return self.tape.apply(Op.DIVIDE, self, other)

    def __rtruediv__(self, other: Value) -> Value:
        return self.tape.apply(Op.DIVIDE, other, self)

    def __pow__(self, exponent: Fraction | int) -> Value:
        if exponent < 0:
            return 1.0 / self**-exponent
        if exponent.denominator > 2:
            return self.tape.apply(Op.POWER, self, float(exponent))
        if exponent.denominator == 2:
            return self.tape.apply(Op.SQRT, self) ** exponent.numerator
        if exponent <= 1:
            return self if exponent else 1.0
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    __radd__ = __add__
    __rmul__ = __mul__


Value = Row | float


class Tape:
    """The rows recorded so far. Each comes after its operands."""

    def __init__(self, watch: Watch) -> None:
        self.length, self.watch = 0, watch
        self._inputs: list[Row] = []
        self._known: dict[object, Row] = {}
        self.zero = self.row(0.0)

    def inputs(self, count: int, first: bool = False) -> list[Row]:
        """More inputs of the program, after those that it has or else `first`."""
        fresh = [Row(self) for _ in range(count)]
        self._inputs = fresh + self._inputs if first else self._inputs + fresh
        return fresh

    def row(self, value: Value) -> Row:
        if isinstance(value, Row):
            return value
        if value not in self._known:
            self._known[value] = Row(self, scalar=value)
        return self._known[value]

    def variable(self, value: Value) -> Row:
        """A copy of the value that `gradient` can tell from all others."""
        return Row(self, Op.ADD, (self.row(value), self.zero))

    def apply(self, op: int, a: Value, b: Value = 0.0, scalar: float = 0.0) -> Row:
        key = (op, (self.row(a), self.row(b)), scalar)
        if key not in self._known:
            self.watch()
            self._known[key] = Row(self, *key)
        return self._known[key]

    def step(self, value: Value) -> Value:
        """1 where the value is at least 0, else 0."""
        return self.apply(Op.STEP, value) if isinstance(value, Row) else float(value >= 0)

    def call(self, function: str, u: Value) -> Value:
        """A function of the table. At a jump its value is halfway, so sign(0) is 0."""
        row = FUNCTIONS[function]
        if not row.kinked:
            return self.apply(CALLS[function], u)
        # The function is a constant, plus its jumps, plus its slope integrated from 0: so a small u keeps its digits.
        total: Value = float(np.mean(list(row.values_at(Fraction(0)))))
        for low, high, slope, _ in row.pieces:
            part = u if low == -math.inf else self.apply(Op.MAX, u, float(low))
            part = part if high == math.inf else self.apply(Op.MIN, part, float(high))
            total += (part - float(min(max(0, low), high))) * float(slope)
        for point in row.breakpoints:
            before, after = row.values_at(point)
            side = self.step(u - float(point)) - self.step(float(point) - u)
            total += (side + float((point > 0) - (point < 0))) * float((after - before) / 2)
        return total

    def gradient(self, weighted: Iterable[tuple[Value, Value]], variables: Sequence[Value]) -> list[Value]:
        """The slopes of the sum of weight * value, for fixed weights. A jump counts as flat."""
        totals: dict[Value, Value] = {}
        for weight, value in weighted:
            totals[value] = totals.get(value, 0.0) + weight
        leaves = set(variables)
        for row in reversed(self._needed(totals, leaves)):
            if row.op and row not in leaves and totals.get(row, 0.0) != 0:
                for operand, slope in zip(row.operands, self._slopes(row), strict=False):
                    if operand.op or operand in leaves:
                        totals[operand] = totals.get(operand, 0.0) + totals[row] * slope
        return [totals.get(variable, 0.0) for variable in variables]

    def _slopes(self, row: Row) -> tuple[Value, ...]:
        """With respect to each operand; those left out are 0."""
        a, b = row.operands
        match row.op:
            case Op.ADD | Op.AFFINE:
                return 1.0 if row.op == Op.ADD else row.scalar, 1.0
            case Op.MULTIPLY:
                return b, a
            case Op.DIVIDE:
                return 1.0 / b, -row / b
            case Op.MIN | Op.MAX:
                first = self.step(a - b if row.op == Op.MAX else b - a)
                return first, 1.0 - first
            case Op.FINITE | Op.STEP:
                return (float(row.op == Op.FINITE),)
            case Op.SQRT:
                return (self.apply(Op.FINITE, 0.5 / row),)
            case Op.POWER:
                return (self.apply(Op.FINITE, row / a * b.scalar),)
        formula = FUNCTIONS[_NAMES[row.op]].derivative
        assert formula is not None
        return (formula(a, self.call),)

    def _needed(self, results: Iterable[Value], leaves: set[Value]) -> list[Row]:
        """The rows behind the results, as far back as the leaves, in the order of recording."""
        found = {row for row in results if isinstance(row, Row)}
        waiting = list(found)
        while waiting:
            self.watch()
            if (row := waiting.pop()) not in leaves:
                waiting += (fresh := set(row.operands) - found)
                found |= fresh
        return sorted(found, key=lambda row: row.index)

    def program(self, results: Iterable[Value]) -> Program:
        """Just the instructions that the results need. Rows are used again, so that they stay in the cache."""
        outputs = [self.row(value) for value in results]
        needed = self._needed(outputs, set())
        fixed = list(dict.fromkeys([*self._inputs, *(row for row in needed if not row.op)]))
        places, steps = {row: place for place, row in enumerate(fixed)}, [row for row in needed if row.op]
        code = np.array(list(self._placed(steps, places, {*fixed, *outputs})), np.uint32).reshape(-1, 4)
        presets = np.zeros(max(places.values(), default=0) + 1)
        presets[: len(fixed)] = [row.scalar for row in fixed]
        scalars = np.array([row.scalar for row in steps], float)
        return Program(code, scalars, presets, np.array([places[row] for row in outputs], np.uint32))

    def _placed(self, steps: list[Row], places: dict[Row, int], kept: set[Row]) -> Iterator[tuple[int, ...]]:
        """Each step's instruction. No result takes its own operand's place, which would keep it from vectorising."""
        last_use = {operand: row for row in steps for operand in row.operands}
        free: list[int] = []
        size = len(places)
        for row in steps:
            self.watch()
            places[row], size = (free.pop(), size) if free else (size, size + 1)
            yield row.op, places[row], *(places[operand] for operand in row.operands)
            free += (places[done] for done in dict.fromkeys(row.operands) if last_use[done] is row and done not in kept)
