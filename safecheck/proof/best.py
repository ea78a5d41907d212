"""The best bounds so far. A number gets here only by way of the exact checker."""

import decimal
import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

from safecheck.errors import InvalidCertificate
from safecheck.model import Model
from safecheck.model.quantities import Quantity
from safecheck.proof.bound import Bound, certified_bound
from safecheck.proof.certificate import Certificate
from safecheck.proof.spline.checker import evident, proved
from safecheck.proof.spline.data import Entry, Proof

_DIGITS = 14
_LARGEST = 10**300


class Record:
    def __init__(self, model: Model, quantity: Quantity, method: str, progress: Callable[[Bound], None] | None) -> None:
        self.model, self.quantity = model, quantity
        lower, upper = evident(model.sde, quantity)
        if upper is not None and max(upper.numerator, upper.denominator) > _LARGEST:
            upper = _outward(upper, 1) if upper < _LARGEST else None
        self.entry = Entry(str(quantity), method, lower, upper, None, None)
        self.began = time.monotonic()
        self._progress = progress
        self._tails: dict[Proof, Fraction] = {}

    @property
    def interval(self) -> tuple[Fraction, Fraction | None]:
        return self.entry.lower, self.entry.upper

    @property
    def bound(self) -> Bound:
        return certified_bound(Certificate(self.model, (self.entry,)), time.monotonic() - self.began)

    def credit(self, method: str) -> None:
        """Until there is a proof, the bounds carry the name of the last method tried."""
        if not (self.entry.lower_proof or self.entry.upper_proof):
            self.entry = replace(self.entry, method=method)

    def offer(self, sign: int, proof: Proof, method: str) -> None:
        """Check a proof, and keep it if it improves its side."""
        try:
            value = _outward(proved(self.model.sde, self.quantity, sign, proof, self._tails), sign)
        except InvalidCertificate:
            return
        if sign < 0 and value > self.entry.lower:
            self.entry = replace(self.entry, method=method, lower=value, lower_proof=proof)
        elif sign > 0 and value < (self.entry.upper or _LARGEST):
            self.entry = replace(self.entry, method=method, upper=value, upper_proof=proof)
        else:
            return
        if self.entry.upper is not None and self.entry.lower > self.entry.upper:
            raise RuntimeError(f"the checker accepted bounds on {self.quantity} that cross, so it has a fault")
        if self._progress:
            self._progress(self.bound)


def _outward(value: Fraction, sign: int) -> Fraction:
    """Round to a short decimal that a float and a certificate can hold."""
    rounding = decimal.ROUND_CEILING if sign > 0 else decimal.ROUND_FLOOR
    context = decimal.Context(prec=_DIGITS, rounding=rounding, Emin=-300)
    return min(Fraction(context.divide(value.numerator, value.denominator)), Fraction(_LARGEST))
