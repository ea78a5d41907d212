"""Hypothesis strategies for models and quantities, for property tests here and in users' own projects.

Hypothesis is not needed to run safecheck; it comes with the `test` extra.
"""

from fractions import Fraction
from typing import Any

from hypothesis import strategies as st

from safecheck.model import Model

__all__ = [
    "controller_models",
    "half_line_models",
    "jump_models",
    "map_ranges",
    "models",
    "one_state_models",
    "quantities",
    "random_start_models",
    "smooth_models",
    "start_set_models",
    "threshold_models",
    "two_state_models",
]

_DRIFTS = ("0", "{a}", "{a} + {b}*x", "{a} + {b}*x - x^3", "{a}*sin(2*x + {b})", "{a}*tanh(x) + {b}", "{a}*exp(x/2)")
_NOISES = ("1", "1", "(1 + x/4)", "(1 + x^2/2)", "sqrt(1 + x^2)", "(1 + cos(x)/2)", "sqrt((x + 2)/2)")
_INTERVALS = (
    {"left": "x > {low}", "right": "x < {high}"},
    {"left": "x > {low}", "right": "x < {high}", "far": "x < 2"},
    {"band": "abs(2*x - {low} - {high}) < {high} - {low}"},
    {"band": "(x - {low})*({high} - x) > 0"},
    {"left": "x > {low}", "right": "x < {high} or x > {high} + 1/8", "far": "x < 3"},
    {"band": "{low} < x < 3/8 or 1/4 < x < {high}"},
)
_CONTROLLERS = (
    "x + clip(-3*x + {b}, -1, 1)",
    "{a} - sign(x - {b}/2)",
    "{a}*abs(x - {b}/2)",
    "max({a}*x, {b})",
    "min(x^2 + {a}, {b}*x)",
    "{a}*sinh(x) + {b}/cosh(x)",
    "{a}*asin(x/4) + {b}*acos(x/4)",
    "{a}*ln(3 + x) + {b}*log10(3 - x)",
)
_RESTORING = ("{a} - x", "{a} - x - x^3", "{a} - x + sin(2*x)", "{a} - x + clip(-2*x, -1, 1)")
_PLANAR_DYNAMICS = (
    ("dx = {s}*dW1", "dy = {s}*dW2"),
    ("dx = ({a} - x)*dt + {s}*dW1", "dy = {b}*x*dt + dW2"),
    ("dx = {a}*y*dt + dW1", "dy = {b}*sin(x)*dt + dW1/2 + {s}*dW2"),
    ("dx = {a}*dt + {s}*(1 + y/4)*dW1", "dy = -y^3*dt + dW2"),
    ("dx = y*dt", "dy = ({a}*x + {b}*y)*dt + {s}*dW"),
)
_PLANAR_SETS = (
    {"sides": "abs(x) < {w}", "ends": "abs(y) < {h}"},
    {"rim": "x^2 + y^2 < {w}^2"},
    {"rim": "x^2/{w}^2 + y^2/{h}^2 < 1"},
    {"rim": "(x - 1)^2 + y^2 < (1 + {w})^2", "hole": "(x - 1)^2 + y^2 > 1/4"},
    {"box": "abs(x) < {w} and abs(y) < {h}", "corner": "x < 1/2 or y < 1/2"},
    {"discs": "x^2 + y^2 < {w}^2 or (x - 1)^2 + y^2 < {h}^2"},
    {"slope": "x + y < {w}", "floor": "y > -{h} and x > -1"},
)
_DRAWS = ("normal({m}, {s}/4)", "uniform({m} - {s}, {m} + 2*{s})", "normal({m}, {s})", "uniform({m}, {m} + {s}/4)")
_START_SETS = (
    ("x^2 + y^2 <= 1/16",),
    ("1/64 <= x^2 + y^2 <= 1/16",),
    ("x >= -1/8", "y >= -1/8", "x + y <= 1/8"),
    ("abs(x) <= 1/4 and abs(y) <= 1/8", "x <= -1/8 or x >= 1/16"),
)
_SMOOTH_TERMS = (
    "sin({u})",
    "cos({u})",
    "sin(2*{u}) + cos(3*{u} + {a})",
    "{a}*{u}*cos({u}/2)",
    "exp({a}*{u})",
    "exp({u}) - exp(-{u}/2)",
    "tanh({u} + {a})",
    "atan({a}*{u})",
    "tan(sin({u}))",
    "{a}/(1 + {u}^2)",
    "sqrt(1 + {u}^2)",
    "log(2 + {u}^2)",
    "{a} - {u}^2",
)
# Drift, noise and safe sets for a state u that starts at 1. With strengths k and s from 1/4 to 4, paths from there exit
# in the end unless the drift carries them off, and have every moment unless the noise grows with the state.
_THRESHOLDS = {
    ("{k}", "{s}"): ("u < 1 + {far}", "1 - {near} < u < 1 + {far}"),
    ("{k}*({m} - u)", "{s}"): ("u < 1 + {near}", "u > 1 - {near}", "1 - {near} < u < 1 + {far}"),
    ("{k}*(u - u^3)", "{s}/2"): ("u > -{near}", "-{far} - 1 < u < 1 + {near}"),
    ("-{k}*tanh(u - {m})", "{s}"): ("u < 1 + {near}", "abs(u - 1) < {near}"),
    ("{k}*(sin(3*u) + {m}/4 + 3/2)", "{s}"): ("u < 1 + {near}",),
    ("{k}*(exp(u - 2) - u)", "{s}"): ("u < 3 + {near}",),
    ("-{k}*u*abs(u)", "{s}*sqrt(1 + u^2)/2"): ("u < 1 + {near}",),
    ("({k} + {s}^2/2)*u", "{s}*u"): ("u < 1 + {far}", "0 < u < 1 + {far}"),
    ("{k}*({m} + 2 - u)", "{s}*sqrt(u)"): ("u < 1 + {near}", "0 < u < 1 + {near}", "u > 1/(1 + {near})"),
    ("{k}*u*(1 - u/(2 + {near}))", "{s}*sqrt(u)"): ("u > 0", "0 < u < 1 + {far}"),
}
_ESCAPES = {("{k}", "{s}"): "u > 1 - {near}", ("-{k}*u", "{s}*u"): "u < 1 + {near}", ("{k}*u", "{s}*sqrt(u)"): "u > 0"}

_JUMP_FLOWS = ("({a} - x)*dt + {s}*dW", "{a}*sin(2*x)*dt + {s}*(1 + x/4)*dW", "(1 + {s})*dt", "-{s}*dt")
_JUMP_SIZES = ("{h}", "-{h}", "-{h}*x", "-x", "{h}*(1 + x)/2", "{h}*cos(x)", "min(x, {h})", "5")
_JUMP_RATES = ("{r}", "{r}", "{r}*(1 + x^2)", "{r}*exp(x/2)", "{r}*max(x, 0)")


def _eighths(low: int, high: int) -> st.SearchStrategy[Fraction]:
    return st.sampled_from(sorted((Fraction(k, 8) for k in range(low, high + 1)), key=abs))


def _filled(template: str, values: dict[str, Any]) -> str:
    return template.format(**{name: f"({value})" for name, value in values.items()})


@st.composite
def _start(draw: st.DrawFn, box: bool) -> Fraction | list[Fraction]:
    """Within 1/4 of 0, which is inside every safe set above."""
    centre = draw(_eighths(-1, 1))
    return [centre - Fraction(1, 8), centre + Fraction(1, 8)] if box else centre


@st.composite
def _horizon(draw: st.DrawFn, wanted: bool | None, most_eighths: int) -> Fraction | None:
    return draw(_eighths(2, most_eighths)) if (draw(st.booleans()) if wanted is None else wanted) else None


@st.composite
def one_state_models(draw: st.DrawFn, *, start_box: bool = False, horizon: bool | None = None) -> Model:
    """Diffusions on an interval, written in several ways. `safecheck.references.reference` covers their points.

    `horizon` says whether models have one; by default some do.
    """
    values = {"a": draw(_eighths(-12, 12)), "b": draw(_eighths(-12, 12)), "s": draw(_eighths(5, 12))}
    values |= {"low": -draw(_eighths(4, 12)), "high": draw(_eighths(4, 12))}
    equation = f"dx = ({draw(st.sampled_from(_DRIFTS))})*dt + {{s}}*{draw(st.sampled_from(_NOISES))}*dW"
    return Model(
        [_filled(equation, values)],
        {name: _filled(text, values) for name, text in draw(st.sampled_from(_INTERVALS)).items()},
        {"x": draw(_start(start_box))},
        horizon=draw(_horizon(horizon, 24)),
        calculus=draw(st.sampled_from(("ito", "ito", "stratonovich"))),
    )


@st.composite
def controller_models(draw: st.DrawFn, *, disturbed: bool = False, horizon: bool | None = None) -> Model:
    """Diffusions on an interval under saturations, relays and further functions. With no horizon they have references.

    If `disturbed`, a disturbance named `push` adds to the drift or scales the noise, and there is no reference.
    """
    values = {"a": draw(_eighths(-8, 8)), "b": draw(_eighths(-8, 8)), "s": draw(_eighths(6, 12))}
    values |= {"low": -draw(_eighths(4, 12)), "high": draw(_eighths(4, 12))}
    drift, noise = draw(st.sampled_from(((" + push", ""), ("", "*(1 + push/2)")))) if disturbed else ("", "")
    data: dict[str, Any] = {
        "dynamics": [_filled(f"dx = ({draw(st.sampled_from(_CONTROLLERS))}{drift})*dt + {{s}}{noise}*dW", values)],
        "safe": {name: _filled(text, values) for name, text in _INTERVALS[0].items()},
        "initial": {"x": draw(_start(False))},
        "horizon": draw(_horizon(horizon, 24)),
    }
    if disturbed:
        data["disturbances"] = {"push": [-draw(_eighths(0, 4)), draw(_eighths(1, 4))]}
    return Model.from_data(data)


@st.composite
def half_line_models(draw: st.DrawFn) -> Model:
    """Diffusions with one wall, no horizon, and a drift that brings paths back. They have references."""
    values = {"a": draw(_eighths(-4, 4)), "s": draw(_eighths(8, 12)), "w": draw(_eighths(4, 8))}
    equation = f"dx = ({draw(st.sampled_from(_RESTORING))})*dt + {{s}}*dW"
    wall = draw(st.sampled_from(("x < {w}", "x > -{w}")))
    return Model([_filled(equation, values)], {"wall": _filled(wall, values)}, {"x": draw(_start(False))})


@st.composite
def threshold_models(draw: st.DrawFn, *, escaping: bool = False) -> Model:
    """Everyday diffusions with no horizon, on half-lines and wide intervals, in units from 1e-6 to 1e6.

    Their moments are finite. With `escaping`, some paths never exit instead, so that `P(tau < inf)` is below 1.
    """

    def scale(low: int, high: int) -> Fraction:
        return draw(_eighths(8, 79)) * Fraction(10) ** draw(st.integers(low, high))

    values = {"k": draw(_eighths(2, 32)), "s": draw(_eighths(4, 16)), "m": draw(_eighths(-8, 8))}
    values |= {"near": draw(_eighths(1, 20)), "far": scale(-1, 3)}
    families = {key: (text,) for key, text in _ESCAPES.items()} if escaping else _THRESHOLDS
    drift, noise = draw(st.sampled_from(list(families)))
    sides = _filled(draw(st.sampled_from(families[drift, noise])), values).split(" < u < ")
    safe = {"wall": sides[0]} if len(sides) == 1 else {"low": f"u > {sides[0]}", "high": f"u < {sides[1]}"}
    return Model(
        [_filled(f"dx = unit*({drift})/period*dt + unit*({noise})/sqrt(period)*dW", values)],
        safe,
        {"x": "unit"},
        parameters={"unit": scale(-6, 5), "period": scale(-6, 5)},
        definitions={"u": "x/unit"},
    )


@st.composite
def two_state_models(draw: st.DrawFn, *, start_box: bool = False, horizon: bool | None = None) -> Model:
    """Planar diffusions and noisy oscillators in boxes, discs, rings, triangles and unions."""
    values = {"a": draw(_eighths(-8, 8)), "b": draw(_eighths(-8, 8)), "s": draw(_eighths(6, 12))}
    values |= {"w": draw(_eighths(6, 10)), "h": draw(_eighths(6, 10))}
    return Model(
        [_filled(equation, values) for equation in draw(st.sampled_from(_PLANAR_DYNAMICS))],
        {name: _filled(text, values) for name, text in draw(st.sampled_from(_PLANAR_SETS)).items()},
        {"x": draw(_start(start_box)), "y": draw(_start(start_box))},
        horizon=draw(_horizon(horizon, 16)),
    )


@st.composite
def jump_models(draw: st.DrawFn, *, states: int = 1, horizon: bool | None = None) -> Model:
    """Bounded sets with one or two `states`, whose x has one or two Poisson jumps. The first jump moves y too."""
    values = {"a": draw(_eighths(-8, 8)), "s": draw(_eighths(5, 10)), "w": 1}
    values |= {"low": -draw(_eighths(4, 12)), "high": draw(_eighths(4, 12))}
    flows = _JUMP_FLOWS if states == 1 else _JUMP_FLOWS[:2]
    dynamics, rates = [_filled(f"dx = {draw(st.sampled_from(flows))}", values)], {}
    for name in ("N", "M")[: draw(st.integers(1, 3 - states))]:
        values |= {"h": draw(_eighths(1, 8)), "r": draw(_eighths(2, 12))}
        dynamics[0] += _filled(f" + ({draw(st.sampled_from(_JUMP_SIZES))})*d{name}", values)
        rates[name] = _filled(draw(st.sampled_from(_JUMP_RATES)), values)
    if states > 1:
        dynamics.append(f"dy = (x - y)*dt + dW2 + ({draw(st.sampled_from(('0', '1/4', '-y/2', 'x/2')))})*dN")
    safe = draw(st.sampled_from(_INTERVALS if states == 1 else _PLANAR_SETS[:3]))
    return Model(
        dynamics,
        {name: _filled(text, values | {"h": 1}) for name, text in safe.items()},
        {name: draw(_start(False)) for name in "xy"[:states]},
        jumps=rates,
        horizon=draw(_horizon(horizon, 16)),
    )


@st.composite
def models(draw: st.DrawFn, *, horizon: bool | None = None) -> Model:
    """Models with one or two states, some with a start box."""
    family = draw(st.sampled_from((one_state_models, two_state_models)))
    return draw(family(start_box=draw(st.sampled_from((False, False, True))), horizon=horizon))


@st.composite
def random_start_models(draw: st.DrawFn, *, max_states: int = 2, horizon: bool | None = None) -> Model:
    """Models whose `x` is drawn at random, at times from beyond the walls. A `y` is drawn, known or an interval."""
    family = draw(st.sampled_from((one_state_models, two_state_models)[:max_states]))
    model = draw(family(start_box=draw(st.booleans()), horizon=horizon))
    drawn = model.sde.states[: draw(st.integers(1, max_states))]
    values = ({"m": draw(_eighths(-3, 3)), "s": draw(_eighths(1, 8))} for _ in drawn)
    starts = {state: _filled(draw(st.sampled_from(_DRAWS)), own) for state, own in zip(drawn, values, strict=True)}
    return model.with_values(starts)


@st.composite
def start_set_models(draw: st.DrawFn, *, max_states: int = 2) -> Model:
    """Models with no horizon whose `starts` cut a wide box down to a disc, a ring, a triangle or two parts."""
    count = draw(st.integers(1, max_states))
    data = draw((one_state_models, two_state_models)[count - 1](horizon=False)).to_data()
    starts = [text.replace("y", "y" if count == 2 else "0") for text in draw(st.sampled_from(_START_SETS))]
    return Model.from_data(data | {"initial": {state: [-1, 1] for state in data["initial"]}, "starts": starts})


def map_ranges() -> st.SearchStrategy[dict[str, tuple[Fraction, Fraction, int]]]:
    """The argument `over` of `safecheck.map`, along `x`. It often reaches past the walls of the models above."""
    return st.fixed_dictionaries({"x": st.tuples(_eighths(-16, -1), _eighths(1, 16), st.integers(2, 7))})


@st.composite
def _smooth_term(draw: st.DrawFn, names: list[str], depth: int) -> str:
    if depth > 1 and draw(st.booleans()):
        inner = draw(_smooth_term(names, depth - 1))
    else:
        inner = draw(st.sampled_from(("{}", "{}", "{}*{}", "({} - {})/2"))).format(*draw(st.permutations(names * 2)))
    return _filled(draw(st.sampled_from(_SMOOTH_TERMS)), {"u": inner, "a": draw(_eighths(-8, 8))})


@st.composite
def smooth_models(
    draw: st.DrawFn, *, max_states: int = 2, depth: int = 2, timed: bool = True, curved: bool = True
) -> Model:
    """Models that augmentation can close, with functions nested up to `depth` in the drift and the noise.

    They have one or two states, each in (-1, 1), and noise that never vanishes. With `timed`, some have horizon 1
    and depend on time. With `curved`, some have one more condition, which is not polynomial.
    """
    states = ["x", "y"][: draw(st.integers(1, max_states))]
    horizon = 1 if timed and draw(st.booleans()) else None
    terms = _smooth_term(states if horizon is None else [*states, "t"], depth)
    noises = st.sampled_from(("1", "sqrt(1 + x^2)")) | terms.map("(1 + ({})^2/4)".format)
    dynamics = [f"dx = ({draw(terms)})*dt + {draw(noises)}*dW"]
    if "y" in states:
        dynamics.append(f"dy = ({draw(terms)})*dt + {draw(_eighths(-4, 4))}*dW + {draw(noises)}*dW2")
    safe = [f"abs({name}) < 1" for name in states]
    if curved and draw(st.booleans()):
        safe.append(draw(st.sampled_from(("sin(2*x) < 3/4", "exp(x) < 2", "tanh(x) > -1/2"))))
    return Model(dynamics, safe, {name: draw(_eighths(-2, 2)) for name in states}, horizon=horizon)


def quantities(model: Model, *, timed: bool = True) -> st.SearchStrategy[str]:
    """Quantities that are valid for any given model. Without `timed`, no P(tau <= s) or P(tau > s)."""
    choices = [st.sampled_from(("E[tau]", "E[tau]", "E[tau^2]", "E[tau^3]"))]
    if names := [condition.name for condition in model.sde.conditions if condition.name is not None]:
        choices.append(st.sampled_from([f"P(exit = {name})" for name in names]))
    if timed:
        span = model.sde.horizon or 1
        times = st.sampled_from([span * Fraction(k, 4) for k in (4, 2, 1)])
        choices.append(st.builds("P(tau {} {})".format, st.sampled_from(("<=", ">")), times))
    return st.one_of(choices)
