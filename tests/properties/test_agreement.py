"""Certified bounds against references and simulation, and against each other, on generated models.

Searches end at a loose tolerance and never at a time limit, so no outcome depends on the speed of the machine.
"""

import functools
from fractions import Fraction

from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from safecheck import Model, Stop, bound, simulate, strategies
from safecheck.model.algebra.expressions import TIME, Symbol, substitute
from safecheck.model.regions import AllOf, Positive, transformed
from safecheck.references import reference


def examples(count):
    phases = [Phase.explicit, Phase.generate]
    return settings(
        max_examples=count, derandomize=True, deadline=None, phases=phases, suppress_health_check=list(HealthCheck)
    )


def with_quantity(models, timed=False):
    return models.flatmap(lambda model: st.tuples(st.just(model), strategies.quantities(model, timed=timed)))


ONE_STATE = strategies.one_state_models(horizon=False)
TWO_STATES = strategies.two_state_models(horizon=False)
BOXES = strategies.one_state_models(horizon=False, start_box=True)


@functools.cache
def proved(model, quantity="E[tau]", method="auto", rtol=0.3):
    """The exact interval, which must be as narrow as asked unless a start box or one polynomial prevents it."""
    degree = 8 if method == "global" else None
    found = bound(model, quantity, rtol=rtol, atol=rtol / 10, method=method, degree=degree, time_limit=1e6)
    assert found.certified and found.exact[1] is not None
    if method != "global" and all(span.low == span.high for span in model.sde.start):
        assert found.stop is Stop.DONE
    return found.exact


def overlap(one, other):
    return max(one[0], other[0]) <= min(one[1], other[1])


def written(region):
    if isinstance(region, Positive):
        return f"{region.expr} > 0"
    return "(" + (" and " if isinstance(region, AllOf) else " or ").join(map(written, region.parts)) + ")"


def converted(model, names, scale, shift, root):
    """The model in the states `names` = scale * old + shift, with time multiplied by root^2, in reverse order."""
    sde, names = model.sde, names[: len(model.sde.states)]
    old = {Symbol(state): (Symbol(name) - shift) / scale for state, name in zip(sde.states, names, strict=True)}

    def new(expr):
        return substitute(expr, {**old, TIME: TIME / root**2})

    dynamics = [
        f"d{name} = ({new(drift) * scale / root**2})*dt"
        + "".join(f" + ({new(entry) * scale / root})*dW_{k}" for k, entry in enumerate(row))
        for name, drift, row in zip(names, sde.drift, sde.diffusion, strict=True)
    ]
    ends = [[str(end * scale + shift) for end in (span.low, span.high)] for span in sde.start]
    return Model(
        dynamics[::-1],
        {condition.name: written(transformed(condition.region, new)) for condition in sde.conditions},
        {name: pair if scale > 0 else pair[::-1] for name, pair in zip(names, ends, strict=True)},
        horizon=sde.horizon and str(sde.horizon * root**2),
    )


@examples(10)
@given(with_quantity(ONE_STATE))
def test_tight_bounds_bracket_the_reference(case):
    assert reference(*case).within(*proved(*case, rtol=1e-4))


@examples(5)
@given(with_quantity(strategies.one_state_models(horizon=True), timed=True))
def test_bounds_with_a_horizon_bracket_the_reference(case):
    assert reference(*case).within(*proved(*case))


@examples(4)
@given(with_quantity(BOXES))
def test_bounds_hold_across_a_start_box(case):
    model, quantity = case
    (span,) = model.sde.start
    for k in range(5):
        start = span.low + (span.high - span.low) * Fraction(k, 4)
        assert reference(model.with_values({"x": str(start)}), quantity).within(*proved(*case))


@examples(15)
@given(with_quantity(strategies.one_state_models(), timed=True))
def test_simulation_agrees_with_the_reference(case):
    truth = reference(*case).value
    assert not simulate(*case, paths=2000).contradicts(truth, truth)


@examples(12)
@given(strategies.controller_models(horizon=False) | strategies.half_line_models())
def test_simulation_agrees_with_the_reference_under_controllers_and_on_half_lines(model):
    truth = reference(model).value
    assert not simulate(model, paths=2000).contradicts(truth, truth)


@examples(3)
@given(strategies.controller_models(disturbed=True, horizon=False), st.sampled_from(["low", "high"]))
def test_bounds_hold_under_hostile_signals(model, worst):
    assert not simulate(model, paths=1000, worst=worst).contradicts(*bound(model, degree=4, method="global").exact)


@examples(4)
@given(TWO_STATES | strategies.two_state_models(horizon=False, start_box=True))
def test_bounds_bracket_simulation(model):
    """Each example raises a false alarm with a probability below safecheck.simulation.FALSE_ALARM."""
    assert not simulate(model, paths=3000).contradicts(*proved(model))


@examples(4)
@given(
    ONE_STATE | BOXES | TWO_STATES,
    st.sampled_from([("E", "lambda"), ("θ", "I"), ("y", "x")]),
    st.sampled_from([Fraction(1000), Fraction(-1, 300)]),
    st.sampled_from([Fraction(-70), Fraction(0)]),
    st.sampled_from([Fraction(30), Fraction(1, 3)]),
)
def test_bounds_respect_units_and_names(model, names, scale, shift, root):
    expected = [end * root**2 for end in proved(model)]
    assert overlap(proved(converted(model, names, scale, shift, root)), expected)


@examples(4)
@given(ONE_STATE | BOXES | TWO_STATES)
def test_a_larger_safe_set_is_left_no_sooner(model):
    data = model.to_data()
    cut = f"{' + '.join(f'{state}^2' for state in model.sde.states)} < 1/4 or x < 0"
    assert proved(Model.from_data({**data, "safe": {**data["safe"], "cut": cut}}))[0] <= proved(model)[1]


@examples(3)
@given(ONE_STATE, st.sampled_from(["1/2", "2"]))
def test_a_longer_horizon_gives_no_smaller_moment(model, horizon):
    short, long = (proved(model.with_values({"horizon": f"{horizon}*{factor}"})) for factor in (1, 2))
    assert short[0] <= long[1] and long[0] <= proved(model)[1]


@examples(6)
@given(ONE_STATE)
def test_the_methods_agree(model):
    assert overlap(proved(model, method="piecewise", rtol=1e-4), proved(model, method="global"))
