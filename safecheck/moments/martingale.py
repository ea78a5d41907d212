"""The linear equations that link the moments of the occupation measure to those of the exit measure."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from safecheck.errors import InputError
from safecheck.moments.matrices import MultiIndex, Polynomial, count, degree_of, multi_indices, positions
from safecheck.moments.system import PolynomialSystem


@dataclass(frozen=True, eq=False)
class MartingaleConstraints:
    """Dynkin's formula E f(exit) = f(start) + E integral of Lf, with one row for each monomial f in `tests`.

    Row i of `generator` holds the coefficients of Lf, in the order of `multi_indices`.
    """

    tests: tuple[MultiIndex, ...]
    generator: sparse.csr_array
    start: NDArray[np.float64]

    def residual(self, occupation_moments: Any, exit_moments: Any) -> Any:
        """What true moments make 0. They may be NumPy arrays or CVXPY expressions."""
        return self.generator @ occupation_moments + self.start - exit_moments[positions(self.tests)]


def martingale_constraints(system: PolynomialSystem, degree: int) -> MartingaleConstraints:
    """The equations for every monomial that, like its image under the generator, has at most this degree."""
    if system.start is None:
        raise InputError(
            "martingale constraints need a known start, but the model has a start box or an interval parameter. "
            "Set each to a number, or use --method auto."
        )
    variables = len(system.variables)
    images = {test: _image(system, test) for test in multi_indices(variables, degree)}
    tests = tuple(test for test, image in images.items() if degree_of(image) <= degree)
    rows = [row for row, test in enumerate(tests) for _ in images[test]]
    indices = np.array([index for test in tests for index in images[test]], dtype=int).reshape(-1, variables)
    values = [value for test in tests for value in images[test].values()]
    generator = sparse.csr_array((values, (rows, positions(indices))), shape=(len(tests), count(variables, degree)))
    return MartingaleConstraints(tests, generator, np.prod(np.array(system.start) ** np.array(tests), axis=1))


def _image(system: PolynomialSystem, monomial: MultiIndex) -> Polynomial:
    image: dict[MultiIndex, float] = defaultdict(float)
    for axes, coefficient in system.generator.items():
        if factor := math.prod(math.perm(monomial[axis], axes.count(axis)) for axis in set(axes)):
            lowered = [power - axes.count(axis) for axis, power in enumerate(monomial)]
            for index, value in coefficient.items():
                image[tuple(a + b for a, b in zip(lowered, index, strict=True))] += factor * value
    return {index: value for index, value in image.items() if value}
