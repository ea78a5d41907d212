"""The limits on a certificate file, as docs/certificates.md states them, and the shapes that reading insists on."""

import itertools
import json
from fractions import Fraction as F

import pytest

from safecheck import InputError, verify
from safecheck.proof import codec
from safecheck.proof.certificate import Certificate
from safecheck.proof.codec import Entry
from safecheck.proof.spline.data import Frame
from tests.certificate.forging import brownian, forged, model, refused, x

PROOF = ("results", 0, "upper_proof")
PIECE = (*PROOF, "functions", 0, "pieces", 0)
SQUARES = (*PROOF, "functions", 0, "witnesses", 0, "squares")


def certificate(subject):
    proof = forged(subject, "E[tau]", [(-1, 1)], 1 - x**2)
    return Certificate(subject, (Entry("E[tau]", "global", F(0), F(1), None, proof),))


@pytest.fixture
def data():
    valid = certificate(brownian())
    return json.loads(codec.encode(valid.model.to_data(), valid.entries))


@pytest.fixture
def verified(tmp_path):
    def check(data):
        (tmp_path / "proof.json").write_text(json.dumps(data))
        return verify(tmp_path / "proof.json").results[0]

    return check


def at(data, place):
    for key in place:
        data = data[key]
    return data


def squares(rows, basis=0, axis=None):
    return {"basis": basis, "axis": axis, "rows": rows, "denominator": 1}


def test_the_unchanged_file_is_valid(data, verified):
    assert verified(data).upper == 1


@pytest.mark.parametrize(
    ("place", "value", "reason"),
    [
        (("results",), [], "no results"),
        (("results", 0, "method"), "guess", "method"),
        (("results", 0, "quantity"), "P(exit = nowhere)", "no condition"),
        (("results", 0, "upper"), "1e0", "not a fraction"),
        (("results", 0, "upper"), "9" * 2401, "not a fraction"),
        (("results", 0, "upper"), "999/1000", "do not reach"),
        (("results", 0, "lower"), "1/1000", "do not reach"),
        ((*PROOF, "frame", "timed"), 0, "expected bool"),
        ((*PROOF, "bits"), 0, "bits is outside"),
        ((*PROOF, "bits"), 161, "bits is outside"),
        ((*PROOF, "knots"), [["-1", "1"]] * 17, "number of variables is outside"),
        ((*PROOF, "knots"), [["-1", "1"]] * 2, "wrong number of variables"),
        ((*PROOF, "functions"), [{"pieces": [], "witnesses": []}] * 65, "number of functions"),
        ((*PIECE, "numerators", 0), 0.5, "not an integer"),
        ((*PIECE, "numerators", 0), -(2**8192), "8192 bits"),
        ((*PIECE, "numerators"), [1], "does not fit"),
        ((*PIECE, "denominator"), 0, "denominator"),
        ((*PIECE, "denominator"), 2**8193, "denominator"),
        ((*PIECE, "basis"), -1, "number of a basis"),
        (SQUARES, [squares([])], "do not fit"),
        (SQUARES, [squares([[1]] * 4)], "do not fit"),
        (SQUARES, [squares([[1] * 4])], "do not fit"),
        (SQUARES, [squares([[1]], axis=1)], "an axis"),
        (("bases", 0), [[0], [1], [1]], "repeats"),
        (("bases", 0), [[0], [1], [0, 0]], "ragged"),
        (("bases", 0), [[k] for k in range(66)], "a degree is outside"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_field_outside_its_limits_is_refused(data, verified, place, value, reason):
    at(data, place[:-1])[place[-1]] = value
    with refused(reason):
        verified(data)


def test_a_tail_has_no_tail(data, verified):
    proof = at(data, PROOF)
    proof["tail"] = proof | {"tail": dict(proof)}
    with refused("tail has a tail"):
        verified(data)


@pytest.mark.parametrize(
    ("size", "count", "reason"), [(600, 27, None), (600, 28, "too many large bases"), (601, 1, "do not fit")]
)
def test_squares_are_limited_in_size_and_in_gram_entries(data, size, count, reason):
    # 27 * 600^2 < 10^7 < 28 * 600^2. A basis counts once, however often it is used.
    data["bases"] = [list(itertools.product(range(25), repeat=2))[:size]] * count
    witness = {"squares": [squares([[1]], basis) for basis in range(count)], "above": [], "on": []}
    at(data, PROOF).update(knots=[["-1", "1"]] * 2, functions=[{"pieces": [], "witnesses": [witness] * 2}])
    if reason is None:
        codec.decode(json.dumps(data).encode())
    else:
        with refused(reason):
            codec.decode(json.dumps(data).encode())


def test_a_file_past_the_size_limit_is_not_read(tmp_path):
    with open(tmp_path / "proof.json", "wb") as file:
        file.truncate(512 * 2**20 + 1)
    with pytest.raises(InputError, match="larger than"):
        verify(tmp_path / "proof.json")


def test_only_certificates_for_one_model_merge():
    assert len(verify(Certificate.merged([certificate(brownian())] * 2)).results) == 2
    with pytest.raises(InputError, match="same model"):
        Certificate.merged([certificate(brownian()), certificate(brownian(0.5))])


def test_a_file_has_the_first_format_that_can_hold_it(data, verified):
    assert (data["format"], sorted(at(data, PROOF)["frame"])) == (1, ["augmented", "periodic", "timed"])
    subject = model("dx = dW; dv = x*dt", ["-1 < x < 1"], {"x": 0, "v": 0})
    proof = forged(subject, "E[tau]", [(-1, 1)], 1 - x**2, frame=Frame(timed=False, ignored=("v",)))
    data = json.loads(codec.encode(subject.to_data(), (Entry("E[tau]", "global", F(0), F(1), None, proof),)))
    assert (data["format"], verified(data).upper) == (2, 1)
