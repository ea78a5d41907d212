"""Time `--help`, and a recheck from kept proofs against the first check: `python validation/command_speed.py`."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SPRING = Path(__file__).parents[1] / "examples" / "spring.safe.toml"


def seconds(*arguments: str | Path) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "safecheck", *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def main() -> None:
    print(f"--help: {statistics.median(seconds('--help') for _ in range(9)):.2f} s")
    for options in ([], ["--no-simulate"]):
        with tempfile.TemporaryDirectory() as folder:
            first, *later = (seconds("check", SPRING, "--certificates", folder, *options) for _ in range(4))
        again = statistics.median(later)
        print(
            f"{' '.join(['check', *options])}: {first:.2f} s, then {again:.2f} s from its proof ({again / first:.0%})"
        )


if __name__ == "__main__":
    main()
