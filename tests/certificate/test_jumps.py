"""Jumps in spline proofs, by the lemmas of docs/jumps.md. Each forged proof would pass if a rule were missing."""

import itertools
import math
from fractions import Fraction as F
from pathlib import Path

import pytest
from flint import fmpq

from safecheck import InputError, Model, verify
from safecheck.model.algebra.expressions import call
from safecheck.numeric import evaluate
from safecheck.proof.certificate import Certificate
from safecheck.proof.domain import settled
from safecheck.proof.enclosures.polynomials import ring
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Exterior, Frame
from safecheck.proof.spline.exterior import check_exterior
from safecheck.proof.spline.landings import at_image
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import Kind, obligations_of
from safecheck.proof.spline.tasks import Task
from tests.certificate.forging import LOWER, STEADY, TIMED, UPPER, bound, forged, model, refused, x
from tests.certificate.test_exteriors import X, below

SIGNAL, CLOCK = (-1, 1), (0, 1)


def jumping(dynamics, safe, start, rate=1, **more):
    return model(dynamics, safe, start, jumps={"N": rate}, **more)


def test_a_jump_out_of_the_safe_set_pays_the_exit():
    subject = jumping("dx = dW + 5*dN", ["-1 < x < 1"], {"x": 0})  # The mean is 0.54, and 1 without the jump.
    assert bound(subject, "E[tau]", LOWER, [(-1, 1)], x**2 - 1) == F(1, 2)


def test_a_jump_within_the_mesh_reads_the_piece_where_it_lands():
    count = jumping("dx = dN", ["x < 2.5"], {"x": 0}, rate=2)  # Three jumps take 3/2.
    assert bound(count, "E[tau]", UPPER, [(-1, 0, F(1, 3), 2, F(5, 2))], (F(7, 2) - x) / 2) == F(7, 4)
    with refused("too far"):  # Going back to 0 makes the mean e - 1.
        bound(jumping("dx = dt - x*dN", ["x < 1"], {"x": 0}), "E[tau]", UPPER, [(-1, F(1, 2), 1)], 1 - x)


def test_a_jump_onto_the_edge_of_the_mesh_is_not_lost():
    subject = jumping("dx = dt - (1 + x)*dN", ["x < 1"], {"x": 0})  # The mean is e^2 - e, and this would show 1.
    with refused("nothing limits"):
        bound(subject, "E[tau]", UPPER, [(-1, 1)], 1 - x)


def test_a_jump_beyond_the_mesh_pays_the_worst_case():
    subject = jumping("dx = dt - 5*dN", ["x < 1"], {"x": 0})  # It drifts down on average, and may never exit.
    with refused("nothing limits"):
        bound(subject, "E[tau]", UPPER, [(-1, 1)], 1 - x)
    with refused("paths stop"):
        bound(subject, "P(tau < inf)", LOWER, [(-1, 1)], (1 - x) / 100 - 1)


def test_a_jump_into_a_hole_of_the_mesh_pays_the_worst_case():
    subject = model("dx = (2.5 - x)*dN + 9*dK", ["x < 5"], {"x": 0.5}, jumps={"N": 1, "K": "1/(1 + x)"})
    with refused("nothing limits"):
        bound(subject, "E[tau]", UPPER, [(0, 1, 2, 3, 4)], 9, cells=((0,), (3,)))


def test_a_landing_counts_for_each_condition_that_fails_there():
    safe = {"low": "x > 0", "deep": "x > -1"}  # Every jump fails the first, and one in four the second.
    subject, knots = model("dx = -dA - 3*dB", safe, {"x": 0.5}, jumps={"A": 3, "B": 1}), [(F(1, 4), F(3, 4))]
    assert bound(subject, "P(exit = deep)", LOWER, knots, -F(6, 25)) == F(6, 25)
    for name, value in (("deep", F(6, 25)), ("low", F(99, 100))):
        with refused("paths stop"):
            bound(subject, f"P(exit = {name})", UPPER, knots, value)


@pytest.mark.parametrize(
    ("dynamics", "start", "knots"),
    [
        ("dx = 0; dy = -y*dt + (1 - x - y)*dN", [0, 1], [(0, 1), (-1, 1), CLOCK]),
        ("dx = -x*dt; dy = -y*dt + (1 - abs(x) - y)*dN", 0, [(-1, 1), (-1, 1), SIGNAL, CLOCK]),
    ],
)
def test_a_flat_patch_counts_where_paths_can_rest_on_it(dynamics, start, knots):
    subject = jumping(dynamics, ["y < 1"], {"x": start, "y": 0})  # Only from x = 0 does the jump reach the wall.
    assert bound(subject, "P(tau <= 1)", UPPER, knots, 0, frame=TIMED) >= 1 - math.exp(-1)


def test_a_flat_patch_counts_where_a_disturbance_can_hold_paths_on_it():
    dynamics = "dx = (w - 2*x)*dt; dy = -y*dt + (1 - abs(x) - y)*dN"
    subject = jumping(dynamics, ["y < 1"], {"x": 0, "y": 0}, disturbances={"w": [-1, 1]})
    knots = [(-1, 1), (-1, 1), SIGNAL, SIGNAL, CLOCK]
    assert bound(subject, "P(tau <= 1)", UPPER, knots, 0, frame=TIMED) >= 1 - math.exp(-1)


@pytest.mark.parametrize(
    ("dynamics", "start", "wall"),
    [
        ("dx = dN", 0, F(5, 2)),
        ("dx = dN", 0.75, F(13, 4)),
        ("dx = dN - 2/3*dM", 0, F(17, 6)),
        ("dx = dN", [0, 0.75], 3),
        ("dx = dN", "uniform(0, 0.75)", 3),
        ("dx = dN", "normal(0, 1)", 3),
        ("dx = dN", "sqrt(1/2)", 3),
        ("dx = dN + x*dM", 0, 3),
        ("dx = dN + dt", 0, 3),
        ("dx = dN + dW", 0, 3),
    ],
)
def test_a_wall_moves_only_where_a_count_cannot_be(dynamics, start, wall):
    subject = model(dynamics, ["x < 3"], {"x": start}, jumps={name: 1 for name in "NM" if name in dynamics})
    assert system_in(STEADY, subject.sde, subject.quantity("E[tau]")).sde.conditions[0].region.expr == wall - x


def test_outward_drift_is_the_drift_between_jumps():
    subject = jumping("dx = dt - x*dN", ["x < 1"], {"x": 0}, rate=4)  # On average it moves inward at the wall.
    assert bound(subject, "P(tau <= 2)", UPPER, [(-1, 1), CLOCK], 0, frame=TIMED) == 1


def test_a_state_that_jumps_has_no_layer():
    subject = jumping("dx = sqrt(x)*dW + (1/2 - x)*dN", ["0 < x < 1"], {"x": 0.5}, rate=1000)
    assert bound(subject.with_values({"N": 0}), "E[tau]", UPPER, [(0, 1)], 0) == 2
    with refused("too far"):  # Paths are put back long before they reach a wall.
        bound(subject, "E[tau]", UPPER, [(0, 1)], 0)


@pytest.mark.parametrize(
    ("dynamics", "rate", "reason"),
    [
        ("dx = dW + 5*dN; dy = dW2", "y^2", "on which the exit depends"),
        ("dx = dW + y*dN; dy = dW2", 1, "on which the exit depends"),
        ("dx = dW; dy = dN", "1 + y^2", "may become undefined or infinite"),
    ],
)
def test_a_state_is_not_left_out_if_jumps_need_it_or_blow_it_up(dynamics, rate, reason):
    subject = jumping(dynamics, ["-1 < x < 1"], {"x": 0, "y": 0}, rate)
    with refused(reason):
        bound(subject, "E[tau]", UPPER, [(-1, 1)], 1 - x**2, frame=Frame(False, ignored=("y",)))


@pytest.mark.parametrize(
    ("flow", "kept", "broken"),
    [
        ("0*sqrt(x)*dt", "1", "-1"),
        ("(1 - x)*dt + sqrt(x)*dW", "-x", "-1"),
        ("(1 - x + 0*log(x))*dt + sqrt(x)*dW", "-x/2", "-x"),
        ("dt/x + dW", "-x/2", "-x"),
    ],
)
def test_a_domain_is_invariant_only_if_jumps_keep_to_it(flow, kept, broken):
    good, bad = (jumping(f"dx = {flow} + ({size})*dN", ["x < 3"], {"x": 0.5}).sde for size in (kept, broken))
    assert not settled(good).domain and settled(bad).domain


@pytest.mark.parametrize("flow", ["0*dt", "x*dt", "x*dW"])
def test_ever_faster_jumps_reach_a_pole_on_which_none_lands(flow):
    good, bad = (jumping(f"dx = {flow} - x/2*dN + 0*dt/x", ["x < 1"], {"x": 0.5}, r) for r in ("1/(1 + x)", "1/x"))
    assert not settled(good.sde).domain and settled(bad.sde).domain


def test_a_pile_of_jumps_is_no_exit():
    """Paths only fall, so none exits. They reach 0 at a mean time of 1, which this would show for E[tau]."""
    subject = jumping("dx = -x/2*dN", ["x < 1"], {"x": 0.5}, "1/x")
    exterior = Exterior(((None, None),), (F(0),), (2 * X,), (F(0),))
    with refused("undefined in an exterior"):
        bound(subject, "E[tau]", UPPER, [(F(1, 4), F(3, 4))], 2 * x, exteriors=(exterior,))


@pytest.mark.parametrize("size", ["-2*x", "-1 - x"])
def test_a_jump_from_an_exterior_to_the_root_of_a_negative_number_may_exit(size):
    """The first jump ends every path, so the chance is 1."""
    subject = jumping(f"dx = ({size})*dN", {"root": "x^(2/3) > 0", "wall": "x > 1"}, {"x": 2})
    task = Task(system_in(STEADY, subject.sde, quantity := subject.quantity("P(exit = root)")), quantity, UPPER, None)
    with refused("below the payoff"):
        check_exterior(subject.sde, task, Exterior(((None, None),), (F(0),), (0 * X,), (F(0),)))


def test_an_angle_wraps_only_if_jumps_are_periodic_and_then_they_wrap_too():
    def turning(size):
        return jumping(f"dx = (2 + sin(a))*dt; da = {size}*dN", ["x < 1"], {"x": 0, "a": 0})

    frame, knots = Frame(False, periodic=("a",)), [(-1, 1), (-F(1, 4), F(1, 4), F(3, 4))]
    assert not system_in(frame, turning("-a/2").sde, turning("1").quantity("E[tau]")).axes[1].periodic
    assert bound(turning("7*pi"), "E[tau]", UPPER, knots, 2 - 2 * x, frame=frame) == pytest.approx(2)
    with refused("nothing limits"):
        bound(turning("7*pi"), "E[tau]", UPPER, knots, 2 - 2 * x, frame=frame, cells=((0, 0),))


def test_corners_do_only_for_a_disturbance_that_enters_each_rate_affinely_and_no_size():
    more, knots = {"disturbances": {"w": [-1, 1]}}, [(-1, 1), SIGNAL]
    assert bound(jumping("dx = 5*dN", ["x^2 < 1"], {"x": 0}, "1/2 + w^2", **more), "E[tau]", UPPER, knots, 1) >= 2
    with refused("too far"):  # With w = 0 the path stays for ever.
        bound(jumping("dx = 5*w*dN", ["x^2 < 1"], {"x": 0}, **more), "E[tau]", UPPER, knots, 1)


def test_no_proof_follows_paths_to_a_negative_rate():
    falling = jumping("dx = -dt + 9*dN", ["x < 2"], {"x": 1}, "x/100", horizon=3)
    with refused("'N', whose rate must not be negative"):
        bound(falling, "P(tau <= 3)", UPPER, [(-3, 2), CLOCK], 1, frame=TIMED)
    with refused("past the horizon"):
        bound(
            jumping("dx = dW + 5*dN", ["x^2 < 1"], {"x": 0}, "1 - t", horizon=1), "E[tau]", UPPER, [(-1, 1), CLOCK], 1
        )
    tail = forged(falling, "E[tau^2]", [(-1, 2)], 2 + 2 * x, 20 + 20 * x)
    with refused("the tail follows"):
        bound(falling, "E[tau]", LOWER, [(0, 2)], 0, tail=tail)


def test_an_exterior_takes_the_paths_that_jump_off_the_mesh():
    subject, knots = jumping("dx = 3*dt - 2*dN", ["x < 1"], {"x": 0}), [(-3, 1)]  # By Wald's identity the mean is 1.
    assert bound(subject, "E[tau]", UPPER, knots, 1 - x, **below(1 - X)) == 1
    with refused("too far"):  # A landing off the mesh costs what the exterior says.
        bound(subject, "E[tau]", UPPER, knots, 1 - x, **below(9 - X))
    with refused("its inequalities"):  # This would do between jumps.
        bound(subject, "E[tau]", UPPER, knots, (1 - x) / 3, **below((1 - X) / 3))


def test_a_jump_may_return_to_anywhere_in_the_inner_box():
    """Paths hop between 0 and -5 for ever, since the way out is shut at both. This would show a mean of 8."""
    rates = {"Away": 1, "Back": 2, "Out": "(x*(x + 5))^2"}
    subject = model("dx = -(5 + x)*dAway - x*dBack + (1 - x)*dOut", ["x < 1"], {"x": 0}, jumps=rates)
    knots = [[F(k, 16) for k in range(-36, 17)]]
    with refused("steps up"):  # The function meets the exterior's on the face, and is above it further in.
        bound(subject, "E[tau]", UPPER, knots, 8 + 5 * x / 2, **below(1 - X))


@pytest.mark.parametrize(("terms", "slope"), [("dW + dN/9", 2), ("dN", F(13, 10))])
def test_an_exponential_falls_only_below_lundbergs_exponent(terms, slope):
    """The exponents are about 1.75 and 1.26."""
    subject = jumping(f"dx = -{1 if 'dW' in terms else 2}*dt + {terms}", ["x < 1"], {"x": 0})
    task = Task(system_in(STEADY, subject.sde, quantity := subject.quantity("P(tau < inf)")), quantity, UPPER, None)
    check_exterior(subject.sde, task, *below(2 * call("exp", F(5, 4) * X))["exteriors"])
    with refused("its inequalities"):
        check_exterior(subject.sde, task, *below(2 * call("exp", slope * X))["exteriors"])


def test_a_jump_from_an_exterior_pays_for_its_exit():
    subject = jumping("dx = -dt + 9*max(-x - 4, 0)*dN", ["x < 1"], {"x": 0})  # Every path exits, from below -4.
    with refused("below the payoff"):
        bound(subject, "P(tau < inf)", UPPER, [(-3, 1), SIGNAL], (x + 3) / 100, **below(0, signals=1))
    subject = jumping("dx = (9 - x)*dN", ["x < 1"], {"x": 0})
    with refused("its inequalities"):  # It falls only by being negative where the jump lands.
        bound(subject, "E[tau]", UPPER, [(-3, 1)], 1, **below(1 - X))


def test_augmented_states_refuse_jumps():
    subject = jumping("dx = (2 + sin(x))*dt - 5*dN", ["x < 1"], {"x": 0})
    with pytest.raises(InputError, match="cannot handle jumps"):
        system_in(Frame(False, augmented=True), subject.sde, subject.quantity("E[tau]"))


def test_a_function_after_a_jump_is_within_its_radius():
    """So few bits make the image's own error matter."""
    (u,) = ring(1).gens()
    found = at_image(8 * u**5, ((F(1), F(3)),), (call("exp", x),), ((F(0), F(1)),), 1)
    errors = [8 * (math.exp((k + 8) / 16) - 2) ** 5 - float(found.polynomial(fmpq(k, 8))) for k in range(-8, 9)]
    assert 1e-3 < max(map(abs, errors)) <= float(found.radius)


def test_each_point_is_in_a_patch_that_has_its_landing():
    subject = jumping("dx = dW1 + sin(2*y)*dN; dy = dW2 - x*y*dN", ["x^2 + y^2 < 1"], {"x": 0, "y": 0})
    system, knots = system_in(STEADY, subject.sde, subject.quantity("E[tau]")), (F(-1), F(1, 5), F(1))
    mesh = Mesh((knots, knots), ((0, 0), (0, 1), (1, 0)), (False, False))
    places, seen = [own for own in obligations_of(system, mesh) if own.kind is Kind.INSIDE], set()
    for a, b in itertools.product([(k + 0.3) / 12 for k in range(-12, 12)], repeat=2):
        if a * a + b * b < 1 and min(a, b) < 0.2:
            c, d = a + math.sin(2 * b), b - a * b
            cell = (int(c > 0.2), int(d > 0.2))
            true = (None, (0,)) if c * c + d * d > 1 else (cell if cell in mesh.cells else None, ())
            assert [own.landings[0][2:4] for own in places if holds(own.patch, a, b)] == [true]
            seen.add(true)
    assert len(seen) == 5


def holds(patch, *point):
    within = all(low <= value <= high for value, (low, high) in zip(point, patch.box, strict=True))
    values = {f"z{k}": value for k, value in enumerate(point)}
    return within and not patch.equalities and all(evaluate(g, values) >= 0 for g in patch.inequalities)


def test_a_certificate_is_for_its_own_jumps():
    certificate = Certificate.load(Path(__file__).parent / "format3" / "jumps.json")
    own = certificate.model
    assert verify(certificate, own).results
    for other in (own.with_values({"N": 0}), own.with_values({"N": 2})):
        with refused("another model"):
            verify(certificate, other)
        with refused("cover every cell|do not reach|too far|paths stop"):
            verify(Certificate(Model.from_data(other.to_data()), certificate.entries))
