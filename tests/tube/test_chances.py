"""The checker's chances against lemmas 6 to 9 and 11, worked in floating point with every term large enough to count.

The lemmas have slack, so a checker that dropped one term could still stay on the right side of a model's true chance.
"""

import math
from fractions import Fraction as F

import numpy as np
import pytest
from flint import arb, arb_mat, fmpq
from scipy.integrate import solve_ivp
from scipy.special import ndtr, ndtri

from safecheck.model.algebra.expressions import Symbol
from safecheck.model.regions import Positive
from safecheck.proof.tube.arrival import Arrival, unpushed
from safecheck.proof.tube.crossing import crossing
from safecheck.proof.tube.loop import Loop, Output
from safecheck.proof.tube.ranges import Range
from safecheck.proof.tube.sections import Offset, Section
from safecheck.search.tube.linear import rational

# The wall is its nominal value, less 2 x, give or take |y|/2. Each matrix is half as large at the segment's near end.
WALL, ROWS = Symbol("g"), np.array([[2, 0.5], [2, -0.5]])
D, Z, SPEEDS = np.diag([1.0, 9.0]), np.diag([0.8, 0.3]), np.diag([40.0, 90.0])
Q, P = np.array([[1, -0.5], [-0.5, 1]]), np.array([[0.04, -0.02], [-0.02, 0.04]])
CENTRE, OTHER = np.array([1.0, 2.0]), np.array([0.05, 0.0])
MEAN_SIZE = math.sqrt(2 / math.pi)


def section(low, high, matrix=((0, 0), (0, 0)), length=2, rate=400, random_rate=0):
    def exactly(vectors):
        return tuple(tuple(rational(float(entry)) for entry in vector) for vector in vectors)

    def ends(value):
        return [arb_mat((part * value).tolist()) for part in (0.5, 1)]

    wall = Output(Range(fmpq(low), fmpq(high)), {0: fmpq(-2)}, {1: fmpq(1, 2)})
    loop = Loop(exactly(matrix), (), (exactly([CENTRE, OTHER]),), False, exactly(np.eye(2)), {}, {WALL: wall})
    offset = Offset(ends(P), arb(rate), arb(random_rate))
    return Section(fmpq(length), loop, [[arb(1)] * 2], ends(D)[1], ends(Z), ends(SPEEDS), [ends(Q)], [offset])


def reach(matrix):
    return math.sqrt(max(row @ matrix @ row for row in ROWS))


def tail(k, random):
    a = k - 1 / k
    return k * (np.exp(-a * a / 2) / math.sqrt(2 * math.pi) - a * ndtr(-a)) if random else ndtr(-k)


@pytest.mark.parametrize("random", [False, True])
def test_a_crossing_has_every_term_of_lemma_8(random):
    steps = np.arange(1, 10**5)
    h = 2 / steps
    rise = [np.sqrt(2 * h * D[i, i] / math.pi) + h * np.sqrt(SPEEDS[i, i] / (2 * math.pi)) for i in range(2)]
    mean = 2 * rise[0] + (MEAN_SIZE * math.sqrt(Z[1, 1]) + 2 * rise[1]) / 2 + reach(P) * np.sqrt(1 + 400 * h)
    margins = (16 - mean) / reach(Q)
    least = (steps * tail(margins, random))[margins > 1].min()
    own = section(16, 17)
    assert least * (1 - 1e-9) < float(crossing(own, own.loop.walls[WALL], random)) < 1.1 * least


def covariance(matrices, vector):
    """After one unit of time under each matrix."""
    value = np.zeros(4)
    for matrix in matrices:

        def change(_, z, matrix=matrix):
            flow = matrix @ z.reshape(2, 2)
            return (flow + flow.T + np.outer(vector, vector)).ravel()

        value = solve_ivp(change, (0, 1), value, rtol=1e-10, atol=1e-14).y[:, -1]
    return value.reshape(2, 2)


@pytest.mark.parametrize("random", [False, True])
@pytest.mark.parametrize("high", [2, -12], ids=["short of the wall", "far beyond it"])
def test_an_arrival_has_every_term_of_lemma_9(high, random):
    matrices = np.array([[[-1, 3], [0, -0.5]], [[-0.5, 1], [-1, -1]]])
    first = section(high - 1, high, matrices[0], length=1, rate=4, random_rate=1)
    last = section(high - 1, high, matrices[1], length=1, rate=9, random_rate=1)
    central, other = (2 * math.sqrt(covariance(matrices, vector)[0, 0]) for vector in (CENTRE, OTHER))
    beta, eta, k = math.sqrt(Z[1, 1]) / 2, 1 / 2, np.arange(5, 160) / 4
    mean = high + reach(P) + MEAN_SIZE * beta
    chances = ndtr(-(mean + k * (eta * reach(P) + beta + other)) / central) - tail(k, random) - tail(k, True)
    best = max(chances.max(), 1 - tail(-mean / reach(Q), random) if mean < 0 else 0)
    found = float(Arrival([first, last], random, arb_mat(2, 2)).outside(Positive(WALL)))
    assert (found, 1 - found) == pytest.approx((best, 1 - best), rel=1e-6, abs=0)


@pytest.mark.parametrize("chance", ["0.01", "0.5", "0.99"])
def test_a_push_shifts_a_half_line_exactly(chance):
    """For the event that a Brownian motion ends above a level, lemma 11 is an equality."""
    assert float(unpushed(F(chance), F(9))) == pytest.approx(ndtr(ndtri(float(chance)) - 3), rel=1e-9)
