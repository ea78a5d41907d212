import re
from pathlib import Path


def run_pytest(spawn, *arguments):
    process = spawn("-m", "pytest", "-p", "no:cacheprovider", "-p", "no:hypothesispytest", *arguments)
    return process.communicate()[0], process.returncode


def test_each_claim_is_a_test_and_a_failure_shows_the_evidence(brownian, spawn):
    brownian("E[tau] <= 0.3", "E[tau] >= 0.3")
    brownian("E[tau] >= 0.3", file="not_collected.toml")
    out, status = run_pytest(spawn, "-v", "--safecheck-certificates=kept")
    assert status == 1
    for part in ("walk.safe.toml::E[tau] <= 0.3 PASSED", "1 failed, 1 passed", "refuted: E[tau] >= 0.3"):
        assert part in out
    assert re.search(r"E\[tau\] in \[\S+, 0\.2\d*\], certified.*\s+simulation 0\.2", out)
    assert len(list(Path("kept").iterdir())) == 1
    assert run_pytest(spawn, "walk.safe.toml::E[tau] <= 0.3", "--safecheck-certificates=kept")[1] == 0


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
