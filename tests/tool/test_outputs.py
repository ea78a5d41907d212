"""No old output passes for a new one, and no output depends on another."""

import contextlib
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest

import safecheck
from safecheck.api.interrupts import like_ctrl_c

TRUE, TIE = "E[tau] <= 0.3", "E[tau^2] <= 5/48"  # The second is the true value, so its search never decides.
needs_full = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


def junit(path="j.xml"):
    """The numbers of tests, failures and errors."""
    return [int(ElementTree.parse(path).getroot().get(key)) for key in ("tests", "failures", "errors")]


@pytest.mark.parametrize(
    "command",
    [
        "check MODEL --junit old --no-such-option",
        "check MODEL --time-limit never --junit=old",
        "check MODEL --report old --junit no/such/folder",
        "check MODEL --junit old --certificates MODEL",
        "chekc MODEL --junit old",
        "bound missing.toml --certificate old",
        "bound MODEL -q E[x] --certificate link",
        "sweep MODEL --vary k=1:2:3 --plot old",
        "margin MODEL --certificate old",
    ],
)
def test_a_refused_run_leaves_no_old_output(cli, brownian, command):
    Path("old").write_text("passed")
    Path("link").symlink_to("old")
    assert cli(*command.replace("MODEL", brownian(TRUE)).split()).status == 2
    assert not Path("old").exists()


@pytest.mark.parametrize(
    "command",
    [
        "check --junit needed.toml",
        "check needed --junit needed",
        "check MODEL --junit needed --help",
        "verify --certificate needed",
        "check MODEL --certificate needed",
        "sweep MODEL --vary s=1:2 --csv needed",
        "sweep MODEL --vary s=1:2:2 --csv=needed --plot needed",
    ],
)
def test_a_refused_run_removes_nothing_else(cli, brownian, command):
    files = Path("needed"), Path("needed.toml")
    for file in files:
        file.write_text("mine")
    cli(*command.replace("MODEL", brownian(TRUE)).split())
    assert [file.read_text() for file in files] == ["mine", "mine"]


@pytest.mark.parametrize("path", ["bad.toml", "empty"])
def test_json_and_junit_when_no_model_is_good(cli, path):
    Path("bad.toml").write_text("dynamics = 1")
    Path("empty").mkdir()
    run = cli("check", path, "--json", "--junit", "j.xml", "--report", "r.html", "--no-simulate")
    assert (run.status, run.json["claims"], junit()) == (2, [], [1, 0, 1])
    assert [error["model"] for error in run.json["errors"]] == [path]
    assert "1 model not checked" in Path("r.html").read_text()


@needs_full
def test_a_full_file_does_not_cost_the_other_outputs(cli, brownian):
    run = cli(
        "check", brownian(TRUE), "--no-simulate", "--junit", "/dev/full", "--report", "r.html", "--certificates", "kept"
    )
    assert (run.status, "1 claim proved" in run.out, "/dev/full: cannot write" in run.err) == (2, True, True)
    assert ("1 claim proved" in Path("r.html").read_text(), len(os.listdir("kept"))) == (True, 1)
    run = cli("sweep", brownian(), "--vary", "s=1:1:1", "--csv", "/dev/full", "--plot", "p.svg", "--json")
    assert (run.status, len(run.json["results"]), Path("p.svg").exists()) == (2, 1, True)


@needs_full
@pytest.mark.parametrize(
    "command",
    [
        "bound MODEL --certificate out.svg",
        "check MODEL --no-simulate --junit out.svg",
        "sweep MODEL --vary s=1:1:1 --plot out.svg",
        "margin MODEL --vary s=1:1.01 --no-simulate --certificate out.svg",
    ],
)
def test_full_standard_output_does_not_cost_the_files(cli, brownian, monkeypatch, command):
    with open("/dev/full", "w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        run = cli(*command.replace("MODEL", brownian(TRUE)).split())
    assert (run.status, "cannot write to standard output" in run.err) == (2, True)
    assert Path("out.svg").stat().st_size > 100


@pytest.mark.parametrize(("mode", "target"), [("a", "/dev/stdout"), ("w", "/dev/fd/1"), ("a", "log")])
def test_a_log_is_added_to(brownian, spawn, mode, target):
    with open("log", mode) as log:
        print("before", file=log, flush=True)
        model = brownian("E[tau] >= 0")
        assert spawn("-m", "safecheck", "check", model, "--no-simulate", "--junit", target, stdout=log).wait() == 0
        print("after", file=log)
    text = Path("log").read_text()
    assert text.startswith("before\nwalk.safe.toml\n")
    assert "1 claim proved\n<?xml" in text
    assert text.endswith("</testsuites>\nafter\n")


def test_a_read_only_folder_of_proofs_is_used(brownian):
    powerless = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)  # Else root writes anywhere.
    if powerless and (not shutil.which("setpriv") or subprocess.run([*powerless, "true"]).returncode):
        pytest.skip("cannot give up root's rights")
    safecheck.check(brownian(TRUE), certificates="kept", simulate=False)
    Path("kept").chmod(0o555)
    command = [*powerless, sys.executable, "-m", "safecheck", "check", "--certificates", "kept", "--no-simulate"]
    done = subprocess.run([*command, brownian(TRUE, "E[tau^2] <= 1")], capture_output=True, text=True)
    assert (done.returncode, "from a kept certificate" in " ".join(done.stdout.split())) == (0, True)
    assert done.stderr.count("a kept proof was not updated") == 1


class TestSignals:
    @pytest.fixture
    def endless(self, brownian, spawn):
        """Starts a check of two models, in a process group of its own, that would take minutes."""

        def start(*options):
            for name in "ab":
                brownian(TRUE, TIE, file=f"{name}.safe.toml")
            Path("j.xml").write_text("passed")
            command = "check", "--no-simulate", "--junit", "j.xml", "--certificates", "kept", *options
            return spawn("-m", "safecheck", *command, start_new_session=True)

        return start

    @pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGHUP])
    def test_a_request_to_stop_reports_what_is_known(self, cli, brownian, monkeypatch, how):
        def request(bound):
            if bound.upper <= 0.3:
                signal.raise_signal(how)
            return ""

        monkeypatch.setattr("safecheck.reporting.text.bound_text", request)
        models = brownian(TRUE), brownian(TRUE, file="b.toml")
        run = cli("check", *models, "--no-simulate", "--workers", "1", "--junit", "j.xml", "--json")
        assert [claim["verdict"] for claim in run.json["claims"]] == ["proved", "inconclusive"]
        assert (run.status, junit()) == (3, [2, 1, 0])
        assert signal.getsignal(how) is signal.SIG_DFL

    def test_simulate_reports_the_paths_that_are_done(self, cli, brownian, monkeypatch):
        signalling = contextlib.nullcontext(lambda _: signal.raise_signal(signal.SIGTERM))
        monkeypatch.setattr("safecheck.cli.simulate.status_line", lambda _: signalling)
        run = cli("simulate", brownian(), "--paths", "1e11", "--dt", "0.001", "--json")
        (result,) = run.json["results"]
        assert (run.status, result["estimate"]) == (130, pytest.approx(0.25, rel=0.1))

    def test_a_request_that_a_finaliser_swallows_is_made_again(self):
        class Signalling:
            def __del__(self):
                signal.raise_signal(signal.SIGTERM)

        with pytest.raises(KeyboardInterrupt), like_ctrl_c():
            Signalling()
            for _ in range(3000):
                time.sleep(0.01)

    def test_an_echo_of_a_request_is_not_a_second_one(self):
        with like_ctrl_c():
            with pytest.raises(KeyboardInterrupt):
                signal.raise_signal(signal.SIGTERM)
            signal.raise_signal(signal.SIGTERM)

    def test_a_killed_run_leaves_no_old_output(self, endless, wait_for):
        process = endless()
        wait_for(Path("kept").exists)
        process.kill()
        assert not Path("j.xml").exists()

    @pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGHUP])
    def test_a_signal_to_the_group_while_workers_start(self, endless, wait_for, how):
        def has_worker():
            with contextlib.suppress(psutil.Error):
                return any("popen_loky" in " ".join(c.cmdline()) for c in psutil.Process(process.pid).children())

        process = endless("--workers", "2")
        wait_for(has_worker)
        os.killpg(process.pid, how)
        out, err = process.communicate()
        assert (process.returncode, err, "Interrupted" in out) == (3, "", True)
        assert junit()[::2] == [4, 0]
