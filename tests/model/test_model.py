"""Model files, `Model`, and the SymPy bridge."""

import json
import pickle
import re
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy

from safecheck.errors import InputError, SafecheckWarning
from safecheck.model import Model, load
from safecheck.model.algebra.expressions import ONE, ZERO, Number, Symbol
from safecheck.model.sde import Span

SPRING = """\
# A spring.
dynamics = [
  "dx = v*dt",
  "dv = (-k*x^3 - g)*dt + dW",
]
safe = ["-2 <= x <= 0"]
initial = { x = "-g/k", v = -1 }
horizon = 40
claims = ["E[tau^2] >= 0.9"]

[parameters]
k = 5
g = 9.81
"""
LINE = {"dynamics": ["dx = dW"], "safe": ["x < 1"], "initial": {"x": 0}}


@pytest.fixture
def loaded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_and_load(contents, **options):
        Path("spring.toml").write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return load("spring.toml", **options)

    return write_and_load


def number(text):
    return Number(Fraction(text))


def test_a_file_is_read_exactly(loaded):
    sde = loaded(SPRING.replace("9.81", "9.810_000_000_000_000_000_01")).sde
    g = number("9.81000000000000000001")
    assert sde.drift == (Symbol("v"), -5 * Symbol("x") ** 3 - g)
    assert sde.diffusion == ((ZERO,), (ONE,))
    assert (sde.start, sde.horizon) == ((Span(-g / 5, -g / 5), Span(-ONE, -ONE)), number(40))


@pytest.mark.parametrize("value", [0.1, np.float64(0.1), np.float32(0.1), Decimal("0.1"), Fraction(1, 10), "1e-1"])
def test_python_numbers_mean_their_decimals(value):
    assert Model(**LINE, horizon=value).sde.horizon == number("1/10")


TYPESET = SPRING.translate(str.maketrans({"-": "−", "*": "×", " ": "\u00a0", "k": "κ"}))


@pytest.mark.parametrize(
    "contents",
    [
        *(SPRING.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        SPRING.replace("\n", "\r\n"),
        SPRING.replace("\n", "\r"),
        SPRING.replace("A spring", "Café").replace("^3", "³").replace("*", "·").replace("-", "–").encode("cp1252"),
        TYPESET.replace("<=", "≤").replace(">=", "≥").replace("tau^2", "τ²"),
        re.sub(r'"(.*?)"', r"“\1”", SPRING),
        re.sub(r'"(.*?)"', r"‘\1’", SPRING),
    ],
    ids=lambda _: "",
)
@pytest.mark.filterwarnings("error")
def test_files_as_people_save_them(loaded, contents):
    assert loaded(contents) == loaded(SPRING)


def test_a_guessed_code_page_is_not_silent(loaded):
    with pytest.warns(SafecheckWarning, match="Windows-1252"):
        assert loaded(SPRING.replace("k", "θ").encode("cp1253")).sde == loaded(SPRING).sde


def test_an_error_shows_place_text_and_remedy(loaded):
    with pytest.raises(InputError) as raised:
        loaded(SPRING.replace("-k*x", "-kk*x"))
    assert str(raised.value).splitlines() == [
        "spring.toml:4: unknown name 'kk'",
        "    dv = (-kk*x^3 - g)*dt + dW",
        "           ^^",
        "Did you mean 'k'? Declare constants under 'parameters'.",
    ]


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("horizon", "horizn", 8, "Did you mean 'horizon'?"),
        ("k = 5", "k = 5\nhorizon = 3", 13, "above the [parameters] header"),
        ("k = 5", 'k = 5\ncalculus = "stratonovich"', 13, "above the [parameters] header"),
        ("9.81", "9,81", 13, "decimal comma"),
        ("v = -1", "v = -1,5", 7, "decimal comma"),
        ("v = -1", "v = [0,1, 0,2]", 7, "two ends"),
        ("v = -1", "v = [1, 0]", 7, "wrong order"),
        (", v = -1", "", 7, "'v' has no start"),
        ("v = -1", "v = 0, w = 1", 7, "no equation"),
        ("v = -1", 'v = "x"', 7, "must be a constant"),
        ("k = 5", "k = [5, 6]", 7, "depends on 'k'"),
        ("k = 5", 'k = "t"', 12, "Move it to 'definitions'"),
        ("k = 5", 'k = "2*k"', 12, "circular definition: k -> k"),
        ("k = 5", "k = true", 12, "not true or false"),
        ("k = 5", "k = nan", 12, "not a finite number"),
        ("k = 5", "k = 1979-05-27", 12, "not date"),
        ("k = 5", "k = pi/4", 12, "in quotes"),
        ("k = 5", "k = .5", 12, "both sides of its point"),
        ("k = 5", "k = 5\nk = 6", 13, "given twice"),
        ("k = 5", "k = 5\nk1 = 1\nk₁ = 2", 13, "given twice"),
        ("k = 5", "k = 5\nv = 6", 13, "both a state and a parameter"),
        ("k = 5", "k = 5\ndt = 0.01", 13, "differentials"),
        ("k = 5", "k = 5\n'π' = 3", 13, "number pi"),
        ("= 40", "= nan", 8, "not a finite number"),
        ("= 40", "= 0", 8, "must be positive"),
        ("= 40", '= 40\ncalculus = "strat"', 9, "unknown calculus"),
        ('v*dt",', 'v*dt"', 4, "comma between entries"),
        ("dv =", "dx =", 4, "two equations"),
        ('"-2 <= x <= 0"', "", 6, "'safe' is empty"),
        ('"-g/k"', "[-1, 1]", 6, "crosses"),
        ("# A spring.", "```toml", 1, "code fence"),
    ],
)
def test_slips_in_a_file(loaded, old, new, line, message):
    with pytest.raises(InputError, match=rf"(?s)^spring\.toml:{line}: .*{re.escape(message)}"):
        loaded(SPRING.replace(old, new))


def test_unreadable_files(loaded, tmp_path):
    for path in (tmp_path, tmp_path / "absent.toml"):
        with pytest.raises(InputError, match="cannot read the file"):
            load(path)
    with pytest.raises(InputError, match="not readable text"):
        loaded(b"PK\3\4\0\0\0\0\xff")


def test_interval_parameters_become_constant_states():
    parameters = {"twice": "2*k", "k": [1, "top"], "top": 2, "fixed": [3, "6/2"]}
    model = Model(["dx = twice*dt + fixed*dW"], ["x < 1"], {"x": 0}, parameters=parameters)
    assert (model.sde.states, model.uncertain) == (("x", "k"), ("k",))
    assert (model.sde.drift, model.sde.diffusion) == ((2 * Symbol("k"), ZERO), ((number(3),), (ZERO,)))
    assert model.sde.start[1] == Span(ONE, number(2))


def test_setting_values(loaded):
    model = loaded(SPRING)
    values = {"k": "10", "v": "[0, 1/2]", "horizon": 5}
    expected = loaded(SPRING.replace("k = 5", "k = 10").replace("v = -1", "v = [0, 0.5]").replace("40", "5"))
    assert model.with_values(values) == loaded(SPRING, set=values) == expected != model == loaded(SPRING)
    assert model.with_values({"horizon": None}).sde.horizon is None
    with pytest.raises(InputError, match=r"cannot set 'kk'\nDid you mean 'k'"):
        model.with_values({"kk": 1})
    with pytest.raises(InputError, match="the value set for 'k'"):
        model.with_values({"k": "1,5"})


def test_a_model_is_an_immutable_value(loaded):
    model = loaded(SPRING)
    data = model.to_data()
    assert {Model.from_data(json.loads(json.dumps(data))), pickle.loads(pickle.dumps(model))} == {model}
    data["parameters"]["k"] = "6"
    assert model.with_values({}) == model
    with pytest.raises(AttributeError):
        model.name = "other"


def test_quantities_are_those_of_the_claims():
    claims = ["E[tau^2] > 1", "P(tau > 1) > 0", "E[tau^2] < 2"]
    assert list(map(str, Model(**LINE, claims=claims).quantities())) == ["E[tau^2]", "P(tau > 1)"]
    assert list(map(str, Model(**LINE).quantities())) == ["E[tau]"]


def test_loading_imports_neither_numpy_nor_sympy():
    script = "import sys, safecheck; safecheck.Model(['dx = dt/x'], ['0.1 < x^2 < 4'], {'x': 1}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {"safecheck.model.undefined", "numpy", "sympy"} & set(modules) == {"safecheck.model.undefined"}


def test_the_manuals_models_load(loaded):
    page = (Path(__file__).parents[2] / "docs" / "model-file.md").read_text(encoding="utf-8")
    texts = re.findall(r"(?s)```toml[^\n]*\n(.*?)```", page)
    assert [len(loaded(text).claims) for text in texts] == [2, 0, 0, 1, 1, 0, 0]


x, v, k, t = sympy.symbols("x v k t")


def test_a_model_from_sympy_matrices():
    model = Model.from_sympy(
        sympy.Matrix([x, v]),
        sympy.Matrix([v, -k * sympy.sin(x) + 0.1 * sympy.exp(-t)]),
        sympy.Matrix([[0, x], [sympy.sqrt(2), 0.3]]),
        safe={"wall": abs(x) < sympy.pi / 2, "speed": (v <= 3) & (v > -sympy.E)},
        initial={x: [0, sympy.Rational(1, 3)], "v": 0},
        parameters={k: 5},
        horizon=2,
    )
    assert model == Model(
        ["dx = v*dt + x*dW2", "dv = (0.1*exp(-t) - 5*sin(x))*dt + sqrt(2)*dW1 + 0.3*dW2"],
        {"wall": "abs(x) < pi/2", "speed": "v <= 3 and v > -exp(1)"},
        {"x": [0, "1/3"], "v": 0},
        horizon=2,
    )


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        ([x, x], "1 states, but the drift has 2"),
        ([sympy.floor(x)], "cannot hold floor(x)"),
        ([sympy.I * x], "cannot hold I"),
        ([sympy.oo], "cannot hold oo"),
        ([sympy.Symbol("x", positive=True)], "two different symbols"),
        ([sympy.Symbol("pi")], "cannot name"),
        ([sympy.Symbol("x + 1")], "cannot name"),
        (["x)*dW + (1"], "is the text"),
        ([k], "unknown name 'k'"),
    ],
)
def test_sympy_input_that_would_be_misread(drift, message):
    with pytest.raises(InputError, match=re.escape(message)):
        Model.from_sympy([x], drift, [1], safe=[x < 1], initial={x: 0})
