"""How time and memory grow with the number of states: `python validation/scaling.py`."""

import json
import tempfile
from pathlib import Path

from measuring import Run, measured

RTOL, ATOL, TIME_LIMIT = 0.02, 0.001, 40


def written(dynamics: list[str], safe: list[str], more: str = "") -> str:
    start = ", ".join(f"{equation.split()[0][1:]} = 0" for equation in dynamics)
    return f"dynamics = {json.dumps(dynamics)}\nsafe = {json.dumps(safe)}\ninitial = {{ {start} }}\n{more}"


def ring(states: int, shape: str) -> str:
    """Damped states with independent noises, each driven by the one before, in the unit ball or the unit cube."""
    names = [f"x{i}" for i in range(states)]
    dynamics = [f"d{x} = ({names[i - 1]}/2 - {x})*dt + dW{i}" for i, x in enumerate(names)]
    safe = [" + ".join(f"{x}^2" for x in names) + " < 1"] if shape == "ball" else [f"abs({x}) < 1" for x in names]
    return written(dynamics, safe)


def joints(count: int) -> str:
    """Independent joints under PD control, each with its own limits."""
    pairs = ([f"dx{i} = v{i}*dt", f"dv{i} = (-4*x{i} - 3*v{i})*dt + 0.7*dW{i}"] for i in range(count))
    return written([equation for pair in pairs for equation in pair], [f"abs(x{i}) < 1" for i in range(count)])


def main() -> None:
    print(f"Within {TIME_LIMIT} s. Time and memory are relative to the first row.\n")
    print("| Model | States | Method | Reached | Time | Memory |\n" + "|---" * 6 + "|")
    runs: list[Run] = []

    def row(name: str, states: int, text: str, quantity: str, tolerance: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "model.toml")).write_text(text)
            runs.append(run := measured(path, quantity, tolerance, f"--time-limit={TIME_LIMIT}"))
        if run.upper is None:
            reached = "no upper bound"
        else:
            reached = f"at most {run.upper:.2g}" if name == "joints" else f"{100 * (1 - run.lower / run.upper):.2g}%"
        ratios = f"{run.seconds / runs[0].seconds:.1f} | {run.megabytes / runs[0].megabytes:.1f}"
        print(f"| {name} | {states} | {run.method} | {reached} | {ratios} |", flush=True)

    for shape, sizes in (("ball", (1, 2, 3, 4, 5, 6, 8)), ("cube", (2, 3, 4, 5, 6, 8))):
        for states in sizes:
            row(shape, states, ring(states, shape), "E[tau]", f"--rtol={RTOL}")
    for count in (1, 2, 3, 6):
        row("joints", 2 * count, joints(count), "P(tau <= 5)", f"--atol={ATOL}")
    print(f"\nThe first row took {runs[0].seconds:.1f} s and {runs[0].megabytes:.0f} MB.")


if __name__ == "__main__":
    main()
