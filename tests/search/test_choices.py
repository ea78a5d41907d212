"""Where the search spends its time: which axis it refines, and which kind of relaxation it favours."""

import math
from dataclasses import dataclass

import pytest

from safecheck import Model
from safecheck.proof.best import BestBounds
from safecheck.search.endings import DONE, TIME, Ending
from safecheck.search.method import Job
from safecheck.search.settings import Settings
from safecheck.search.spline.effort import Effort
from safecheck.search.spline.plans import plans
from safecheck.search.spline.refinement.diagnosis import DEGREE, MEMORY, POLE
from safecheck.search.spline.refinement.loop import Refinement
from safecheck.search.spline.timings import Timing
from safecheck.search.spline.turns import interleaved
from safecheck.search.stopping import StoppingRule


@pytest.mark.parametrize("axis", range(3))
def test_only_the_axis_with_a_boundary_layer_is_split(axis):
    """One state drifts hard toward a wall. The others are far from theirs, so the exit time hardly depends on them."""
    equations = [f"d{s} = {'12*dt + ' if k == axis else '0.02*'}dW{s}" for k, s in enumerate("xyz")]
    start = {s: -0.9 if k == axis else 0 for k, s in enumerate("xyz")}
    model = Model(dynamics=equations, safe=[f"abs({s}) < 1" for s in "xyz"], initial=start)
    quantity = model.quantity("E[tau]")
    (plan,) = plans(model.sde, quantity, Timing.LEFT_OUT, "piecewise", 5, StoppingRule(0.01, 0))
    job = Job(model, quantity, StoppingRule(1e-2, 0), Settings(), BestBounds(model, quantity), 600, math.inf)
    refinement = Refinement(plan, job, Effort(job))
    before = refinement.level.grid.knots
    list(refinement.step())
    split = [len(new) > len(old) for old, new in zip(before, refinement.level.grid.knots, strict=True)]
    assert split == [k == axis for k in range(3)]


@dataclass(eq=False)
class Scripted:
    """A refinement whose rounds take a second each and give these widths, and which then ends."""

    widths: list
    last: Ending
    width: float = float("inf")
    spent: float = 0
    next_seconds: float = 1
    ending: Ending | None = None

    def step(self):
        self.width = self.widths[int(self.spent)]
        self.spent += 1
        self.ending = self.last if self.spent == len(self.widths) else None
        yield


def ending_of(*refinements):
    steps = interleaved(iter(refinements))
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        return stop.value


@pytest.mark.parametrize("order", [1, -1])
def test_the_better_descent_gets_most_of_the_time_wherever_it_stands(order):
    good, poor = Scripted([0.1] * 40, DONE), Scripted([0.5] * 99, DONE)
    assert ending_of(*[good, poor][::order]) is DONE
    assert good.spent == 40
    assert 2 <= poor.spent <= 15


def test_a_slow_starter_takes_over():
    quick, slow = Scripted([0.5] * 99, DONE), Scripted([0.9, 0.7] + [0.1] * 30, DONE)
    ending_of(quick, slow)
    assert slow.spent == 32
    assert quick.spent <= 15


def test_the_others_go_on_when_the_best_stalls_but_not_when_it_lacks_time():
    assert ending_of(Scripted([0.1] * 3, DEGREE), Scripted([0.5] * 50, DONE)) is DONE
    assert ending_of(Scripted([0.1] * 3, TIME), Scripted([0.5] * 50, DONE)) is TIME


def test_the_ending_is_that_of_the_best():
    ending = ending_of(Scripted([0.5], POLE), Scripted([0.1], MEMORY), Scripted([1], DEGREE))
    assert ending is MEMORY
    assert ending_of() is None
