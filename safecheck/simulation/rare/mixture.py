"""The law that importance sampling draws from: a mixture of routes, each shifted to end at many times.

A path follows one component, and is weighted against all of them. So the weights are right whatever the routes are,
and they vary little as long as every likely way out lies near some component.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from safecheck.simulation.clock import Watch
from safecheck.simulation.compiling import compiled_sum, entry_point
from safecheck.simulation.rare.routes import IRRELEVANT, Routes

_UNTILTED = 0.02  # The share of plain paths. No weight exceeds its reciprocal.
_HEDGE, _TEMPERING = 0.3, 4.0  # This share is spread as if actions were this many times smaller, in case they mislead.
_NEGLIGIBLE = 0.02  # The squared length of a control that may be cut from its beginning, to save work.
_UNDERFLOW = 40.0  # A term of a sum that is smaller than another by this power of e is left out.


class Mixture(NamedTuple):
    """Component c is route `route[c]`, begun `shift[c]` intervals later. What then falls before time 0 is left out."""

    controls: np.ndarray  # (routes, intervals, noises)
    energies: np.ndarray  # (routes, intervals + 1): each control's squared length up to each interval.
    first: np.ndarray  # (routes,): a control is 0 before this interval,
    end: np.ndarray  # and from this one on.
    route: np.ndarray  # (components,)
    shift: np.ndarray
    log_shares: np.ndarray  # The shares add up to 1 - `_UNTILTED`.
    offsets: np.ndarray  # (routes, draws): the mean score of each random start, whatever the shift.

    @classmethod
    def of(cls, routes: Routes, nominal: np.ndarray, count: int, rng: np.random.Generator, watch: Watch) -> Mixture:
        """Up to `count` components, spread over faces and exit times by how likely each exit seems.

        `nominal` is `Navigator.nominal` over the whole grid.
        """
        controls = np.ascontiguousarray(routes.control.transpose(2, 0, 1))
        first = (_energies(controls)[:, 1:] < _NEGLIGIBLE).sum(axis=1).clip(max=routes.end - 1)
        controls = controls * (np.arange(controls.shape[1]) >= first[:, None])[..., None]
        energies, times = _energies(controls), np.arange(1, len(nominal) + 1)

        def actions(route: np.integer, ends: np.ndarray) -> np.ndarray:
            """Of a shifted route. It pays for its lost beginning, and for any change in the nominal clearance."""
            watch()
            clearance, end = nominal[:, routes.face[route]], routes.end[route]
            at_start = np.square(routes.offset[:, route]).sum()  # It is worth less at any other time.
            lost = energies[route, (end - ends).clip(min=0)] + at_start * np.square(
                (ends - end) / np.maximum(ends, end)
            )
            kept = 1 - lost / max(energies[route, -1] + at_start, _NEGLIGIBLE)
            with np.errstate(all="ignore"):
                mismatch = np.where(ends == end, 0, np.abs(clearance[ends - 1] - clearance[end - 1]))
                action = (routes.distance[route] + mismatch / routes.spread[route]) ** 2 / (2 * kept)
            return np.nan_to_num(action, nan=np.inf, posinf=np.inf)

        groups = [np.flatnonzero(routes.face == face) for face in np.unique(routes.face)]
        least = np.full((len(groups), len(times)), np.inf)
        for row, group in zip(least, groups, strict=True):
            for route in group:
                np.minimum(row, actions(route, times), out=row)
        shares = (1 - _HEDGE) * softmax(-least) + _HEDGE * softmax(-least / _TEMPERING)
        drawn = np.searchsorted(shares.cumsum() / shares.sum(), (np.arange(count) + 0.5) / count)
        components = []
        for number, group in enumerate(groups):
            ends = times[drawn[drawn // len(times) == number] % len(times)]
            # Routes that need less shifting are preferred, in case the model changes with time.
            apart = np.abs(ends - routes.end[group, None]) / (routes.end - first)[group, None]
            scores = rng.gumbel(size=apart.shape) - np.log1p(apart) - [actions(route, ends) for route in group]
            chosen = group[scores.argmax(axis=0)]
            components.append([chosen, ends - routes.end[chosen]])
        (route, shift), counts = np.unique(np.hstack(components), axis=1, return_counts=True)
        log_shares = np.log(counts / count * (1 - _UNTILTED))
        return cls(
            controls, energies, first, routes.end.copy(), route.copy(), shift.copy(), log_shares, routes.offset.T.copy()
        )

    @property
    def cost(self) -> float:
        """Of weighting one path."""
        return float((self.end - self.first)[self.route].sum() * self.controls.shape[2] + 60 * len(self.route)) / 2

    def placed(self, components: np.ndarray, intervals: int) -> np.ndarray:
        """(components, intervals, noises): their controls. A number past the last component stands for no control."""
        controls = np.zeros((len(components), intervals, self.controls.shape[2]))
        for row, component in zip(controls, components, strict=True):
            if component < len(self.route):
                route, shift = self.route[component], self.shift[component]
                begin, end = max(self.first[route], -shift), self.end[route]
                row[begin + shift : end + shift] = self.controls[route, begin:end]
        return controls

    def drawn(self, paths: int, intervals: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """For each path, the control of a random component, and its offset (paths, draws)."""
        components, order = np.unique(
            np.searchsorted(np.exp(self.log_shares).cumsum(), rng.random(paths)), return_inverse=True
        )
        offsets = np.vstack([self.offsets[self.route], np.zeros(self.offsets.shape[1])])
        return self.placed(components, intervals)[order], offsets[components[order]]

    def log_weights(self, increments: np.ndarray, stops: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Girsanov's log-likelihood of plain paths over the mixture, for paths that ran for `stops` intervals.

        `increments` (paths, intervals, noises) are in standard deviations, and 0 after the stop. `scores`
        (paths, draws) are those of the starts.
        """
        ratios, flat = np.empty(len(stops)), self._replace(controls=self.controls.reshape(len(self.controls), -1))
        rows = np.ascontiguousarray(increments).reshape(len(stops), increments.shape[1] * increments.shape[2])
        at_start = scores @ self.offsets.T - np.square(self.offsets).sum(axis=1) / 2
        _log_ratios(flat, increments.shape[2], rows, stops, at_start, ratios)
        return -ratios


def relevant(routes: Routes) -> Routes:
    return routes.only(routes.distance**2 <= routes.distance.min() ** 2 + 2 * IRRELEVANT)


def prepare_weights() -> None:
    whole = np.zeros(1, np.int64)
    mixture = Mixture(np.zeros((1, 1, 1)), np.zeros((1, 2)), whole, whole, whole, whole, np.zeros(1), np.zeros((1, 0)))
    mixture.log_weights(np.zeros((1, 1, 1)), np.zeros(1), np.zeros((1, 0)))


def _energies(controls: np.ndarray) -> np.ndarray:
    return np.pad((controls**2).sum(axis=2).cumsum(axis=1), ((0, 0), (1, 0)))


@compiled_sum
def _inner(one: np.ndarray, other: np.ndarray) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@entry_point
def _log_ratios(
    mixture: Mixture, noises: int, increments: np.ndarray, stops: np.ndarray, at_start: np.ndarray, ratios: np.ndarray
) -> None:
    """Here the intervals and the noises share one axis. The sum of exponentials is kept as total * exp(top)."""
    for path in range(len(stops)):
        top, total = math.log(_UNTILTED), 1.0
        for component in range(len(mixture.route)):
            route, shift, term = mixture.route[component], mixture.shift[component], mixture.log_shares[component]
            term += at_start[path, route]
            begin, stop = max(mixture.first[route], -shift), min(mixture.end[route], stops[path] - shift)
            if stop > begin:
                end, energies = math.ceil(stop), mixture.energies[route]
                energy = energies[end] - (end - stop) * (energies[end] - energies[end - 1]) - energies[begin]
                control = mixture.controls[route, begin * noises : end * noises]
                term += _inner(control, increments[path, (begin + shift) * noises :]) - energy / 2
            if term > top:
                top, total = term, total * math.exp(top - term) + 1
            elif term > top - _UNDERFLOW:
                total += math.exp(term - top)
        ratios[path] = top + math.log(total)
