"""A certificate as users meet it: a model with bounds and their proofs, to save and to load."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, field

from safecheck.errors import InputError, InvalidCertificate
from safecheck.files import write_atomically
from safecheck.model import Model
from safecheck.proof import codec
from safecheck.proof.codec import Entry


@dataclass(frozen=True, eq=False)
class Certificate:
    """A model, bounds on its quantities and their proofs. Only `verify` says whether it is valid."""

    model: Model
    entries: tuple[Entry, ...] = field(repr=False)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Certificate:
        try:
            with open(path, "rb") as file:
                if os.fstat(file.fileno()).st_size > codec.MAX_BYTES:
                    raise InputError(f"larger than a certificate may be ({codec.MAX_BYTES // 2**20} MB).")
                data, entries = codec.decode(file.read(codec.MAX_BYTES))
        except OSError as error:
            raise InputError(f"{path}: cannot read the file: {error.strerror}. Check the path.") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        try:
            return cls(Model.from_data(data, warn=False), entries)
        except InputError as error:
            raise InvalidCertificate(f"the certificate's model is not valid: {error}") from None

    @classmethod
    def merged(cls, certificates: Iterable[Certificate]) -> Certificate:
        """One certificate with the bounds of several, which are about the same model."""
        parts = list(certificates)
        if not parts or any(part.model.sde != parts[0].model.sde for part in parts):
            raise InputError("only certificates for one and the same model can be merged")
        return cls(parts[0].model, tuple(entry for part in parts for entry in part.entries))

    def save(self, path: str | os.PathLike[str]) -> None:
        least_format = 3 if self.model.sde.features else 1
        write_atomically(path, codec.encode(self.model.to_data(), self.entries, least_format))
