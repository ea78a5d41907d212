"""Reading JSON that nobody trusts: each value is held to its type and its limits."""

import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeVar

from safecheck.errors import InvalidCertificate

MAX_BITS = 8192

Tables = dict[str, Any]  # The top level of a certificate file.
T = TypeVar("T")

_RATIONAL = re.compile(r"-?[0-9]{1,2400}(/[1-9][0-9]{0,2400})?")  # About MAX_BITS in decimal digits.


def require(condition: bool, complaint: str) -> None:
    if not condition:
        raise InvalidCertificate(f"the certificate is malformed: {complaint}")


def each(items: Any, read: Callable[[Any], T]) -> tuple[T, ...]:
    return tuple(map(read, typed(items, list)))


def typed(value: Any, kind: type[T]) -> T:
    require(type(value) is kind, f"expected {kind.__name__}, found {type(value).__name__}")
    return value


def integer(value: Any, low: int, high: int, what: str) -> int:
    require(low <= typed(value, int) <= high, f"{what} is outside its limits")
    return value


def integers(values: Any) -> list[int]:
    require(set(map(type, typed(values, list))) <= {int}, "a coefficient is not an integer")
    require(max(map(int.bit_length, values), default=0) <= MAX_BITS, f"a coefficient has over {MAX_BITS} bits")
    return values


def rational(text: Any) -> Fraction:
    require(_RATIONAL.fullmatch(typed(text, str)) is not None, "a number is not a fraction within the limits")
    return Fraction(text)
