"""`verify`: from a certificate that nobody trusts to the bounds that it proves."""

import os
import time
from dataclasses import dataclass
from fractions import Fraction

from safecheck.errors import InputError, InvalidCertificate
from safecheck.model import Model, load
from safecheck.proof.bound import Bound, certified_bound
from safecheck.proof.certificate import Certificate
from safecheck.proof.codec import Entry
from safecheck.proof.kinds import evident, proved


@dataclass(frozen=True)
class Verification:
    """The bounds that a valid certificate proves, one for each of its quantities."""

    results: tuple[Bound, ...]


def verify(
    certificate: Certificate | str | os.PathLike[str], model: Model | str | os.PathLike[str] | None = None
) -> Verification:
    """Check every proof in exact arithmetic, and that it is about `model` if one is given.

    Raises InvalidCertificate if a stated bound does not follow, and InputError if a file cannot be read.
    """
    if not isinstance(certificate, Certificate):
        if not isinstance(certificate, str | os.PathLike):
            raise InputError(
                f"expected a certificate or its path, not {certificate!r:.40}. Only certified bounds have one."
            )
        certificate = Certificate.load(certificate)
    own = certificate.model
    given = own if model is None else model if isinstance(model, Model) else load(model)
    if given.sde != own.sde:
        raise InvalidCertificate("the certificate is for another model")
    try:
        # A quantity may name a parameter, which the equations alone do not pin down.
        if any(given.quantity(entry.quantity) != own.quantity(entry.quantity) for entry in certificate.entries):
            raise InvalidCertificate("the certificate's quantities mean something else in this model")
        return Verification(tuple(_verified(own, entry) for entry in certificate.entries))
    except InputError as error:
        raise InvalidCertificate(str(error)) from None


def _verified(model: Model, entry: Entry) -> Bound:
    began = time.perf_counter()
    quantity = model.quantity(entry.quantity)
    lower, upper = evident(model.sde, quantity)
    if lower != upper:
        if entry.lower_proof is not None:
            lower = max(lower, proved(model.sde, quantity, -1, entry.lower_proof))
        if entry.upper_proof is not None:
            upper = _least(upper, proved(model.sde, quantity, 1, entry.upper_proof))
    if entry.lower > lower or _least(entry.upper, upper) != upper:
        raise InvalidCertificate(f"the proofs do not reach the bounds stated for {quantity}")
    return certified_bound(Certificate(model, (entry,)), time.perf_counter() - began)


def _least(*bounds: Fraction | None) -> Fraction | None:
    return min((bound for bound in bounds if bound is not None), default=None)
