"""Affine arithmetic on the expression graph, over one segment and inside its guards (lemma 1)."""

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from flint import fmpq

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.expressions import Call, Expr, Number, Pi, Power, Product, Sum, fold, unknown_node
from safecheck.proof.tube.ranges import NOTHING, UNIT, Range, chords, enclosed, formula_of, slopes

MAX_REMAINDERS = 100_000

Vector = tuple[fmpq, ...]
Combination = dict[int, fmpq]  # Coefficients that are not 0: of the n states' deviations, then of the remainders.


@dataclass(slots=True)
class Form:
    """A node's value is its nominal value, a function of time alone, plus `deviation`.

    At a time s after the middle of the segment, the nominal value lies in `nominal` and in `middle + slope * s`.
    The whole value lies in `limits`, if there are any.
    """

    middle: Range
    slope: Range
    nominal: Range
    deviation: Combination
    limits: Range | None


class Remainder(NamedTuple):
    """A signal w, which `node` brought in, with |w| <= |row . x| for the row of that number, or |w| <= 1 for None.

    Inside the guards it also lies in `span`, if there is one.
    """

    row: int | None
    node: Expr
    span: Range | None = None


class Choices(Protocol):
    """What a proof is free to choose. Any answers give a true enclosure."""

    def level(self, row: Vector, node: Expr) -> fmpq:
        """The half-width, at least 0, of the guard on `row`. It is `node` that first needs it."""

    def ranks(self, product: Expr, factors: Sequence[Form]) -> Sequence[int]:
        """A number for each factor. Those of higher rank act as gains on those of lower rank."""


class Forms:
    """The forms of all nodes on a segment, which reaches `half` either side of its middle, for `size` states.

    The caller puts the forms of the symbols into `known`. `rows` are the combinations of the states met so far, each
    with 1 as its largest entry, and `levels` has the half-width of those that are guarded.
    """

    def __init__(self, size: int, half: fmpq, choices: Choices) -> None:
        self.size, self.time, self.choices = size, Range.within(half), choices
        self.known: dict[Expr, Form] = {}
        self.remainders: list[Remainder] = []
        self.rows: list[Vector] = []
        self.levels: dict[int, fmpq] = {}
        self._row_numbers: dict[str, int] = {}

    def of(self, expr: Expr) -> Form:
        return fold(expr, self._form, self.known)

    def mixed(self, terms: Iterable[tuple[fmpq, Expr]]) -> Form:
        """The form of a sum of numbers times expressions."""
        pairs = ((self.moving(Range.at(number), NOTHING, {}), expr) for number, expr in terms)
        return self._total([self._product(expr, [number, self.of(expr)]) for number, expr in pairs])

    def moving(self, middle: Range, slope: Range, deviation: Combination, limits: Range | None = None) -> Form:
        nominal = (middle + slope * self.time).rounded()
        return Form(middle.rounded(), slope.rounded(), nominal, deviation, limits if deviation else nominal)

    def anything_in(self, values: Range, node: Expr) -> Form:
        """A signal of which only the range is known."""
        deviation = {self._remainder(None, node): values.radius} if values.radius else {}
        return self.moving(Range.at(values.middle), NOTHING, deviation, values)

    def values(self, form: Form, node: Expr) -> Range:
        """The values of a form inside the guards, which gain those that this needs."""
        return (form.nominal + self._deviations(form, node)).rounded() & form.limits

    def span(self, index: int, node: Expr) -> Range:
        """The values of the remainder that has this index in a combination."""
        row, _, span = self.remainders[index - self.size]
        return Range.within(self.level(row, node)) if span is None else span

    def level(self, row: int | None, node: Expr) -> fmpq:
        if row is not None and row not in self.levels:
            self.levels[row] = self.choices.level(self.rows[row], node)
        return fmpq(1) if row is None else self.levels[row]

    def linear_part(self, deviation: Combination) -> dict[int, fmpq]:
        """The states' part of a deviation as {number of a row: its multiple}, which is empty for 0."""
        vector = [deviation.get(index, fmpq(0)) for index in range(self.size)]
        if not any(vector):
            return {}
        lead, row = normalised(vector)
        if (number := self._row_numbers.setdefault(str(row), len(self.rows))) == len(self.rows):
            self.rows.append(row)
        return {number: lead}

    def sizes(self, deviation: Combination) -> dict[int | None, fmpq]:
        """The remainders' part of a deviation is at most the sum of size * |row . x|, where None stands for 1."""
        sizes: dict[int | None, fmpq] = {}
        for index, coefficient in deviation.items():
            if index >= self.size:
                row = self.remainders[index - self.size].row
                sizes[row] = sizes.get(row, 0) + abs(coefficient)
        return sizes

    def _form(self, node: Expr, parts: list[Form]) -> Form:
        match node:
            case Sum():
                return self._total(parts)
            case Product():
                return self._product(node, parts)
            case Power() | Call():
                return self._function(node, parts[0])
            case Number() | Pi() if (value := enclosed(node)) is not None:
                return self.moving(value, NOTHING, {})
        raise unknown_node(node)

    def _total(self, terms: list[Form]) -> Form:
        middle, slope = sum((term.middle for term in terms), NOTHING), sum((term.slope for term in terms), NOTHING)
        return self.moving(middle, slope, _sum(term.deviation for term in terms), _combined(operator.add, terms))

    def _product(self, node: Expr, factors: list[Form]) -> Form:
        """Factor by factor: with nominal values a0 and b0, a b - a0 b0 = b (a - a0) + a0 (b - b0)."""
        varying = [factor for factor in factors if factor.deviation]
        if len(varying) > 1:
            ranks = self.choices.ranks(node, varying)
            varying = [varying[i] for i in sorted(range(len(varying)), key=ranks.__getitem__)]
        later = [UNIT]  # The products of the values of the last 0, 1, 2, ... factors.
        for factor in varying[:0:-1]:
            later.append((later[-1] * self.values(factor, node)).rounded())
        middle, slope, nominal, terms = UNIT, NOTHING, UNIT, []
        for factor in [factor for factor in factors if not factor.deviation] + varying:
            if factor.deviation:
                terms.append(self._gained(factor.deviation, (nominal * later.pop()).rounded(), node))
            slope = (slope * factor.nominal + middle * factor.slope).rounded()
            middle, nominal = (middle * factor.middle).rounded(), (nominal * factor.nominal).rounded()
        return Form(middle, slope, nominal, _sum(terms), _combined(operator.mul, factors))

    def _function(self, node: Expr, argument: Form) -> Form:
        """A function is a gain on its argument's deviation, between the least and the greatest slope of a chord."""
        formula, reached = formula_of(node), self.values(argument, node)
        if (limits := enclosed(formula, reached)) is None:
            raise InvalidCertificate(f"{node!s:.80} may be undefined inside the guards")
        deviations = self._deviations(argument, node) & (reached - argument.nominal)
        around = argument.nominal | argument.middle
        middle, nominal = enclosed(formula, argument.middle), enclosed(formula, around)
        slope, pieces = slopes(formula, around), chords(formula, argument.nominal, deviations)
        if middle is None or nominal is None or slope is None or pieces is None:  # A jump, or the foot of a root.
            return self.anything_in(limits, node)
        gain, first = functools.reduce(operator.or_, (chord for _, chord in pieces)).rounded(), len(self.remainders)
        deviation = self._gained(argument.deviation, gain, node)
        if len(self.remainders) == first + 1:  # Its range may be one-sided, as that of cos(x) - 1 is.
            rest = functools.reduce(operator.or_, (d * (chord - Range.at(gain.middle)) for d, chord in pieces))
            span = (rest * (1 / deviation[self.size + first])).rounded()
            self.remainders[first] = self.remainders[first]._replace(span=span)
        return Form(middle, (slope * argument.slope).rounded(), nominal, deviation, limits)

    def _gained(self, deviation: Combination, gain: Range, node: Expr) -> Combination:
        """A deviation times an unknown gain: the middle of the gain times it, and a new remainder for each row."""
        middle, radius = gain.middle, gain.radius
        result = {index: middle * coefficient for index, coefficient in deviation.items()} if middle else {}
        if radius:
            sizes = self.sizes(deviation)
            for number, lead in self.linear_part(deviation).items():
                sizes[number] = sizes.get(number, 0) + abs(lead)
            for row, size in sizes.items():
                result[self._remainder(row, node)] = Range.within(radius * size).rounded().high
        return result

    def _deviations(self, form: Form, node: Expr) -> Range:
        total = NOTHING
        for row, lead in self.linear_part(form.deviation).items():
            total += Range.within(self.level(row, node)) * lead
        for index, coefficient in form.deviation.items():
            if index >= self.size:
                total += self.span(index, node) * coefficient
        return total.rounded()

    def _remainder(self, row: int | None, node: Expr) -> int:
        if len(self.remainders) == MAX_REMAINDERS:
            raise InvalidCertificate(f"the model needs more than {MAX_REMAINDERS:,} remainders")
        self.remainders.append(Remainder(row, node))
        return self.size + len(self.remainders) - 1


def normalised(vector: Sequence[fmpq]) -> tuple[fmpq, Vector]:
    """The first of the largest entries of a vector that is not 0, and the vector divided by it."""
    lead = max(filter(None, vector), key=abs)
    return lead, tuple(entry / lead for entry in vector)


def _sum(combinations: Iterable[Combination]) -> Combination:
    total: Combination = {}
    for combination in combinations:
        for index, coefficient in combination.items():
            total[index] = total.get(index, 0) + coefficient
    return {index: coefficient for index, coefficient in total.items() if coefficient}


def _combined(operation: Callable[[Range, Range], Range], parts: list[Form]) -> Range | None:
    limits = [part.limits for part in parts if part.limits is not None]
    return functools.reduce(operation, limits).rounded() if len(limits) == len(parts) else None
