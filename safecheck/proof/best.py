"""The best bounds so far. A number gets here only by way of the exact checker."""

import decimal
from dataclasses import replace
from fractions import Fraction

from safecheck.errors import InvalidCertificate
from safecheck.model import Model
from safecheck.model.quantities import Quantity
from safecheck.proof.bound import Bound, certified_bound
from safecheck.proof.certificate import Certificate
from safecheck.proof.codec import Entry
from safecheck.proof.kinds import evident, is_method, proved

_DIGITS = 14  # Stated bounds are rounded outward to these, which a float holds and the solver does not surpass.
_LARGEST = 10**300


class BestBounds:
    """The narrowest certified interval on one quantity, with its proofs. It starts from the evident bounds.

    `rejection` is the checker's reason for refusing the last proof offered, if it did.
    """

    def __init__(self, model: Model, quantity: Quantity) -> None:
        self.model, self.quantity = model, quantity
        lower, upper = evident(model.sde, quantity)
        if upper is not None and max(upper.numerator, upper.denominator) > _LARGEST:
            upper = _outward(upper, 1) if upper < _LARGEST else None
        self.entry = Entry(str(quantity), "piecewise", lower, upper, None, None)
        self.rejection = ""

    @property
    def interval(self) -> tuple[Fraction, Fraction | None]:
        return self.entry.lower, self.entry.upper

    @property
    def has_proof(self) -> bool:
        return self.entry.lower_proof is not None or self.entry.upper_proof is not None

    def bound(self, seconds: float) -> Bound:
        return certified_bound(Certificate(self.model, (self.entry,)), seconds)

    def credit(self, method: str) -> None:
        """Until there is a proof, the bounds carry the name of the last method tried that gives proofs."""
        if not self.has_proof and is_method(method):
            self.entry = replace(self.entry, method=method)

    def offer(self, sign: int, proof: object, method: str) -> None:
        """Check a proof of an upper bound (`sign` 1) or a lower one (-1), and keep it if it improves its side."""
        try:
            value, self.rejection = _outward(proved(self.model.sde, self.quantity, sign, proof), sign), ""
        except InvalidCertificate as error:
            self.rejection = str(error)
            return
        self._keep(sign, value, proof, method)

    def merge(self, other: "BestBounds") -> None:
        """Keep what a copy has proved meanwhile, as one in another process."""
        if (other.model.sde, other.quantity) != (self.model.sde, self.quantity):
            raise RuntimeError("bounds on another model or quantity cannot be merged")
        entry, self.rejection = other.entry, self.rejection or other.rejection
        for sign, value, proof in ((-1, entry.lower, entry.lower_proof), (1, entry.upper, entry.upper_proof)):
            if value is not None:
                self._keep(sign, value, proof, entry.method)

    def _keep(self, sign: int, value: Fraction, proof: object, method: str) -> None:
        if sign < 0 and value > self.entry.lower:
            self.entry = replace(self.entry, method=method, lower=value, lower_proof=proof)
        elif sign > 0 and value < (_LARGEST if self.entry.upper is None else self.entry.upper):
            self.entry = replace(self.entry, method=method, upper=value, upper_proof=proof)
        if self.entry.upper is not None and self.entry.lower > self.entry.upper:
            raise RuntimeError(f"the checker accepted bounds on {self.quantity} that cross, so it has a fault")


def _outward(value: Fraction, sign: int) -> Fraction:
    """Round to a short decimal that a float and a certificate can hold."""
    rounding = decimal.ROUND_CEILING if sign > 0 else decimal.ROUND_FLOOR
    context = decimal.Context(prec=_DIGITS, rounding=rounding, Emin=-300)
    return min(Fraction(context.divide(value.numerator, value.denominator)), Fraction(_LARGEST))
