"""Brownian motion on (0, 1) serves throughout: from x, with noise s, E[tau] = x (1 - x) / s^2."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from safecheck.cli import main


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def brownian():
    """Writes a model file and returns its name."""

    def write(*claims, file="walk.safe.toml", name="", start=0.5, extra=""):
        lines = ['dynamics = ["dx = s*dW"]', 'safe = ["0 < x < 1"]', f"initial = {{ x = {start} }}"]
        lines += ["parameters = { s = 1 }", f"claims = {json.dumps(claims)}", f"name = {json.dumps(name)}", extra]
        Path(file).write_text("\n".join(lines), encoding="utf-8")
        return file

    return write


@pytest.fixture
def cli(capsys):
    """Runs a command in this process."""

    def run(*arguments):
        with pytest.raises(SystemExit) as exit:
            main(arguments)
        return Run(exit.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def spawn():
    """Starts Python in a new process, which is ended after the test."""
    started = []

    def start(*arguments, env=None, **options):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
        started.append(subprocess.Popen([sys.executable, *arguments], env=os.environ | (env or {}), **streams))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    return wait


@pytest.fixture
def searches(monkeypatch):
    """Records the quantity of each search that this process starts."""
    from safecheck.api import budget

    calls, real = [], budget.run_searches

    def recorded(jobs, *arguments):
        calls.extend(str(job.quantity) for job in jobs)
        return real(jobs, *arguments)

    monkeypatch.setattr(budget, "run_searches", recorded)
    return calls
