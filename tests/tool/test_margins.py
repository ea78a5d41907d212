"""From the middle of (0, 1), E[tau] = 1 / (2 s)^2. So E[tau] >= 0.1 holds up to s = sqrt(2.5)."""

import math
import signal
import time
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import safecheck
from safecheck import Stop, Verdict
from safecheck.api import budget
from safecheck.api.bisection import Bisection
from safecheck.search import endings, schedule

CLAIM, EDGE = "E[tau] >= 0.1", math.sqrt(2.5)


def test_the_most_noise_with_its_certificate(cli, brownian):
    model = brownian(CLAIM, "E[tau^2] <= 100")
    run = cli("margin", model, "--vary", "s=0.5:10", "--certificate", "proof", "--json")
    found = run.json
    assert (run.status, run.err, found["format"], found["name"], found["stop"]) == (0, "", 1, "s", "done")
    assert found["proved"] <= EDGE <= found["refuted"] <= 1.02 * found["proved"]
    (furthest,) = (trial for trial in found["trials"] if trial["value"] == found["proved"])
    assert furthest["claims"][0]["estimate"] == pytest.approx(0.1, rel=0.1)
    checked = cli("verify", "proof", "--model", model, "--set", f"s={found['proved']}", "--json").json
    assert checked["results"][0]["lower"] >= 0.1 and checked["results"][1]["upper"] <= 100


def test_a_range_may_fall_and_a_claim_may_name_the_parameter(brownian):
    seen = []  # 1 / (2 s)^2 <= s holds from s = 4^(-1/3) up.
    found = safecheck.margin(brownian(), {"s": (2, 0.4)}, "E[tau] <= s", atol=0.1, simulate=False, progress=seen.append)
    assert found.proved - 0.1 <= found.refuted <= 4 ** (-1 / 3) <= found.proved
    assert sorted(seen, key=lambda trial: -trial.value) == list(found.trials)
    assert "<td>refuted</td>" in found._repr_html_()


@pytest.mark.parametrize(
    ("span", "status", "words"),
    [("s=1:1.01", 0, "proved at s = 1.01. No value is refuted."), ("s=3:1", 1, "Start from the safe end")],
)
def test_a_range_that_misses_the_edge(cli, brownian, span, status, words):
    run = cli("margin", brownian(CLAIM), "--vary", span, "--no-simulate", "--certificate", "proof")
    assert (run.status, words in run.out, Path("proof").exists()) == (status, True, status == 0)


@pytest.mark.parametrize(
    "options",
    [
        "--vary s=1:2:3",
        "--vary s=1:1",
        "--vary k=1:2",
        "--vary s=1:2 --vary x=0:1",
        "--vary s=1:2 --method reduced",
        "--vary s=1:1e999",
    ],
)
def test_bad_usage(cli, brownian, searches, options):
    run = cli("margin", brownian(CLAIM), *options.split())
    assert (run.status, run.out, searches, "Traceback" in run.err) == (2, "", [], False)


def test_a_method_that_never_refutes_and_wastes_its_time(brownian, monkeypatch):
    """It proves up to s = 1.2, and otherwise runs until it is killed. The clock is ours, so no time passes."""
    clock, real = [began := time.monotonic()], budget.run_searches

    def search(jobs, kill_time, progress):
        if float(jobs[0].model.to_data()["parameters"]["s"]) <= 1.2:
            clock[0] += 3
            return real(jobs, math.inf, progress)
        clock[0] += kill_time - time.monotonic()
        return [schedule.result_of(job, 0.0, endings.TIME) for job in jobs]

    monkeypatch.setattr(budget, "run_searches", search)
    monkeypatch.setattr("safecheck.api.margins.time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    found = safecheck.margin(safecheck.load(brownian(CLAIM)), {"s": (0.5, 50)}, simulate=False, time_limit=120)
    assert (1.2 / 1.02 <= found.proved <= 1.2, found.refuted, found.stop) == (True, None, Stop.TIME_LIMIT)
    assert clock[0] - began <= 1.1 * 120


def test_sigterm_reports_the_values_so_far(cli, brownian, monkeypatch):
    calls, real = [], budget.run_searches

    def search(*arguments):
        calls.append(arguments)
        return real(*arguments) if len(calls) < 3 else signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(budget, "run_searches", search)
    run = cli("margin", brownian(CLAIM), "--vary", "s=1:9", "--json", "--certificate", "proof")
    assert (run.status, run.json["proved"], run.json["refuted"], run.json["stop"]) == (0, 1, 3, "interrupted")
    assert cli("verify", "proof").status == 0


def test_a_contradiction_withdraws_the_proved_value(cli, brownian, monkeypatch):
    real = safecheck.simulate_many
    monkeypatch.setattr("safecheck.simulation.simulate_many", lambda m, *a, **k: real(m.with_values({"s": 5}), *a, **k))
    run = cli("margin", brownian(CLAIM), "--vary", "s=1:1.01", "--json", "--certificate", "proof")
    assert (run.status, run.json["proved"], Path("proof").exists()) == (4, None, False)


@settings(derandomize=True, database=None)
@given(st.sampled_from([0, 1e-3, 0.5, -1]), st.floats(1, 900), st.floats(1, 1.5), st.sampled_from([1, -1]))
def test_bisection_finds_both_edges_in_few_trials(start, last_proved, spread, sign):
    first_refuted, search = last_proved * spread, Bisection(sign * start, sign * 2000, 0.02, 0)
    while (value := search.next_value()) is not None:
        assert value not in search.verdicts and len(search.verdicts) < 35
        between = Verdict.INCONCLUSIVE if sign * value < first_refuted else Verdict.REFUTED
        search.verdicts[value] = Verdict.PROVED if sign * value <= last_proved else between
    assert last_proved / 1.02 <= sign * search.proved <= last_proved
    assert first_refuted <= sign * search.refuted <= first_refuted * 1.02
    assert spread > 1.005 or search.refuted / search.proved <= 1.02
