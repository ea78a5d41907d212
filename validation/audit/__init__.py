"""An audit of certificates that shares no code with safecheck: see "The audit" in docs/format.md."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from . import spline, starts, tube
from .findings import NotAudited, Rejected, require
from .model import Claim, Model, Quantity

KINDS = {"spline": spline.bound, "tube": tube.bound}
FORMATS = (1, 2, 3)
TOLERANCE = 1e-12  # The share by which a stated bound may beat the sampled one, for rounding.


class Finding(NamedTuple):
    """`verdict` is "accepted", "rejected" or "not audited"; `subject` says which bound it concerns."""

    verdict: str
    subject: str
    reason: str


def audit(certificate: dict) -> list[Finding]:
    """A finding for each side of each result of a certificate, given as its JSON object."""
    findings = []

    def attempt(subject, step, *arguments):
        try:
            with np.errstate(all="ignore"):
                return step(*arguments)
        except Rejected as error:
            findings.append(Finding("rejected", subject, str(error)))
        except NotAudited as error:
            findings.append(Finding("not audited", subject, str(error)))
        except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
            findings.append(Finding("not audited", subject, f"malformed, or beyond floating point: {error!r}"))

    if opened := attempt("the file", open_file, certificate):
        model, results = opened
        for name, result in results:
            for side in ("lower", "upper"):
                subject = f"{name}, {side} bound"
                if reason := attempt(subject, judge, model, result, side, certificate):
                    findings.append(Finding("accepted", subject, reason))
    return findings


def open_file(certificate: dict) -> tuple[Model, list[tuple[str, dict]]]:
    require(certificate["kind"] == "safecheck certificate" and certificate["results"], "this is no certificate")
    if certificate["format"] not in FORMATS:
        raise NotAudited(f"the audit does not know format {certificate['format']}")
    return Model(certificate["model"]), [(result["quantity"], result) for result in certificate["results"]]


def judge(model: Model, result: dict, side: str, certificate: dict) -> str:
    quantity, sign = model.quantity(result["quantity"]), 1 if side == "upper" else -1
    stated = math.inf if result[side] is None else float(Fraction(result[side]))
    ends = evident(model, quantity)
    best, source = sign * ends[sign > 0], "with no proof"
    if (proof := result[f"{side}_proof"]) is not None and ends[0] != ends[1]:
        if (kind := proof.get("kind", "spline")) not in KINDS:
            raise NotAudited(f"the audit does not know proofs of the kind {kind!r}")
        claim = Claim(model, quantity, sign, stated)
        best, source = min(best, KINDS[kind](claim, proof, certificate["bases"])), "by sampling"
    reason = f"states {stated:.10g}, and {source} the best is {sign * best + 0:.10g}"
    require(sign * stated >= best or math.isclose(sign * stated, best, rel_tol=TOLERANCE), reason)
    return reason


def evident(model: Model, quantity: Quantity) -> tuple[float, float]:
    if model.laws:
        return starts.evident(model, quantity)
    if model.allowed.parts:
        model.corner = dict(zip(model.symbols, starts.sampled(model, np.random.default_rng(0))[:, 0], strict=True))
    if not model.holds_at_start(model.safe):
        failed = [name for name, own in model.conditions.items() if not model.holds_at_start(own)]
        return (float(any(map(quantity.pays, failed))),) * 2
    if quantity.kind == "moment":
        return 0, math.inf if model.horizon is None else float(model.horizon**quantity.order)
    return (float(quantity.kind == "stayed"),) * 2 if quantity.deadline == 0 else (0, 1)
