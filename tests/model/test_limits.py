"""Oversized and malformed input ends in InputError, never in another exception or a hang."""

import contextlib
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from safecheck.errors import InputError
from safecheck.model import Model, load
from safecheck.model.parsing.reader import read

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=250)
LINE = {"dynamics": ["dx = dW"], "safe": ["0 < x < 1"], "initial": {"x": 0.5}}


def drift(text, **others):
    return {**LINE, "dynamics": [f"dx = ({text})*dt"], **others}


def chain(step, count):
    return drift(f"a{count}", definitions={"a0": "x"} | {f"a{n + 1}": step.format(f"a{n}") for n in range(count)})


def many(pattern, count, joint):
    return joint.join(pattern.format(n) for n in range(1, count + 1))


OVERSIZED = {
    "tower": drift("9^9^9^9"),
    "exponent": drift("1e999999999"),
    "tiny": drift("1e-999999999"),
    "digits": drift("9" * 5000),
    "integer": {**LINE, "horizon": 10**5000},
    "exponentials": drift("exp(exp(exp(exp(9))))"),
    "brackets": drift("(" * 40_000 + "x" + ")" * 40_000),
    "signs": drift("-" * 50_000 + "x"),
    "powers": drift("x^" * 30_000 + "x"),
    "length": drift("x+" * 500_000 + "x"),
    "degree": drift("((x + 1)^150 + 1)^150"),
    "terms": drift("(x + t + sin(x) + cos(x) + 1)^100"),
    "doubling": chain("sin({0}) + cos({0})", 200),
    "squaring": chain("{0}*{0} + 1", 200),
    "depth": chain("sin({0})", 900),
    "fractions": drift(many("1/(10^290 + {})", 3000, "+")),
    "states": {**LINE, "dynamics": [f"dx{n} = dW" for n in range(65)]},
    "noises": {**LINE, "dynamics": ["dx = " + many("dW{}", 65, "+")]},
    "abs": {**LINE, "safe": [many("abs(x - {})", 30, "+") + " < 1"]},
    "nested abs": {**LINE, "safe": ["abs(x*" * 6 + many("sin({}*x)", 500, "+") + " + 1)" * 6 + " < 1"]},
    "cases": {**LINE, "safe": [many("(x < {0} or x > -{0})", 2000, " and ")]},
    "correction": {
        **LINE,
        "dynamics": ["dx = " + "+".join(many(f"sin({n}*x+{{}})", 150, "*") + "*dW" for n in range(1, 30))],
        "calculus": "stratonovich",
    },
}


@pytest.mark.parametrize("name", OVERSIZED)
def test_oversized_data_is_refused(name):
    with pytest.raises(InputError, match=r"limit|too large|more than|at most|grows past") as raised:
        Model.from_data(OVERSIZED[name])
    assert len(str(raised.value)) < 600


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 50_000, "a = " + "{b = " * 50_000, "a." * 50_000 + "a = 1", "a = " + "9" * 5000, " " * 1_000_001],
    ids=["arrays", "tables", "keys", "digits", "size"],
)
def test_oversized_files_are_refused(tmp_path, text):
    (tmp_path / "large.toml").write_text(text)
    with pytest.raises(InputError, match="limit"):
        load(tmp_path / "large.toml")


def test_models_at_the_limits_load():
    nested = Model.from_data(drift("sin(1 + 2*" * 30 + "x" + ")" * 30))
    assert nested.sde.drift[0].text.count("sin") == 30
    assert Model.from_data(drift("(" * 39 + "x" + ")" * 39)).sde.drift[0].text == "x"
    assert Model.from_data(chain("{0} + 1", 900)).sde.drift[0].text == "x + 900"
    names = [f"x{n}" for n in range(64)]
    ball = Model([f"d{x} = dW{x}" for x in names], ["^2 + ".join(names) + "^2 < 1"], dict.fromkeys(names, (0, 0.1)))
    assert len(ball.sde.noises) == 64


WORDS = "x t k pi dt dW 0 1 2.5 1e300 + - * / ^ ( ) ( ) < >= = and or abs( sqrt( log( ² , E[tau] P( tau exit"
soup = st.lists(st.sampled_from(WORDS.split()), max_size=12).map(" ".join) | st.text(max_size=12)
formulas = st.recursive(
    st.sampled_from(["x", "t", "k", "pi", "0", "1", "-2.5", "1e300", "1e-300", "200"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds("{}({})".format, st.sampled_from(["abs", "sqrt", "log", "tan", "exp", "sin", "atan"]), inner)
    ),
    max_leaves=5,
)
values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | soup,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["x", "", "θ", 1]), inner, max_size=2),
    max_leaves=4,
)
KEYS = ["dynamics", "safe", "initial", "parameters", "definitions", "horizon", "claims", "calculus", "name", "x"]


def assert_refused_or_stable(data):
    try:
        model = Model.from_data(data)
    except InputError as error:
        assert "\n" in str(error), "an error has a cause and a remedy"
    else:
        assert Model.from_data(model.to_data()) == model


@settings(seeded, max_examples=150)
@given(soup | formulas)
def test_any_text_in_any_place(text):
    base = {**LINE, "parameters": {"k": [-1, 2]}, "horizon": 3}
    for change in (
        {"dynamics": [f"dx = {text}*dW"], "calculus": "stratonovich"},
        {"safe": [f"{text} < 1"], "initial": {"x": [0.25, 0.5]}},
        {"safe": [f"{text} > 2*x"]},
        {"initial": {"x": text}},
        {"horizon": text},
        {"claims": [text]},
        {"claims": [f"P(tau <= {text}) < {text}"]},
    ):
        assert_refused_or_stable(base | change)


@seeded
@given(st.sampled_from(KEYS), values)
def test_any_value_under_any_key(key, value):
    assert_refused_or_stable({**LINE, key: value})


PIECES = [*"[]{}=,.#\n\"'\\ “”θ−", '"""', "'''", "a = ", "b = ", "a", "1", '"x"', "\r\n", "\nc = [", "{a = 1}"]


@seeded
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join), st.sampled_from(['"', "'", '"""', "'''", ""]))
def test_tidying_keeps_the_meaning_of_valid_toml(tmp_path_factory, text, quote):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    text = f"z = {quote}{text}{quote}" if quote else text
    path.write_bytes(text.encode())
    try:
        expected = tomllib.loads(text, parse_float=str)
    except tomllib.TOMLDecodeError:
        with contextlib.suppress(InputError):
            read(str(path))
    else:
        assert read(str(path))[0] == expected


@seeded
@given(st.binary(max_size=30))
@pytest.mark.filterwarnings("ignore::safecheck.errors.SafecheckWarning")
def test_any_bytes(tmp_path_factory, contents):
    path = tmp_path_factory.getbasetemp() / "any.toml"
    path.write_bytes(contents)
    with pytest.raises(InputError):
        load(path)
