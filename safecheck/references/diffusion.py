"""Any diffusion with one state on an interval: quadrature with no horizon, and collocation with one."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from safecheck.references.process import HIGH, LOW, NoReference, Process, Real, Reference, Transform, gaps

Coefficient = Callable[[np.ndarray], Any]

_SOURCE = "quadrature for one state"
_ROUNDING, _COLLOCATION_ROUNDING = 1e-13, 1e-14  # Relative: of one pass of quadrature, and per squared degree.
_DOUBT, _CONVERGED = 8, 1e-11  # The error is this many times the change between meshes, which at this size is the last.
_CROWDED = 2e3  # An edge within this many floats of an end would leave no room for its panel's nodes.
_COLLOCATIONS = ((32, 24), (48, 28), (96, 32))  # Degrees, and nodes of the inverse Laplace transform.
_MESHES = ((16, 8, 36), (20, 14, 44), (20, 80, 40), (24, 200, 46))  # Nodes a panel, even panels, halvings at an end.


class Diffusion(Process):
    """dx = drift(x) dt + sigma(x) dW (Ito) from `start`, until it reaches `low` or `high`.

    The two functions take arrays. The noise may vanish at an end, but not between them. They are smooth but at
    the `kinks`, which leave only the quantities with no horizon.
    """

    _inversion = "collocation for one state"

    def __init__(
        self, drift: Coefficient, sigma: Coefficient, start: Real, low: Real, high: Real, kinks: Sequence[Real] = ()
    ) -> None:
        self._drift, self._sigma = drift, sigma
        self._start, self._low, self._high = float(start), float(low), float(high)
        self._gaps = {end: float(gap) for end, gap in gaps(start, low, high).items()}
        self._kinks = np.array([float(kink) for kink in kinks if low < kink < high])
        if len(self._kinks) and not np.all(np.abs(sigma(self._kinks)) > 0):
            raise NoReference("the noise vanishes at a kink, so there is no reference value.")

    def _coefficients(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The drift and half the variance. Both are NaN if the noise changes sign, for then it vanishes."""
        drift, sigma = (np.broadcast_to(np.asarray(f(x), float), x.shape) for f in (self._drift, self._sigma))
        valid = 1.0 if np.all(sigma >= 0) or np.all(sigma <= 0) else np.nan
        return drift * valid, sigma**2 / 2 * valid

    def _moment(self, order: int) -> Reference:
        return self._best(self._converging(lambda mesh: mesh.moment(order), order))

    def _eventually(self, ends: Collection[str]) -> Reference:
        return self._best(self._converging(lambda mesh: sum(mesh.chances[end] for end in ends), 1))

    def _converging(self, compute: Callable[["_Quadrature"], float], passes: int) -> Iterator[Reference]:
        def value(mesh: tuple[int, int, int]) -> float:
            with np.errstate(all="ignore"):
                places = self._low, self._start, self._high, self._kinks
                return float(compute(_Quadrature(self._coefficients, *places, *mesh)))

        # The nodes are rounded to floats, which moves them by this share of the distance to an end.
        placement = 4e-16 * max(abs(self._low), abs(self._high)) / min(self._gaps.values())
        for coarse, fine in itertools.pairwise(map(value, _MESHES)):
            if np.isfinite(coarse + fine):
                yield Reference.of(fine, _SOURCE, _DOUBT * abs(fine - coarse) + (_ROUNDING + placement) * passes * fine)
                if abs(fine - coarse) < _CONVERGED * fine:
                    return

    def _transforms(self, ends: Collection[str]) -> Iterator[tuple[Transform, int, float]]:
        for degree, nodes in () if len(self._kinks) else _COLLOCATIONS:
            yield self._collocated(degree, ends), nodes, _COLLOCATION_ROUNDING * degree**2

    def _collocated(self, degree: int, ends: Collection[str]) -> Transform:
        """Solves (generator - s) u = 0, with u = 1 at the `ends` and 0 at any other, at Chebyshev points."""
        width = self._gaps[LOW] + self._gaps[HIGH]
        y = width * np.sin(np.linspace(0, np.pi / 2, degree + 1)) ** 2
        weights = (-1.0) ** np.arange(degree + 1) * np.r_[0.5, np.ones(degree - 1), 0.5]
        with np.errstate(all="ignore"):
            first = np.outer(1 / weights, weights) / (y[:, None] - y)
            np.fill_diagonal(first, 0.0)
            np.fill_diagonal(first, -first.sum(axis=1))
            drift, half_variance = self._coefficients(self._low + y[1:-1])
            generator = drift[:, None] * first[1:-1] + half_variance[:, None] * (first @ first)[1:-1]
        at_start = weights / np.where(y == self._gaps[LOW], 1e-200 * width, self._gaps[LOW] - y)
        at_start /= at_start.sum()
        edge = np.array([LOW in ends, HIGH in ends], float)

        def transform(s: Any) -> complex:
            if not np.isfinite(generator).all():
                return np.nan
            inner = np.linalg.solve(generator[:, 1:-1] - complex(s) * np.eye(degree - 1), -generator[:, [0, -1]] @ edge)
            return complex(at_start @ np.r_[edge[0], inner, edge[1]])

        return transform


class _Quadrature:
    """Green's function, from the scale function and the speed density, on Gauss panels graded toward both ends.

    Every integrand is positive, so even huge moments and tiny probabilities keep their relative accuracy.
    Values along the interval are arrays (panels, nodes).
    """

    def __init__(
        self,
        coefficients: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
        low: float,
        start: float,
        high: float,
        kinks: np.ndarray,
        nodes: int,
        panels: int,
        halvings: int,
    ) -> None:
        shares = np.r_[0, 2.0 ** np.arange(-halvings, 0), 1 : panels + 1] / panels
        edges = np.unique(np.r_[low + (start - low) * shares[:-1], start, high - (high - start) * shares[:-1]])
        crowded = np.minimum(edges - low, high - edges) < _CROWDED * np.spacing(np.abs(edges))
        edges = np.union1d(edges[~crowded], [low, start, high, *kinks])
        points, self._weights = legendre.leggauss(nodes)
        integrals = legendre.legval(points, legendre.legint(np.eye(nodes), lbnd=-1))
        self._partial = np.linalg.inv(legendre.legvander(points, nodes - 1)).T @ integrals
        self._halves, self._split = np.diff(edges)[:, None] / 2, int(np.searchsorted(edges, start))

        drift, half_variance = coefficients(edges[:-1, None] + self._halves * (1 + points))
        potential = self._from_low(drift / half_variance)
        density = np.exp(np.median(potential[self._split]) - potential)
        self._speed = 1 / (half_variance * density)
        self._below, self._above = self._from_low(density), self._from_high(density)
        below, above = self._sides(density)
        self._total = below + above
        self.chances = {LOW: above / self._total, HIGH: below / self._total}

    def _from_low(self, values: np.ndarray, order: int = 1) -> np.ndarray:
        scaled = (values * self._halves)[::order, ::order]
        return (np.r_[0, np.cumsum(scaled @ self._weights)[:-1]][:, None] + scaled @ self._partial)[::order, ::order]

    def _from_high(self, values: np.ndarray) -> np.ndarray:
        return self._from_low(values, order=-1)

    def _sides(self, values: np.ndarray) -> tuple[float, float]:
        """The integrals below and above the start."""
        panels = (values * self._halves) @ self._weights
        return panels[: self._split].sum(), panels[self._split :].sum()

    def moment(self, order: int) -> float:
        u = np.ones_like(self._speed)
        for n in range(1, order + 1):
            left, right = n * u * self._speed * self._below, n * u * self._speed * self._above
            u = self._above / self._total * self._from_low(left) + self._below / self._total * self._from_high(right)
        return self.chances[LOW] * self._sides(left)[0] + self.chances[HIGH] * self._sides(right)[1]
