"""Monte Carlo estimates, on the model as written. They cross-check proofs and are no part of them."""

from safecheck.simulation.curves import sample_paths, survival_curve
from safecheck.simulation.results import FALSE_ALARM, Estimate, SamplePath, Simulation, SurvivalCurve
from safecheck.simulation.simulating import prepare, simulate, simulate_many

__all__ = [
    "FALSE_ALARM",
    "Estimate",
    "SamplePath",
    "Simulation",
    "SurvivalCurve",
    "prepare",
    "sample_paths",
    "simulate",
    "simulate_many",
    "survival_curve",
]
