"""Bound chances and means over many orders of magnitude, and print the table of docs/method.md.

Each row's time is that of the processor, for the search and the exact check, as a multiple of the first row's.
"""

import resource

import safecheck

WELL = "dx = -x*dt + 0.22*dW1; dy = -y*dt + 0.22*dW2"
# Dynamics, safe set, start, horizon, quantity and relative tolerance.
ROWS = [
    ("dx = -x*dt + dW", "abs(x) < 1", {"x": 0}, None, "P(tau <= 1)", 1e-3),
    ("dx = -x*dt + 0.25*dW", "abs(x) < 1", {"x": 0}, None, "P(tau <= 1)", 1e-3),
    ("dx = dW", "x < 8", {"x": 0}, None, "P(tau <= 1)", 1e-3),
    ("dx = -x*dt + 0.2*dW", "abs(x) < 1", {"x": 0}, None, "P(tau <= 1e7)", 1e-3),
    ("dx = sqrt(x)*dW", "x > 0", {"x": 5}, None, "P(tau <= 1)", 1e-3),
    (WELL, "abs(x) < 1 and abs(y) < 1", {"x": 0, "y": 0}, None, "E[tau]", 2e-2),
    ("dx = v*dt; dv = 1e4*(-v*dt + dW)", "abs(x) < 1", {"x": 0, "v": 0}, 20, "E[tau]", 5e-2),
]


def processor_seconds() -> float:
    """Searches run in child processes."""
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main() -> None:
    print("| Model | Safe set | Start | Quantity | `--rtol` | Bounds | Time |\n|---|---|---|---|---|---|---|")
    first = None
    for dynamics, safe, start, horizon, quantity, rtol in ROWS:
        model = safecheck.Model(dynamics=dynamics.split(";"), safe=[safe], initial=start, horizon=horizon)
        began = processor_seconds()
        found = safecheck.bound(model, quantity, rtol=rtol)
        seconds = processor_seconds() - began
        first = first or seconds
        asked = f"`{quantity}`" + (f", horizon {horizon}" if horizon else "")
        cells = f"`{dynamics}`", f"`{safe}`", start["x"], asked, rtol, f"{found.lower:.5g} to {found.upper:.5g}"
        print("|", " | ".join(map(str, cells)), f"| {seconds / first:.1f} |", flush=True)
    print(f"\nThe first row took {first:.1f} s.")


if __name__ == "__main__":
    main()
