"""Stored tube certificates, changed at random. A changed one is refused, or proves only what is true."""

import json
import random
from fractions import Fraction as F
from pathlib import Path

import pytest

import safecheck
from safecheck import InvalidCertificate
from safecheck.proof import codec
from safecheck.proof.kinds import proved
from tests.certificate.test_mutations import mutate, places
from tests.tube.making import exit_chance

STORED = Path(__file__).parents[1] / "certificate" / "format3"
# For each file: the drift and the noise of its model, and the start, the horizon and the walls.
MODELS = {
    "tube_at_rest": (lambda x: -x + x**3 / 10, lambda x: 0.2 + x / 50, 0, 10, -1, 1),
    "tube_moving": (lambda x: -x - x**2 / 10, lambda x: 0.25, 0.3, 0.5, -1, 0.8),
}


def shrink(proof, draw):
    """Scale all the numbers under one key alike, which keeps the proof in shape."""
    chosen, factor = (
        draw.choice(["matrices", "levels", "multipliers", "shares", "push"]),
        F(draw.choice([0, 5, 9, 11]), 10),
    )
    for parent, key in list(places(proof)):
        for inner, index in places(parent[key]) if key == chosen else ():
            if isinstance(inner[index], str):
                inner[index] = str(F(inner[index]) * factor)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("side", "sign"), [("lower_proof", -1), ("upper_proof", 1)])
def test_no_mutant_proves_a_false_bound(name, side, sign):
    text, truth, draw = (STORED / f"{name}.json").read_text(), exit_chance(*MODELS[name]), random.Random(0)
    model, outcomes = safecheck.Certificate.load(STORED / f"{name}.json").model, set()
    for _ in range(20):
        data = json.loads(text)
        proof = data["results"][0][side]
        kind = proof.pop("kind")
        draw.choice([mutate, shrink])(proof, draw)
        proof["kind"] = kind
        try:
            (entry,) = codec.decode(json.dumps(data).encode())[1]
            value = proved(model.sde, model.quantity(entry.quantity), sign, getattr(entry, side))
        except InvalidCertificate:
            outcomes.add("refused")
        else:
            outcomes.add("accepted")
            assert sign * value >= sign * truth
    assert outcomes == {"refused", "accepted"}


@pytest.mark.parametrize(
    "change",
    [
        lambda data, proof: data.update(format=2),
        lambda data, proof: proof.update(segments=proof["segments"] * 5000),
        lambda data, proof: proof.update(spreads=proof["spreads"] * 300),
        lambda data, proof: proof.update(offsets=[]),
        lambda data, proof: proof.update(origin=[f"1/{2**1300}"]),
        lambda data, proof: proof.update(origin=[0.0]),
        lambda data, proof: proof["segments"][0].update(ranks=[-1]),
    ],
    ids=["an old format", "segments", "ellipsoids", "no offset", "a long number", "a float", "a rank"],
)
def test_a_file_past_the_limits_is_refused_as_it_is_read(change):
    data = json.loads((STORED / "tube_at_rest.json").read_text())
    change(data, data["results"][0]["upper_proof"])
    with pytest.raises(InvalidCertificate, match="malformed"):
        codec.decode(json.dumps(data).encode())
