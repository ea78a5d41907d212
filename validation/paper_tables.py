"""The tables of Du, Driggs-Campbell and Dong: their figures, the same programs solved here, and certified bounds.

    python validation/paper_tables.py [--cap SECONDS] [--solver NAME] [--table brownian|S1|S2|penalty]...

Prints Markdown, a row at a time.
"""

import argparse
import math
import time
from collections.abc import Iterator

import sympy
from spring_programs import PENALTY, SpringProgram, spring
from threadpoolctl import threadpool_limits

import safecheck
from safecheck.proof.rounding import interval_text
from safecheck.simulation import simulate

# Published bounds by (K, method). None stands for the paper's dash: SCS did not converge.
Published = tuple[float | None, float | None]
NEITHER: Published = (None, None)
BROWNIAN: dict[tuple[int, str], list[Published]] = {
    (8, "original"): [
        (0.24999, 0.25003),
        (0.10410, 0.10421),
        (0.06339, 0.06389),
        (0.04487, 0.06690),
        (0.03460, 0.30626),
        (0.02910, None),
    ],
    (8, "reduced"): [
        (0.25000, 0.25000),
        (0.10416, 0.10418),
        (0.06348, 0.06434),
        (0.05131, 0.05258),
        (0.05133, 0.06491),
        (0.05861, 0.20670),
    ],
    (14, "original"): [NEITHER] * 6,
    (14, "reduced"): [
        (0.24999, 0.25003),
        (0.10415, 0.10418),
        (0.06344, 0.06357),
        (0.05135, 0.05155),
        (0.05185, 0.05233),
        (0.06248, 0.06387),
    ],
}
SPRING: dict[str, dict[tuple[int, str], Published]] = {
    "S1": {
        (4, "original"): (0.10522, 49.97546),
        (4, "reduced"): (0.02006, None),
        (6, "reduced"): (0.10669, 4.86442),
        (8, "reduced"): (0.20143, 2.96940),
        (10, "reduced"): (0.65176, 1.15057),
    },
    "S2": {
        (4, "original"): (0.47416, None),
        (4, "reduced"): (0.11550, None),
        (6, "reduced"): (2.14749, 40.74567),
        (8, "reduced"): (3.20881, 10.95551),
        (10, "reduced"): (4.60201, 9.87456),
    },
}
SIMULATED = {"S1": 1.00633, "S2": 9.85540}
FLOORS = {"S1": -2, "S2": -2.5}


def brownian_rows(cap: float, solver: str | None) -> Iterator[list[str]]:
    model = safecheck.Model(["dy = dW"], ["0 < y < 1"], {"y": 0.5}, horizon=10)
    yield ["moment", "exact", "K", "method", "published", "here", "seconds"]
    for n in range(1, 7):
        # From E exp(-s tau) = sech(sqrt(s/2)). The horizon changes it by less than 1e-14.
        exact = abs(sympy.euler(2 * n)) * math.factorial(n) / (math.factorial(2 * n) * 2**n)
        head, quantity = [str(n), f"{float(exact):.5f}"], f"E[tau^{n}]"
        for (degree, method), published in BROWNIAN.items():
            yield head + solved(model, quantity, degree, method, published[n - 1], cap, solver)
        yield head + certified(model, quantity)


def spring_rows(name: str) -> Iterator[list[str]]:
    model = spring(FLOORS[name])
    yield ["K", "method", "published", "here", "seconds"]
    for degree in (4, 6, 8, 10):
        for method in ("original", "reduced"):
            began, program = time.process_time(), SpringProgram(FLOORS[name], degree, method == "reduced")
            here = f"[{penalised(program, -1)}, {penalised(program, 1)}]"
            paper = SPRING[name].get((degree, method), NEITHER)
            yield [str(degree), method, pair(*paper), here, f"{time.process_time() - began:.1f}"]
    yield certified(model, "E[tau]")
    yield simulated(model, SIMULATED[name])


def penalised(program: SpringProgram, sign: int) -> str:
    """A star marks a bound that needed ten times the penalty."""
    for penalty, mark in ((PENALTY, ""), (10 * PENALTY, "\\*")):
        if (value := program.bound(sign, penalty)) is not None:
            return f"{value:#.3g}{mark}"
    return "not converged"


def penalty_rows() -> Iterator[list[str]]:
    """The lower bound of `reduced` on S1, as the penalty falls."""
    penalties = (1e-3, 1e-4, 1e-5, 1e-6)
    yield ["K", *(f"{penalty:.0e}" for penalty in penalties)]
    for degree in (4, 6, 8):
        program = SpringProgram(FLOORS["S1"], degree, reduced=True)
        found = (program.bound(-1, penalty) for penalty in penalties)
        yield [str(degree), *("not converged" if value is None else f"{value:.3f}" for value in found)]


def solved(
    model: safecheck.Model, quantity: str, degree: int, method: str, paper: Published, cap: float, solver: str | None
) -> list[str]:
    head = [str(degree), method, pair(*paper)]
    try:
        result = finished(safecheck.bound(model, quantity, method=method, degree=degree, solver=solver, time_limit=cap))
    except safecheck.InputError as error:
        return [*head, f"refused: {error}", ""]
    return [*head, pair(result.lower, result.upper), f"{result.seconds:.1f}"]


def certified(model: safecheck.Model, quantity: str) -> list[str]:
    result = finished(safecheck.bound(model, quantity))
    label = "certified" if result.certified else "not certified"
    return ["", f"auto, {label}", "", f"**{interval_text(result.lower, result.upper)}**", f"{result.seconds:.1f}"]


def simulated(model: safecheck.Model, paper: float) -> list[str]:
    began = time.monotonic()
    found = simulate(model, "E[tau]", paths=300_000, seed=0)
    seconds = time.monotonic() - began
    return ["", "simulation, 99%", f"{paper:.5f}", interval_text(found.low, found.high), f"{seconds:.1f}"]


def finished(result: safecheck.Bound) -> safecheck.Bound:
    if result.stop is safecheck.Stop.INTERRUPTED:
        raise SystemExit("interrupted")
    return result


def pair(*bounds: float | None) -> str:
    shown = ["not converged" if value is None or math.isinf(value) else f"{value:.5f}" for value in bounds]
    return shown[0] if shown == ["not converged"] * 2 else f"[{', '.join(shown)}]"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cap", type=float, default=24, help="seconds for a Brownian entry (default: 24)")
    parser.add_argument("--solver", help="an installed solver for the Brownian entries (default: SCS)")
    parser.add_argument("--table", action="append", choices=["brownian", *SPRING, "penalty"], help="default: all")
    options = parser.parse_args()
    tables = {
        "brownian": ("Brownian motion", brownian_rows(options.cap, options.solver)),
        **{name: (f"Spring {name}", spring_rows(name)) for name in SPRING},
        "penalty": ("The penalty", penalty_rows()),
    }
    for title, rows in map(tables.__getitem__, options.table or tables):
        print(f"\n### {title}\n")
        for number, row in enumerate(rows):
            print(f"| {' | '.join(row)} |" + ("\n" + "|---" * len(row) + "|" if number == 0 else ""), flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
