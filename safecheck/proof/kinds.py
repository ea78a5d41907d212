"""The kinds of certificate, and the one way from a proof of any kind to the bound that it proves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Generic, TypeVar

from safecheck.model.algebra.balls import constant_range
from safecheck.model.algebra.expressions import ZERO
from safecheck.model.quantities import ExitBy, ExitThrough, Moment, Quantity
from safecheck.model.sde import Sde
from safecheck.model.start import may_start_unsafe, starts_safe
from safecheck.proof.reading import Tables
from safecheck.proof.spline import checker as spline_checker
from safecheck.proof.spline import codec as spline_codec
from safecheck.proof.spline.data import SplineProof
from safecheck.proof.spline.starts.at_once import without_proof
from safecheck.proof.spline.starts.initials import Boxes
from safecheck.proof.tube import checker as tube_checker
from safecheck.proof.tube import data as tube

Proof = TypeVar("Proof")


@dataclass(frozen=True)
class CertificateKind(Generic[Proof]):
    """What a kind of certificate supplies. Its proofs are plain data of class `proof_type`, found by `methods`.

    `bound(proof, sde, quantity, sign)` is the upper bound (`sign` 1) or the lower bound (-1) on a quantity from a safe
    start, derived in exact arithmetic. It raises InvalidCertificate if the proof shows none, if the model has a term
    that it does not handle, or if paths may run where a requirement that `domain.settled` leaves is not shown.
    `on_boxes` gives such a bound for each box of a map, which holds from every start in that part of the uniform draws.

    `encode` gives a JSON table of integers, text and lists, and `decode` reads one that nobody trusts. Both get the
    file's own top-level table, for what proofs share. `format` is the first format of the file that holds the proof.
    """

    proof_type: type[Proof]
    methods: tuple[str, ...]
    bound: Callable[[Proof, Sde, Quantity, int], Fraction]
    on_boxes: Callable[[Proof, Sde, Quantity, int, Boxes], Iterator[Fraction]]
    encode: Callable[[Proof, Tables], dict[str, Any]]
    decode: Callable[[Any, Tables], Proof]
    format: Callable[[Proof], int]


KINDS: dict[str, CertificateKind[Any]] = {
    "spline": CertificateKind(
        SplineProof,
        ("piecewise", "global"),
        spline_checker.bound,
        spline_checker.bounds,
        spline_codec.encode,
        spline_codec.decode,
        spline_codec.format_of,
    ),
    "tube": CertificateKind(
        tube.Tube, ("tube",), tube_checker.bound, tube_checker.bounds, tube.encode, tube.decode, lambda _: tube.FORMAT
    ),
}


def is_method(name: object) -> bool:
    return any(name in kind.methods for kind in KINDS.values())


def kind_of(proof: object) -> str:
    return next(name for name, kind in KINDS.items() if type(proof) is kind.proof_type)


def proved(sde: Sde, quantity: Quantity, sign: int, proof: object) -> Fraction:
    """The upper bound (`sign` 1) or the lower bound (-1) that a proof gives, if `evident` leaves the quantity open."""
    return KINDS[kind_of(proof)].bound(proof, sde, quantity, sign)


def evident(sde: Sde, quantity: Quantity) -> tuple[Fraction, Fraction | None]:
    """The bounds that need no proof. They are equal if the start is not safe, for then tau is 0."""
    zero, one = Fraction(0), Fraction(1)
    safe = starts_safe(sde)
    match quantity:
        case ExitBy(time) if safe and time == ZERO and may_start_unsafe(sde):
            lower, upper = (next(without_proof(sde, quantity, sign, None)) for sign in (-1, 1))
            return max(lower, zero), min(upper, one)
        case ExitBy(time, survival) if not safe or time == ZERO:
            return (one, one) if safe == survival else (zero, zero)
        case ExitThrough() if not safe:
            named = replace(sde, conditions=tuple(own for own in sde.conditions if quantity.counts(own.name)))
            return (zero, one * may_start_unsafe(named)) if starts_safe(named) else (one, one)
        case Moment() if not safe:
            return zero, zero
        case Moment(order):
            return zero, None if sde.horizon is None else constant_range(sde.horizon)[1] ** order
    return zero, one
