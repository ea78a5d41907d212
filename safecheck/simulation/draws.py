"""Random starts. Each is a rising function of its *score*, a standard normal number."""

import numpy as np
from scipy.special import ndtr

from safecheck.model.sde import Sde
from safecheck.model.spans import Draw, Normal
from safecheck.numeric import evaluate

_WIDENINGS = np.array([1.0, 1.6, 3.0])  # Of the scores, for splitting. Wider ones reach rarer starts, and waste more.


def draws_of(sde: Sde) -> dict[int, Draw]:
    """The law of each state that has one, by its number."""
    return {k: span for k, span in enumerate(sde.start) if isinstance(span, Draw)}


def at_scores(sde: Sde, points: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Points (states + 1, paths) whose drawn states have these scores (draws, paths)."""
    points = points.copy()
    for (k, draw), score in zip(draws_of(sde).items(), scores, strict=True):
        step = evaluate(draw.sd) * score if isinstance(draw, Normal) else evaluate(draw.high - draw.low) * ndtr(score)
        points[k] = evaluate(draw.low) + step
    return points


def slopes_at(sde: Sde, scores: np.ndarray) -> np.ndarray:
    """(draws, paths): the slope of each drawn state in its score."""
    slopes = np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
    for row, draw in zip(slopes, draws_of(sde).values(), strict=True):
        row[:] = evaluate(draw.sd) if isinstance(draw, Normal) else evaluate(draw.high - draw.low) * row
    return slopes


def placed(sde: Sde, points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The points, with each drawn state drawn."""
    return at_scores(sde, points, rng.standard_normal((len(draws_of(sde)), points.shape[1])))


def overdispersed(sde: Sde, points: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """As `placed`, but with many more rare starts, and the weights (paths,) that make up for that."""
    count, paths = len(draws_of(sde)), points.shape[1]
    if not count:
        return points, np.ones(paths)
    scores, widths = rng.standard_normal((count, paths)) * rng.choice(_WIDENINGS, paths), _WIDENINGS[:, None]
    logs = np.square(scores).sum(axis=0) * (1 - widths**-2) / 2 - count * np.log(widths)
    return at_scores(sde, points, scores), len(widths) * np.exp(-np.logaddexp.reduce(logs))
