"""Disturbance signals worth trying: those that hasten an exit, delay it, or steer paths to one condition."""

import itertools
from collections.abc import Sequence

import numpy as np

from safecheck.model.quantities import ExitBy, ExitThrough, Quantity
from safecheck.model.regions import Region, inequalities
from safecheck.model.sde import Sde
from safecheck.numeric import evaluate
from safecheck.simulation.equations import Signal
from safecheck.simulation.walls import faces
from safecheck.text import point_text

_CORNERS, _SINGLE_FACES, _FEEDBACKS = 8, 6, 24  # The most that are tried. Each takes a share of the search's paths.
_DEEPEST = 6  # Integrations between a disturbance and a wall. Each adds an evaluation of the drift to every step.
# In time constants of the fastest mode. A short lead pushes with the displacement, and a long one with the velocity,
# which excites resonance.
_NOW = 0.02
_LEADS = (8.0, 2.0, _NOW)


def neutral(sde: Sde) -> Signal:
    """Each disturbance rests at the middle of its interval."""
    return _constant(sde, tuple(sum(ends) / 2 for ends in _intervals(sde)))


def hostile(sde: Sde, quantity: Quantity, high: bool, time_constant: float, rng: np.random.Generator) -> list[Signal]:
    """Candidates for the signal that makes the quantity highest, or else lowest. The most promising come first."""
    intervals, aims = _intervals(sde), _aims(sde, quantity, high)
    if 2 ** len(intervals) <= _CORNERS:
        corners = list(itertools.product(*intervals))
    else:
        corners = [tuple(float(rng.choice(ends)) for ends in intervals) for _ in range(_CORNERS)]
    constants, signals = [*(_constant(sde, corner) for corner in corners), neutral(sde)], []
    distances = {face: _distances(sde, face) for face, _ in aims}
    steered = {name for reached in distances.values() for name in reached}
    if not steered:
        return list(dict.fromkeys(constants))
    depth = min(max(distance for reached in distances.values() for distance in reached.values()), _DEEPEST)
    names = [name for name, _ in sde.disturbances]
    aims = [aim for aim in aims if distances[aim[0]]]
    plans = [(aims, lead) for lead in (_LEADS if depth > 1 else [_NOW])]
    plans += [([aim], _NOW) for aim in aims[:_SINGLE_FACES] if len(aims) > 1]
    # Disturbances that move no wall through the drift, such as a volatility, stay at a corner.
    moving = [name in steered for name in names]
    resting = dict.fromkeys(tuple(np.where(moving, constants[-1].levels, corner).tolist()) for corner in corners)
    for (chosen, lead), levels in itertools.islice(itertools.product(plans, resting), _FEEDBACKS):
        text = f"{', '.join(name for name in names if name in steered)} pushing {_direction(chosen, quantity, high)}"
        text += f", judged {lead * time_constant:.2g} ahead" * (lead > _NOW)
        if rest := {name: level for name, level in zip(names, levels, strict=True) if name not in steered}:
            text += f", and {point_text(rest)}"
        signals.append(Signal(levels, tuple(chosen), lead * time_constant, depth, text))
    return list(dict.fromkeys([*signals, *constants]))


def _intervals(sde: Sde) -> list[tuple[float, float]]:
    return [(float(evaluate(span.low)), float(evaluate(span.high))) for _, span in sde.disturbances]


def _constant(sde: Sde, levels: tuple[float, ...]) -> Signal:
    named = {name: level for (name, _), level in zip(sde.disturbances, levels, strict=True)}
    return Signal(levels, text=f"{point_text(named)} throughout" if levels else "")


def _aims(sde: Sde, quantity: Quantity, high: bool) -> list[tuple[Region, int]]:
    def raises_it(name: str | None) -> bool:
        """Whether an exit through the condition does."""
        if isinstance(quantity, ExitThrough):
            return quantity.counts(name)
        return isinstance(quantity, ExitBy) and not quantity.survival

    return [(face, 1 if raises_it(c.name) == high else -1) for c in sde.conditions for face in faces(c.region)]


def _distances(sde: Sde, face: Region) -> dict[str, int]:
    """For each disturbance that moves the face through the drift, how many integrations lie between them."""
    drifts = dict(zip(sde.states, sde.drift, strict=True))
    reached = {name: 0 for height in inequalities(face) for name in height.names}
    for name in (queue := list(reached)):
        for source in drifts[name].names - reached.keys() if name in drifts else ():
            reached[source] = reached[name] + 1
            queue.append(source)
    return {name: reached[name] for name, _ in sde.disturbances if name in reached}


def _direction(aims: Sequence[tuple[Region, int]], quantity: Quantity, high: bool) -> str:
    words = {1: "toward", -1: "away from"}
    if len(aims) == 1:
        first, *others = inequalities(aims[0][0])
        return f"{words[aims[0][1]]} the {'obstacle behind' if others else 'wall'} {first} = 0"
    if len(sides := {side for _, side in aims}) == 1:
        return f"{words[sides.pop()]} the nearest wall"
    return f"to {'raise' if high else 'lower'} {quantity}"
