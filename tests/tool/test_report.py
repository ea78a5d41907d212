import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import safecheck
from safecheck import plots

MARKUP = '</title><script>document.title = "run"</script><img src=x> $\\frac$ {{ 7 * 7 }}'


@pytest.fixture
def browser(tmp_path):
    webdriver = pytest.importorskip("selenium.webdriver")
    binary, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not binary or not driver:
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*flags.split(), "disable-sync", f"user-data-dir={tmp_path / 'profile'}", *["no-sandbox"] * as_root]:
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chromium:
        yield chromium


@pytest.fixture
def ax():
    return Figure().add_subplot()


def test_the_report_in_a_browser(cli, brownian, browser):
    model = brownian("E[tau] <= 0.3", "P(tau <= 0.1) >= 0.9", name=MARKUP + "\x07")
    assert cli("check", model, "<b>missing", "--report", "report.html").status == 2
    browser.get(Path("report.html").resolve().as_uri())

    def texts(selector):
        return [element.text for element in browser.find_elements("css selector", selector)]

    assert texts("h2")[:2] == ["<b>missing", f"{MARKUP}\\x07 (walk.safe.toml)"]
    assert browser.title.startswith("Safety report: </title>")
    assert texts(".verdicts strong") == ["proved", "refuted"]
    assert texts("#summary") == ["1 claim proved, 1 claim refuted, 1 model not checked"]
    assert {"dx = s*dW", "0 < x < 1", "x = 0.5", "s = 1"} <= set(texts(".model code"))
    assert "Brownian" in texts("#assumptions")[0]
    pictures = browser.execute_script("return [...document.images].map(i => [i.alt, i.naturalWidth > 0])")
    assert pictures == [
        ["Bounds against simulation", True],
        ["Survival curve", True],
        ["Paths over the safe set", True],
    ]
    assert (
        browser.execute_script("return document.scripts.length + performance.getEntriesByType('resource').length") == 0
    )
    assert browser.get_log("browser") == []
    browser.set_window_size(500, 800)
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")


def test_a_reviewer_sees_the_disturbances(cli):
    Path("m.toml").write_text(
        'dynamics = ["dx = w*dt + dW"]\nsafe = ["x < 1"]\ninitial = { x = 0 }\n'
        'disturbances = { w = [-1, 2] }\nclaims = ["E[tau] >= 0"]'
    )
    cli("check", "m.toml", "--no-simulate", "--report", "r.html", "--certificates", "kept")
    assert "w in [-1, 2]" in Path("r.html").read_text()
    assert "w in [-1, 2]" in cli("verify", str(*Path("kept").iterdir())).out


def test_results_display_in_a_notebook(brownian):
    model = safecheck.load(brownian("E[tau] < 0.3"))
    findings = safecheck.check(model)
    assert "E[tau] &lt; 0.3" in findings._repr_html_()
    for result in (findings[0], findings[0].bound, findings[0].simulation, safecheck.sweep(model, {"s": [1]})):
        assert re.search(r"<td>[^<]*\[\S+, 0\.2\d*\]", result._repr_html_())


def test_paths_lie_over_the_safe_set(ax):
    ring = safecheck.Model(["dx = dW1", "dy = dW2"], ["1 < x^2 + y^2 < 4"], {"x": 1.5, "y": 0})
    plots.plot_paths(ring, ax=ax)
    (shade,) = ax.collections[0].get_paths()
    radii = np.hypot(*shade.vertices.T)
    assert (radii.min(), radii.max()) == pytest.approx((1, 2), abs=0.01)
    exits = np.array([np.hypot(*line.get_xydata()[0]) for line in ax.lines if line.get_marker() == "x"])
    assert len(exits) > 3
    assert np.all(np.abs(np.abs(exits - 1.5) - 0.5) < 0.1)


def test_the_survival_plot_shows_the_certified_interval_on_the_curve(brownian, ax):
    findings = safecheck.check(brownian("P(tau <= 0.1) <= 0.3"), simulate=False)
    curve, interval = plots.plot_survival(findings[0].model, findings, ax).lines
    truth = 4 / np.pi * (np.exp(-(np.pi**2) / 20) - np.exp(-9 * np.pi**2 / 20) / 3)  # The Fourier series.
    assert np.interp(0.1, *curve.get_data()) == pytest.approx(truth, abs=0.02)
    assert 0.7 <= min(interval.get_ydata()) <= truth <= max(interval.get_ydata())


def test_the_sweep_plot_places_values_given_as_expressions(brownian, ax):
    sweep = safecheck.sweep(safecheck.load(brownian()), {"s": ["pi", 0.5]}, workers=1)
    lower, upper = plots.plot_sweep(sweep, ax=ax).lines
    assert lower.get_xdata() == pytest.approx([0.5, np.pi])
    assert upper.get_ydata() == pytest.approx([1, 0.25 / np.pi**2], rel=0.02)


def test_the_report_says_what_a_jump_means(cli):
    lines = 'dynamics = ["dx = 5*dN"]', "jumps = { N = 2 }", 'safe = ["x^2 < 1"]', "initial = { x = 0 }"
    Path("shock.toml").write_text("\n".join([*lines, 'claims = ["E[tau] <= 0.6"]']))
    assert cli("check", "shock.toml", "--report", "report.html").status == 0
    page = Path("report.html").read_text()
    assert all(words in page for words in ("Rates of jumps</th><td><code>N = 2", "or jumps past it", "not compensated"))
