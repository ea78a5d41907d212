"""The building blocks of the moment method, in floating point. Nothing here is certified."""

from safecheck.moments.boundary import BoundaryCheck, check_boundary
from safecheck.moments.martingale import MartingaleConstraints, martingale_constraints
from safecheck.moments.matrices import localizing_matrix, moment_matrix, multi_indices
from safecheck.moments.system import PolynomialSystem, polynomial_system

__all__ = [
    "BoundaryCheck",
    "MartingaleConstraints",
    "PolynomialSystem",
    "check_boundary",
    "localizing_matrix",
    "martingale_constraints",
    "moment_matrix",
    "multi_indices",
    "polynomial_system",
]
