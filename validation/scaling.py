"""How time and memory grow from one state to six: `python validation/scaling.py`.

The model is a ring of coupled, damped states with independent noises, in the unit ball or the unit cube.
"""

import json
import tempfile
from pathlib import Path

from measuring import measured

RTOL, TIME_LIMIT = 0.02, 15


def ring(states: int, shape: str) -> str:
    names = [f"x{i}" for i in range(states)]
    dynamics = [f"d{x} = ({names[i - 1]}/2 - {x})*dt + dW{i}" for i, x in enumerate(names)]
    safe = [" + ".join(f"{x}^2" for x in names) + " < 1"] if shape == "ball" else [f"abs({x}) < 1" for x in names]
    start = ", ".join(f"{x} = 0" for x in names)
    return f"dynamics = {json.dumps(dynamics)}\nsafe = {json.dumps(safe)}\ninitial = {{ {start} }}\n"


def main() -> None:
    print(f"E[tau] to {RTOL:.0%}, within {TIME_LIMIT} s. Time and memory are relative to the first row.\n")
    print("| Safe set | States | Method | Width reached | Time | Memory |\n" + "|---" * 6 + "|")
    first = None
    with tempfile.TemporaryDirectory() as folder:
        for shape in ("ball", "cube"):
            for states in range(1 if shape == "ball" else 2, 7):
                (path := Path(folder, "ring.toml")).write_text(ring(states, shape))
                run = measured(path, "E[tau]", f"--rtol={RTOL}", f"--time-limit={TIME_LIMIT}")
                first = first or run
                width = f"{100 * (1 - run.lower / run.upper):.2g}%" if run.upper else "no upper bound"
                ratios = f"{run.seconds / first.seconds:.1f} | {run.megabytes / first.megabytes:.1f}"
                print(f"| {shape} | {states} | {run.method} | {width} | {ratios} |", flush=True)
    assert first is not None
    print(f"\nThe first row took {first.seconds:.1f} s and {first.megabytes:.0f} MB.")


if __name__ == "__main__":
    main()
