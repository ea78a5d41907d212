import dataclasses
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

import safecheck
from safecheck import Bound, simulation
from safecheck.api import budget
from safecheck.search import endings, schedule

TRUE, FALSE = "E[tau] <= 0.3", "E[tau] >= 0.3"
TIE = "E[tau^2] <= 5/48"  # The true value, which no interval of positive width decides.


@pytest.fixture
def wrong_simulator(monkeypatch):
    """Simulates the model with half its noise, which makes E[tau] four times too large."""
    real = simulation.simulate_many
    monkeypatch.setattr(
        "safecheck.simulation.simulate_many", lambda m, *a, **k: real(m.with_values({"s": 0.5}), *a, **k)
    )


def verdicts(run):
    return [claim["verdict"] for claim in run.json["claims"]]


def test_claims_on_one_quantity_share_a_search(cli, brownian, searches):
    run = cli("check", brownian(TRUE, FALSE), "--json")
    assert (run.status, verdicts(run), len(searches)) == (1, ["proved", "refuted"], 1)
    first = run.json["claims"][0]
    assert (first["model"], first["claim"]) == ("walk.safe.toml", TRUE)
    assert first["lower"] <= 0.25 <= first["upper"] <= 0.3
    assert first["estimate"] == pytest.approx(0.25, rel=0.05)
    assert first["reference"] == pytest.approx(0.25)


def test_an_undecided_claim_is_explained(cli, brownian):
    run = cli("check", brownian(TRUE, TIE), "--time-limit", "2")
    assert run.status == 3
    assert "threshold lies within" in run.out
    assert "Simulation cannot tell" in " ".join(run.out.split())


def test_refuted_outranks_inconclusive(cli, brownian):
    run = cli("check", brownian(TIE, FALSE), "--time-limit", "5", "--no-simulate", "--json")
    assert (run.status, verdicts(run)) == (1, ["inconclusive", "refuted"])


def test_uncertified_numbers_neither_decide_nor_contradict(brownian, monkeypatch):
    monkeypatch.setattr(budget, "run_searches", lambda *_: [Bound("E[tau]", 0.1, 0.11, False, "reduced", 0)])
    true, false = safecheck.check(brownian(TRUE, FALSE))
    assert (true.verdict, false.verdict) == ("inconclusive", "inconclusive")
    assert "not certified" in true.explanation
    assert ("is true" in true.explanation, "is false" in false.explanation) == (True, True)


def test_a_contradiction_outranks_a_refutation_and_is_not_kept(cli, brownian, wrong_simulator):
    assert cli("check", brownian(TRUE), "--no-simulate", "--certificates", "kept").status == 0
    run = cli("check", brownian(TRUE, FALSE), "--certificates", "kept", "--json")
    assert (run.status, verdicts(run)) == (4, ["contradiction"] * 2)
    assert not list(Path("kept").iterdir())


@pytest.mark.parametrize("workers", ["1", "2"])
def test_a_bad_model_does_not_hide_the_others(cli, brownian, workers):
    brownian(TRUE, file="a.safe.toml")
    brownian(file="b.safe.toml")
    brownian(FALSE, file="c.safe.toml", start=0)
    run = cli("check", "--json", "--no-simulate", "--workers", workers, "--junit", "j.xml")
    assert (run.status, verdicts(run)) == (2, ["proved", "refuted"])
    assert "b.safe.toml: there are no claims" in run.err
    assert "warning: " in run.err
    assert ElementTree.parse("j.xml").getroot().attrib.items() >= {"tests": "3", "failures": "1", "errors": "1"}.items()


def test_junit_shows_the_evidence_and_keeps_markup_as_text(cli, brownian):
    cli("check", brownian(TRUE, FALSE, name="<b>&]]>\x01\uffff"), "--junit", "j.xml")
    (suite,) = ElementTree.parse("j.xml").getroot()
    assert suite.get("name") == "<b>&]]>\\x01\\uffff (walk.safe.toml)"
    assert [(case.get("name"), case.find("failure") is not None) for case in suite] == [(TRUE, False), (FALSE, True)]
    message = suite[1].find("failure").get("message")
    assert re.match(rf"refuted: {re.escape(FALSE)}; certified \[\S+, 0\.2\d*\]; simulation 0\.2", message)


def test_findings_are_true_only_if_proved(brownian):
    model = safecheck.load(brownian(TRUE))
    assert safecheck.check(model, simulate=False)
    assert not safecheck.check(model, [TRUE, FALSE], simulate=False)
    safecheck.assert_proved(model, "E[tau] >= 0.2", simulate=False)
    with pytest.raises(AssertionError, match=r"(?s)refuted: E\[tau\] >= 0.3.*in \[\S+, 0.2.*simulation 0.2"):
        safecheck.assert_proved(model, FALSE)
    with pytest.raises(safecheck.InputError, match="no claims"):
        safecheck.assert_proved(brownian())


def test_ctrl_c_keeps_the_best_so_far_and_starts_nothing_new(cli, brownian, monkeypatch):
    calls, real = [], budget.run_searches

    def interrupted(jobs, kill_time, _):
        """Ctrl-C comes as the second quantity's search begins."""
        calls.append(jobs)
        later = (schedule.result_of(job, 0, endings.INTERRUPTED) for job in jobs[1:])
        return [*real(jobs[:1], kill_time, None), *later]

    monkeypatch.setattr(budget, "run_searches", interrupted)
    models = brownian(TRUE, "E[tau^2] <= 1"), brownian(TRUE, file="other.toml")
    run = cli("check", *models, "--workers", "1", "--no-simulate", "--json")
    assert (run.status, verdicts(run), len(calls)) == (3, ["proved", "inconclusive", "inconclusive"], 1)
    with pytest.raises(KeyboardInterrupt):
        safecheck.assert_proved(models[0], simulate=False)


class TestKeptCertificates:
    @pytest.fixture
    def check(self, searches):
        def run(model):
            """The verdicts, and how many searches they took."""
            searches.clear()
            findings = safecheck.check(model, certificates="kept", simulate=False)
            return [finding.verdict for finding in findings], len(searches)

        return run

    def test_are_verified_instead_of_solved(self, check, brownian):
        assert check(brownian(TRUE)) == (["proved"], 1)
        assert check(brownian(FALSE, "E[tau] < 1", name="renamed")) == (["refuted", "proved"], 0)

    def test_a_changed_model_is_solved_even_under_the_old_proof(self, check, brownian):
        check(brownian(TRUE))
        (old,) = Path("kept").iterdir()
        slower = safecheck.load(brownian(TRUE), {"s": 0.5})
        assert check(slower) == (["refuted"], 1)
        (new,) = set(Path("kept").iterdir()) - {old}
        shutil.copy(old, new)
        assert check(slower) == (["refuted"], 1)

    def test_a_proof_about_another_quantity_is_not_used(self, check, brownian):
        model = brownian("E[tau] <= 0.2", "E[tau^2] <= 0.2")
        assert check(model) == (["refuted", "proved"], 2)
        first, second = Path("kept").iterdir()
        first.rename("spare"), second.rename(first), Path("spare").rename(second)
        assert check(model) == (["refuted", "proved"], 2)

    def test_a_damaged_file_is_replaced(self, check, brownian):
        check(brownian(TRUE))
        (file,) = Path("kept").iterdir()
        file.write_bytes(file.read_bytes()[:100])
        assert check(brownian(TRUE)) == (["proved"], 1)
        assert check(brownian(TRUE)) == (["proved"], 0)

    def test_a_forged_bound_is_not_believed(self, check, brownian):
        check(brownian(TRUE))
        (file,) = Path("kept").iterdir()
        honest = safecheck.Certificate.load(file)
        forged = dataclasses.replace(
            honest.entries[0], lower=honest.entries[0].lower / 4, upper=honest.entries[0].upper / 2
        )
        dataclasses.replace(honest, entries=(forged,)).save(file)
        assert check(brownian("E[tau] <= 0.2")) == (["refuted"], 1)

    def test_a_claim_that_the_proof_leaves_open_is_solved(self, check, brownian):
        (loose,) = safecheck.check(brownian("E[tau^2] <= 1"), certificates="kept", simulate=False, method="piecewise")
        tight = brownian(f"E[tau^2] <= {(5 / 48 + loose.upper) / 2!r}")
        assert check(tight) == (["proved"], 1)
        assert check(tight) == (["proved"], 0)
