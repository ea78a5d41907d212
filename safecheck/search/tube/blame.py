"""Why a tube fell short, in the words of the model."""

from collections.abc import Sequence

from safecheck.errors import InvalidCertificate
from safecheck.model.algebra.expressions import TIME, Symbol
from safecheck.model.regions import Positive, inequalities
from safecheck.search.tube.linear import Piece
from safecheck.search.tube.stages import Diverged
from safecheck.search.tube.tuning import Tuning

_LONGEST_TERM = 100  # Characters.


def blame(tuning: Tuning) -> str:
    """Whole sentences that name the wall, the term or the guard."""
    states, failure = tuning.route.plant.states, tuning.failure
    if tuning.best is not None and (tuning.chance < 1 or failure is None):
        walls = {wall: tuning.best.chances.leaving(Positive(wall)) for wall in inequalities(tuning.region)}
        nearest = max(walls, key=walls.__getitem__, default=None)
        place = "" if nearest is None else f" Its nearest wall is {nearest!s:.{_LONGEST_TERM}} > 0."
        culprit = tuning.best.ellipsoids.culprit
        term = "" if culprit is None else f" It is widened most by {_input(*culprit, states)}."
        return f"The tube is as narrow as the search can make it.{place}{term}"
    if isinstance(failure, InvalidCertificate):
        return f"No tube was found: {failure}. Lower the noise, or keep the path further from there."
    culprit = failure.culprit if isinstance(failure, Diverged) else None
    culprit = culprit or (tuning.best.ellipsoids.culprit if tuning.best else None)
    if culprit:
        return f"No tube holds the paths: it keeps growing, fed most by {_input(*culprit, states)}."
    return "No tube holds the paths: the linearised model grows too fast."


def _input(piece: Piece, index: int | None, states: Sequence[str]) -> str:
    if index is None:
        return "the noise, whose size is not constant"
    _, row, node = piece.loop.inputs[index]
    if node == TIME:
        return "the change of the model along the path"
    name = f"the range of {node}" if isinstance(node, Symbol) else f"the term {node!s:.{_LONGEST_TERM}}"
    if row not in piece.loop.levels:
        return name
    terms = (f"{entry:+.3g}*{state}" for entry, state in zip(piece.rows[row], states, strict=True) if entry)
    combination = " ".join(terms).replace("+1*", "+").replace("-1*", "-").removeprefix("+")
    return f"{name}, whose guard lets {combination:.{_LONGEST_TERM}} stray by {float(piece.loop.levels[row]):.3g}"
