"""Prove how long a noisy system stays safe."""

import importlib
from typing import Any

# Names load on first use, so that `safecheck --help` starts quickly and `verify` imports no solver.
_HOMES = {
    "Bound": "proof.bound",
    "Certificate": "proof.certificate",
    "Estimate": "simulation",
    "Finding": "api.findings",
    "Findings": "api.findings",
    "InputError": "errors",
    "InvalidCertificate": "errors",
    "Map": "api.grids",
    "MapBox": "proof.maps",
    "Margin": "api.trials",
    "Model": "model",
    "SafecheckError": "errors",
    "SafecheckWarning": "errors",
    "Stop": "proof.bound",
    "Sweep": "api.rows",
    "SweepRow": "api.rows",
    "Verdict": "api.findings",
    "Verification": "proof.verification",
    "assert_proved": "api.verdicts",
    "bound": "api.bounds",
    "check": "api.verdicts",
    "load": "model",
    "map": "api.maps",
    "margin": "api.margins",
    "sample_paths": "simulation",
    "simulate": "simulation",
    "simulate_many": "simulation",
    "survival_curve": "simulation",
    "sweep": "api.sweeps",
    "verify": "proof.verification",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'safecheck' has no attribute {name!r}")
    return getattr(importlib.import_module(f"safecheck.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
