"""Bound, simulate and look up random models, and report every disagreement.

A bound is unsound if it excludes the reference value, or if its certificate does not verify to the same interval.
Any other disagreement with simulation is a contradiction. Each certificate also goes through the audit. A bound
on one state from a known start is loose if it is wider than 0.1%, unless it has both jumps and a deadline.
The exit status is 1 if there is any such fault, a certificate that the audit does not accept, or a crash.
"""

import argparse
import collections
import itertools
import json
import math
import multiprocessing
import os
import random
import sys
import tempfile
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from audit import audit
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from start_references import from_point, true_range

import safecheck
from safecheck import strategies
from safecheck.model.sde import STARTS, Feature
from safecheck.references import Reference, reference

FAULTS = ("unsound", "loose", "contradiction", "not accepted by the audit", "crash")
NEGLIGIBLE = 1e-25  # No relative tolerance fits a probability of 0.
QUADRATURE_ERROR = 1e-4  # Of a mean of references. With a deadline they bend sharply beside a wall.


def drawn(models, count, number, quantities=None):
    """`count` distinct models, each with a quantity."""
    cases = {}

    @seed(number)
    @settings(
        max_examples=4 * count + 20,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
        deadline=None,
    )
    @given(st.data())
    def collect(data):
        model = data.draw(models)
        # Time as a further variable makes a two-state program too slow for a campaign.
        cases[model] = data.draw(
            (quantities or partial(strategies.quantities, timed=len(model.sde.states) == 1))(model)
        )

    collect()
    every = list(cases.items())  # Hypothesis draws families of near copies, so take them from far apart.
    return [every[len(every) * k // count] for k in range(count)]


def quiet(count, number):
    """Stable models with a horizon, for tubes. Their noise is moderate, so that a wrong bound would show."""
    draw = random.Random(number)
    terms = ("x^3", "-x^3", "x^2", "abs(x)", "sin(3*x)/3", "max(x - 0.3, 0)", "x*tanh(x)", "exp(x) - 1", "sign(x)")
    for index in range(count):
        pull = f"-x + {draw.choice([0.03, 0.15])}*({draw.choice(terms)})"
        noise = f"{draw.choice([0.2, 0.25, 0.3])}*({draw.choice(['1', '1', '1 + x/5', '1 + x^2/4', 'cos(x/2)'])})*dW"
        dynamics, start = (
            [f"dx = ({pull})*dt + {noise}"],
            {"x": draw.choice([0, 0.3, [-0.2, 0.1], "normal(0.1, 0.15)"])},
        )
        if index % 4 == 3:
            dynamics, start = ["dx = v*dt", f"dv = (2*({pull} + sin(t)/4) - 2*v)*dt + 2*{noise}"], start | {"v": 0}
        horizon = draw.choice([0.5, 3, 10])
        safe = {"top": draw.choice(["x < 0.8", "x + x^2/4 < 1", "x < 0.6 or x < 0.9"]), "bottom": "x > -1"}
        quantity = draw.choice([f"P(tau <= {horizon})", f"P(tau > {horizon / 2})", "P(exit = top)", "E[tau]"])
        yield safecheck.Model(dynamics, safe, start, horizon=horizon), quantity


def true_values(model, quantity):
    """References from the start, or from the ends and the middle of a one-state start box."""
    first, *others = model.sde.start
    if model.sde.features & set(STARTS):
        ends = () if others else true_range(model, quantity) or ()
        return [Reference(value, QUADRATURE_ERROR * (1 + value), "quadrature of references") for value in ends]
    starts = [] if others or first.low == first.high else [first.low, (first.low + first.high) / 2, first.high]
    points = [model.with_values({model.sde.states[0]: str(start)}) for start in starts] or [model]
    return [found for point in points if (found := reference(point, quantity)) is not None]


def objections(certificate):
    """What the audit rejects or cannot judge in the certificate's file."""
    with tempfile.TemporaryDirectory() as folder:
        certificate.save(path := Path(folder, "proof.json"))
        return [finding for finding in audit(json.loads(path.read_bytes())) if finding.verdict != "accepted"]


def examine(case):
    """The case's labels for the summary, and a description."""
    number, model, quantity, method, seconds = case
    is_simple = len(model.sde.states) == 1 and model.sde.start[0].low == model.sde.start[0].high
    is_simple &= not model.sde.features & set(STARTS)
    is_simple &= not model.sde.jumps or (model.sde.horizon is None and not quantity.startswith("P(tau"))
    try:
        rtol, seconds = (1e-3, seconds) if is_simple else (5e-2, seconds / 5)
        bound = safecheck.bound(
            model, quantity, rtol=rtol, atol=NEGLIGIBLE if is_simple else rtol / 10, time_limit=seconds, method=method
        )
        lower, upper = bound.exact
        verified = bound.certified and safecheck.verify(bound.certificate, model).results[0].exact
        objected = objections(bound.certificate) if bound.certified else []
        truths = true_values(model, quantity)
        estimate = safecheck.simulate(model, quantity, paths=4000, seed=number, workers=1, time_limit=seconds / 10)
    except Exception:
        return ["crash"], traceback.format_exc()
    unsound = any(not truth.within(lower, upper) for truth in truths) or verified not in (False, (lower, upper))
    at_point = truths and estimate.start is None
    findings = {
        "unsound": unsound or bound.lower > bound.upper,
        "loose": is_simple
        and method == "auto"
        and not bound.upper - bound.lower <= rtol * bound.upper + NEGLIGIBLE < math.inf,
        "contradiction": not unsound and estimate.contradicts(lower, upper),
        "not accepted by the audit": objected,
        "certified": bound.certified,
        "proved by a tube": bound.method == "tube" and (lower > 0 or bound.upper < 1),
        "within 10%": math.isfinite(bound.upper) and bound.upper - bound.lower <= 0.1 * bound.upper + 1e-3,
        "with a reference": truths,
        "with a start box or set": estimate.start is not None,
        "with a random start": Feature.DRAWS in model.sde.features,
        "99% intervals judged by a reference": at_point,
        "99% intervals that miss it": at_point and not truths[0].within(estimate.low, estimate.high),
    }
    if at_point and estimate.contradicts(truths[0].value - truths[0].error, truths[0].value + truths[0].error):
        findings["contradiction"] = True
    text = f"bound [{bound.lower:.8g}, {bound.upper:.8g}] in {bound.seconds:.1f} s, "
    text += f"simulation [{estimate.low:.5g}, {estimate.high:.5g}], references {[truth.value for truth in truths]}"
    text += "".join(f"\n    {finding}" for finding in objected)
    return [label for label, found in findings.items() if found], text


def examine_map(case):
    """A map is unsound if a box excludes the reference from its middle or from one of its ends."""
    model, quantity, over, seconds = case
    try:
        faults = []
        for box in safecheck.map(model, over, quantity, time_limit=seconds, workers=1):
            ((_, (low, high)),) = box.ranges
            truths = (from_point(model, quantity, start) for start in (low, (low + high) / 2, high))
            faults += [
                (box, own) for own in truths if own is not None and not box.lower - 1e-8 <= own <= box.upper + 1e-8
            ]
    except Exception:
        return ["crash"], traceback.format_exc()
    return ["mapped", *["unsound"] * bool(faults)], f"over {over}: {faults}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--thresholds", type=int, default=300, help="further one-state models with no horizon")
    parser.add_argument("--starts", type=int, default=120, help="further random starts, sets of starts and maps")
    parser.add_argument("--jumps", type=int, default=60, help="further models with jumps")
    parser.add_argument("--time-limit", type=float, default=10.0, help="seconds for one state; others get a fifth")
    parser.add_argument("--verbose", action="store_true", help="show every case")
    args = parser.parse_args()
    began = time.perf_counter()
    planar, boxes, escapes = args.models // 8, args.models // 10, args.thresholds // 6
    cases = [
        *drawn(strategies.two_state_models(horizon=False), planar - planar // 4, args.seed),
        *drawn(strategies.two_state_models(horizon=False, start_box=True), planar // 4, args.seed),
        *drawn(strategies.one_state_models(start_box=True), boxes, args.seed),
        *drawn(strategies.one_state_models(), args.models - planar - boxes, args.seed),
        *drawn(strategies.jump_models(), args.jumps - args.jumps // 6, args.seed),
        *drawn(strategies.jump_models(states=2, horizon=False), args.jumps // 6, args.seed),
        *drawn(
            strategies.threshold_models(),
            args.thresholds - escapes,
            args.seed,
            partial(strategies.quantities, timed=False),
        ),
        *drawn(strategies.threshold_models(escaping=True), escapes, args.seed, lambda _: st.just("P(tau < inf)")),
        *drawn(strategies.random_start_models(max_states=1), args.starts // 3, args.seed),
        *drawn(strategies.random_start_models(horizon=False), args.starts // 6, args.seed),
        *drawn(strategies.start_set_models(), args.starts // 4, args.seed),
    ]
    mapped = drawn(
        strategies.one_state_models(),
        args.starts // 4,
        args.seed,
        lambda model: st.tuples(strategies.quantities(model), strategies.map_ranges()),
    )
    methods = ["auto"] * len(cases) + ["tube"] * (args.models // 5)
    cases += quiet(args.models // 5, args.seed)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    counts = collections.Counter(dict.fromkeys(FAULTS, 0))
    with ProcessPoolExecutor(args.workers, multiprocessing.get_context("spawn")) as pool:
        tasks = [(number, *case, methods[number], args.time_limit) for number, case in enumerate(cases)]
        maps = pool.map(examine_map, [(model, *asked, args.time_limit) for model, asked in mapped])
        results = itertools.chain(maps, pool.map(examine, tasks))
        for (model, quantity), (labels, text) in zip(cases := mapped + cases, results, strict=True):
            counts.update(labels)
            if (faults := set(labels) & set(FAULTS)) or args.verbose:
                print(*map(str.upper, faults), f"{quantity} of {model!r}\n    {text}", flush=True)
    print(f"{len(cases)} models, {methods.count('tube')} of them for tubes, in {time.perf_counter() - began:.0f} s")
    for label, count in counts.items():
        print(f"{count:6}  {label}")
    return int(any(counts[fault] for fault in FAULTS))


if __name__ == "__main__":
    sys.exit(main())
