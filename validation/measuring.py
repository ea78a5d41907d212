"""Run `safecheck bound` in a process of its own, and measure it from outside."""

import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Run:
    lower: float
    upper: float | None
    method: str
    seconds: float
    megabytes: float


def measured(model: Path, quantity: str, *options: str) -> Run:
    """Wall time includes starting Python, refinement and the exact check. Memory is the peak resident size."""
    command = [sys.executable, "-m", "safecheck", "bound", str(model), "-q", quantity, "--json", *options]
    began = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        (result,) = json.load(process.stdout)["results"]
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    assert result["certified"]
    return Run(result["lower"], result["upper"], result["method"], time.perf_counter() - began, peak)
