"""Time against width, beside the release d35398d in one run: `python validation/against_release.py [NAME...]`.

The release is exported from git and installed into a scratch folder. Both use this environment's libraries.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

RELEASE, ROOT = "d35398d", Path(__file__).resolve().parents[1]
MODELS, EXAMPLES = ROOT / "validation" / "models", ROOT / "examples"
# Model, quantity, option and tolerance. The last two have no symmetry, and are left out of the mean.
CASES = {
    "lane": (MODELS / "narrow_lane.toml", "P(tau <= 10)", "atol", 0.03),
    "pendulum": (MODELS / "tight_pendulum.toml", "P(tau <= 5)", "atol", 0.05),
    "unicycle": (MODELS / "round_arena.toml", "E[tau]", "rtol", 0.1),
    "spring": (EXAMPLES / "spring.safe.toml", "E[tau]", "rtol", 0.001),
    "spring_wide": (EXAMPLES / "spring_wide.safe.toml", "E[tau]", "rtol", 0.03),
    "cambered_lane": (MODELS / "cambered_lane.toml", "P(tau <= 10)", "atol", 0.06),
    "windy_arena": (MODELS / "windy_arena.toml", "E[tau]", "rtol", 0.15),
}
# Prints the seconds since it began, and the certified interval, each time that narrows.
SCRIPT = """
import json, sys, time
began = time.perf_counter()
import safecheck
show = lambda found: print(json.dumps([time.perf_counter() - began, found.lower, found.upper]), flush=True)
model, quantity, option, tolerance = sys.argv[1:]
found = safecheck.bound(safecheck.load(model), quantity, time_limit=600, progress=show, **{option: float(tolerance)})
assert found.certified and found.stop.name == "DONE", found
"""


def timed(package: Path, case: tuple[Path, str, str, float]) -> tuple[float, str]:
    """The wall time, and the widths that were reached on the way."""
    began, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(package)}
    command = [sys.executable, "-P", "-c", SCRIPT, *map(str, case)]
    lines = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    seconds, steps = time.perf_counter() - began, [json.loads(line) for line in lines]
    widths = [(at, (upper - lower) / (upper if case[2] == "rtol" else 1)) for at, lower, upper in steps]
    shown = [widths[-1]]
    for at, width in reversed(widths):  # Leave out the steps that gained little.
        shown += [(at, width)] if width > 1.5 * shown[-1][1] and at < 0.75 * shown[-1][0] else []
    return seconds, ", ".join(f"{width:.2g} at {at:.0f} s" for at, width in reversed(shown))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(CASES)}; by default all")
    names = parser.parse_args().names or list(CASES)
    if unknown := set(names) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as scratch:
        source, release = Path(scratch) / "source.tar", Path(scratch) / "release"
        subprocess.run(["git", "-C", ROOT, "archive", "--prefix=source/", "-o", source, RELEASE], check=True)
        install = ["install", "--quiet", "--no-deps", "--no-build-isolation", "--target", release, source]
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)
        print(
            "| Model | Tolerance | The release's widths | This tree's widths | Share of the time |\n" + "|---" * 5 + "|"
        )
        shares = {}
        for name in names:
            (old, before), (new, after) = (timed(package, CASES[name]) for package in (release, ROOT))
            shares[name] = new / old
            print(
                f"| {name} | `--{CASES[name][2]} {CASES[name][3]}` | {before} | {after} | {new / old:.2f} |", flush=True
            )
    if counted := [share for name, share in shares.items() if name in list(CASES)[:-2]]:
        print(f"The geometric mean of the shares is {statistics.geometric_mean(counted):.2f}.")


if __name__ == "__main__":
    main()
