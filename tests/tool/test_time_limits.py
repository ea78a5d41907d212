"""Each step around the search is made to take for ever, and the command must still end with what it has."""

import sys
import threading
from pathlib import Path

import pytest

import safecheck

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only a forked child sees the patches")
TRUE = "E[tau] <= 0.3"


def for_ever(*_, **__):
    threading.Event().wait()


@pytest.fixture(autouse=True)
def short_limits_hold_too(monkeypatch):
    monkeypatch.setattr("safecheck.api.limits.LEAST_SECONDS", 0.5)


@pytest.mark.parametrize(
    "command", ["check", "bound", "simulate", "explain", "sweep --vary s=1:1:1", "margin --vary s=1:2"]
)
def test_reading_the_model(cli, brownian, monkeypatch, command):
    monkeypatch.setattr("safecheck.api.limits.load", for_ever)
    run = cli(*command.split(), brownian(TRUE), "--time-limit", "0.1")
    assert (run.status, "the time ran out while reading walk.safe.toml" in run.err) == (2, True)


def test_verifying_a_kept_proof_which_then_stays(brownian, monkeypatch):
    model = safecheck.load(brownian(TRUE))
    safecheck.check(model, certificates="kept", simulate=False)
    (proof,) = Path("kept").iterdir()
    before = proof.read_bytes()
    monkeypatch.setattr("safecheck.api.store.verify", for_ever)
    (finding,) = safecheck.check(model, certificates="kept", time_limit=0.1)
    assert (finding.verdict, proof.read_bytes()) == ("inconclusive", before)
    assert finding.explanation.startswith("The time limit came before the kept proof was verified")


def test_the_simulation(brownian, monkeypatch):
    monkeypatch.setattr("safecheck.simulation.simulate_many", for_ever)
    monkeypatch.setattr("safecheck.api.examining.SIMULATION_SHARE", 0)
    monkeypatch.setattr("safecheck.api.crosscheck._LATE_SECONDS", 0.1)
    with pytest.warns(safecheck.SafecheckWarning, match="was not simulated: the time limit"):
        (finding,) = safecheck.check(brownian(TRUE))
    assert (finding.verdict, finding.estimate) == ("proved", None)


def test_the_pictures(cli, brownian, monkeypatch):
    monkeypatch.setattr("safecheck.reporting.html._pictures", for_ever)
    run = cli("check", brownian("E[tau] >= 0"), "--no-simulate", "--report", "r.html", "--time-limit", "1")
    page = Path("r.html").read_text()
    assert (run.status, "1 claim proved" in page, "pictures are missing: the time limit" in page) == (0, True, True)


def test_a_part_of_the_explanation(cli, brownian, monkeypatch):
    monkeypatch.setattr("safecheck.api.explanation.check_boundary", for_ever)
    run = cli("explain", brownian(), "--time-limit", "3")
    assert "Boundary\n  left out: the time limit was reached" in run.out
    assert "dx = dW" in run.out and "Lf = " in run.out
