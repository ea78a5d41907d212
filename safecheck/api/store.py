"""A folder of kept certificates, one for each model and quantity. Nothing read from it is trusted."""

import contextlib
import hashlib
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from safecheck.api.findings import Findings, Verdict
from safecheck.deadlines import OutOfTime, until
from safecheck.errors import InputError, SafecheckError, SafecheckWarning
from safecheck.files import FilePath
from safecheck.model import Model
from safecheck.model.quantities import Claim, Quantity
from safecheck.model.start import starts_safe
from safecheck.proof import codec
from safecheck.proof.bound import Bound
from safecheck.proof.certificate import Certificate
from safecheck.proof.verification import verify

_LABEL_LENGTH = 80  # Enough to tell files apart by eye, and well within what a file system allows.


def fingerprint(*parts: object) -> str:
    """A short name for values, by their `repr`. Released files carry these names, so those reprs must stay."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


class Store:
    """Files are named after the mathematics, so a model keeps its proofs when its comments or claims change.

    The folder may be read-only: that matters only once there is a new proof to keep.
    """

    def __init__(self, folder: FilePath) -> None:
        self.folder = Path(folder)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot keep certificates there: {error.strerror}. Choose a folder.") from None

    def path(self, model: Model, quantity: Quantity) -> Path:
        stem = Path(model.path or "model").name.partition(".")[0]
        label = "-".join(re.findall("[A-Za-z0-9_]+", f"{stem} {quantity}"))[:_LABEL_LENGTH]
        return self.folder / f"{label}-{fingerprint(model.sde, quantity)}.cert"

    def read(self, model: Model, claims: Iterable[Claim]) -> dict[Quantity, bytes]:
        return read({claim.quantity: self.path(model, claim.quantity) for claim in claims})

    def keep(self, findings: Findings) -> None:
        """Save each new proof, unless the kept one was still of use. Forget one that simulation contradicts."""
        for quantity in {finding.claim.quantity for finding in findings}:
            group = [finding for finding in findings if finding.claim.quantity == quantity]
            path, bound = self.path(group[0].model, quantity), group[0].bound
            try:
                if any(finding.verdict is Verdict.CONTRADICTION for finding in group):
                    path.unlink(missing_ok=True)
                elif bound.certified and bound.certificate and not any(finding.reused for finding in group):
                    bound.certificate.save(path)
            except (InputError, OSError) as error:  # The verdicts stand, and must still be reported.
                warnings.warn(f"a kept proof was not updated: {error}", SafecheckWarning, stacklevel=1)


def read(paths: Mapping[Quantity, Path]) -> dict[Quantity, bytes]:
    """The contents of the files that can be read, still unverified."""
    found = {}
    for quantity, path in paths.items():
        if os.path.isfile(path):  # A pipe would wait for ever.
            with contextlib.suppress(OSError), path.open("rb") as file:
                found[quantity] = file.read(min(path.stat().st_size, codec.MAX_BYTES))
    return found


def reverified(
    model: Model, kept: Mapping[Quantity, bytes], deadline: float
) -> Iterator[tuple[Quantity, Bound | None]]:
    """What each file proves about its quantity of this model, or None, for those that are done by the deadline."""
    with contextlib.suppress(OutOfTime):
        yield from until(deadline, _reverified, model, kept) if kept else ()


def _reverified(model: Model, kept: Mapping[Quantity, bytes]) -> Iterator[tuple[Quantity, Bound | None]]:
    for quantity, content in kept.items():
        bounds: Iterable[Bound] = ()
        if starts_safe(model.sde):  # Otherwise the search is instant, and it warns.
            with contextlib.suppress(SafecheckError):
                # The proofs are checked against the user's model. The one in the file plays no part.
                bounds = verify(Certificate(model, codec.decode(content)[1])).results
        yield quantity, next((bound for bound in bounds if bound.quantity == str(quantity)), None)
