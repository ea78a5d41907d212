"""Measure how often the rare-event estimator's 99% interval covers a known probability, and how wide it is.

The exit status is 1 if too many intervals miss, if one raises a false alarm, or if a typical one spans a factor of 3.
"""

import argparse
import math
import statistics
import sys
import time

from scipy import stats

from safecheck import Model, simulate
from safecheck.references import reference
from safecheck.simulation import prepare

tail = stats.norm.sf
PLANE = ["dx = dW1", "dy = dW2"]
# Each has a model, a quantity, and its true value unless `reference` gives it.
CASES = {
    "quiet": (Model(["dx = -x*dt + dW/4"], ["abs(x) < 1"], {"x": 0}), "P(tau <= 1)", None),
    "softening": (Model(["dx = (x^3 - x)*dt + dW/5"], ["abs(x) < 1.2"], {"x": 0}), "P(tau <= 10)", None),
    "multiplicative": (Model(["dx = x*dW/2"], ["x < 20"], {"x": 1}), "P(tau <= 1)", None),
    "ruin": (Model(["dx = 2*dt + dW/2"], {"low": "x > -1", "high": "x < 1"}, {"x": 0}), "P(exit = low)", None),
    "disc": (Model(PLANE, ["x^2 + y^2 < 1"], {"x": 0, "y": 0}), "P(tau <= 0.025)", None),
    # The gap to the wall is a Brownian motion on the clock t^3/3.
    "moving": (
        Model(["dx = cos(t)*dt + t*dW"], ["x < 4 + sin(t)"], {"x": 0}),
        "P(tau <= 1)",
        2 * tail(4 * math.sqrt(3)),
    ),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--seeds", type=int, default=100, help="runs of each model")
    parser.add_argument("--thorough", action="store_true", help="as simulate --rare does, and not as check does")
    args = parser.parse_args()
    prepare()
    runs = misses = alarms = wide = 0
    for name in args.only or CASES:
        model, quantity, truth = CASES[name]
        truth, began = truth or reference(model, quantity).value, time.process_time()
        found = [simulate(model, quantity, rare=args.thorough or "quick", seed=seed) for seed in range(args.seeds)]
        missed = sum(not one.low <= truth <= one.high for one in found)
        span = statistics.median(one.high / one.low if one.low else math.inf for one in found)
        print(
            f"{name}: truly {truth:.4g}; {len(found) - missed} of {len(found)} cover; median high/low {span:.2f};"
            f" mean estimate {statistics.mean(one.estimate for one in found) / truth:.3f} of the truth;"
            f" {sum('disagree' in ' '.join(one.notes) for one in found)} disagreements;"
            f" {(time.process_time() - began) / len(found):.1f} s of CPU each",
            flush=True,
        )
        runs, misses, wide = runs + len(found), misses + missed, wide + (span >= 3)
        alarms += sum(one.contradicts(truth, truth) for one in found)
    print(f"coverage: {runs - misses} of {runs} (target about 99%), {alarms} false alarms")
    return int(bool(alarms or wide or stats.binomtest(misses, runs, 0.01, alternative="greater").pvalue < 0.01))


if __name__ == "__main__":
    sys.exit(main())
