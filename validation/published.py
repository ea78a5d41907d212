"""Certified bounds beside published ones: `python validation/published.py [MODEL...] [--baseline COMMAND]`."""

import argparse
import shlex
import subprocess
import time
from pathlib import Path

from measuring import measured

from safecheck.proof.rounding import interval_text

MODELS, EXAMPLES = Path(__file__).parent / "models", Path(__file__).parents[1] / "examples"
PAPER, SANTOYO = "Du, Driggs-Campbell and Dong", "Santoyo, Dutreix and Coogan"
# Model, quantity, tolerance, the published result and its source.
CASES = [
    (EXAMPLES / "spring.safe.toml", "E[tau]", "--rtol=0.006", "[0.652, 1.151] in 3,038 s", PAPER),
    (EXAMPLES / "spring_wide.safe.toml", "E[tau]", "--rtol=0.03", "[4.602, 9.875] in 42,999 s", PAPER),
    (MODELS / "ornstein_uhlenbeck.toml", "P(tau <= 1)", "--rtol=0.002", "at most 0.565", SANTOYO),
    (MODELS / "cubic_oscillator.toml", "P(tau <= 2)", "--rtol=0.05", "at most 0.912", SANTOYO),
    (MODELS / "half_disc.toml", "P(exit = obstacle)", "--atol=0.2", "at most 0.302", "Miller"),
    (MODELS / "start_box.toml", "P(exit = ceiling)", "--atol=0.05", "at most 0.285", "PRoTECT"),
    (MODELS / "heated_room.toml", "P(tau <= 5)", "--atol=1e-15", "at most 3.1e-7", "PRoTECT"),
    (MODELS / "narrow_lane.toml", "P(tau <= 10)", "--atol=0.03", "none", ""),
    (MODELS / "round_arena.toml", "E[tau]", "--rtol=0.1", "none", ""),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", metavar="COMMAND", help="another program that bounds the spring, to time")
    parser.add_argument("models", nargs="*", help="the names of the rows to run; by default all")
    arguments = parser.parse_args()
    cases = [case for case in CASES if not arguments.models or case[0].name.split(".")[0] in arguments.models]
    if len(cases) < len(arguments.models) or (arguments.baseline and cases[0] is not CASES[0]):
        parser.error("name only rows of the table, and with --baseline the spring among them")
    print("| Model | Quantity | Tolerance | Certified | Seconds | MB | Published | By |\n" + "|---" * 8 + "|")
    runs = []
    for model, quantity, tolerance, published, source in cases:
        runs.append(run := measured(model, quantity, tolerance, "--time-limit=600"))
        interval = interval_text(run.lower, run.upper or float("inf"))
        cells = (model.name.split(".")[0], f"`{quantity}`", f"`{tolerance}`", interval, f"{run.seconds:.0f}")
        print("|", " | ".join((*cells, f"{run.megabytes:.0f}", published, source)), "|", flush=True)
    if arguments.baseline:
        began = time.perf_counter()
        subprocess.run(shlex.split(arguments.baseline), check=True)
        print(f"The spring took {runs[0].seconds / (time.perf_counter() - began):.2f} of the baseline's time.")


if __name__ == "__main__":
    main()
