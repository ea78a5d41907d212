"""The certificate file: JSON of integers, strings and lists. Reading checks shapes and limits, and no mathematics."""

import json
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from safecheck.errors import InputError, InvalidCertificate
from safecheck.proof.kinds import KINDS, is_method, kind_of
from safecheck.proof.reading import Tables, each, rational, require, typed

MAGIC = "safecheck certificate"
FORMATS = (1, 2, 3)  # A file has the first that can hold its proofs, so that earlier releases read what they can.
MAX_BYTES = 512 * 2**20

_UNNAMED_KIND = "spline"  # The first two formats have no other, and no key for it.


@dataclass(frozen=True)
class Entry:
    """The stated bounds on a quantity, with None for infinity. A side that needs no proof has none."""

    quantity: str
    method: str
    lower: Fraction
    upper: Fraction | None
    lower_proof: Any
    upper_proof: Any


def encode(model: dict[str, Any], entries: tuple[Entry, ...], least_format: int = 1) -> str:
    tables: Tables = {"kind": MAGIC, "format": least_format, "model": model, "results": [], "bases": []}

    def written(proof: object) -> dict[str, Any] | None:
        if proof is None:
            return None
        name = kind_of(proof)
        tables["format"] = max(tables["format"], KINDS[name].format(proof))
        return ({} if name == _UNNAMED_KIND else {"kind": name}) | KINDS[name].encode(proof, tables)

    for entry in entries:
        ends = {"lower": str(entry.lower), "upper": None if entry.upper is None else str(entry.upper)}
        proofs = {"lower_proof": written(entry.lower_proof), "upper_proof": written(entry.upper_proof)}
        tables["results"].append(vars(entry) | ends | proofs)
    lines = (f"{json.dumps(key)}:{json.dumps(value, separators=(',', ':'))}" for key, value in tables.items())
    return "{" + ",\n".join(lines) + "}\n"


def decode(content: bytes) -> tuple[Any, tuple[Entry, ...]]:
    """The model's data and the entries. InputError for no certificate, InvalidCertificate for a broken one."""
    try:
        tables = json.loads(content)
    except (ValueError, RecursionError):
        raise InputError("not a certificate: it is not JSON, or is cut short. Make it again with `bound`.") from None
    if not isinstance(tables, dict) or tables.get("kind") != MAGIC:
        raise InputError("not a certificate. Make one with `safecheck bound MODEL --certificate FILE`.")
    if tables.get("format") not in FORMATS:
        raise InputError(f"this release reads certificates up to format {FORMATS[-1]}. Upgrade safecheck.")
    try:
        entries = each(tables["results"], lambda data: _entry(data, tables))
        require(len(entries) > 0, "there are no results")
        return tables["model"], entries
    except (KeyError, TypeError, ValueError) as error:
        raise InvalidCertificate(f"the certificate is malformed ({type(error).__name__}: {error!s:.80})") from None


def _entry(data: Any, tables: Tables) -> Entry:
    require(is_method(data["method"]), "the method is unknown")
    proofs = (
        None if proof is None else KINDS[typed(proof, dict).get("kind", _UNNAMED_KIND)].decode(proof, tables)
        for proof in (data["lower_proof"], data["upper_proof"])
    )
    upper = None if data["upper"] is None else rational(data["upper"])
    return Entry(typed(data["quantity"], str), data["method"], rational(data["lower"]), upper, *proofs)
