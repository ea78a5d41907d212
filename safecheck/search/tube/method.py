"""The tube method: which tubes to try for a job, in which order, and when to offer them."""

import contextlib

import numpy as np

from safecheck.errors import InputError, InvalidCertificate
from safecheck.model.algebra.expressions import ExpressionError
from safecheck.model.sde import Feature
from safecheck.proof.bound import Stop
from safecheck.proof.tube.loop import Plant
from safecheck.search import endings
from safecheck.search.endings import Ending
from safecheck.search.method import Inapplicable, Job, Steps
from safecheck.search.tube.aims import aims, time_range
from safecheck.search.tube.forecast import Forecast
from safecheck.search.tube.paths import rough

_SPLINE_STATES = 3  # Up to this many, splines decide all claims but those on rare events.
_MOST_SPLINE_STATES = 6  # Beyond this many, they seldom give anything.
_RARE = 4.5  # Standard deviations of margin from which a tube tends to beat splines.
_USUAL = 4.0  # With less on a rough path, the accurate one is not sought. The difference allows for its error.
_HOPELESS = 2.0  # With less margin than this, no tube shows that paths stay.
_NOT_RARE = Inapplicable("the exit is not rare")
_BREAKDOWNS = (InvalidCertificate, ExpressionError, ArithmeticError, np.linalg.LinAlgError)  # As when a path blows up.


def search(job: Job) -> Steps:
    """Overflow is how a draft diverges, so NumPy is kept quiet, but only while this search has its turn."""
    steps = _search(job)
    while True:
        try:
            with np.errstate(all="ignore"):
                next(steps)
        except StopIteration as stop:
            return stop.value
        yield


def _search(job: Job) -> Steps:
    """In `auto`, a small model gets a tube only where the linearised model expects a rare event."""
    sde = job.model.sde
    try:
        plant = Plant(sde)
    except (InputError, InvalidCertificate) as error:
        raise Inapplicable(str(error)) from None
    alone = job.settings.method == "tube" or len(sde.states) > _MOST_SPLINE_STATES or Feature.NETWORKS in sde.features
    eager = alone or (bool(job.goal.claims) and len(plant.states) > _SPLINE_STATES)
    limits = time_range(sde, job.quantity)
    if limits is None and not alone:
        raise Inapplicable("a tube needs a horizon")
    if limits and not eager and len(plant.states) <= _SPLINE_STATES:
        with contextlib.suppress(*_BREAKDOWNS):
            guess = Forecast(plant, float(limits[1]), solver=rough)
            if all(abs(aim.margin) < _USUAL for aim in aims(guess, job.quantity)):
                raise _NOT_RARE
    try:
        forecast = Forecast(plant, None if limits is None else float(limits[1]))
    except _BREAKDOWNS as error:
        return Ending(Stop.STALLED, f"No tube was found: {error}.")
    found = [aim for aim in aims(forecast, job.quantity) if eager or abs(aim.margin) > _RARE]
    if not found and not alone:
        raise _NOT_RARE
    from safecheck.search.tube.attempts import Attempt  # Only now, since it loads more of SciPy.

    note = ""
    for aim in found:
        try:
            if aim.stays and aim.margin > _HOPELESS and not job.is_done:
                own = yield from Attempt(job, forecast, aim, alone).staying()
                note = note or own
            elif not aim.stays and not (job.is_done and job.goal.claims):
                yield from Attempt(job, forecast, aim, alone).arriving()
        except _BREAKDOWNS as error:
            note = note or f"No tube was found: {error}."
    if job.is_done or job.is_late:
        return endings.DONE if job.is_done else endings.TIME
    if limits is None:
        note = f"With no horizon, a tube gives only a lower bound. {note}".strip()
    return Ending(Stop.STALLED, note or "The exit is not rare, and a tube bounds only what is rare or nearly sure.")
