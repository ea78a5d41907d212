"""Results as the JSON objects that the commands print."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

from safecheck.model.quantities import Moment

if TYPE_CHECKING:
    from safecheck.api.findings import Finding
    from safecheck.api.grids import Map
    from safecheck.api.rows import SweepRow
    from safecheck.api.trials import Margin
    from safecheck.model import Model
    from safecheck.proof.bound import Bound
    from safecheck.simulation import Estimate

Record = dict[str, Any]


def document(**fields: Any) -> str:
    """Strict JSON in ASCII, with null for whatever is not finite."""
    return json.dumps(_finite({"format": 1, **fields}), indent=2, allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _moment_of(model: Model, quantity: str) -> str | None:
    if not isinstance(model.quantity(quantity), Moment):
        return None
    return "tau" if model.sde.horizon is None else "min(tau, T)"


def _fields(result: object, names: str) -> Record:
    return {name: getattr(result, name) for name in names.split()}


def bound_record(model: Model, bound: Bound) -> Record:
    fields = _fields(bound, "quantity lower upper certified method seconds note")
    return fields | {"stop": bound.stop.value, "moment_of": _moment_of(model, bound.quantity)}


def estimate_record(model: Model, estimate: Estimate) -> Record:
    fields = _fields(estimate, "quantity estimate stderr low high paths dt bias unfinished failed start notes")
    return fields | _fields(estimate, "signal method") | {"moment_of": _moment_of(model, estimate.quantity)}


def finding_record(finding: Finding) -> Record:
    model, reference = finding.model, finding.reference
    return {
        "model": model.path,
        "claim": str(finding.claim),
        **_fields(finding, "verdict lower upper estimate explanation reused"),
        **_fields(finding.bound, "quantity certified method seconds"),
        "moment_of": _moment_of(model, finding.bound.quantity),
        "simulation": finding.simulation and estimate_record(model, finding.simulation),
        "reference": reference and reference.value,
    }


def row_record(model: Model, row: SweepRow) -> Record:
    missing = {"quantity": row.quantity, "lower": None, "upper": None, "certified": False, "error": row.error}
    return {
        "point": dict(row.point),
        "reused": row.reused,
        **(bound_record(model, row.bound) if row.bound else missing),
    }


def map_record(result: Map) -> Record:
    return _fields(result, "quantity states proofs seconds note") | {
        "moment_of": _moment_of(result.model, result.quantity),
        "claims": list(map(str, result.claims)),
        "stop": result.stop.value,
        "results": [row | {"certified": True} for row in result.rows()],
    }


def margin_record(margin: Margin) -> Record:
    trials = [
        _fields(trial, "value verdict seconds error") | {"claims": list(map(finding_record, trial.findings))}
        for trial in margin.trials
    ]
    return _fields(margin, "name proved refuted verdict note") | {"stop": margin.stop.value, "trials": trials}
