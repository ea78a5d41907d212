"""Measure the simulator: its speed beside sdeint and NumPy, its memory, its bias, and its intervals' coverage.

The exit status is 1 if a figure misses its target.
"""

import argparse
import math
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import sdeint
from scipy import stats

from safecheck import Model, simulate, simulate_many
from safecheck.references import reference
from safecheck.simulation import prepare
from safecheck.simulation.blocks import generator
from safecheck.simulation.clock import unwatched
from safecheck.simulation.equations import Equations, Signal
from safecheck.simulation.kernel import COARSE, Block
from safecheck.simulation.planning import copies
from safecheck.simulation.scheme import scheme_of

BROWNIAN = Model(["dx = dW"], ["-1 < x < 1"], {"x": 0})
SPRING = Model(
    ["dx = v*dt", "dv = (-5*x - 9.81 + v*sin(x))*dt + dW"], ["-2.5 < x < 0"], {"x": "-9.81/5", "v": 0}, horizon=40
)
SPRING_TRUTH = 9.996
COVERAGE = [
    (BROWNIAN, "E[tau]"),
    (BROWNIAN, "E[tau^2]"),
    (Model(["dx = -x*dt + dW"], ["-1 < x < 1"], {"x": 0}, horizon=1), "P(tau <= 1)"),
    (Model(["dx = x*dW"], ["1/2 < x < 2"], {"x": 1}), "E[tau]"),
    (Model(["dx = dW1", "dy = dW2"], ["x^2 + y^2 < 1"], {"x": 0.5, "y": 0}), "E[tau]"),
]


def speed():
    noise, times = np.array([[0.0], [1.0]]), np.linspace(0, 40, 40_001)

    def drift(y, t):
        return np.array([y[1], -5 * y[0] - 9.81 + y[1] * math.sin(y[0])])

    theirs = ours = 0.0
    for seed in range(3):
        began = time.perf_counter()
        sdeint.itoEuler(drift, lambda y, t: noise, np.array([-1.962, 0.0]), times, generator=generator(seed))
        theirs = max(theirs, (len(times) - 1) / (time.perf_counter() - began))
        run = simulate_many(SPRING, paths=10_000, dt=0.005, seed=seed)
        ours = max(ours, run.steps / run.seconds)
    print(f"speed: {ours:.3g} path steps a second, sdeint {theirs:.3g}: {ours / theirs:.0f} times (target 200)")
    return ours >= 200 * theirs


def network():
    """A controller with two layers of 64, written as definitions, beside Heun's steps with NumPy's matrix products."""
    rng = generator(0)
    first, second = (rng.normal(size=(64, size)) / scale for size, scale in ((2, 2), (64, 8)))
    last = np.linalg.lstsq((second @ first).T, [-3, -3])[0]

    def layer(weights, names):
        return " + ".join(f"({weight:.6f})*{name}" for weight, name in zip(weights, names, strict=True))

    inner = {f"a{i}": f"tanh({layer(row, 'xv')})" for i, row in enumerate(first)}
    outer = {f"b{i}": f"tanh({layer(row, inner)})" for i, row in enumerate(second)}
    parts = ["dx = v*dt", "dv = u*dt + dW/4"], ["abs(x) < 1"], {"x": 0, "v": 0}
    model = Model(*parts, definitions=inner | outer | {"u": layer(last, outer)}, horizon=10)
    began = time.process_time()
    ours = simulate_many(model, paths=1024, dt=0.04, workers=1).steps / (time.process_time() - began)

    def drift(y):
        return np.array([y[1], last @ np.tanh(second @ np.tanh(first @ y))])

    y, steps, began = np.zeros((2, 512)), 1000, time.process_time()
    for _ in range(steps):
        kick, slope = [[0], [0.025]] * rng.standard_normal(512), drift(y)
        y = y + 0.005 * (slope + drift(y + 0.01 * slope + kick)) + kick
    theirs = steps * 512 / (time.process_time() - began)
    print(f"network: {ours:.3g} path steps a CPU second, {ours / theirs:.2f} of NumPy's by hand (target 0.25)")
    return ours >= theirs / 4


def peak_memory(paths):
    simulate(BROWNIAN, paths=paths, dt=0.05)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def memory():
    with ProcessPoolExecutor(1, get_context("forkserver"), max_tasks_per_child=1) as pool:
        few, many = pool.map(peak_memory, (10**5, 10**6))
    print(f"memory: 1,000,000 paths take {many / few:.3f} times the peak memory of 100,000 (target 1.05)")
    return many <= 1.05 * few


def plain_euler(model, start, dt, paths, until):
    scheme = scheme_of(Equations(model.sde, Signal(), unwatched), corrected=False)
    ends = Block(scheme, copies(start, paths), round(until / dt), dt, generator(0)).finish(unwatched)
    return ends.after[COARSE, -1].mean()


def bias():
    brownian, spring = simulate(BROWNIAN, dt=0.01, paths=200_000), simulate(SPRING)
    plain = plain_euler(BROWNIAN, [0.0], 0.01, 50_000, 100)
    print(
        f"bias: Brownian motion at dt = 0.01 gives {brownian.estimate:.4f} (target 1 +- 0.015), plain Euler {plain:.3f}"
    )
    plain = plain_euler(SPRING, [-1.962, 0.0], 0.005, 20_000, 40)
    print(
        f"bias: the spring by default gives [{spring.low:.3f}, {spring.high:.3f}] (target: holds {SPRING_TRUTH},"
        f" under 0.6 wide), plain Euler at dt = 0.005 {plain:.2f}"
    )
    return abs(brownian.estimate - 1) < 0.015 and spring.low < SPRING_TRUTH < spring.high < spring.low + 0.6


def coverage(seeds):
    misses = alarms = 0
    for model, quantity in COVERAGE:
        truth = reference(model, quantity).value
        estimates = [simulate(model, quantity, paths=2000, seed=seed) for seed in range(seeds)]
        missed = sum(not estimate.low <= truth <= estimate.high for estimate in estimates)
        alarms += sum(estimate.contradicts(truth, truth) for estimate in estimates)
        misses += missed
        print(f"coverage: {seeds - missed} of {seeds} for {quantity} of {', '.join(model.to_data()['dynamics'])}")
    runs = seeds * len(COVERAGE)
    print(f"coverage: {1 - misses / runs:.2%} of {runs} intervals (target about 99%), {alarms} false alarms")
    return not alarms and stats.binomtest(misses, runs, 0.01, alternative="greater").pvalue > 0.01


def main():
    checks = {
        "speed": speed,
        "network": network,
        "memory": memory,
        "bias": bias,
        "coverage": lambda: coverage(args.seeds),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=checks, action="append")
    parser.add_argument("--seeds", type=int, default=200, help="runs of each model for the coverage")
    args = parser.parse_args()
    prepare()
    missed = [name for name in args.only or checks if not checks[name]()]
    print(f"missed: {', '.join(missed)}" if missed else "all targets met")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
