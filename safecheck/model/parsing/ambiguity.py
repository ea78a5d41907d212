"""Text that the grammar could read, but that a person may well have meant otherwise. It is refused."""

import itertools
import re
import unicodedata
from collections.abc import Iterable

from safecheck.model.parsing.calls import ARGUMENTS, function_named
from safecheck.model.parsing.grammar import Node
from safecheck.model.parsing.places import Text, quoted
from safecheck.model.parsing.tokens import DASHES, LINE_BREAKS, normal_name, tokenize

_DECIMAL_COMMA = re.compile(r"[0-9],[0-9]")
_DECIMAL_DOT = re.compile(r"[0-9]·[0-9]")
# Characters that are another way to type a letter or a digit, and never a letter of their own.
_TYPOGRAPHY = re.compile(r"FULLWIDTH|MICRO SIGN|LATIN SMALL LIGATURE|SUBSCRIPT|MATHEMATICAL ITALIC (SMALL|CAPITAL)")


def refuse_ambiguity(root: Node) -> None:
    """Raise InputError for the first part of the syntax that has two readings."""
    for node in root.walk():
        match node.kind:
            case "chain":
                _check_chain(node)
            case "sum":
                _check_sum(node)
            case "product":
                _check_product(node)
            case "call":
                _check_call(node)


def _check_chain(node: Node) -> None:
    """`x < 2`, and `-1 < y` on the next line, would be the chain `x < 2 - 1 < y`."""
    for side in node.parts[1:-1]:
        for left, right in itertools.pairwise(side.parts if side.kind == "sum" and not side.bracketed else ()):
            if _breaks_before_sign(left, right):
                raise node.text.error(
                    "a line break stands here, so this could be one condition or two",
                    "For two, put 'and' between them or give each its own quotes. For one, put the sum in brackets.",
                    left.end,
                    right.end,
                )


def _breaks_before_sign(left: Node, right: Node) -> bool:
    return bool(re.match(f"[^-+{DASHES}\u2212]*[{LINE_BREAKS}]", left.text.string[left.end : right.start]))


def _check_sum(node: Node) -> None:
    shares = [part for part in node.parts if part.kind == "number" and part.word.endswith("%")]
    if shares and any(part.word != "1" and part not in shares for part in node.parts):
        remedy = "Write k*(1 + 5%) for a share of k, or k + 0.05."
        raise shares[0].error("this percentage could be a number or a share of the other term", remedy)


def _check_product(node: Node) -> None:
    for left, right in itertools.pairwise(node.parts):
        number = left.parts[0] if left.kind == "minus" else left
        is_split = number.kind == right.kind == "number" and (number.word + right.word).isdigit()
        if is_split and _DECIMAL_DOT.match(node.text.string, left.end - 1):
            raise node.error("this raised dot could be a decimal point", "Write 2.5 for a decimal, or 2*5.")


def _check_call(node: Node) -> None:
    fewest = ARGUMENTS[str(function_named(node.word))][0]
    if len(node.parts) > fewest and any(_DECIMAL_COMMA.match(node.text.string, p.end - 1) for p in node.parts[:-1]):
        remedy = "Write decimals with a point, as in 0.5, and a space after a comma between arguments."
        raise node.error("this comma could be a decimal comma", remedy)


def refuse_two_numbers(value: Node) -> None:
    """Two rising numbers with a typographic dash between them may be a range, and so may numbers on two lines."""
    bare = [part.parts[0] if part.kind == "minus" else part for part in value.parts]
    if value.kind == "sum" and not value.bracketed and all(part.kind == "number" for part in bare):
        left, right = value.parts[:2]
        first, second = (float(part.word.rstrip("%")) for part in bare[:2])
        is_rising = len(bare) == 2 and (left.kind == "minus" or first < second)
        has_dash = any(character in DASHES for character in value.text.string[left.end : right.start])
        if (is_rising and has_dash) or any(map(_breaks_before_sign, value.parts, value.parts[1:])):
            cause = "these numbers, with a dash or a line break between them, could be a range or a sum"
            raise value.error(cause, "Write an interval as [low, high], and a difference as (1 - 2).")


def refuse_merged_names(texts: Iterable[Text]) -> None:
    """Unicode makes one name of ϕ and φ, or of a bold x and x. Either is fine, but both may be meant as two."""
    seen = {"t": "t", "pi": "pi", "dt": "dt"}
    for text in texts:
        for token, following in itertools.pairwise(tokenize(text)):
            if token.kind == "name":
                written = "".join(map(_letter, text.string[token.start : token.end]))
                written = "pi" if written == "π" else unicodedata.normalize("NFC", written)
                written = written[1:] if following.value == "=" else written  # The state in dx = ...
                if (other := seen.setdefault(normal_name(written), written)) != written:
                    cause = f"{quoted(written)} and {quoted(other)} are the same name in Unicode"
                    raise text.error(cause, "Spell them alike, or rename one.", token.start, token.end)


def _letter(character: str) -> str:
    is_typography = _TYPOGRAPHY.search(unicodedata.name(character, "")) or character == "ℎ"
    return unicodedata.normalize("NFKC", character) if is_typography else character
