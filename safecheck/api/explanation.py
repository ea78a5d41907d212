"""`explain`: a model as it is understood, and what the methods make of it."""

import time
from collections import Counter
from collections.abc import Callable, Iterator

from safecheck.api.notation import Latex, Plain
from safecheck.api.shorthand import Shorthand
from safecheck.deadlines import Killed, OutOfTime, until
from safecheck.defaults import EXPLAIN_SECONDS
from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.algebra.expressions import ONE, TIME, ZERO, Expr, Symbol, add
from safecheck.model.quantities import Moment
from safecheck.model.regions import AllOf, Positive, Region, inequalities
from safecheck.model.sde import STARTS, Feature, Sde, Span
from safecheck.model.spans import Draw, Normal
from safecheck.model.start import may_start_unsafe, starts_safe
from safecheck.moments import check_boundary
from safecheck.proof.augmentation import augment
from safecheck.proof.augmentation.frequencies import expanded
from safecheck.proof.generator import drift_of, generator_terms, noise_of
from safecheck.search.published.program import published_program
from safecheck.search.spline.outline import outline

_COSTLY = ("Augmented system", "Boundary", "Programs")  # These are worked out last, in the time that is left.


def explain(
    model: Model, *, latex: bool = False, degree: int | None = None, time_limit: float = EXPLAIN_SECONDS
) -> str:
    """The SDE, its augmented system, generator and exit faces, and the sizes of the programs at `degree`.

    The result is plain text, or a LaTeX fragment. A part that does not apply to the model, or that would take more
    than half of the time that is left, says so.
    """
    handled = Feature.KINKS, Feature.RELAYS, Feature.DISTURBANCES, Feature.JUMPS, Feature.NETWORKS, *STARTS
    model.sde.handled_by("explain", *handled)
    deadline, page = time.monotonic() + time_limit, _Page(model, (Latex if latex else Plain)(Shorthand(model)), degree)
    parts = {
        "Model": page.model,
        "Augmented system": page.augmented,
        "Generator": page.generator,
        "Exit faces": page.faces,
        "Boundary": page.boundary,
        "Programs": page.programs,
    }
    written: dict[str, list[str]] = {}
    for title in sorted(parts, key=lambda title: title in _COSTLY):
        share = 1 if len(written) == len(parts) - 1 else 1 / 2
        written[title] = page.lines(parts[title], share * (deadline - time.monotonic()))
    return page.style.page([(title, written[title]) for title in parts])


class _Page:
    """A method for each part of the explanation, which yields its lines."""

    def __init__(self, model: Model, style: Plain, degree: int | None) -> None:
        self.style, self._model, self._sde, self._degree = style, model, model.sde, degree

    def lines(self, part: Callable[[], Iterator[str]], seconds: float) -> list[str]:
        """The part's lines, as far as they come in time, or the reason why it has none."""
        found: list[str] = []
        try:
            found.extend(until(time.monotonic() + seconds, self._with_names, part))
        except InputError as error:
            return [self.style.words(f"none: {error}")]
        except (OutOfTime, Killed) as error:
            remedy = " Raise --time-limit." if isinstance(error, OutOfTime) else ""
            found.append(self.style.words(f"{'the rest is ' * bool(found)}left out: {str(error).rstrip('.')}.{remedy}"))
        return found

    def _with_names(self, part: Callable[[], Iterator[str]]) -> Iterator[str]:
        """The part's lines, then what was too long to write out in them. The model's own names come in its part."""
        write, names = self.style.as_it_is, self.style.shorthand.parts
        known = 0 if part == self.model else len(names)
        yield from part()
        for name, value in list(names.items())[known:]:
            yield "where " + self.style.formula(f"{write(Symbol(name))} = {write(value)}")

    def model(self) -> Iterator[str]:
        style, sde = self.style, self._sde
        yield from (style.words(text) for text in (self._model.name, self._model.description) if text)
        yield from self._equations(sde, self._model.uncertain)
        for jump in sde.jumps:
            name, rate = (style.formula(style.expr(own)) for own in (Symbol(jump.name), jump.rate))
            yield f"jump {name}: Poisson, not compensated, at the rate {rate}"
        converted = self._model.to_data().get("calculus") == "stratonovich"
        yield "calculus: Ito" + (", converted from Stratonovich" if converted else "")
        yield "start: " + self._start(sde, [name for name in sde.states if name not in self._model.uncertain])
        if sde.excluded:
            yield "but no start has: " + self._region(sde.excluded)
        if self._model.uncertain:
            yield "unknown constants: " + self._start(sde, list(self._model.uncertain))
        if sde.disturbances:
            yield "disturbances, which may change at any time: " + self._ranges(dict(sde.disturbances))
        yield from self._conditions(sde)
        yield "horizon: " + ("none" if sde.horizon is None else style.formula(style.expr(sde.horizon)))
        if not starts_safe(sde):
            yield "the start is on or outside the boundary, so the exit time is 0"
        elif may_start_unsafe(sde):
            yield "quantities average over the draw, and a draw on or outside the boundary has the exit time 0"

    def augmented(self) -> Iterator[str]:
        augmented = augment(self._sde)
        sde = augmented.sde
        if not augmented.definitions:
            yield "none needed: the drift, the covariance and the safe set are polynomial"
            return
        yield "new states: " + ", ".join(self._relation(Symbol(n), "=", d) for n, d in augmented.definitions.items())
        if dropped := [name for name in self._sde.states if name not in sde.states]:
            yield self.style.words(f"dropped, since only the sine and cosine matter: {', '.join(dropped)}")
        yield from self._equations(sde, self._model.uncertain)
        yield "start: " + self._start(sde, list(augmented.definitions))
        if sde.conditions != self._sde.conditions:
            yield from self._conditions(sde)
        yield from ("identity: " + self._relation(identity, "=", ZERO) for identity in augmented.identities)
        yield from ("range: " + self._relation(limit, ">=", ZERO) for limit in augmented.ranges)

    def generator(self) -> Iterator[str]:
        style, sde = self.style, self._sde
        terms = [(c, style.partial([sde.states[i] for i in axes])) for axes, c in generator_terms(sde).items()]
        for jump in sde.jumps:
            terms.append((jump.rate, f"(f({', '.join(style.expr(jump.after(Symbol(s))) for s in sde.states)}) - f)"))
        yield style.formula("Lf = " + style.combination([(ONE, style.partial([TIME.name])), *terms]))

    def faces(self) -> Iterator[str]:
        style, sde = self.style, self._sde
        for condition in sde.conditions:
            label = "" if condition.name is None else style.words(f" ({condition.name})")
            for side in dict.fromkeys(side for side in inequalities(condition.region) if side.names):
                face = self._relation(side, "=", ZERO) + label
                variance = expanded(add(*(slope * slope for slope in noise_of(sde, side))))
                if variance == ZERO:
                    outward = self._relation(expanded(drift_of(sde, side)), "<=", ZERO)
                    leaving = "exit between jumps" if sde.jumps else "exit"
                    yield f"{face}: no noise crosses it, so {leaving} needs outward or zero drift, {outward}"
                else:
                    yield f"{face}: noise crosses it, with variance rate {style.formula(style.expr(variance))}"
                for jump in (own for own in sde.jumps if not side.names.isdisjoint(dict(own.sizes))):
                    name, start = (
                        style.formula(style.expr(Symbol(jump.name))),
                        self._relation(jump.after(side), "<=", ZERO),
                    )
                    yield f"{face}: the jump {name} reaches or passes it from where {start}"
        if sde.horizon is not None:
            yield f"{self._relation(TIME, '=', sde.horizon)}: the horizon stops the paths that are still safe"

    def boundary(self) -> Iterator[str]:
        check = check_boundary(self._model)
        yield "paths exit where the product of the faces is 0; that is exactly the boundary if 0 is no critical value"
        yield self.style.words(f"this hypothesis is {check}" if check.holds is None else f"this hypothesis {check}")

    def programs(self) -> Iterator[str]:
        for quantity in self._model.quantities():
            try:
                first = outline(self._model, quantity, self._degree)
            except InputError as error:
                first = str(error)
            yield self.style.words(f"auto, first program for {quantity}: {first}")
        yield from self._published()

    def _published(self) -> Iterator[str]:
        quantity = next((q for q in self._model.quantities() if isinstance(q, Moment)), Moment(1))
        for method in ("reduced", "original"):
            try:
                program = published_program(self._model, quantity, reduced=method == "reduced", degree=self._degree)
            except InputError as error:
                yield self.style.words(f"reduced and original do not apply: {error}")
                return
            blocks = ", ".join(
                f"{n} of side {side}" for side, n in sorted(Counter(program.sides).items(), reverse=True)
            )
            yield self.style.words(
                f"{method}, {quantity}: degree {program.degree} in {', '.join(program.system.variables)}; "
                f"{2 * program.moments:,} moments; semidefinite blocks: {blocks}"
            )

    def _relation(self, left: Expr, relation: str, right: Expr) -> str:
        style = self.style
        return style.formula(f"{style.expr(left)} {style.relations.get(relation, relation)} {style.expr(right)}")

    def _equations(self, sde: Sde, constants: tuple[str, ...]) -> Iterator[str]:
        style = self.style
        steps = [style.differential(name) for name in (TIME.name, *(noise.removeprefix("d") for noise in sde.noises))]
        for name, drift, row in zip(sde.states, sde.drift, sde.diffusion, strict=True):
            if name not in constants:
                terms = list(zip((drift, *row), steps, strict=True))
                terms += [(dict(jump.sizes).get(name, ZERO), style.differential(jump.name)) for jump in sde.jumps]
                yield style.formula(f"{style.differential(name)} = {style.combination(terms)}")

    def _start(self, sde: Sde, names: list[str]) -> str:
        return self._ranges({name: sde.equations[name].start for name in names})

    def _ranges(self, spans: dict[str, Span]) -> str:
        return ", ".join(self._range(Symbol(name), span) for name, span in spans.items())

    def _range(self, name: Expr, span: Span) -> str:
        style = self.style
        if isinstance(span, Draw):
            law, last = ("normal", span.sd) if isinstance(span, Normal) else ("uniform", span.high)
            state, first, second = (style.formula(style.expr(own)) for own in (name, span.low, last))
            return f"{state} drawn from {law}({first}, {second})"
        if span.low == span.high:
            return self._relation(name, "=", span.low)
        return style.formula(f" {style.relations['<=']} ".join(map(style.expr, (span.low, name, span.high))))

    def _conditions(self, sde: Sde) -> Iterator[str]:
        for condition in sde.conditions:
            label = "safe" if condition.name is None else self.style.words(f"safe ({condition.name})")
            yield f"{label}: {self._region(condition.region)}"

    def _region(self, region: Region) -> str:
        if isinstance(region, Positive):
            return self._relation(region.expr, ">", ZERO)
        parts = (self._region(p) if isinstance(p, Positive) else f"({self._region(p)})" for p in region.parts)
        return (" and " if isinstance(region, AllOf) else " or ").join(parts)
