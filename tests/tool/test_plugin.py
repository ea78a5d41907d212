import importlib.util
import inspect
import re
import runpy
from pathlib import Path

import pytest


def run_pytest(spawn, *arguments):
    process = spawn("-m", "pytest", "-p", "no:cacheprovider", "-p", "no:hypothesispytest", *arguments)
    return process.communicate()[0], process.returncode


def test_each_claim_is_a_test_and_a_failure_shows_the_evidence(brownian, spawn):
    brownian("E[tau] <= 0.3", "E[tau] >= 0.3")
    brownian("E[tau] >= 0.3", file="not_collected.toml")
    out, status = run_pytest(spawn, "-v", "--safecheck-certificates=kept")
    assert status == 1
    for part in ("walk.safe.toml::E(tau) <= 0.3 PASSED", "1 failed, 1 passed", "refuted: E[tau] >= 0.3"):
        assert part in out
    assert re.search(r"E\[tau\] in \[\S+, 0\.2\d*\], certified.*\s+simulation 0\.2", out)
    assert len(list(Path("kept").iterdir())) == 1
    assert run_pytest(spawn, "walk.safe.toml::E[tau] <= 0.3", "--safecheck-certificates=kept")[1] == 0
    (shown,) = re.findall(r"^FAILED (.+?)(?: - .*)?$", out, re.MULTILINE)
    again, _ = run_pytest(spawn, shown, "--collect-only", "-q")
    assert again.startswith(f"{shown}\n\n1 test collected")


def test_xdist_searches_once_for_each_quantity(brownian, spawn):
    brownian("E[tau] <= 0.3", "E[tau^2] <= 1", "E[tau] >= 0.3", "E[tau] >= 0.2", "E[tau] < 1", "E[tau^2] >= 0.01")
    Path("conftest.py").write_text(
        "from safecheck.api import budget, examining\n"
        "def logged(jobs, *arguments, real=budget.run_searches):\n"
        "    with open('searches', 'a') as log:\n"
        "        print(*(job.quantity for job in jobs), file=log)\n"
        "    return real(jobs, *arguments)\n"
        "budget.run_searches = logged\n"
        "examining.compile_simulator, examining.cross_check = float, lambda *_: examining.CrossCheck()\n"
    )
    out, _ = run_pytest(spawn, "-n", "2", "-v")
    assert "1 failed, 5 passed" in out and "FAILED walk.safe.toml::E(tau) >= 0.3" in out
    assert "[gw0]" in out and "[gw1]" in out
    assert sorted(Path("searches").read_text().split()) == ["E[tau]", "E[tau^2]"]


def test_only_hooks_that_pytest_6_knows_are_offered_to_it(monkeypatch):
    monkeypatch.delattr(pytest, "version_tuple")
    plugin = runpy.run_path(importlib.util.find_spec("safecheck.pytest_plugin").origin)
    assert list(inspect.signature(plugin["pytest_collect_file"]).parameters) == ["path", "parent"]


def test_a_bad_or_empty_model_is_an_error_without_a_traceback(brownian, spawn):
    brownian("E[tau] <= kk")
    brownian(file="empty.safe.toml")
    out, status = run_pytest(spawn)
    assert status == 2
    assert "unknown name 'kk'" in out
    assert "no claims" in out
    assert "InputError" not in out


def test_the_plugin_costs_other_projects_nothing(spawn):
    Path("test_other.py").write_text(
        "import sys\n"
        "def test_imports():\n"
        "    assert 'safecheck.pytest_plugin' in sys.modules\n"
        "    assert not {'numpy', 'flint', 'safecheck.model'} & set(sys.modules)\n"
    )
    out, status = run_pytest(spawn)
    assert status == 0, out
