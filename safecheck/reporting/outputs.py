"""Checking the paths of outputs before the work that fills them."""

import os
import tempfile

from safecheck.errors import InputError


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse now, and not after a long search, a path that `write_atomically` would refuse."""
    if not os.path.basename(path) or os.path.isdir(path):
        raise InputError(f"{os.fspath(path)!r} is not the name of a file. Give a file to write.")
    if os.path.isfile(path) or not os.path.exists(path):
        try:
            tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()
        except OSError as error:
            raise InputError(f"{path}: cannot write the file: {error.strerror}. Choose another path.") from None
