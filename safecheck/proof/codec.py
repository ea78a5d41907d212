"""The certificate file: JSON of integers, strings and lists. Reading checks shapes and limits, and no mathematics."""

import json
import re
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeVar

from safecheck.errors import InputError, InvalidCertificate
from safecheck.proof.spline.data import Basis, Entry, Frame, Function, Polynomial, Proof, Squares, Witness

KIND = "safecheck certificate"
FORMATS = (1, 2)  # In the second a frame may ignore states. A file has the first that it can.

MAX_BYTES = 512 * 2**20
MAX_BITS = 8192
MAX_DEGREE = 64
MAX_VARIABLES = 16
MAX_BASIS = 8000
MAX_SQUARES_BASIS = 600
MAX_GRAM_ENTRIES = 10**7
MAX_FUNCTIONS = 64
MAX_ENCLOSURE_BITS = 48

_RATIONAL = re.compile(r"-?[0-9]{1,2400}(/[1-9][0-9]{0,2400})?")
T = TypeVar("T")


def encode(model: dict[str, Any], entries: tuple[Entry, ...]) -> str:
    bases: dict[Basis, int] = {}

    def plain(value: Any) -> Any:
        if isinstance(value, Fraction):
            return str(value)
        if isinstance(value, Polynomial | Squares):
            return vars(value) | {"basis": bases.setdefault(value.basis, len(bases))}
        if isinstance(value, Frame) and not value.ignored:
            return {key: field for key, field in vars(value).items() if key != "ignored"}
        return vars(value)

    def text(value: Any) -> str:
        return json.dumps(value, separators=(",", ":"), default=plain)

    results = text(entries)  # First, since it fills the table of bases.
    proofs = (proof for entry in entries for proof in (entry.lower_proof, entry.upper_proof) if proof)
    version = 2 if any(proof.frame.ignored for proof in proofs) else 1
    head = f'"kind":"{KIND}","format":{version},\n"model":{text(model)}'
    return f'{{{head},\n"results":{results},\n"bases":{text(list(bases))}}}\n'


def decode(content: bytes) -> tuple[Any, tuple[Entry, ...]]:
    """The model's data and the entries. InputError for no certificate, InvalidCertificate for a broken one."""
    try:
        data = json.loads(content)
    except (ValueError, RecursionError):
        raise InputError("not a certificate: it is not JSON, or is cut short. Make it again with `bound`.") from None
    if not isinstance(data, dict) or data.get("kind") != KIND:
        raise InputError("not a certificate. Make one with `safecheck bound MODEL --certificate FILE`.")
    if data.get("format") not in FORMATS:
        raise InputError(f"this release reads certificates up to format {FORMATS[-1]}. Upgrade safecheck.")
    try:
        reader = _Reader(_each(data["bases"], _basis))
        entries = _each(data["results"], reader.entry)
        _require(len(entries) > 0, "there are no results")
        return data["model"], entries
    except (KeyError, TypeError, ValueError) as error:
        raise InvalidCertificate(f"the certificate is malformed ({type(error).__name__}: {error!s:.80})") from None


def _require(condition: bool, complaint: str) -> None:
    if not condition:
        raise InvalidCertificate(f"the certificate is malformed: {complaint}")


def _each(items: Any, read: Callable[[Any], T]) -> tuple[T, ...]:
    return tuple(map(read, _typed(items, list)))


def _typed(value: Any, kind: type[T]) -> T:
    _require(type(value) is kind, f"expected {kind.__name__}, found {type(value).__name__}")
    return value


def _integer(value: Any, low: int, high: int, what: str) -> int:
    _require(low <= _typed(value, int) <= high, f"{what} is outside its limits")
    return value


def _integers(values: Any) -> list[int]:
    _require(set(map(type, _typed(values, list))) <= {int}, "a coefficient is not an integer")
    _require(max(map(int.bit_length, values), default=0) <= MAX_BITS, f"a coefficient has over {MAX_BITS} bits")
    return values


def _rational(text: Any) -> Fraction:
    _require(_RATIONAL.fullmatch(_typed(text, str)) is not None, "a number is not a fraction within the limits")
    return Fraction(text)


def _basis(data: Any) -> Basis:
    _require(0 < len(data) <= MAX_BASIS and 0 < len(data[0]) <= MAX_VARIABLES, "a basis is empty or too large")
    basis = _each(data, lambda row: _each(row, lambda degree: _integer(degree, 0, MAX_DEGREE, "a degree")))
    members = set(basis)
    _require(len(members) == len(basis) and len(set(map(len, basis))) == 1, "a basis is ragged or has repeats")
    lowered = ((*e[:k], d - 1, *e[k + 1 :]) for e in basis for k, d in enumerate(e) if d)
    _require(members.issuperset(lowered), "a basis skips a degree")
    return basis


class _Reader:
    def __init__(self, bases: tuple[Basis, ...]) -> None:
        self.bases = bases
        self.variables = 0
        self.gram_entries: dict[int, int] = {}

    def entry(self, data: Any) -> Entry:
        upper = None if data["upper"] is None else _rational(data["upper"])
        below, above = (None if data[key] is None else self.proof(data[key]) for key in ("lower_proof", "upper_proof"))
        _require(data["method"] in ("piecewise", "global"), "the method is unknown")
        return Entry(_typed(data["quantity"], str), data["method"], _rational(data["lower"]), upper, below, above)

    def proof(self, data: Any, is_tail: bool = False) -> Proof:
        _require(not is_tail or data["tail"] is None, "a tail has a tail")
        tail = None if data["tail"] is None else self.proof(data["tail"], is_tail=True)
        timed, augmented = (_typed(data["frame"][key], bool) for key in ("timed", "augmented"))
        periodic, ignored = data["frame"]["periodic"], data["frame"].get("ignored", [])
        frame = Frame(
            timed, augmented, *(_each(names, lambda name: _typed(name, str)) for names in (periodic, ignored))
        )
        knots = _each(data["knots"], lambda axis: _each(axis, _rational))
        self.variables = _integer(len(knots), 1, MAX_VARIABLES, "the number of variables")
        cells = _each(data["cells"], lambda cell: tuple(_integers(cell)))
        _integer(len(data["functions"]), 1, MAX_FUNCTIONS, "the number of functions")
        functions = _each(data["functions"], self.function)
        return Proof(frame, knots, cells, _integer(data["bits"], 1, MAX_ENCLOSURE_BITS, "bits"), functions, tail)

    def function(self, data: Any) -> Function:
        return Function(_each(data["pieces"], self.polynomial), _each(data["witnesses"], self.witness))

    def witness(self, data: Any) -> Witness:
        pairs = _each(data["above"], lambda pair: _typed(pair, list))
        above = tuple((self.polynomial(multiplier), _each(squares, self.squares)) for multiplier, squares in pairs)
        return Witness(_each(data["squares"], self.squares), above, _each(data["on"], self.polynomial))

    def polynomial(self, data: Any) -> Polynomial:
        basis, denominator = self.basis_and_denominator(data)
        _require(len(data["numerators"]) == len(basis), "a polynomial does not fit its basis")
        return Polynomial(basis, _integers(data["numerators"]), denominator)

    def squares(self, data: Any) -> Squares:
        basis, denominator = self.basis_and_denominator(data)
        axis = None if data["axis"] is None else _integer(data["axis"], 0, self.variables - 1, "an axis")
        rows = list(_each(data["rows"], _integers))
        fits = 0 < len(rows) <= len(basis) <= MAX_SQUARES_BASIS and max(map(len, rows)) <= len(basis)
        _require(fits, "squares do not fit their basis")
        self.gram_entries[data["basis"]] = len(basis) ** 2
        _require(sum(self.gram_entries.values()) <= MAX_GRAM_ENTRIES, "squares use too many large bases")
        return Squares(basis, axis, rows, denominator)

    def basis_and_denominator(self, data: Any) -> tuple[Basis, int]:
        basis = self.bases[_integer(data["basis"], 0, len(self.bases) - 1, "the number of a basis")]
        _require(len(basis[0]) == self.variables, "a basis has the wrong number of variables")
        return basis, _integer(data["denominator"], 1, 1 << MAX_BITS, "a denominator")
