"""Sets of exponents, the subsystems of a model, and bounds that are sums over them."""

import itertools
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import safecheck
from safecheck import Model
from safecheck.proof.spline.coordinates import system_of
from safecheck.search.spline.mesh.degrees import Degrees
from safecheck.search.spline.sparsity import idle_states, subsystems

AXES = st.lists(st.integers(1, 15), max_size=3)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.tuples(*[st.integers(0, 4)] * 4), st.integers(0, 7), AXES, AXES)
def test_exponents_are_listed_and_counted_as_defined(caps, total, flips, cliques):
    def along(e, axes):
        return sum(d for k, d in enumerate(e) if axes >> k & 1)

    expected = [
        e
        for e in itertools.product(*(range(cap + 1) for cap in caps))
        if sum(e) <= total
        and all(along(e, axes) % 2 == 0 for axes in flips)
        and (not cliques or any(along(e, axes) == sum(e) for axes in cliques))
    ]
    degrees = Degrees(caps, total, cliques=tuple(cliques)).even_along(flips)
    assert sorted(degrees.basis) == expected
    assert degrees.size == len(expected)


def sde(dynamics, safe):
    return Model(dynamics=dynamics.split(";"), safe=safe, initial=dict.fromkeys("xyz", 0), horizon=1).sde


@pytest.mark.parametrize(
    ("dynamics", "safe", "idle"),
    [
        ("dx = cos(z)*dt; dy = sin(z)*dt; dz = -y*dt + dW", ["y < 1"], ("x",)),
        ("dx = y*dt; dy = z*dW; dz = dW", ["x < 1"], ()),
        ("dx = y*dt; dy = z*dW; dz = dW", ["z < 1"], ("x", "y")),
        ("dx = dW; dy = dW; dz = dW", ["x < 1 or z < t"], ("y",)),
        ("dx = dW; dy = dW; dz = dW", ["t < 1/2"], ()),
        ("dx = dW; dy = -dt; dz = log(y + 1)*dt", ["x < 1"], ()),
        ("dx = dW; dy = z*dt; dz = (1 + z^2)*dt", ["x < 1"], ("y",)),
    ],
)
def test_idle_states(dynamics, safe, idle):
    assert idle_states(sde(dynamics, safe)) == idle


@pytest.mark.parametrize(
    ("dynamics", "safe", "with_clock", "expected"),
    [
        ("dx = dW; dy = dW; dz = dW2", ["x < 1", "y < 1", "z < 1"], True, ["xt", "yt", "zt"]),
        ("dx = dW; dy = dW; dz = dW2", ["x + y < 1", "z < 1"], False, ["xy", "z", "t"]),
        ("dx = z*dt; dy = z*dW; dz = dW2", ["x < 1", "y < t + 1"], False, ["xz", "yzt"]),
        ("dx = y*dt; dy = z*dt; dz = dW", ["x < 1"], True, []),
    ],
)
def test_subsystems(dynamics, safe, with_clock, expected):
    own = sde(dynamics, safe)
    found = subsystems(system_of(own, own.horizon), with_clock)
    assert ["".join(s for k, s in enumerate("xyzt") if axes >> k & 1) for axes in found] == expected


def test_a_rare_exit_among_ten_states_is_bounded_subsystem_by_subsystem(tmp_path):
    names = [f"x{i}" for i in range(10)]
    model = Model(
        dynamics=[f"d{x} = -4*{x}*dt + 0.5*dW{x}" for x in names],
        safe=[f"abs({x}) < 1" for x in names],
        initial=dict.fromkeys(names, 0),
    )
    found = safecheck.bound(model, "P(tau <= 2)", claims=["P(tau <= 2) <= 0.005"], time_limit=600)
    outside_at_the_end = 1 - (1 - 2 * stats.norm.sf(1 / math.sqrt(0.25 * (1 - math.exp(-16)) / 8))) ** 10
    assert outside_at_the_end <= found.upper <= 0.005
    found.certificate.save(tmp_path / "proof")
    assert safecheck.verify(tmp_path / "proof", model).results[0].exact == found.exact
