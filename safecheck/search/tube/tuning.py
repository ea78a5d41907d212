"""Improving a tube along one route: how wide its guards are, and which factor of each product is the signal."""

import math
from collections.abc import Iterator

import numpy as np

from safecheck.errors import InvalidCertificate
from safecheck.model.regions import Region
from safecheck.search.tube.chances import Chances
from safecheck.search.tube.drafts import Draft, Orders, Route
from safecheck.search.tube.stages import Diverged

_ROUNDS_AT_REST, _ROUNDS_MOVING = 16, 7  # Drafts in one attempt to balance. A moving one costs a hundred times more.
_GUARDS_PER_WALL = 0.5  # The ratio of the two chances at which their sum is about least.
_STEP = 0.4  # The part of the way to that ratio that one round goes, in logarithms. Wider guards act with a delay.
_LONGEST_STEP = 1.5  # The most by which a round multiplies the logarithm of the guards' budget.
_HEAD_START = 1.4  # The linearised model understates a tube. This power of its budget saves a moving route a draft.
_LARGEST_BUDGET, _LEAST_BUDGET = 0.05, 1e-200
_LAG, _SETTLED = 1.3, 0.1  # Balancing ends with the guards within this factor of a budget that moves by this part.
_RUNAWAY = 30  # Guards that miss their budget by this factor, and by more than before, will never settle.
_GAIN = 0.97  # A change counts as progress if it multiplies the bound by less.
_MOST_REORDERINGS = 60


class Tuning:
    """Its methods yield after each draft. `best` has the least estimate, `chance`, of leaving the region.

    `walls` is the walls' part of it in the latest draft. `failure` tells why the last draft that failed did so.
    """

    def __init__(self, route: Route, region: Region, budget: float, orders: Orders) -> None:
        self.route, self.region, self.budget, self.orders = route, region, budget, dict(orders)
        self.best: Draft | None = None
        self.chance = self.walls = math.inf
        self.failure: Exception | None = None
        self.linear = self._latest = self._draft(None, 0, self.orders)

    def balance(self, wanted: float | None, hold: bool = False, rounds: int | None = None) -> Iterator[None]:
        """Size each draft's guards from the one before, and unless `hold`, move their budget toward the best.

        The budget stays where it is while the walls leave room for the `wanted` chance.
        """
        least, lag = _LEAST_BUDGET, math.inf
        for _ in range(rounds or (_ROUNDS_AT_REST if self.route.at_rest else _ROUNDS_MOVING)):
            if self.linear is None or not self.linear.has_guards:
                return
            is_first = self._latest is self.linear and not self.route.at_rest and self.failure is None
            draft = self._draft(
                (self._latest or self.linear).chances, self.budget ** (_HEAD_START if is_first else 1), self.orders
            )
            yield
            guards, walls = draft.chances.guards if draft else math.inf, self.walls
            if guards / self.budget >= max(lag, _RUNAWAY):  # The tube keeps growing.
                self.failure = Diverged(draft.ellipsoids.culprit) if draft else self.failure
                if hold or self.budget >= _LARGEST_BUDGET:
                    return
                least, self.budget = self.budget**0.9, min(self.budget**0.7, _LARGEST_BUDGET)
                self._latest, lag = self.linear, math.inf
                continue
            self._latest, lag = draft, math.inf if is_first else guards / self.budget
            budget = self.budget
            if not hold and not (wanted and walls < wanted / 2):
                aim = budget ** (1 - _STEP) * (_GUARDS_PER_WALL * walls) ** _STEP
                self.budget = min(max(aim, budget**_LONGEST_STEP, least), _LARGEST_BUDGET)
            if not is_first and guards < _LAG * budget and abs(math.log(self.budget / budget)) < _SETTLED:
                return

    def reorder(self) -> Iterator[None]:
        """Try each factor of each product as the signal, and keep what helps."""
        if self.best is None or self.best.earlier is None:
            return
        current, earlier, budget = self.best, self.best.earlier, self.best.budget
        usual = current.choosers[len(current.choosers) // 2].ranked
        options = [(product, factor) for product, ranks in usual.items() for factor, rank in enumerate(ranks) if rank]
        for product, factor in options[:_MOST_REORDERINGS]:
            ranks = self.orders.get(product, usual[product])
            moved = tuple(0 if i == factor else rank + (rank < ranks[factor]) for i, rank in enumerate(ranks))
            draft = self._draft(earlier, budget, self.orders | {product: moved})
            if draft and self._merit(draft) < _GAIN * self._merit(current):
                current, self.orders[product] = draft, moved
            yield
        self._latest, self.budget = current, budget

    def _merit(self, draft: Draft) -> float:
        """About proportional to the bound that balancing would reach from this draft."""
        return (draft.chances.guards * draft.chances.leaving(self.region) ** (1 / _GUARDS_PER_WALL)) ** (
            _GUARDS_PER_WALL / (1 + _GUARDS_PER_WALL)
        )

    def _draft(self, earlier: Chances | None, budget: float, orders: Orders) -> Draft | None:
        try:
            draft = Draft(self.route, earlier, budget, orders)
            self.walls = draft.chances.leaving(self.region)
            chance = draft.chances.guards + self.walls
        except (Diverged, InvalidCertificate, ArithmeticError, np.linalg.LinAlgError) as error:
            self.failure, self.walls = error, math.inf
            return None
        if chance < self.chance and (earlier or not draft.has_guards):
            self.best, self.chance = draft, chance
        return draft
