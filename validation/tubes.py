"""What tubes cost from 4 to 60 states, and how much noise they can prove safe.

`python validation/tubes.py scaling` and `python validation/tubes.py noise`.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

from measuring import measured

import safecheck

MODELS = Path(__file__).parent / "models"
# The noise at which P(tau <= 10) is truly about 1e-6, by importance sampling. The model files have these values.
TRULY_SAFE = {"planar_quadrotor": ("gusts", 0.24), "cartpole": ("gusts", 1.0), "two_link_arm": ("shake", 0.47)}


def ring(pendulums: int) -> str:
    """Damped pendulums, each with its own noise and limits, and tied to the one before by a soft spring."""
    dynamics = [f"dx{i} = v{i}*dt" for i in range(pendulums)]
    dynamics += [
        f"dv{i} = (tanh(x{(i - 1) % pendulums}) - 5*sin(x{i}) - 3*v{i})*dt + 0.15*dW{i}" for i in range(pendulums)
    ]
    safe = [f"abs(x{i}) < 0.22" for i in range(pendulums)]
    start = ", ".join(f"{state}{i} = 0" for state in "xv" for i in range(pendulums))
    return f"dynamics = {json.dumps(dynamics)}\nsafe = {json.dumps(safe)}\ninitial = {{ {start} }}\nhorizon = 10\n"


def scaling() -> None:
    print("| States | Upper bound | Time | Memory | Time to verify |\n" + "|---" * 5 + "|")
    first = None
    for states in (4, 8, 12, 20, 30, 44, 60):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "model.toml")).write_text(ring(states // 2))
            proof = Path(folder, "proof.json")
            run = measured(path, "P(tau <= 10)", "--method=tube", "--atol=1e-6", f"--certificate={proof}")
            began = time.perf_counter()
            safecheck.verify(proof)
            checking = time.perf_counter() - began
        first = first or run
        ratios = run.seconds / first.seconds, run.megabytes / first.megabytes, checking / first.seconds
        print(f"| {states} | {run.upper:.2g} | {ratios[0]:.1f} | {ratios[1]:.1f} | {ratios[2]:.2f} |", flush=True)
    print(f"\nRelative to the first row's search, which took {first.seconds:.1f} s and {first.megabytes:.0f} MB.")


def noise() -> None:
    print("| Model | Noise proved safe | Truly safe | Ratio |\n" + "|---" * 4 + "|")
    for name, (parameter, limit) in TRULY_SAFE.items():
        model = safecheck.load(MODELS / f"{name}.toml")
        low, high = 0.4, 1.0
        while high - low > 0.005:
            noisy = model.with_values({parameter: round((middle := (low + high) / 2) * limit, 5)})
            upper = safecheck.bound(noisy, "P(tau <= 10)", method="tube", claims=["P(tau <= 10) <= 1e-6"]).upper
            low, high = (middle, high) if upper <= 1e-6 else (low, middle)
        print(f"| {name} | {parameter} = {low * limit:.3f} | {limit} | {low:.2f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=["scaling", "noise"])
    {"scaling": scaling, "noise": noise}[parser.parse_args().benchmark]()
