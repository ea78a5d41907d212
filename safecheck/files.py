"""Writing files so that an interruption loses nothing."""

import contextlib
import os
import re
import secrets
import tempfile
from collections.abc import Iterator
from pathlib import Path

from safecheck.errors import InputError

FilePath = str | os.PathLike[str]


def write_atomically(path: FilePath, content: str | bytes) -> None:
    """Replace `path` with `content` in one step: readers see the old file or the whole new one.

    A stream is added to instead.
    """
    data = content.encode() if isinstance(content, str) else content
    with _explained(path):
        if is_stream(path):
            shared = _standard_stream(path)  # Writing through it keeps our place in a log that is being written.
            with open(path, "ab") if shared is None else open(shared, "wb", closefd=False) as file:
                file.write(data)
            return
        target = Path(os.path.realpath(path))
        scratch = target.parent / f".{secrets.token_hex(8)}.tmp"
        try:
            with scratch.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)


def require_writable(path: FilePath) -> None:
    """Refuse now, and not after a long search, a path that `write_atomically` would refuse."""
    if not os.path.basename(path) or os.path.isdir(path):
        raise InputError(f"{os.fspath(path)!r} is not the name of a file. Give a file to write.")
    if not is_stream(path):
        with _explained(path):
            tempfile.TemporaryFile(dir=os.path.dirname(os.path.realpath(path))).close()


def is_stream(path: FilePath) -> bool:
    """Whether `path` must never be replaced: a device, a pipe, or a file that is open already, as /dev/stdout is."""
    if not os.path.isfile(path):
        return os.path.exists(path)
    while not re.fullmatch("/(dev|proc/.+)/fd", folder := os.path.realpath(os.path.dirname(path))):
        if not os.path.islink(path):
            return _standard_stream(path) is not None
        path = os.path.join(folder, os.readlink(path))
    return True


def _standard_stream(path: FilePath) -> int | None:
    for descriptor in (1, 2):
        with contextlib.suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


@contextlib.contextmanager
def _explained(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}. Choose another path.") from None
