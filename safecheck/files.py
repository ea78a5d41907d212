"""Writing files so that an interruption loses nothing."""

import os
import secrets
from pathlib import Path

from safecheck.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace `path` with `content` in one step: readers see the old file or the whole new one."""
    data = content.encode() if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{secrets.token_hex(8)}.tmp"
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # A device or a pipe must not be replaced.
            Path(path).write_bytes(data)
            return
        try:
            with scratch.open("xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}. Choose another path.") from None
