"""Where the search spends its time: which axis it refines, and which kind of relaxation it favours."""

from dataclasses import dataclass, field
from types import SimpleNamespace

import pytest

from safecheck import Model
from safecheck.proof.best import Record
from safecheck.search.endings import Ending
from safecheck.search.goal import Goal
from safecheck.search.spline.plans import plans
from safecheck.search.spline.refinement.loop import Descent
from safecheck.search.spline.solving import Workers
from safecheck.search.spline.turns import interleaved


@pytest.mark.parametrize("axis", range(3))
def test_only_the_axis_with_a_boundary_layer_is_split(axis):
    """One state drifts hard toward a wall. The others are far from theirs, so the exit time hardly depends on them."""
    equations = [f"d{s} = {'12*dt + ' if k == axis else '0.02*'}dW{s}" for k, s in enumerate("xyz")]
    start = {s: -0.9 if k == axis else 0 for k, s in enumerate("xyz")}
    model = Model(dynamics=equations, safe=[f"abs({s}) < 1" for s in "xyz"], initial=start)
    quantity = model.quantity("E[tau]")
    (plan,) = plans(model.sde, quantity, False, "piecewise", 5)
    descent = Descent(plan, Record(model, quantity, "piecewise", None), Goal(1e-4, 0), Workers(600, None))
    before = descent.level.grid.knots
    descent.step()
    split = [len(new) > len(old) for old, new in zip(before, descent.level.grid.knots, strict=True)]
    assert split == [k == axis for k in range(3)]


@dataclass(eq=False)
class Scripted:
    """A descent whose rounds take a second each and give these widths, and which then ends."""

    widths: list
    last: Ending
    width: float = float("inf")
    spent: float = 0
    next_seconds: float = 1
    ending: Ending | None = None
    workers: SimpleNamespace = field(default_factory=lambda: SimpleNamespace(must_stop=lambda: False))

    def step(self):
        self.width = self.widths[int(self.spent)]
        self.spent += 1
        self.ending = self.last if self.spent == len(self.widths) else None


@pytest.mark.parametrize("order", [1, -1])
def test_the_better_descent_gets_most_of_the_time_wherever_it_stands(order):
    good, poor = Scripted([0.1] * 40, Ending.DONE), Scripted([0.5] * 99, Ending.DONE)
    assert interleaved(iter([good, poor][::order])) is Ending.DONE
    assert good.spent == 40
    assert 2 <= poor.spent <= 15


def test_a_slow_starter_takes_over():
    quick, slow = Scripted([0.5] * 99, Ending.DONE), Scripted([0.9, 0.7] + [0.1] * 30, Ending.DONE)
    interleaved(iter([quick, slow]))
    assert slow.spent == 32
    assert quick.spent <= 15


def test_the_others_go_on_when_the_best_stalls_but_not_when_it_lacks_time():
    assert interleaved(iter([Scripted([0.1] * 3, Ending.DEGREE), Scripted([0.5] * 50, Ending.DONE)])) is Ending.DONE
    assert interleaved(iter([Scripted([0.1] * 3, Ending.TIME), Scripted([0.5] * 50, Ending.DONE)])) is Ending.TIME


def test_the_ending_is_that_of_the_best():
    ending = interleaved(
        iter([Scripted([0.5], Ending.POLE), Scripted([0.1], Ending.MEMORY), Scripted([1], Ending.DEGREE)])
    )
    assert ending is Ending.MEMORY
    assert interleaved(iter([])) is None
