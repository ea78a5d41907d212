"""A folder of kept certificates, one for each model and quantity. Nothing read from it is trusted."""

import contextlib
import hashlib
import os
import re
import tempfile
from collections.abc import Iterable
from pathlib import Path

from safecheck.errors import InputError, SafecheckError
from safecheck.model import Model
from safecheck.model.quantities import Quantity
from safecheck.proof.bound import Bound
from safecheck.proof.certificate import Certificate, verify


def fingerprint(*parts: object) -> str:
    """A short name for values whose `repr` says all about them."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]


class Store:
    """Files are named after the mathematics, so a model keeps its proofs when its comments or claims change."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise InputError(f"{folder}: cannot keep certificates there: {error.strerror}. Choose a folder.") from None

    def path(self, model: Model, quantity: Quantity) -> Path:
        stem = Path(model.path or "model").name.partition(".")[0]
        label = "-".join(re.findall("[A-Za-z0-9_]+", f"{stem} {quantity}"))[:80]
        return self.folder / f"{label}-{fingerprint(model.sde, quantity)}.cert"

    def read(self, model: Model, quantities: Iterable[Quantity]) -> dict[Quantity, Certificate]:
        """The files that can be read, still unverified."""
        found = {}
        for quantity in quantities:
            with contextlib.suppress(SafecheckError):
                found[quantity] = Certificate.load(self.path(model, quantity))
        return found


def reverified(certificate: Certificate, model: Model, quantity: Quantity) -> Bound | None:
    """The bound that the certificate proves on this quantity of this model, if it does."""
    try:
        return next((bound for bound in verify(certificate, model).results if bound.quantity == str(quantity)), None)
    except SafecheckError:
        return None
