"""Exit times known by analysis: a third route to each number, beside proof and simulation."""

from safecheck.references.ball import Ball
from safecheck.references.brownian import BrownianMotion, GeometricBrownianMotion
from safecheck.references.diffusion import Diffusion
from safecheck.references.halfline import HalfLine
from safecheck.references.process import NoReference, Reference
from safecheck.references.recognition import reference

__all__ = [
    "Ball",
    "BrownianMotion",
    "Diffusion",
    "GeometricBrownianMotion",
    "HalfLine",
    "NoReference",
    "Reference",
    "reference",
]
