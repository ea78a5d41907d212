"""The model and the quantities of a certificate as SymPy expressions, and the generator."""

import itertools
import re
from typing import NamedTuple

import sympy

from .counts import between_values
from .findings import NotAudited, known, require
from .text import SIGNS, Junction, Magnitude, Reader

KEYS = "dynamics safe initial starts parameters definitions disturbances jumps horizon calculus claims name description"
TIME, DT = sympy.symbols("t dt")


class Quantity(NamedTuple):
    """`kind` is "moment", "left" (by the deadline), "stayed" (until it) or "exit" (through `condition`, or any)."""

    kind: str
    deadline: sympy.Expr | None
    order: int = 1
    condition: str | None = None

    def pays(self, name: str) -> bool:
        """Whether an exit through the named condition counts."""
        return self.kind == "left" or (self.kind == "exit" and self.condition in (name, None))


class Claim(NamedTuple):
    """That the quantity is at most (`sign` 1) or at least (-1) the `stated` number."""

    model: "Model"
    quantity: Quantity
    sign: int
    stated: float


class Model:
    """An SDE in Ito form. Interval parameters are `states` that never move; the time has a drift but is no state.

    `drift[x]` is an expression, and `noise[x]` a list with one for each Brownian motion. `start` and `disturbances`
    give the ends of each range, or the mean of a normal draw. `laws` has each draw's name and its two arguments, and a
    start must not break `allowed`. `symbols` is everything on which an expression can depend. Each of `jumps` is a
    rate, and a size for each state that it moves.
    """

    def __init__(self, keys: dict) -> None:
        known(keys, KEYS)
        equations = dict(
            re.fullmatch(r"\s*d(\w+)\s*=(.*)", line.translate(SIGNS), re.S).groups() for line in keys["dynamics"]
        )
        self.written = keys.get("parameters", {}) | keys.get("definitions", {})
        unknowns = sorted(name for name, value in self.written.items() if isinstance(value, list))
        self.names = {name: sympy.Symbol(name) for name in (*equations, *unknowns, *keys.get("disturbances", {}))}
        self.states = [self.names[name] for name in (*equations, *unknowns)]
        self.names |= {"t": TIME, "dt": DT, "pi": sympy.pi, "π": sympy.pi}
        self.names |= {f"d{name}": sympy.Symbol(f"d{name}") for name in keys.get("jumps", {})}
        self.reader = Reader(self.lookup)
        given = {x: (self.written | keys["initial"])[x.name] for x in self.states}
        self.start = {x: self.span(value) for x, value in given.items() if not law_of(value)}
        self.laws = {}
        for x, (law, *texts) in ((x, law_of(value)) for x, value in given.items() if law_of(value)):
            first, second = map(self.reader.read, texts)
            self.start[x] = (first, second if law == "uniform" else first)
            self.laws |= {} if second == (first if law == "uniform" else 0) else {x: (law, first, second)}
        self.start = {x: self.start[x] for x in self.states}
        self.normal = [x for x, (law, *_) in self.laws.items() if law == "normal"]
        self.start[TIME] = self.span("0")
        self.disturbances = {self.names[name]: self.span(ends) for name, ends in keys.get("disturbances", {}).items()}
        self.horizon = self.reader.read(keys["horizon"]) if "horizon" in keys else None
        named = keys["safe"].items() if isinstance(keys["safe"], dict) else enumerate(keys["safe"])
        self.conditions = {str(name): self.reader.read(text) for name, text in named}

        steps = {x: self.reader.read(equations.get(x.name, "0")) for x in self.states} | {TIME: DT}
        self.motions = motions = [
            self.names[name] for name in sorted(self.names, key=lambda name: (len(name), name)) if name[:2] == "dW"
        ]
        self.drift = {x: step.diff(DT) for x, step in steps.items()}
        self.noise = {x: [step.diff(motion) for motion in motions] for x, step in steps.items()}
        self.jumps = []
        for name, text in keys.get("jumps", {}).items():
            rate, sizes = self.reader.read(text), {x: step.diff(self.names[f"d{name}"]) for x, step in steps.items()}
            self.reader.need(rate, ">=", f"the jump {name}")
            if rate != 0 and (sizes := {x: size for x, size in sizes.items() if size != 0}):
                self.jumps.append((rate, sizes))
        if keys.get("calculus", "ito") == "stratonovich":
            self.convert_to_ito()
        for x in self.states:
            sizes, (low, high) = [own[x] for _, own in self.jumps if x in own], self.start[x]
            is_count = sizes and not any((self.drift[x], *self.noise[x])) and low == high and x not in self.laws
            if is_count and all(number.is_Rational for number in (low, *sizes)):
                self.conditions = {n: between_values(c, x, low, sizes, cases) for n, c in self.conditions.items()}
        self.safe = Junction(True, tuple(self.conditions.values()))
        self.walls = list(dict.fromkeys(case for g in self.safe.inequalities() for case in cases(g)))
        self.placed = {}  # In a body frame, the model's own states when the heading is at its datum.
        self.unreached = []  # The faces of the walls that a proof leaves out.
        self.moving = [x for x in self.states if x in self.normal or any(term != 0 for term in self.coefficients(x))]
        self.requirements = list(dict.fromkeys(self.reader.requirements))
        self.relays = dict(self.reader.relays)
        self.allowed = Junction(True, tuple(map(self.reader.read, keys.get("starts", []))))
        self.corner = {x: low for x, (low, _) in self.start.items()}
        self.symbols = [*self.start, *self.disturbances, *self.relays.values()]

    def lookup(self, name: str) -> sympy.Expr:
        if name not in self.names:
            require(name in self.written or name.startswith("dW"), f"the model does not declare {name!r}")
            self.names[name] = self.reader.read(self.written[name]) if name in self.written else sympy.Symbol(name)
        return self.names[name]

    def span(self, value: str | list) -> tuple[sympy.Expr, sympy.Expr]:
        low, high = value if isinstance(value, list) else (value, value)
        return self.reader.read(low), self.reader.read(high)

    def coefficients(self, x: sympy.Symbol) -> list[sympy.Expr]:
        """A state's drift and noise, and the rate and the size of each jump that moves it."""
        of_jumps = (term for rate, sizes in self.jumps if x in sizes for term in (rate, sizes[x]))
        return [self.drift[x], *self.noise[x], *of_jumps]

    def convert_to_ito(self) -> None:
        for x, y in itertools.product(self.states, repeat=2):
            for own, other in zip(self.noise[x], self.noise[y], strict=True):
                if own.has(*self.reader.relays.values()):
                    raise NotAudited("a relay stands in Stratonovich noise")
                if other != 0:
                    slope = own.diff(y)
                    for power in slope.atoms(sympy.Pow):
                        if power.exp.is_negative and not isinstance(power.base, Magnitude):
                            self.reader.need(power.base, "!=", f"the Stratonovich correction of {own}")
                    self.drift[x] += other * slope / 2

    def noise_of(self, f: sympy.Expr) -> list[sympy.Expr]:
        """The coefficient of each Brownian motion in df."""
        slopes = {x: f.diff(x) for x in self.noise if f.has(x)}
        return [
            sympy.Add(*(slope * self.noise[x][k] for x, slope in slopes.items())) for k in range(len(self.noise[TIME]))
        ]

    def generator(self, f: sympy.Expr) -> sympy.Expr:
        """The coefficient of dt in df between jumps, by Ito's lemma."""
        held = [x for x in self.drift if f.has(x)]
        total = sympy.Add(*(f.diff(x) * self.drift[x] for x in held))
        for x, y in itertools.product(held, repeat=2):
            # One derivative at a time: SymPy factors a second one, and overflows on long numbers under a root.
            total += f.diff(x).diff(y) * sum(a * b for a, b in zip(self.noise[x], self.noise[y], strict=True)) / 2
        return total

    def with_jumps(self, f: sympy.Expr) -> sympy.Expr:
        """The whole generator, for a function that holds no relay."""
        changes = (rate * (f.xreplace({x: x + h for x, h in sizes.items()}) - f) for rate, sizes in self.jumps)
        return sympy.Add(self.generator(f), *changes)

    def terms(self, states: list[sympy.Symbol]) -> list[sympy.Expr]:
        """The safe set's inequalities, the coefficients of `states`, and the arguments of the relays in those."""
        found = [*self.safe.inequalities(), *(term for x in states for term in self.coefficients(x))]
        for argument, relay in reversed(self.relays.items()):
            if any(term.has(relay) for term in found):
                found.append(argument)
        return found

    def holds_at_start(self, condition: Junction | sympy.Expr) -> bool:
        """Exactly, at the `corner`, which is any one start: they all lie wholly on one side."""
        if isinstance(condition, Junction):
            return (all if condition.every else any)(map(self.holds_at_start, condition.parts))
        return bool(condition.subs(self.corner).is_positive)

    def quantity(self, text: str) -> Quantity:
        text = re.sub(r"^(..)τ", r"\1tau", re.sub(r"^Pr\(", "P(", text))
        if found := re.fullmatch(r"E\[tau(?:\^(\d+))?\]", text):
            return Quantity("moment", self.horizon, int(found[1] or 1))
        if text == "P(tau < inf)" and self.horizon is None:
            return Quantity("exit", None)
        if found := re.fullmatch(r"P\(tau (<=|>) (.*)\)", text):
            deadline = self.reader.read(found[2])
            require(self.horizon is None or deadline <= self.horizon, f"{text} looks past the horizon")
            return Quantity("left" if found[1] == "<=" else "stayed", deadline)
        if (found := re.fullmatch(r"P\(exit = (.*)\)", text)) and found[1] in self.conditions:
            return Quantity("exit", self.horizon, condition=found[1])
        raise NotAudited(f"the audit does not know the quantity {text}")


def law_of(value: object) -> tuple[str, str, str] | None:
    """The name of a draw, and the text of its two arguments."""
    if not (found := isinstance(value, str) and re.fullmatch(r"\s*(normal|uniform)\s*\((.*)\)\s*", value, re.I | re.S)):
        return None
    text = found[2]
    comma = next(i for i, char in enumerate(text) if char == "," and text[:i].count("(") == text[:i].count(")"))
    return found[1].lower(), text[:comma], text[comma + 1 :]


def cases(g: sympy.Expr) -> list[sympy.Expr]:
    """The smooth functions that g equals somewhere, with each abs split."""
    for kink in sympy.ordered(g.atoms(Magnitude)):
        return [case for side in (1, -1) for case in cases(g.xreplace({kink: side * kink.args[0]}))]
    return [g]
