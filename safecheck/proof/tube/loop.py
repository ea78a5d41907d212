"""The model as a linear loop with remainders, around the nominal path over one segment (lemma 2)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flint import arb_mat, fmpq

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.balls import ball
from safecheck.model.algebra.expressions import TIME, ZERO, Expr, Symbol
from safecheck.model.algebra.intervals import satisfies
from safecheck.model.regions import inequalities
from safecheck.model.sde import STARTS, Feature, Sde
from safecheck.model.spans import Normal, Span
from safecheck.proof.enclosures.polynomials import fraction
from safecheck.proof.tube.forms import Choices, Form, Forms, Vector, normalised
from safecheck.proof.tube.ranges import UNIT, Range, enclosed

_ONE_SIDED = 4  # The ratio of a range's two sides from which its short side costs less than a sector would.


class Stretch(NamedTuple):
    """The nominal path from `first` at time `begin` to `last` at time `end`, bent and pushed as in a `Segment`."""

    begin: fmpq
    end: fmpq
    first: Vector
    last: Vector
    bend: Vector
    push: Vector = ()


class Input(NamedTuple):
    """`column * w` in the drift, where |w| <= |row . x| (a sector remainder), or |w| <= 1 if `row` is None."""

    column: Vector
    row: int | None
    node: Expr


@dataclass(frozen=True)
class Output:
    """A value that is within the sum of `sizes[row] * |row . x|` of `nominal` plus the sum of `linear[row] * row . x`.

    `linear` has at most one entry.
    """

    nominal: Range
    linear: dict[int, fmpq]
    sizes: dict[int, fmpq]


@dataclass(frozen=True)
class Loop:
    """While |rows[i] . x| <= levels[i] for each guard, the deviation x follows `dx = (matrix x + inputs) dt + noise`.

    Each column of the noise is its first vector, plus a number in [-1, 1] times each other one. Unless `random`, those
    numbers depend on time alone. `walls` has each left-hand side of the safe set's inequalities.
    """

    matrix: tuple[Vector, ...]
    inputs: tuple[Input, ...]
    noise: tuple[tuple[Vector, ...], ...]
    random: bool
    rows: tuple[Vector, ...]
    levels: dict[int, fmpq]
    walls: dict[Expr, Output]


class Plant:
    """A model as a tube sees it. `states` leaves out those that never move, which are bounded signals in `signals`.

    A state starts anywhere in its range in `start`, plus a normal draw with the standard deviation in `scatter`. So
    a uniform draw and a set of starts count as the box that holds them (lemma S7).
    """

    def __init__(self, sde: Sde) -> None:
        handled = Feature.KINKS, Feature.RELAYS, Feature.DISTURBANCES, Feature.NETWORKS, *STARTS
        self.sde = sde.handled_by("the tube method", *handled)
        moving = {
            name: own
            for name, own in sde.equations.items()
            if {own.drift, *own.diffusion} != {ZERO} or isinstance(own.start, Normal)
        }
        if not moving:
            raise InvalidCertificate("no state moves")
        self.states = tuple(moving)
        self.drift = [equation.drift for equation in moving.values()]
        self.columns = list(zip(*(equation.diffusion for equation in moving.values()), strict=True))
        self.start = [_range(equation.start) for equation in moving.values()]
        self.scatter = [own.start.sd if isinstance(own.start, Normal) else ZERO for own in moving.values()]
        fixed = [(name, span) for name, span in zip(sde.states, sde.start, strict=True) if name not in moving]
        self.signals = {Symbol(name): _range(span) for name, span in (*fixed, *sde.disturbances)}
        self.walls = tuple(dict.fromkeys(inequalities(sde.safe_set)))

    @property
    def start_covariance(self) -> arb_mat:
        matrix = arb_mat(len(self.states), len(self.states))
        for i, sd in enumerate(map(ball, self.scatter)):
            matrix[i, i] = sd * sd
        return matrix

    def start_vectors(self, origin: Vector) -> tuple[Vector, ...]:
        """Less its normal draw, the deviation at time 0 is the first vector, plus each other times -1 to 1."""
        return tuple(_box([span - Range.at(value) for span, value in zip(self.start, origin, strict=True)]))

    def loop(self, stretch: Stretch, choices: Choices) -> Loop:
        """Raises InvalidCertificate if a term may be undefined inside the guards."""
        length = stretch.end - stretch.begin
        forms = Forms(len(self.states), length / 2, choices)
        forms.known[TIME] = forms.moving(Range.at(stretch.begin + length / 2), UNIT, {})
        velocities = []  # At a time s after the middle, the path's velocity is speed + turn * s.
        for index, (name, first, last, bend) in enumerate(zip(self.states, *stretch[2:5], strict=True)):
            speed, turn = Range.at((last - first) / length), Range.at(-2 * bend / length**2)
            middle, slope = Range.at((first + last) / 2 + bend / 4), speed + turn * forms.time * fmpq(1, 2)
            forms.known[Symbol(name)] = forms.moving(middle, slope, {index: fmpq(1)})
            velocities.append((speed, turn))
        for symbol, values in self.signals.items():
            forms.known[symbol] = forms.anything_in(values, symbol)
        for requirement in self.sde.domain:
            values = forms.values(forms.of(requirement.expr), requirement.expr)
            if not satisfies((fraction(values.low), fraction(values.high)), requirement.need):
                raise InvalidCertificate(f"{requirement.term:.80} needs {requirement!s:.80} inside the guards")
        drift = [forms.of(expr) for expr in self.drift]
        if stretch.push:
            pushed = zip(self.drift, *self.columns, strict=True)
            drift = [forms.mixed(zip((fmpq(1), *stretch.push), terms, strict=True)) for terms in pushed]
        defects = [
            (form.middle - speed + (form.slope - turn) * forms.time).rounded().size
            for form, (speed, turn) in zip(drift, velocities, strict=True)
        ]
        matrix = tuple(tuple(form.deviation.get(index, fmpq(0)) for index in range(forms.size)) for form in drift)
        inputs = _inputs(forms, drift, defects)
        noise = tuple(_noise_vectors(forms, column) for column in self.columns)
        random = any(forms.of(entry).deviation for column in self.columns for entry in column)
        walls = {wall: _output(forms, forms.of(wall)) for wall in self.walls}
        return Loop(matrix, inputs, noise, random, tuple(forms.rows), forms.levels, walls)


def _range(span: Span) -> Range:
    low, high = enclosed(span.low), enclosed(span.high)
    if low is None or high is None:
        raise InvalidCertificate("a start or a disturbance is too large")
    return low | high


def _columns(forms: Forms, entries: Sequence[Form]) -> dict[int, Vector]:
    """For the index of each remainder in the entries, its coefficient in each."""
    indices = sorted({index for entry in entries for index in entry.deviation if index >= forms.size})
    return {index: tuple(entry.deviation.get(index, fmpq(0)) for entry in entries) for index in indices}


def _axes(sizes: Sequence[fmpq]) -> Iterator[Vector]:
    return (tuple(size if j == i else fmpq(0) for j in range(len(sizes))) for i, size in enumerate(sizes) if size)


def _box(ranges: Sequence[Range]) -> Iterator[Vector]:
    yield tuple(entry.middle for entry in ranges)
    yield from _axes([entry.radius for entry in ranges])


def _inputs(forms: Forms, drift: Sequence[Form], defects: Sequence[fmpq]) -> tuple[Input, ...]:
    """The remainders, then the path's own defect. Those with one row and parallel columns add up to one."""
    found = [Input(column, *forms.remainders[i - forms.size][:2]) for i, column in _columns(forms, drift).items()]
    merged: dict[str, tuple[fmpq, Input]] = {}
    for column, row, node in found + [Input(column, None, TIME) for column in _axes(defects)]:
        lead, unit = normalised(column)
        size, first = merged.get(key := f"{row} {unit}", (0, Input(unit, row, node)))
        merged[key] = size + abs(lead), first
    return tuple(own._replace(column=tuple(size * entry for entry in own.column)) for size, own in merged.values())


def _noise_vectors(forms: Forms, column: Sequence[Expr]) -> tuple[Vector, ...]:
    entries = [forms.of(expr) for expr in column]
    centre = [entry.nominal for entry in entries]
    by_row: dict[int, list[fmpq]] = {}
    for i, (expr, entry) in enumerate(zip(column, entries, strict=True)):
        for row, lead in forms.linear_part(entry.deviation).items():
            by_row.setdefault(row, [fmpq(0)] * forms.size)[i] = lead * forms.level(row, expr)
    vectors = [tuple(vector) for vector in by_row.values()]
    for index, vector in _columns(forms, entries).items():
        span = forms.span(index, forms.remainders[index - forms.size].node)
        centre = [own + Range.at(span.middle * entry) for own, entry in zip(centre, vector, strict=True)]
        vectors.append(tuple(span.radius * entry for entry in vector))
    return (*_box(centre), *vectors)


def _output(forms: Forms, form: Form) -> Output:
    """A remainder counts by its range if it is bounded, or if it can hardly lower the wall, as a convex term cannot."""
    nominal = form.nominal
    sectors: dict[int, fmpq] = {}
    for index, coefficient in form.deviation.items():
        if index >= forms.size:
            row, node, span = forms.remainders[index - forms.size]
            if row is None or (span is not None and -_ONE_SIDED * (span * coefficient).low < (span * coefficient).high):
                nominal += forms.span(index, node) * coefficient
            else:
                sectors[row] = sectors.get(row, 0) + abs(coefficient)
    return Output(nominal, forms.linear_part(form.deviation), sectors)
