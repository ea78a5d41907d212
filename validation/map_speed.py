"""Time a 20 by 20 map of the spring against single bounds: `python validation/map_speed.py`.

A box's interval is the gap between the two barrier functions, plus the quantity's own range over the box. So there are
two bounds of like width: one as narrow as that gap, and one as wide as the map's median box. The exit status is 1 if
the map takes more than five times as long as the first.
"""

import json
import statistics
import subprocess
import sys
import time
from pathlib import Path

from measuring import measured

SPRING = Path(__file__).parents[1] / "examples" / "spring.safe.toml"
OVER = ("--over", "x=-2:0:20", "--over", "v=-3:3:20")
GAP = 0.025  # The relative tolerance that a map of this size has by default.
MOST_RATIO = 5


def main() -> int:
    command = [
        sys.executable,
        "-m",
        "safecheck",
        "map",
        str(SPRING),
        "-q",
        "E[tau]",
        *OVER,
        "--rtol",
        str(GAP),
        "--json",
    ]
    began = time.perf_counter()
    found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    seconds = time.perf_counter() - began
    assert found["stop"] == "done" and len(found["results"]) == 400
    median = statistics.median(1 - box["lower"] / box["upper"] for box in found["results"])
    print(f"map: {seconds:.1f} s for 400 boxes, whose median width is {median:.1%}")
    ratios = []
    for name, rtol in (("the gap", GAP), ("the median box", median)):
        run = measured(SPRING, "E[tau]", "--rtol", str(rtol))
        ratios.append(seconds / run.seconds)
        width = 1 - run.lower / run.upper
        print(
            f"one bound as wide as {name} ({width:.1%}): {run.seconds:.1f} s, and the map takes {ratios[-1]:.1f} times"
        )
    return int(ratios[0] > MOST_RATIO)


if __name__ == "__main__":
    sys.exit(main())
