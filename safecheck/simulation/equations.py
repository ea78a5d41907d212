"""A model's equations on a tape, with each disturbance replaced by one admissible signal.

The step is Euler-Maruyama with Heun's correction of the drift. That is of weak order 2 for additive noise, and the
energy that it adds to an oscillator is of order dt^3, where the plain step adds order dt. The noise's
size is taken at the step's first state, as Ito's integral demands, but at its middle time.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from safecheck.model.algebra.expressions import TIME, Call, Expr, Power, Product, Sum, Symbol, fold, unknown_node, walk
from safecheck.model.regions import AllOf, Positive, Region, inequalities
from safecheck.model.sde import Sde
from safecheck.numeric import evaluate
from safecheck.simulation.clock import Watch
from safecheck.simulation.machine import Op
from safecheck.simulation.tape import Tape, Value

_AT_WALL = 1e-150  # Stands for the clearance of a point that is on or past a wall, where its reciprocal is wanted.


@dataclass(frozen=True)
class Signal:
    """What the disturbances do. Each is read from the state at the start of a step, and held over it.

    Without `aims` they keep their `levels`. Otherwise each one that can move the aims' walls takes the end of its
    interval that does most for them `lead` from now, as forecast in `depth` Euler steps. An aim is a part of the safe
    set, and +1 to push toward its boundary or -1 to push away. Nearer walls count for more.
    """

    levels: tuple[float, ...] = ()
    aims: tuple[tuple[Region, int], ...] = ()
    lead: float = 0.0
    depth: int = 1
    text: str = ""


class Equations(Tape):
    """A tape whose first inputs are `point`. A point is the states, then the time."""

    def __init__(self, sde: Sde, signal: Signal, watch: Watch) -> None:
        super().__init__(watch)
        self.sde, self.signal = sde, signal
        self.point: Sequence[Value] = self.inputs(len(sde.states) + 1)
        # A step may overshoot the zero of a root in the noise or in a wall. There the radicand counts as 0.
        self.noise_radicands = radicands(entry for row in sde.diffusion for entry in row)
        self._clamped = {*self.noise_radicands, *radicands(inequalities(sde.safe_set))}
        self._names = (*sde.states, TIME.name, *(name for name, _ in sde.disturbances))
        self._recorded: dict[tuple[Value, ...], dict[Expr, Value]] = {}
        self._pushes: Sequence[Value] = [self.row(level) for level in signal.levels]
        if signal.aims:
            self._pushes = self._feedback()

    def at(self, point: Sequence[Value]) -> Callable[[Expr], Value]:
        """Gives the value of any expression at the point."""
        values = (*point, *self._pushes)
        known = self._recorded.setdefault(values, {})
        known.update(zip(map(Symbol, self._names), values, strict=True))
        return lambda expr: fold(expr, self._record, known)

    def _record(self, expr: Expr, parts: list[Value]) -> Value:
        match expr:
            case _ if not expr.names:
                return float(evaluate(expr))
            case Sum():
                return functools.reduce(operator.add, parts)
            case Product():
                return functools.reduce(operator.mul, parts)
            case Call(function, _):
                return self.call(function, parts[0])
            case Power(base, exponent):
                clamped = exponent.denominator > 1 and base in self._clamped
                return (self.apply(Op.MAX, parts[0]) if clamped else self.row(parts[0])) ** exponent
        raise unknown_node(expr)

    def stepped(self, dt: Value, increments: Sequence[Value], corrected: bool = True) -> list[Value]:
        """The point after one step, over which the noises change by `increments`. Uncorrected, it is Euler's."""
        old, sde = self.at(self.point), self.sde
        midway = self.at([*self.point[:-1], self.point[-1] + dt * (0.5 * corrected)])
        new = [
            x + old(drift) * dt + sum(midway(entry) * dw for entry, dw in zip(row, increments, strict=True))
            for x, drift, row in zip(self.point, sde.drift, sde.diffusion, strict=False)
        ]
        new.append(self.point[-1] + dt)
        predicted = self.at(new)
        for i, drift in enumerate(sde.drift):
            if corrected and drift.names:  # The prediction may lie beyond a wall, where the drift need not be defined.
                new[i] += self.apply(Op.FINITE, predicted(drift) - old(drift)) * (dt * 0.5)
        return new

    def clearance(self, region: Region, point: Sequence[Value]) -> Value:
        """Positive just inside the region. Around the corners of an obstacle it is smooth, like a distance."""
        if isinstance(region, Positive):
            return self.at(point)(region.expr)
        parts = [self.clearance(part, point) for part in region.parts]
        if isinstance(region, AllOf):
            return functools.reduce(functools.partial(self.apply, Op.MIN), parts)
        highest = functools.reduce(functools.partial(self.apply, Op.MAX), parts)
        squares = sum(self.apply(Op.MAX, part) ** 2 for part in parts)
        return self.apply(Op.SQRT, squares) + self.apply(Op.MIN, highest)

    def _feedback(self) -> list[Value]:
        """Bang-bang control of the aims' logarithmic barrier, which does not depend on how each wall is scaled."""
        signal, levels = self.signal, self._pushes
        self._pushes = variables = [self.variable(level) for level in levels]
        ahead, dt = self.point, signal.lead / signal.depth
        for _ in range(signal.depth):
            rates = [*map(self.at(ahead), self.sde.drift), 1.0]
            ahead = [x + rate * dt for x, rate in zip(ahead, rates, strict=True)]
        clearances = [(-float(side), self.clearance(region, ahead)) for region, side in signal.aims]
        weighted = [(side / self.apply(Op.MAX, clearance, _AT_WALL), clearance) for side, clearance in clearances]
        gains, pushes = self.gradient(weighted, variables), []
        for (_, span), level, gain in zip(self.sde.disturbances, levels, gains, strict=True):
            low, high = float(evaluate(span.low)), float(evaluate(span.high))
            pushes.append(level if gain == 0 else self.row(self.step(gain) * (high - low) + low))
        return pushes


def radicands(exprs: Iterable[Expr]) -> list[Expr]:
    powers = (node for node in walk(*exprs) if isinstance(node, Power) and node.names)
    return list(dict.fromkeys(node.base for node in powers if node.exponent.denominator > 1))
