"""Model text as tokens, with typographic signs turned into plain ones."""

import re
import unicodedata
from collections.abc import Iterator
from typing import Literal, NamedTuple

from safecheck.model.parsing import hints
from safecheck.model.parsing.places import Text

DASHES = "\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"
MINUS_SIGNS = "\u2212" + DASHES
LINE_BREAKS = "\n\r\v\f\x1c\x1d\x1e\x85\u2028\u2029"
INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"

_SIGNS = {
    **{sign: sign for sign in ("+", "-", "*", "/", "^", "(", ")", "[", "]", "<", ">", "<=", ">=", "=", ",")},
    **dict.fromkeys(MINUS_SIGNS, "-"),
    **dict.fromkeys("×·⋅∙∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    **dict.fromkeys(("&&", "∧"), "and"),
    **dict.fromkeys(("||", "∨"), "or"),
    "**": "^",
}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻"
_LOWERED = str.maketrans(_RAISED, "0123456789+-")
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+\u2212]?[0-9]+)?(?:[ \u00a0\u202f]?%)?")
_PLAIN_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*+(?![^\x00-\x7f])")
_SUPERSCRIPT = re.compile(f"[⁺⁻]?[{_RAISED[:10]}]+")


class Token(NamedTuple):
    """`value` is the plain spelling of the characters from `start` to `end`."""

    kind: Literal["number", "name", "sign", "superscript", "end"]
    value: str
    start: int
    end: int


def normal_name(name: str) -> str:
    """One spelling for names that differ only in typography, such as x₁ and x1, or the micro sign and mu."""
    name = unicodedata.normalize("NFKC", name)
    return "pi" if name == "π" else name


def is_name(word: str) -> bool:
    return all(map(_in_name, word)) and normal_name(word).isidentifier()


def _in_name(character: str) -> bool:
    if character in _SIGNS or character in INVISIBLE or unicodedata.decomposition(character).startswith("<super>"):
        return False  # Python takes the middle dot and raised letters for parts of a name.
    return character in "₀₁₂₃₄₅₆₇₈₉" or f"a{character}".isidentifier()


def tokenize(text: Text, start: int = 0) -> Iterator[Token]:
    """The tokens from `start` on, then one of kind "end"."""
    string = text.string
    while start < len(string):
        if string[start].isspace() or string[start] in INVISIBLE:
            start += 1
        else:
            token = _token(text, start)
            yield token
            start = token.end
    yield Token("end", "", len(string), len(string) + 1)


def _token(text: Text, start: int) -> Token:
    string = text.string
    if match := _NUMBER.match(string, start):
        return Token("number", "".join(match[0].replace("\u2212", "-").split()), start, match.end())
    if match := _SUPERSCRIPT.match(string, start):
        return Token("superscript", match[0].translate(_LOWERED), start, match.end())
    for sign in (string[start : start + 2], string[start]):
        if sign in _SIGNS:
            return Token("sign", _SIGNS[sign], start, start + len(sign))
    if match := _PLAIN_NAME.match(string, start):
        name, end = match[0], match.end()
    else:
        end = start
        while end < len(string) and _in_name(string[end]):
            end += 1
        if not is_name(string[start:end]):
            raise text.error(*hints.unexpected_character(string, start), start, start + 1)
        name = normal_name(string[start:end])
    return Token("sign" if name in ("and", "or") else "name", name, start, end)


def plain(tokens: list[Token]) -> str:
    """The tokens in plain spelling, with a space where the text had a gap."""
    pieces = []
    for previous, token in zip([None, *tokens], tokens, strict=False):
        gap = " " if previous and previous.end < token.start else ""
        pieces.append(gap + ("^" if token.kind == "superscript" else "") + token.value)
    return "".join(pieces).strip()
