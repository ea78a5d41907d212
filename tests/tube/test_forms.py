"""Lemma 1 at the corners of the segment and its guards, where each rule is tight and so can spare none of its terms."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from flint import fmpq

import safecheck
from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.expressions import Symbol, call
from safecheck.numeric import evaluate
from safecheck.proof.tube import forms as module
from safecheck.proof.tube.forms import Forms
from safecheck.proof.tube.ranges import Range, chords
from safecheck.search.tube.linear import floats

PATHS = {"x": (2, 1), "y": (-3, 2)}  # The middle and the slope of each state's nominal path.
TERMS = """
    x-3*y+t  k+2*j  x^2+x  t*(t+1)  t^3  x*y  t*x*y  x*y*k  k*j  (x-3*y)*k  (x-k)*(x-j)  ((x-2)^2-x+2)*k  -(x-2)^2*k
    y^3  (x-2)^2  exp(-k)  exp(x+k)  exp(k-j)  exp(x*y/9)  exp(-(x-2)^2)  (k^2+j^2)^2  (k+x)^2*y  exp(k^2*j^2/9)
    sqrt(k-1)*x  sign(x-2)  sign(t)*x  abs(x-2)  1/(x+3)  exp(2*sin(3*x))  exp(x*k^2/9)  exp(t)^2
""".split()  # noqa: SIM905


def forms_on(half, order=1):
    """Each guard has the half-width 1/2."""
    choices = SimpleNamespace(level=lambda *_: fmpq(1, 2), ranks=lambda _, factors: range(len(factors))[::order])
    forms = Forms(2, half, choices)
    for index, (name, path) in enumerate(PATHS.items()):
        forms.known[Symbol(name)] = forms.moving(*(Range.at(fmpq(own)) for own in path), {index: fmpq(1)})
    forms.known[Symbol("t")] = forms.moving(Range.at(fmpq(0)), Range.at(fmpq(1)), {})
    for name, ends in (("k", (1, 3)), ("j", (-2, 1))):
        forms.known[Symbol(name)] = forms.anything_in(Range(*map(fmpq, ends)), Symbol(name))
    return forms


def ends(values):
    return np.array([float(values.low), float(values.high)])


def meet(*intervals):
    return max(low for low, _ in intervals) <= min(high for _, high in intervals) + 1e-9


@pytest.mark.filterwarnings("ignore:.*nothing uses")
@pytest.mark.parametrize("text", TERMS)
def test_a_form_holds_its_term(text):
    dynamics, signals = [f"dx = ({text})*dt", "dy = dW"], {"k": [1, 3], "j": [-2, 1]}
    expr = safecheck.Model(dynamics, ["0 < x"], {"x": 2, "y": 0}, disturbances=signals).sde.drift[0]
    for half, order in ((fmpq(0), 1), (fmpq(1, 4), 1), (fmpq(1, 4), -1)):
        forms = forms_on(half, order)
        form = forms.of(expr)
        spans = {index: ends(forms.span(index, expr) * c) for index, c in form.deviation.items() if index >= 2}
        whole, rows, sizes = ends(forms.values(form, expr)), floats(forms.rows, 2), forms.sizes(form.deviation)
        for s, *x, k, j in itertools.product(ends(forms.time), *[(-0.5, 0, 0.5)] * 2, (1, 3), (-2, 0, 1)):
            if any(abs(rows[row] @ x) > 0.5 for row in forms.levels):
                continue
            states = {
                name: middle + slope * s + own for (name, (middle, slope)), own in zip(PATHS.items(), x, strict=True)
            }
            value = float(evaluate(expr, states | {"t": s, "k": k, "j": j}))
            assert meet((value, value), whole, ends(form.limits) if form.limits else whole)
            rest = value - sum(float(form.deviation.get(i, 0)) * x[i] for i in range(2))
            size = sum(float(own) * (1 if row is None else abs(rows[row] @ x)) for row, own in sizes.items())
            in_time = ends(form.middle) + np.sort(ends(form.slope) * s)
            assert meet(
                ends(form.nominal), in_time, (rest - size, rest + size), (rest - sum(spans.values(), np.zeros(2)))[::-1]
            )


def test_the_linear_part_is_a_multiple_of_its_row():
    forms = forms_on(fmpq(0))
    assert forms.linear_part(forms.of(Symbol("x") - 3 * Symbol("y")).deviation) == {0: -3}
    assert forms.rows == [(fmpq(-1, 3), 1)]


def test_the_span_of_a_remainder_leaves_out_the_middle_gain():
    """(2 + d)^2 is 4 + 4 d + d^2, and the last term lies in [0, 1/4]. Chords are enclosed piece by piece."""
    forms = forms_on(fmpq(0))
    form = forms.of(square := Symbol("x") ** 2)
    assert form.deviation[0] == 4
    assert ends(forms.span(4, square) * form.deviation[4]) == pytest.approx([0, 0.25], abs=0.01)


def test_the_remainders_of_two_rows_get_no_span():
    """(d + e)^2 is never negative, but its parts (d + e) d and (d + e) e may be."""
    forms = forms_on(fmpq(0))
    forms.of((Symbol("x") + Symbol("k") - 4) ** 2)
    assert [own.span for own in forms.remainders[2:]] == [None, None]


def test_the_limits_of_an_argument_count_from_each_of_its_nominal_values(monkeypatch):
    """|s + d| is 1/4 below its nominal value at s = 1/4 and d = -1/4, though never below that in the middle."""
    asked = []
    monkeypatch.setattr(module, "chords", lambda *arguments: asked.append(arguments[2]) or chords(*arguments))
    forms_on(fmpq(1, 4)).of(call("exp", call("abs", Symbol("x") - 2)))
    assert asked[-1].low <= fmpq(-1, 4)


def test_a_term_that_may_be_undefined_inside_the_guards_is_refused():
    with pytest.raises(InvalidCertificate, match="may be undefined"):
        forms_on(fmpq(0)).of(call("log", 2 * Symbol("x") - 3))


def test_remainders_are_limited(monkeypatch):
    monkeypatch.setattr(module, "MAX_REMAINDERS", 2)
    with pytest.raises(InvalidCertificate, match="more than 2 remainders"):
        forms_on(fmpq(0)).of(Symbol("x") ** 2)
