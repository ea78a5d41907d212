"""Records arithmetic as instructions for the machine, doing each distinct operation once."""

from __future__ import annotations

import functools
import operator
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from safecheck.model.algebra.expressions import Call, Expr, Power, Product, Sum, Symbol, unknown_node
from safecheck.numeric import evaluate
from safecheck.simulation.machine import Op


@dataclass(frozen=True)
class Row:
    """A value for each path. Arithmetic on rows is recorded on their tape."""

    tape: Tape
    index: int

    def __add__(self, other: Value) -> Value:
        return self if other == 0 else self.tape.apply(Op.ADD, self, other)

    def __mul__(self, other: Value) -> Value:
        return 0.0 if other == 0 else self if other == 1 else self.tape.apply(Op.MULTIPLY, self, other)

    def __sub__(self, other: Value) -> Value:
        return self if other == 0 else self.tape.apply(Op.SUBTRACT, self, other)

    def __rsub__(self, other: Value) -> Value:
        return self.tape.apply(Op.SUBTRACT, other, self)

    __radd__ = __add__
    __rmul__ = __mul__


Value = Row | float


class Tape:
    """`presets` holds each row's value before the first instruction, which matters for the constants."""

    def __init__(self) -> None:
        self.presets: list[float] = []
        self._constants: dict[float, Row] = {}
        self._results: dict[tuple[Op, int, int], Row] = {}

    def new_row(self, preset: float = 0.0) -> Row:
        self.presets.append(preset)
        return Row(self, len(self.presets) - 1)

    def index(self, value: Value) -> int:
        if isinstance(value, Row):
            return value.index
        if value not in self._constants:
            self._constants[value] = self.new_row(value)
        return self._constants[value].index

    def apply(self, op: Op, a: Value, b: Value = 0.0) -> Row:
        key = (op, self.index(a), self.index(b))
        if key not in self._results:
            self._results[key] = self.new_row()
        return self._results[key]

    def step(self, value: Value) -> Value:
        """1 where the value is at least 0, else 0."""
        return self.apply(Op.STEP, value) if isinstance(value, Row) else float(value >= 0)

    def code(self) -> np.ndarray:
        lines = [(op, out.index, a, b) for (op, a, b), out in self._results.items()]
        return np.array(lines, dtype=np.uint32).reshape(-1, 4)

    def record(self, expr: Expr, values: Mapping[str, Value], clamped: Collection[Expr]) -> Value:
        """The value of an expression. Under a root, an expression in `clamped` counts as 0 where it is negative."""
        if not expr.names:
            return float(evaluate(expr))
        parts = [self.record(child, values, clamped) for child in expr.children]
        match expr:
            case Symbol(name):
                return values[name]
            case Sum():
                return functools.reduce(operator.add, parts)
            case Product():
                return functools.reduce(operator.mul, parts)
            case Call(function, _):
                if function.upper() not in Op.__members__:
                    raise unknown_node(expr)
                return self.apply(Op[function.upper()], parts[0])
        assert isinstance(expr, Power)
        base, exponent = parts[0], expr.exponent
        if exponent.denominator > 1 and expr.base in clamped:
            base = self.apply(Op.CLAMP, base)
        if exponent.denominator > 2:
            return self.apply(Op.POWER, base, float(exponent))
        whole = _whole_power(self.apply(Op.SQRT, base) if exponent.denominator == 2 else base, abs(exponent.numerator))
        return whole if exponent > 0 else self.apply(Op.DIVIDE, 1.0, whole)


def _whole_power(base: Value, exponent: int) -> Value:
    if exponent == 1:
        return base
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half
