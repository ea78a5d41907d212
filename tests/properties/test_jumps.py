"""Bounds on generated models with jumps, against simulation and against an identity."""

from hypothesis import given

from safecheck import Model, simulate, strategies
from tests.properties.test_agreement import examples, overlap, proved, with_quantity

LINES = strategies.jump_models(horizon=False)


@examples(3)
@given(with_quantity(LINES))
def test_bounds_bracket_simulation(case):
    assert not simulate(*case, paths=4000).contradicts(*proved(*case, rtol=0.02))


@examples(2)
@given(LINES)
def test_a_jump_that_ends_every_path_comes_first_as_often_as_paths_last(model):
    """At the rate 2, the chance of that exit is twice the mean exit time."""
    data = model.to_data()
    data["dynamics"][0] += " + 100*dEnd"
    ending = Model.from_data(data | {"jumps": data["jumps"] | {"End": 2}, "safe": data["safe"] | {"end": "x < 50"}})
    assert overlap(proved(ending, "P(exit = end)", rtol=0.02), [2 * end for end in proved(ending, rtol=0.02)])
