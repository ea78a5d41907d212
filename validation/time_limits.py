"""How far each command overruns its time limit on models made to be slow: `python validation/time_limits.py [SECONDS]`.

It fails if one overruns by more than a fifth plus a second. The simulator is compiled first, as that is off the clock.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from safecheck.simulation import prepare

COMMANDS = (
    "check MODEL",
    "check MODEL --report report.html --junit claims.xml",
    "bound MODEL --rtol 1e-9",
    "simulate MODEL --paths 1e9",
    "sweep MODEL --vary s=1:1:1 --rtol 1e-9 --csv rows.csv --plot rows.png",
    "margin MODEL --vary s=0.1:2",
    "explain MODEL",
)


def ring(states: int) -> tuple[list[str], list[str]]:
    """Damped states in a cube, each pulled by the sine of the next."""
    dynamics = [f"dx{i} = (sin(x{(i + 1) % states})/10 - x{i})*dt + s*dW{i}/3" for i in range(states)]
    return dynamics, [f"-1 < x{i} < 1" for i in range(states)]


MODELS = {
    "wavy wall": ([f"dx{i} = -x{i}*dt + s*dW{i}" for i in range(3)], ["x1 < 1 + sin(x0*x2)/2"]),
    "16 states": ring(16),
    "64 states": ring(64),
}


def seconds(command: str, dynamics: list[str], safe: list[str], limit: float) -> float:
    with tempfile.TemporaryDirectory() as folder:
        starts = ", ".join(f"x{i} = 0" for i in range(len(dynamics)))
        lines = f"dynamics = {json.dumps(dynamics)}", f"safe = {json.dumps(safe)}", f"initial = {{ {starts} }}"
        rest = "parameters = { s = 1 }", "horizon = 5", 'claims = ["P(tau <= 5) <= 0.5"]'
        Path(folder, "MODEL").write_text("\n".join([*lines, *rest]))
        began = time.perf_counter()
        arguments = sys.executable, "-m", "safecheck", *command.split(), f"--time-limit={limit}"
        done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True)
        if "Traceback" in done.stderr:
            sys.exit(done.stderr)
        return time.perf_counter() - began


def main(limit: float = 5.0) -> bool:
    prepare()
    print(f"Wall time over a limit of {limit:g} s. Allowed: {1.2 + 1 / limit:.2f}\n")
    print(f"| Command | {' | '.join(MODELS)} |\n|---|{'---|' * len(MODELS)}")
    longest = 0.0
    for command in COMMANDS:
        times = [seconds(command, *model, limit) for model in MODELS.values()]
        print(f"| `{command}` | {' | '.join(f'{took / limit:.2f}' for took in times)} |", flush=True)
        longest = max(longest, *times)
    return longest > 1.2 * limit + 1


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
