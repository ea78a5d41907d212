"""Real certificates, changed at random. A changed certificate may never prove something false."""

import copy
import json
import random
import subprocess
import sys
from fractions import Fraction as F
from pathlib import Path

import pytest

import safecheck
from safecheck import InputError, InvalidCertificate, Model

HAIR = F(1, 10**12)
PLANE = ["dx = dW1", "dy = dW2"]
# Model, quantity, and the least and greatest true value over the starts.
CASES = {
    "box": ({"dynamics": ["dx = dW"], "safe": ["-1 < x < 1"], "initial": {"x": 0}}, "E[tau^2]", F(5, 3), F(5, 3)),
    "horizon": (
        {"dynamics": ["dx = dW"], "safe": ["0 < x < 1"], "initial": {"x": 0.5}, "horizon": 10},
        "E[tau]",
        F(1, 4),
        F(1, 4),
    ),
    "disc": (
        {"dynamics": PLANE, "safe": ["x^2 + y^2 < 1"], "initial": {"x": [0, 0.5], "y": 0}},
        "E[tau]",
        F(3, 8),
        F(1, 2),
    ),
    "union": (
        {
            "dynamics": ["dx = dW"],
            "safe": {"left": "x > -1", "right": "x < 1 or abs(x - 2)^3 < 8"},
            "initial": {"x": 0},
        },
        *("P(exit = right)", F(1, 5), F(1, 5)),
    ),
}


@pytest.fixture(scope="module", params=CASES)
def case(request, tmp_path_factory):
    fields, quantity, least, greatest = CASES[request.param]
    path = tmp_path_factory.mktemp("certificates") / "proof.json"
    found = safecheck.bound(Model(**fields), quantity, atol=float(greatest - least) + 0.02, degree=4)
    found.certificate.save(path)
    (checked,) = safecheck.verify(path, Model(**fields)).results
    assert (checked.lower, checked.upper, checked.certified) == (found.lower, found.upper, True)
    assert least - F(1, 40) < found.lower <= least <= greatest <= found.upper < greatest + F(1, 40)
    return json.loads(path.read_text()), path, least, greatest


def places(node):
    """Every (container, key) below a JSON value."""
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def mutate(proof, rng):
    """Change one thing, each kind of field being as likely as any other."""
    kinds = {}
    for parent, key in places(proof):
        if isinstance(key, str):
            kinds.setdefault(key, []).append((parent, key))
    parent, key = rng.choice(kinds[rng.choice(sorted(kinds))])
    while isinstance(parent[key], list) and parent[key] and rng.random() < 0.85:
        parent, key = parent[key], rng.randrange(len(parent[key]))
    value = parent[key]
    if isinstance(parent, list) and rng.random() < 0.3:
        del parent[key]
    elif isinstance(value, bool):
        parent[key] = not value
    elif isinstance(value, int):
        parent[key] = rng.choice([0, -value, value + 1, value - 1, 2 * value, value * 9 // 10, 0.5])
    elif isinstance(value, str) and value.isidentifier():
        parent[key] = rng.choice(["x", "y", "t"])
    elif isinstance(value, str):
        parent[key] = str(F(value) + rng.choice([-1, 1]) * F(1, rng.choice([3, 100])))
    else:
        parent[key] = rng.choice([None, [], 0])


def verified(data, path):
    path.write_text(json.dumps(data))
    return safecheck.verify(path).results[0]


def test_no_mutant_proves_a_false_bound(case):
    original, path, least, greatest = case
    rng = random.Random(0)
    for _ in range(80):
        data = copy.deepcopy(original)
        entry = data["results"][0]
        side, other, lie = rng.choice([("lower", "upper", least + HAIR), ("upper", "lower", greatest - HAIR)])
        entry.update({side: str(lie), other: "0" if other == "lower" else None, f"{other}_proof": None})
        if rng.random() < 0.5:  # Shrink or stretch all pieces alike, so that they still join.
            top, bottom = rng.choice([(9, 10), (11, 10), (999, 1000), (1001, 1000)])
            for piece in entry[f"{side}_proof"]["functions"][-1]["pieces"]:
                piece.update(
                    numerators=[top * n for n in piece["numerators"]], denominator=bottom * piece["denominator"]
                )
        mutate(entry[f"{side}_proof"], rng)
        with pytest.raises(InvalidCertificate):
            verified(data, path)


def test_dropping_a_cell_or_a_face_fails(case):
    original, path, _, _ = case
    proof = original["results"][0]["upper_proof"]
    for field in ("pieces", "witnesses"):
        for i in (0, len(proof["functions"][0][field]) // 2, -1):
            data = copy.deepcopy(original)
            changed = data["results"][0]["upper_proof"]
            for holder in [f[field] for f in changed["functions"]] + [changed["cells"]] * (field == "pieces"):
                del holder[i]
            with pytest.raises(InvalidCertificate):
                verified(data, path)


def test_a_proof_does_not_carry_over_to_a_changed_model(case):
    original, path, _, _ = case
    data = copy.deepcopy(original)
    data["model"]["dynamics"][0] += " + dt"
    with pytest.raises(InvalidCertificate):
        verified(data, path)
    path.write_text(json.dumps(original))
    with pytest.raises(InvalidCertificate, match="another model"):
        safecheck.verify(path, Model.from_data(data["model"]))


def test_a_parameter_in_the_quantity_is_part_of_the_model():
    subject = Model(dynamics=["dx = dW"], safe=["-1 < x < 1"], initial={"x": 0}, parameters={"s": 0})
    certificate = safecheck.bound(subject, "P(tau <= s)").certificate
    with pytest.raises(InvalidCertificate, match="something else"):
        safecheck.verify(certificate, subject.with_values({"s": 1}))


@pytest.mark.parametrize(
    "content",
    [b"", b"\xff\xfe\x00", b"[]", b"[" * 100_000, b'{"kind": "safecheck certificate", "format": 99}', b"9" * 10**6],
)
def test_other_files_are_unreadable(content, tmp_path):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match="certificate"):
        safecheck.verify(tmp_path / "file")


@pytest.mark.parametrize("basis", [[[0], [65]], [[0], [2]], [[i] for i in range(9000)], [[0] * 33], []])
def test_bases_past_the_limits_are_refused(basis, tmp_path):
    data = json.loads((Path(__file__).parent / "format1" / "layer.json").read_text())
    data["bases"].append(basis)
    with pytest.raises(InvalidCertificate, match=r"basis|degree"):
        verified(data, tmp_path / "file")


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("format*/*.json")), ids=lambda path: path.stem)
def test_released_certificates_still_verify_with_no_solver(path):
    script = (
        "import sys, safecheck; assert safecheck.verify(sys.argv[1]).results[0].certified;"
        "loaded = {'numpy', 'scipy', 'cvxpy', 'sympy', 'safecheck.solvers', 'safecheck.search'} & set(sys.modules);"
        "assert not loaded, loaded"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
