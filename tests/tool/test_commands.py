import os
import re
import sys
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import safecheck
from safecheck.proof.rounding import interval_text

HEAVY = {"scipy", "sympy", "cvxpy", "scs", "numba", "matplotlib", "safecheck.solvers", "safecheck.simulation"}
HEAVY |= {"safecheck.search", "safecheck.notebook", "safecheck.reporting.html", "jinja2"}


def imported_by(spawn, *arguments):
    process = spawn("-X", "importtime", "-m", "safecheck", *arguments)
    _, log = process.communicate()
    assert process.returncode == 0, log
    modules = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "safecheck.cli" in modules
    return modules


def test_bound_and_verify_agree_and_hold_the_truth(cli, brownian):
    model = brownian()
    found = cli("bound", model, "-q", "E[tau]", "-q", "E[tau^2]", "--rtol", "1e-4", "--certificate", "proof", "--json")
    checked = cli("verify", "proof", "--model", model, "--json")
    assert (found.status, checked.status, found.err, found.json["format"]) == (0, 0, "", 1)
    for result, again, truth in zip(found.json["results"], checked.json["results"], (1 / 4, 5 / 48), strict=True):
        assert result["lower"] <= truth <= result["upper"] <= result["lower"] + 1e-4 * result["upper"]
        assert result["certified"] is True
        for key in ("quantity", "lower", "upper", "certified", "method"):
            assert result[key] == again[key]


def test_output_says_which_time_the_moments_are_of(cli, brownian):
    assert "are of tau," in cli("bound", brownian()).out
    assert "min(tau, T), with the horizon T = 2.5" in cli("bound", brownian(), "--set", "horizon=2.5").out


def test_a_missing_upper_bound_is_null(cli):
    Path("m.toml").write_text('dynamics = ["dx = dW"]\nsafe = ["x > 0"]\ninitial = { x = 1 }')  # E[tau] is infinite.
    run = cli("bound", "m.toml", "--json", "--time-limit", "1")
    assert run.status == 0
    assert run.json["results"][0]["upper"] is None


def test_a_start_on_the_boundary_warns_on_standard_error(cli, brownian):
    run = cli("bound", brownian(start=1), "--json")
    assert run.err.startswith("warning: ")
    assert [run.json["results"][0][end] for end in ("lower", "upper")] == [0, 0]


def test_verify_statuses(cli, brownian):
    model = brownian()
    cli("bound", model, "--set", "s=2", "--certificate", "proof")
    Path("noise").write_bytes(b"\x00\xff not a certificate")
    alone = cli("verify", "proof")
    assert (alone.status, "s = 2" in alone.out) == (0, True)
    assert cli("verify", "proof", "--model", model, "--set", "s=2").status == 0
    other = cli("verify", "proof", "--model", model, "--json")
    assert (other.status, other.json["results"], other.json["valid"]) == (1, [], False)
    assert [cli("verify", path).status for path in ("noise", "missing", ".")] == [2, 2, 2]


def test_verify_imports_no_solver(cli, brownian, spawn):
    cli("bound", brownian(), "--certificate", "proof")
    assert not imported_by(spawn, "verify", "proof", "--model", brownian()) & HEAVY


def test_help_imports_nothing_heavy(spawn):
    assert not imported_by(spawn, "--help") & {*HEAVY, "numpy", "flint", "rich", "safecheck.model"}


def test_simulate_is_seeded_and_near_the_truth(cli, brownian):
    runs = [cli("simulate", brownian(), "--paths", "2e4", "--dt", "0.001", "--seed", s, "--json").json for s in "112"]
    first, same, other = (run["results"][0] for run in runs)
    assert first == same != other
    assert first["low"] < 0.25 < first["high"]
    assert (first["paths"], first["dt"]) == (20_000, 0.001)
    assert runs[0]["steps"] > 20_000 * 0.2 / 0.001
    assert "E[tau] is about 0.2" in cli("simulate", brownian(), "--paths", "2e4").out


def test_explain_as_text_and_latex(cli, brownian):
    text, latex = cli("explain", brownian()), cli("explain", brownian(), "--latex")
    assert (text.status, latex.status) == (0, 0)
    assert "\\begin" in latex.out
    assert "dW" in text.out
    assert "\\begin" not in text.out


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("bound MODEL --rtol -1", "--rtol"),
        ("bound MODEL --atol nan", "--atol"),
        ("bound MODEL --time-limit 0", "--time-limit"),
        ("bound MODEL --time-limit inf", "--time-limit"),
        ("bound MODEL --degree 2.5", "--degree"),
        ("bound MODEL --method best", "--method"),
        ("bound MODEL --set s", "NAME=VALUE"),
        ("bound MODEL --set s=1 --set s=2", "twice"),
        ("bound MODEL --set k=1", "'k'"),
        ("bound MODEL -q E[x]", "E[x]"),
        ("bound MODEL --certificate no/such/folder", "cannot write"),
        ("bound MODEL --certificate .", "not the name of a file"),
        ("bound MODEL --certificate MODEL", "overwrite"),
        ("bound missing.toml --json", "missing.toml"),
        ("simulate MODEL --paths 0", "--paths"),
        ("simulate MODEL --dt -0.1", "--dt"),
        ("simulate MODEL --seed -1", "--seed"),
        ("check MODEL --junit out --report out", "overwrite"),
        ("check MODEL --certificates MODEL", "cannot keep certificates"),
        ("sweep MODEL", "--vary"),
        ("sweep MODEL --vary s=1:2", "LOW:HIGH:COUNT"),
        ("sweep MODEL --vary s=1:2:0", "COUNT"),
        ("sweep MODEL --vary s=nan:2:3", "LOW:HIGH:COUNT"),
        ("sweep MODEL --vary k=1:2:3", "'k'"),
        ("sweep MODEL --vary s=1:2:200 --vary x=0.1:0.9:200", "10,000"),
        ("sweep MODEL --vary s=1:2:3 --set s=1", "both"),
        ("sweep MODEL --vary s=1:2:3 --plot plot.doc", ".png"),
        ("verify proof --set s=1", "--model"),
        ("example ../pyproject", "spring"),
        ("prove MODEL", "prove"),
        ("", "Commands"),
    ],
)
def test_bad_usage_is_refused_before_any_search(cli, brownian, searches, command, cause):
    run = cli(*command.replace("MODEL", brownian("E[tau] <= 1")).split())
    assert (run.status, run.out, searches) == (2, "", [])
    assert cause in run.err
    assert "Traceback" not in run.err


@pytest.mark.parametrize("command", ["bound", "check"])
def test_an_internal_error_has_a_status_of_its_own(cli, brownian, monkeypatch, command):
    monkeypatch.setattr("safecheck.api.budget.run_searches", lambda *_, **__: 1 / 0)
    run = cli(command, brownian("E[tau] <= 1"))
    assert run.status == 70
    assert "ZeroDivisionError" in run.err


def test_a_name_is_neither_markup_nor_an_escape_on_an_ascii_terminal(brownian, spawn):
    model = brownian(name="[bold]τ[/]\x1b[2J\nproved")
    out, _ = spawn("-m", "safecheck", "bound", model, env={"PYTHONIOENCODING": "latin-1"}).communicate()
    assert out.startswith("[bold]\\u03c4[/]\\x1b[2J\\nproved (")


def test_a_closed_pipe_keeps_the_status_and_the_files(brownian, spawn):
    reader, writer = os.pipe()
    os.close(reader)
    process = spawn("-m", "safecheck", "check", brownian("E[tau] <= 1"), "--no-simulate", "--junit", "j", stdout=writer)
    os.close(writer)
    assert (process.communicate()[1], process.returncode, Path("j").exists()) == ("", 0, True)


def test_progress_shows_the_interval_on_a_terminal(cli, brownian, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    run = cli("bound", brownian(), "--json")
    assert "E[tau] in [0.2" in run.err
    assert run.json["results"][0]["certified"]


def test_example_saves_a_model_and_never_replaces_a_file(cli):
    run, file = cli("example"), Path("spring.safe.toml")
    assert run.out == file.read_text()
    assert len(safecheck.load(file).claims) == 2
    file.write_text("mine")
    assert "left as it is" in cli("example", "spring").err
    assert file.read_text() == "mine"


def test_every_listed_example_prints_a_model_with_claims(cli):
    names = [line.split()[0] for line in cli("example", "--list").out.splitlines()]
    assert "spring" in names
    for name in names:
        Path("m.toml").write_text(cli("example", name, "--print").out, encoding="utf-8")
        assert safecheck.load("m.toml").claims
    assert os.listdir() == ["m.toml"]


@settings(derandomize=True, database=None)
@given(st.floats(-1e300, 1e300), st.floats(-1e300, 1e300) | st.none(), st.integers(1, 15))
def test_printed_intervals_are_rounded_outward_and_show_the_width(a, b, figures):
    lower, upper = sorted([a, a * (1 + 10.0**-figures) if b is None else b])
    low, high = map(Fraction, re.fullmatch(r"\[(.*), (.*)\]", interval_text(lower, upper)).groups())
    assert low <= lower <= upper <= high
    assert lower == upper or high - low <= Fraction(3, 2) * (Fraction(upper) - Fraction(lower))
