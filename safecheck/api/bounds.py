"""`bound`: certified bounds on one quantity."""

from collections.abc import Callable, Iterable

from safecheck.api.budget import bound_each
from safecheck.errors import InputError
from safecheck.model import Model
from safecheck.model.quantities import Claim, Quantity
from safecheck.proof.bound import Bound
from safecheck.search.settings import Settings


def bound(
    model: Model,
    quantity: str | Quantity = "E[tau]",
    *,
    rtol: float | None = None,
    atol: float | None = None,
    time_limit: float | None = None,
    method: str = "auto",
    degree: int | None = None,
    solver: str | None = None,
    claims: Iterable[str | Claim] = (),
    progress: Callable[[Bound], None] | None = None,
) -> Bound:
    """Refine until `upper - lower <= atol + rtol * max(|lower|, |upper|)`, or until each of `claims` is decided.

    If only one tolerance is given the other is 0. At the time limit or on Ctrl-C the result holds the best bounds
    proved so far. `progress` is called whenever they improve.
    """
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {model!r:.40}. Read a file with safecheck.load(path).")
    settings = Settings(rtol, atol, time_limit, method, degree, solver)
    quantity = model.quantity(quantity)
    parsed = tuple(map(model.claim, claims))
    if any(claim.quantity != quantity for claim in parsed):
        raise InputError(f"every claim must be about {quantity}. For claims on several quantities, use `check`.")
    return bound_each(model, {quantity: parsed}, settings, progress)[quantity]
