"""Forged tubes. Each is refused, or proves only what is true; without one rule of the checker it would prove more."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction as F

import numpy as np
import pytest
from flint import arb, arb_mat
from scipy.integrate import quad
from scipy.special import ndtr

import safecheck
from safecheck.model.algebra.expressions import Expr, Symbol
from safecheck.proof.kinds import proved
from safecheck.proof.tube.crossing import tail
from safecheck.proof.tube.data import Ellipsoid
from safecheck.proof.tube.matrices import is_positive_definite
from tests.tube.making import LOWER, SMALL, UPPER, bound, by_hand, exit_chance, refused, scalar

# dx = -x dt + dW/5 settles at the variance 1/50.
QUIET, VARIANCE = scalar("-x*dt + dW/5", horizon=10), F(201, 10000)
# Its gain on x is anywhere from -3/2 to -1/2: the loop is -x, and a sector remainder of size 1/2.
KINKED = scalar("(-x + abs(x)/2)*dt + dW/10", horizon=10)
KINKED_TUBE = {"z": "0.00501", "q": "0.0101", "p": "0.1", "end": 10, "sectors": ["0.0202"], "shares": ["0.04"]}


def test_an_honest_tube_is_within_a_small_factor_of_the_truth():
    truth = exit_chance(lambda x: -x, lambda x: 0.2, 0, 10, cells=400)
    assert truth < bound(QUIET, by_hand(VARIANCE, end=10)) < 5 * truth
    assert truth / 1000 < bound(QUIET, by_hand(VARIANCE, end=10), LOWER) < truth


@pytest.mark.parametrize(("z", "q"), [("0.0199", VARIANCE), (VARIANCE, "0.0199"), ("0.02", "0.02")])
def test_the_covariance_and_each_spread_must_hold_the_noise(z, q):
    refused(QUIET, by_hand(z, q, end=10), "matrix inequality")


def test_a_negative_matrix_does_not_tame_an_unstable_loop():
    refused(scalar("x*dt + dW"), by_hand(F(-1, 2) - SMALL, p=-SMALL), "hold the start")


@pytest.mark.parametrize(
    ("dynamics", "ends"),
    [("-x*dt + dW", (SMALL, F(34, 100))), ("x*dt + dW", (SMALL, F(11, 10)))],
    ids=["met only at the far end", "met only at the near end"],
)
def test_the_inequality_must_hold_at_both_ends_of_a_segment(dynamics, ends):
    """The true variances at time 1 are 0.43 and 3.2."""
    refused(scalar(dynamics), by_hand(ends, p=(SMALL, 10 * SMALL)), "matrix inequality")


def test_a_spread_must_hold_every_history_of_the_gains():
    truth = exit_chance(lambda x: -x + abs(x) / 2, lambda x: 0.1, 0, 10, -0.6, 0.6)
    near = scalar("(-x + abs(x)/2)*dt + dW/10", "abs(x) < 0.6", horizon=10)
    assert truth < bound(near, by_hand(**KINKED_TUBE, levels=[10])) < 1
    for multiplier in ("1e-9", "0.01", "1000"):
        refused(near, by_hand(**KINKED_TUBE | {"q": "0.009", "sectors": [multiplier]}, levels=[10]), "inequality")


@pytest.mark.parametrize("change", [{"sectors": ["-0.02"], "q": "0.001"}, {"sectors": [0]}, {"shares": ["-0.04"]}])
def test_multipliers_and_shares_must_be_positive(change):
    refused(KINKED, by_hand(**KINKED_TUBE | change, levels=[10]), "must be positive")


def test_an_offset_must_hold_the_mean_of_a_sector_remainder():
    for share in ("1e-12", "1e-6", "0.04"):
        refused(KINKED, by_hand(**KINKED_TUBE | {"p": "1e-4", "shares": [share]}, levels=[10]), "inequality")


def test_the_chance_of_reaching_a_guard_counts():
    """Inside a narrow guard the spring is all but linear, and would leave with a chance of 1e-14."""
    softening = scalar("(-x + x^3)*dt + dW/5", "abs(x) < 1.2", horizon=10)
    narrow = {"z": "0.0202", "q": "0.021", "p": "0.001", "end": 10, "sectors": ["4"], "shares": ["0.1"]}
    assert bound(softening, by_hand(**narrow, levels=["0.1"])) == 1
    refused(softening, by_hand(**narrow, levels=[1]), "inequality")
    refused(softening, by_hand(**narrow, levels=["-0.1"]), "negative")


def test_both_sides_of_a_guard_count():
    """The guard is at 0.8, and the wall on one side only is far beyond it."""
    model = scalar("(-x + max(x - 2, 0))*dt + dW/5", "x < 1.9", horizon=10)
    guarded = bound(model, by_hand(VARIANCE, end=10, levels=["0.8"]))
    walled = bound(scalar("-x*dt + dW/5", "abs(x) < 0.8", horizon=10), by_hand(VARIANCE, end=10))
    assert float(guarded) == pytest.approx(float(walled), rel=1e-6)


def test_an_offset_must_hold_the_start():
    for start in ([-0.9, 0.9], 0.9):
        weights = (SMALL, 1) if isinstance(start, list) else (1,)
        model = scalar("-x*dt + dW/5", start=start, horizon=10)
        refused(model, by_hand(VARIANCE, p="0.8", end=10, start=weights), "hold the start")
        truth = exit_chance(lambda x: -x, lambda x: 0.2, 0.9, 10)
        assert bound(model, by_hand(VARIANCE, p="0.82", end=10, start=weights)) > truth
    refused(scalar("-x*dt + dW/5", start=[0, 0.9]), by_hand(VARIANCE, start=(1, -1)), "must be positive")


@pytest.mark.parametrize(
    "model",
    [
        scalar("(push - x)*dt + dW/5", horizon=10, disturbances={"push": [-0.5, 0.5]}),
        scalar("(push - x)*dt + dW/5", horizon=10, parameters={"push": [-0.5, 0.5]}),
        scalar("(sign(x)/2 - x)*dt + dW/5", horizon=10),
        scalar("(1/2 - x)*dt + dW/5", horizon=10),
    ],
    ids=["a disturbance", "an interval parameter", "a relay", "a nominal path that is no solution"],
)
def test_a_bounded_remainder_moves_the_tube(model):
    levels = [10] if "sign" in str(model.sde.drift) else []
    refused(model, by_hand(VARIANCE, end=10, levels=levels), "shares do not fit")
    for share in ("1e-9", "0.5", "1", "2", "1e9"):
        refused(model, by_hand(VARIANCE, p="0.24", end=10, levels=levels, shares=[share]), "inequality")
    truth = exit_chance(lambda x: 0.5 - x, lambda x: 0.2, 0, 10)
    honest = by_hand(VARIANCE, p="0.2501", end=10, levels=levels, shares=[1])
    assert truth < bound(model, honest) < 1
    assert bound(model, honest, LOWER) < exit_chance(lambda x: -x - np.sign(x) / 2, lambda x: 0.2, 0, 10)


def test_the_noise_is_covered_all_over_its_guards():
    """The noise is 0.1 + 0.1 x, so it reaches 0.2 at the guard."""
    model, honest = scalar("-x*dt + (1 + x)/10*dW", horizon=10), {"end": 10, "levels": [1], "weights": (1, 1)}
    refused(model, by_hand("0.0199", **honest), "inequality")
    refused(model, by_hand("0.006", **honest | {"weights": (1, -1)}), "must be positive")
    refused(model, by_hand("0.006", **honest | {"weights": (1,)}), "do not fit")
    # Twice the additive model's bound, as the guard doubles the walls, and then the price of noise that is random.
    ratio = bound(model, by_hand(VARIANCE, **honest)) / bound(QUIET, by_hand(VARIANCE, end=10))
    assert 2 * 2.6 < ratio < 2 * math.e


@pytest.mark.parametrize("margin", [1.2, 3, 7])
def test_the_tails_are_those_of_the_lemma(margin):
    excess = quad(lambda u: ndtr(-u), margin - 1 / margin, 40, epsabs=0)[0]
    assert float(tail(arb(margin), random=True)) == pytest.approx(margin * excess, rel=1e-6)
    assert float(tail(arb(margin), random=False)) == pytest.approx(ndtr(-margin), rel=1e-9)
    assert tail(arb(-margin), random=False) == tail(arb(1) / 2, random=True) == 1


@pytest.mark.parametrize("level", [3, 4, 6])
def test_a_rough_path_rises_between_the_steps(level):
    """Brownian motion passes a level twice as often as it ends beyond it."""
    tube = by_hand((SMALL, 1 + 2 * SMALL), p=(SMALL, 2 * SMALL))
    assert bound(scalar("dW", f"x < {level}"), tube) > 2 * ndtr(-level)
    assert float(bound(scalar("dW", f"x < {level}"), tube, LOWER)) == pytest.approx(ndtr(-level), rel=1e-3)


def test_a_smooth_path_rises_between_the_steps():
    """By Rice's formula, this spring passes five standard deviations exp(-12.5)/(2 pi) times in a unit of time."""
    model = safecheck.Model(
        dynamics=["dx = v*dt", "dv = (-x - 2*v)*dt + 2*dW"], safe=["x < 5"], initial={"x": 0, "v": 0}, horizon=1000
    )
    matrix, still = (F("1.001"), F("-0.0001"), F("1.001")), (F(0), F(0))
    tiny = tuple(SMALL * entry for entry in matrix)
    tube = by_hand(1, end=1000)
    tube = replace(
        tube,
        origin=still,
        segments=(replace(tube.segments[0], point=still, bend=still),),
        covariance=Ellipsoid((matrix, matrix)),
        spreads=(Ellipsoid((matrix, matrix), ((),)),),
        offsets=(Ellipsoid((tiny, tiny), ((),), ((),), (F(1),)),),
    )
    rice = 1000 * math.exp(-12.5) / (2 * math.pi)
    assert rice < bound(model, tube) < 3 * rice


def test_a_curved_wall_counts_with_its_curvature():
    """The wall is at 0.618, and its tangent at 1."""
    model = scalar("-x*dt + dW/5", "x + x^2 < 1", horizon=10)
    assert bound(model, by_hand(VARIANCE, end=10, levels=[0.8])) > exit_chance(
        lambda x: -x, lambda x: 0.2, 0, 10, high=0.618
    )


def test_a_moving_wall_counts_where_it_is_nearest():
    """At both ends of the segment, and in its middle, the wall is 9 deviations away. In between it comes to 0."""
    model = scalar("-x*dt + dW/5", "x < 1.3*cos(2*pi*t)^2")
    assert bound(model, by_hand(VARIANCE)) == 1


def test_an_obstacle_needs_one_side_and_a_room_needs_all():
    def chance(safe, sign=UPPER):
        return bound(scalar("-x*dt + dW/5", safe, horizon=10), by_hand(VARIANCE, end=10), sign)

    near, far = chance("x < 0.7"), chance("x < 0.8")
    assert float(chance("x < 0.7 or x < 0.8")) == pytest.approx(float(far))
    assert float(chance("x < 0.7 and x < 0.8")) == pytest.approx(float(near + far))
    assert chance("x < 0.1 or x > -0.1", LOWER) == 0  # This holds everywhere, though each part fails a time in four.


def test_a_named_exit_loses_what_the_other_walls_may_take():
    """Paths nearly always meet the near wall first."""
    model = scalar("-x*dt + dW/5", {"near": "x < 0.1", "far": "x < 0.2"}, horizon=10)
    assert bound(model, by_hand(VARIANCE, end=10), LOWER, "P(exit = far)") == 0
    assert bound(model, by_hand(VARIANCE, end=10), LOWER) > 0.2


def test_a_lower_bound_loses_the_chance_of_the_guards():
    """Beyond the guard a stiff spring sets in, so the wall is out of reach."""
    model = scalar("(-x - 1000*max(x - 0.2, 0))*dt + dW/5", "x < 0.4", horizon=10)
    assert bound(model, by_hand(VARIANCE, end=10, levels=["0.19"]), LOWER) == 0


def test_a_lower_bound_uses_the_true_variance_and_not_the_proofs():
    assert bound(QUIET, by_hand(100, end=10), LOWER) < ndtr(-math.sqrt(50))


def test_a_lower_bound_allows_for_noise_that_fades():
    model = scalar("-x*dt + gust*dW", "x < 0.3", horizon=10, disturbances={"gust": [0, 0.4]})
    assert bound(model, by_hand("0.0801", end=10, weights=(1, 1)), LOWER) == 0


def test_a_push_is_paid_for_with_its_energy():
    """Under the push the path is all but sure to end beyond the moving wall. Without it, it seldom gets there."""
    model = scalar("-x*dt + dW/5", "x < 2 - 0.15*t", start=1, horizon=10)
    tube = by_hand(VARIANCE, end=10, at=1)
    last = replace(tube.segments[0], push=(F(5),))
    tube = replace(
        tube,
        segments=(replace(last, end=F("9.999")), last),
        covariance=Ellipsoid(((VARIANCE,),) * 3),
        spreads=(Ellipsoid(((VARIANCE,),) * 3, ((),) * 2),),
        offsets=(Ellipsoid(((SMALL,),) * 3, ((),) * 2, ((),) * 2, (F(1),)),),
    )
    assert float(bound(model, tube, LOWER)) == pytest.approx(ndtr(0.5 / 0.02**0.5 - 250**0.5), rel=0.05)


def test_a_pushed_tube_cannot_show_that_paths_stay():
    """The push holds the path at 0, while the model's own drift takes it to the wall."""
    model = scalar("(1 - x)*dt + dW/5", {"wall": "abs(x) < 1"}, horizon=10)
    tube = by_hand(VARIANCE, end=10)
    tube = replace(tube, segments=(replace(tube.segments[0], push=(F(-5),)),))
    for sign, quantity in (
        (UPPER, "P(tau <= 10)"),
        (LOWER, "P(tau > 10)"),
        (UPPER, "P(exit = wall)"),
        (LOWER, "E[tau]"),
    ):
        refused(model, tube, "pushed", sign, quantity)
    refused(model, replace(tube, segments=(replace(tube.segments[0], push=(F(-5), F(0))),)), "does not fit", LOWER)


def test_a_tube_speaks_only_for_its_own_time():
    short, long = by_hand(VARIANCE, end=9), by_hand(VARIANCE, end=11)
    refused(QUIET, short, "too early")
    refused(QUIET, short, "too early", LOWER, "P(tau > 10)")
    for sign, quantity in ((LOWER, "P(tau <= 10)"), (UPPER, "P(tau > 10)"), (UPPER, "E[tau]")):
        refused(QUIET, long, "too late", sign, quantity)
    assert 8.99 < bound(QUIET, short, LOWER, "E[tau]") < 9
    assert 99.9 < bound(QUIET, long, LOWER, "E[tau^2]") < 100
    named = scalar("-x*dt + dW/5", {"wall": "x < 1"}, horizon=None)
    assert bound(named, long, UPPER, "P(exit = wall)") > 0.999
    refused(named, long, "no such bound", UPPER, "E[tau]")


@pytest.mark.parametrize("end", [0, -1])
def test_time_must_advance(end):
    refused(QUIET, by_hand(VARIANCE, end=end), "advance", LOWER)


@pytest.mark.parametrize(
    "term", ["0*log(x + 3/2)", "(x + 3/2)/(x + 3/2) - 1", "sqrt(x + 3/2)^2 - x - 3/2", "0/(t - 5)"]
)
def test_a_term_must_be_defined_inside_the_guards_though_it_cancels(term):
    model = scalar(f"({term} - x)*dt + dW/5", horizon=None)
    refused(model, by_hand(VARIANCE, end=10, levels=[] if "(t" in term else [2]), "needs", UPPER, "P(tau <= 10)")


def test_a_term_that_the_checker_does_not_know_is_refused():
    @dataclass(frozen=True, eq=False)
    class Strange(Expr):
        _key = "strange"

    for node in (Strange(), Symbol("unknown")):
        with pytest.raises(safecheck.InvalidCertificate, match="cannot handle"):
            proved(replace(QUIET.sde, drift=(node,)), QUIET.quantity("P(tau <= 10)"), UPPER, by_hand(VARIANCE, end=10))


@pytest.mark.parametrize(
    "change",
    [{"levels": []}, {"levels": [10, 10]}, {"ranks": (0, 1)}, {"sectors": []}, {"shares": []}, {"start": ()}],
    ids=str,
)
def test_each_list_must_fit(change):
    refused(KINKED, by_hand(**KINKED_TUBE | {"levels": [10]} | change), "malformed")


def test_definiteness_is_decided_for_every_matrix_in_the_balls():
    assert is_positive_definite(arb_mat([[1, 1], [1, 1 + arb(2) ** -100]]))
    assert not is_positive_definite(arb_mat([[1, 1], [1, 1]]))
    assert not is_positive_definite(arb_mat([[1, arb(0, 2)], [arb(0, 2), 1]]))
    assert not is_positive_definite(arb_mat([[2, -1, -1], [-1, 2, -1], [-1, -1, 1.99]]))
