"""Where a piece of a model was written, and errors that point there."""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from safecheck.errors import InputError
from safecheck.model.algebra.expressions import ExpressionError

Key = tuple[str | int, ...]

_WIDTH = 100


@dataclass(frozen=True)
class Text:
    """Something the user wrote. `place` is `file:line`, or the key it stands under if there is no file."""

    string: str
    place: str

    def error(self, cause: str, remedy: str, start: int = 0, end: int | None = None) -> InputError:
        """The place and the cause, the text with carets under `string[start:end]`, and the remedy."""
        end = len(self.string) if end is None else end
        left = max(0, min(start - _WIDTH // 3, len(self.string) - _WIDTH))
        right = left + _WIDTH
        shown = ("..." if left else "") + self.string[left:right] + ("..." if right < len(self.string) else "")
        carets = " " * (start - left + (3 if left else 0)) + "^" * max(1, min(end, right) - start)
        excerpt = [f"    {shown}", f"    {carets}"] if self.string else []
        return InputError("\n".join(map(_printable, [f"{self.place}: {cause}", *excerpt, remedy])))

    def blamed(self, start: int = 0, end: int | None = None) -> "_Blame":
        """A context that gives a place to the errors of exact arithmetic, which know none."""
        return _Blame(self, start, end)


class _Blame(NamedTuple):
    """Turns an `ExpressionError` in its block into an `InputError` that points at `text` from `start` to `end`."""

    text: Text
    start: int
    end: int | None

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, ExpressionError):
            remedy = "Check the values in this term, or write it more simply."
            raise self.text.error(str(error), remedy, self.start, self.end) from None


@dataclass(frozen=True)
class Origin:
    """The file that a model came from, if any, and the place of each key in it."""

    path: str | None = None
    places: Mapping[Key, str] = field(default_factory=dict)

    def place(self, *key: str | int) -> str:
        key = tuple(unicodedata.normalize("NFKC", part) if isinstance(part, str) else part for part in key)
        key = (str(key[0]).lower(), *key[1:]) if key else key
        for length in range(len(key), 0, -1):
            if key[:length] in self.places:
                return self.places[key[:length]]
        if self.path is not None or not key:
            return self.path or "model"
        return brief(key[0]) + "".join(f"[{part}]" if isinstance(part, int) else f".{brief(part)}" for part in key[1:])

    def error(self, key: Key, cause: str, remedy: str) -> InputError:
        return Text("", self.place(*key)).error(cause, remedy)


def _printable(line: str) -> str:
    """Control characters in a model must not reach a terminal."""
    return "".join(" " if c.isspace() else c if c.isprintable() else "?" for c in line)


def brief(value: object, width: int = 60) -> str:
    text = str(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def quoted(name: object) -> str:
    return f"'{brief(name)}'"


def listed(names: Iterable[object]) -> str:
    return brief(", ".join(map(quoted, names)), 200)
