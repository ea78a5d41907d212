"""Small pieces of wording that every layer may use. Users' text passes through here on its way to any output."""

import unicodedata
from collections.abc import Mapping

_REORDERING = ("LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI")  # Unicode's bidirectional controls.


def printable(text: object) -> str:
    """The text with control characters, other than line breaks, written out as escapes."""
    return "".join(ascii(char)[1:-1] if _hidden(char) else char for char in str(text))


def _hidden(char: str) -> bool:
    reorders = unicodedata.bidirectional(char) in _REORDERING
    return char != "\n" and (reorders or char in "\ufffe\uffff" or unicodedata.category(char) in ("Cc", "Cs"))


def one_line(text: object) -> str:
    return printable(text).replace("\n", "\\n")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def point_text(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in point.items())


def digits(value: float, width: float) -> int:
    """How many significant digits of the value show two figures of the width: from 4 to the 17 of a float."""
    return next((count for count in range(4, 17) if not abs(value) > width * 10 ** (count - 2)), 17) if width else 17
