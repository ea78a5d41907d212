"""From the checked data of a model to its SDE."""

import graphlib
from collections.abc import Iterable

from safecheck.model.algebra.balls import constant_range, constant_sign
from safecheck.model.algebra.expressions import ZERO, Expr, Symbol
from safecheck.model.limits import MAX_MAGNITUDE, MAX_NOISES, MAX_STATES
from safecheck.model.parsing.ambiguity import refuse_ambiguity, refuse_merged_names, refuse_two_numbers
from safecheck.model.parsing.calls import RESERVED
from safecheck.model.parsing.claims import read_claim
from safecheck.model.parsing.conditions import region
from safecheck.model.parsing.equations import coefficients, ito_correction
from safecheck.model.parsing.fields import TABLES, Data
from safecheck.model.parsing.grammar import Node, parse, parse_equation
from safecheck.model.parsing.hints import did_you_mean
from safecheck.model.parsing.jumps import check_jump_names, read_jumps
from safecheck.model.parsing.meaning import Scope, is_differential
from safecheck.model.parsing.places import Key, Origin, Text, brief, listed, quoted
from safecheck.model.parsing.starts import draw, excluded, parse_draw
from safecheck.model.sde import Condition, Disturbance, Sde, Span

_RESERVED = {
    "t": "it is the time",
    "pi": "it is the number pi",
    **dict.fromkeys(("and", "or"), "it joins conditions"),
    **dict.fromkeys(RESERVED, "it is a function"),
}


class Builder:
    """Builds `sde` and `claims`, and keeps what later checks need to point at the text.

    `syntax` holds every expression as parsed, `conditions` those under 'safe', and `declared` those of each name.
    """

    def __init__(self, data: Data, origin: Origin) -> None:
        self._data, self._origin = data, origin
        equations = [parse_equation(self._text("dynamics", index)) for index in range(len(data["dynamics"]))]
        self.syntax = [right for _, right in equations]
        for right in self.syntax:
            refuse_ambiguity(right)
        states = [state.word for state, _ in equations]
        self.declared = {name: self._ends(table, name) for table in TABLES for name in data.get(table, ())}
        rates = {name: self._parsed("jumps", name) for name in data.get("jumps", ())}
        self._limit("jumps", len(rates), MAX_NOISES)
        self._check_names(equations)
        names: list[str | int] = list(data["safe"] if isinstance(data["safe"], dict) else range(len(data["safe"])))
        self.conditions = [self._parsed("safe", name) for name in names]

        self.scope = Scope({state: Symbol(state) for state in states}, self.declared, rates)
        self._intervals: dict[str, Span] = {}
        roots = (*self.conditions, *(right for _, right in equations), *rates.values())
        self._resolve(name.word for node in roots for name in node.name_nodes())
        rows = [self._row(right) for _, right in equations]
        jumps = read_jumps(rates, dict(zip(states, rows, strict=True)), self.scope)
        noises = sorted({name for row in rows for name in row if name[:2] == "dW"}, key=lambda name: (len(name), name))
        self._limit("noises", len(noises), MAX_NOISES)
        drift = [row.get("dt", ZERO) for row in rows]
        diffusion = [tuple(row.get(noise, ZERO) for noise in noises) for row in rows]
        smoothness = []
        if data.get("calculus") == "stratonovich":
            for i, (state, right) in enumerate(equations):
                with right.text.blamed(right.start, right.end):
                    noise = dict(zip(states, diffusion, strict=True))
                    correction, needs = ito_correction(state.word, noise, right, self.scope)
                    drift[i] = self.scope.budget.admit(drift[i] + correction)
                    smoothness += needs
        conditions = tuple(
            Condition(name if isinstance(name, str) else None, region(node, self.scope))
            for name, node in zip(names, self.conditions, strict=True)
        )
        self.requirements = dict(self.scope.requirements)  # Unused definitions, read next, ask for nothing.
        signals = sorted(self.scope.signals.items())
        self._limit("disturbances", len(signals), MAX_STATES)
        self._resolve(self.declared)

        self.uncertain = tuple(sorted(self._intervals))
        self._limit("states and interval parameters", len(states) + len(self.uncertain), MAX_STATES)
        spans = dict(zip(states, self._start(states), strict=True)) | dict(sorted(self._intervals.items()))
        self.starts = [self._parsed("starts", index) for index in range(len(data.get("starts", ())))]
        self.sde = Sde(
            states=(*states, *self.uncertain),
            noises=tuple(noises),
            drift=(*drift, *(ZERO for _ in self.uncertain)),
            diffusion=(*diffusion, *((ZERO,) * len(noises) for _ in self.uncertain)),
            conditions=conditions,
            start=tuple(spans.values()),
            horizon=self._horizon(),
            domain=tuple(sorted({*self.requirements, *smoothness}, key=str)),
            disturbances=tuple(Disturbance(*signal) for signal in signals),
            jumps=jumps,
            excluded=excluded(self.starts, self.scope, spans),
        )
        claims = [self._text("claims", index) for index in range(len(data.get("claims", ())))]
        self.claims = tuple(read_claim(text, self.sde, self.scope) for text in claims)
        if not all(node.text.string.isascii() for node in self.syntax):
            refuse_merged_names(node.text for node in self.syntax)

    def _parsed(self, *key: str | int) -> Node:
        text = self._text(*key)
        node = (key[0] == "initial" and len(key) == 2 and parse_draw(text)) or parse(text)
        refuse_ambiguity(node)
        if key[0] not in ("safe", "starts", "definitions"):
            refuse_two_numbers(node)
        self.syntax.append(node)
        return node

    def _text(self, *key: str | int) -> Text:
        value = self._data
        for part in key:
            value = value[part]  # type: ignore[index]
        return Text(str(value), self._origin.place(*key))

    def _ends(self, table: str, name: str) -> list[Node]:
        """One expression, or the two ends of an interval."""
        interval = isinstance(self._data[table][name], list)
        keys: list[Key] = [(table, name, 0), (table, name, 1)] if interval else [(table, name)]
        return [self._parsed(*key) for key in keys]

    def _limit(self, what: str, count: int, limit: int) -> None:
        if count > limit:
            cause = f"the model has {count} {what}, more than the limit of {limit}"
            raise self._origin.error(("dynamics",), cause, "Make the model smaller.")

    def _check_names(self, equations: list[tuple[Node, Node]]) -> None:
        self._limit("states", len(equations), MAX_STATES)
        names = [(state.word, "a state", ("dynamics", index)) for index, (state, _) in enumerate(equations)]
        roles: dict[str, str] = {}
        tables = TABLES | {"jumps": "a jump"}
        for name, role, key in (*names, *((n, r, (t, n)) for t, r in tables.items() for n in self._data.get(t, ()))):
            reason = "dt and names that start with dW are differentials" if is_differential(name) else None
            if reason := _RESERVED.get(name, reason):
                raise self._origin.error(key, f"{quoted(name)} cannot name {role}: {reason}", "Choose another name.")
            if name in roles:
                twice = "has two equations" if role == roles[name] else f"is both {roles[name]} and {role}"
                raise self._origin.error(key, f"{quoted(name)} {twice}", "Remove or rename one.")
            roles[name] = role
        check_jump_names(self._data.get("jumps", ()), roles, self._origin)
        for used in (name for _, right in equations for name in right.name_nodes()):
            if is_differential(used.word) and roles.get(used.word[1:]) == "a state":
                cause = f"{quoted(used.word)} could be a noise or the change of the state {quoted(used.word[1:])}"
                raise used.error(cause, "Rename the state, or call the noise dW_1.")

    def _resolve(self, names: Iterable[str]) -> None:
        """Give values to these parameters and definitions, after those they refer to."""
        graph: dict[str, list[str]] = {}
        pending = list(names)
        while pending:
            name = pending.pop()
            if name in self.declared and name not in graph and name not in self.scope.values:
                graph[name] = [used.word for end in self.declared[name] for used in end.name_nodes()]
                pending += graph[name]
        try:
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1][::-1]
            cause = f"circular definition: {brief(' -> '.join(cycle), 200)}"
            raise self.declared[cycle[0]][0].error(cause, "Write one of them without the others.") from None
        for name in order:
            if name in graph:
                self.scope.values[name] = self._value(name, self.declared[name])

    def _value(self, name: str, ends: list[Node]) -> Expr:
        if len(ends) == 2:
            span = self._span(ends, f"an end of the interval {quoted(name)}")
            if span.low == span.high:
                return span.low
            (self.scope.signals if name in self._data.get("disturbances", ()) else self._intervals)[name] = span
            return Symbol(name)
        if name in self._data.get("disturbances", ()):
            return self.scope.constant(ends[0], f"a disturbance with one value, such as {quoted(name)},")
        value = self.scope.expression(ends[0])
        if name in self._data.get("parameters", ()) and (varying := value.names - self._intervals.keys()):
            cause = f"the parameter {quoted(name)} must be a constant, but it depends on {listed(sorted(varying))}"
            raise ends[0].error(cause, "Move it to 'definitions'.")
        return value

    def _span(self, ends: list[Node], role: str) -> Span:
        if ends[0].kind == "draw":
            return draw(ends[0], self.scope)
        low, high = (self.scope.constant(end, role) for end in (ends[0], ends[-1]))
        with ends[0].text.blamed():
            sign = constant_sign(high - low)
        if sign not in (0, 1):
            fault = "are too close to tell apart" if sign is None else "are in the wrong order"
            raise ends[0].error(f"the ends of [{ends[0].written}, {ends[1].written}] {fault}", "Write [low, high].")
        return Span(low, high if sign else low)

    def _row(self, right: Node) -> dict[str, Expr]:
        return {} if right.kind == "number" and right.word == "0" else coefficients(right, self.scope)

    def _start(self, states: list[str]) -> list[Span]:
        for name in self._data["initial"]:
            if name not in states:
                remedy = (
                    f"{did_you_mean(name, states)}The states are {listed(states)}; constants go under 'parameters'."
                )
                raise self._origin.error(("initial", name), f"{quoted(name)} has a start but no equation", remedy)
        for name in states:
            if name not in self._data["initial"]:
                remedy = f"Add it to 'initial', as in {brief(name)} = 0."
                raise self._origin.error(("initial",), f"the state {quoted(name)} has no start", remedy)
        return [self._span(self._ends("initial", name), f"the start of {quoted(name)}") for name in states]

    def _horizon(self) -> Expr | None:
        if "horizon" not in self._data:
            return None
        node = self._parsed("horizon")
        horizon = self.scope.constant(node, "the horizon")
        if constant_range(horizon)[0] * MAX_MAGNITUDE < 1:
            remedy = f"Give a time of at least {1 / MAX_MAGNITUDE:.0e}, or leave it out to have no horizon."
            raise node.error("the horizon must be positive", remedy)
        return horizon
