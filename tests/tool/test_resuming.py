"""A row that comes back from a CSV is certified only if its proof is verified. Never regenerate released/."""

import csv
import shutil
from pathlib import Path

import pytest

import safecheck
from safecheck.api.store import fingerprint

RELEASED = Path(__file__).with_name("released")
SWEEP = ("--vary", "s=1:1:1", "--csv", "out.csv", "--json")


def table(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("walk", ["--vary", "s=1:2:2", "-qE[tau]", "-qP(exit = floor)", "-qP(tau <= 0.1)", "--atol", "0.2"]),
        ("rich", ["--vary", "s=1:1:1", "--rtol", "0.5", "--time-limit", "20", "--degree", "4"]),
    ],
)
def test_the_rows_of_release_0_1_resume_whole_but_uncertified(cli, searches, name, options):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    run = cli("sweep", f"{name}.toml", *options, "--csv", f"{name}.csv", "--json")
    assert (run.status, searches, "not certified" in run.err) == (0, [], True)
    assert {(row["certified"], row["reused"]) for row in run.json["results"]} == {(False, True)}
    before, after = table(RELEASED / f"{name}.csv"), table(f"{name}.csv")
    assert [row | {"certified": "false", "key": ""} for row in before] == [row | {"key": ""} for row in after]


def test_a_forged_row_with_a_right_checksum(cli, brownian, searches):
    def forge():
        (row,) = table("out.csv")
        key = row["key"].partition(":")[0]
        row |= {"lower": "7.0", "upper": "8.0", "certified": "true"}
        row["key"] = f"{key}:{fingerprint(key, list(row.values())[1:-2])}"
        Path("out.csv").write_text(f"{','.join(row)}\n{','.join(row.values())}\n")
        (result,) = cli("sweep", brownian(), *SWEEP).json["results"]
        assert table("out.csv")[0]["certified"] == str(result["certified"]).lower()
        return result

    cli("sweep", brownian(), *SWEEP)
    result = forge()
    assert result["certified"] and result["lower"] <= 0.25 <= result["upper"]
    shutil.rmtree("out.csv.proofs")
    result = forge()
    assert (result["lower"], result["certified"], len(searches)) == (7, False, 1)


def test_a_proof_of_another_problem_is_replaced(brownian, searches):
    model = safecheck.load(brownian())
    safecheck.sweep(model, {"s": [1]}, csv="out.csv")
    (proof,) = Path("out.csv.proofs").iterdir()
    safecheck.bound(model.with_values({"s": 2})).certificate.save(proof)
    (row,) = safecheck.sweep(model, {"s": [1]}, csv="out.csv").rows
    assert row.bound.certified and not row.reused and row.bound.lower <= 0.25 <= row.bound.upper
    safecheck.sweep(model, {"s": [3]}, csv="out.csv")
    assert (proof.exists(), len(list(proof.parent.iterdir()))) == (False, 1)


def test_models_that_differ_only_in_a_domain_share_no_certified_row():
    """The root cancels, but most paths reach r < 0, where the second model means nothing."""

    def upper(term):
        model = safecheck.Model(
            [f"dr = -0.1*dt + s*sqrt({term})*dW"], ["r < 0.15"], {"r": 0.05}, parameters={"s": 1}, horizon=5
        )
        (row,) = safecheck.sweep(model, {"s": [0.1]}, "P(tau <= 5)", csv="out.csv", atol=0.2, time_limit=10).rows
        return row

    assert upper("1").bound.upper < 0.5
    row = upper("1 + sqrt(r) - sqrt(r)")
    assert not row.reused
