"""The keys of a model and the shapes of their values. Checked data holds numbers as text, so it is exact."""

import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from typing import Any

from safecheck.errors import InputError
from safecheck.model.limits import MAX_CHARACTERS, MAX_DIGITS, MAX_ENTRIES, MAX_WORDS
from safecheck.model.parsing import hints
from safecheck.model.parsing.claims import condition_name
from safecheck.model.parsing.places import Key, Origin, brief, listed, quoted
from safecheck.model.parsing.tokens import is_name, normal_name

Data = dict[str, Any]

EXAMPLES = {
    "name": 'name = "Spring"',
    "description": 'description = "A mass on a spring."',
    "dynamics": 'dynamics = ["dx = -x*dt + dW"]',
    "safe": 'safe = ["-1 < x < 1"]',
    "initial": "initial = { x = 0 }",
    "starts": 'starts = ["x^2 + y^2 <= 1"]',
    "parameters": "parameters = { k = 5 }",
    "definitions": 'definitions = { u = "-k*x" }',
    "disturbances": "disturbances = { push = [-0.5, 0.5] }",
    "jumps": "jumps = { N = 2 }",
    "horizon": "horizon = 10",
    "calculus": 'calculus = "stratonovich"',
    "claims": 'claims = ["E[tau] >= 0.9"]',
}
TABLES = {"parameters": "a parameter", "definitions": "a definition", "disturbances": "a disturbance"}
_ENDLESS = ("inf", "infinity", "∞")
_REQUIRED = ("dynamics", "safe", "initial")
_CALCULI = {"ito": "ito", "itô": "ito", "itō": "ito", "stratonovich": "stratonovich"}


class Numeral:
    """A TOML float as it was written. A Python float would round it, and a Fraction of 1e999999999 fill the memory."""

    def __init__(self, written: str) -> None:
        self.written = written.replace("_", "")


def checked(raw: object, origin: Origin) -> Data:
    """A copy of `raw` with every key known, every value of the right shape, and every number as text."""
    if not isinstance(raw, Mapping):
        raise origin.error((), "a model is a table", f"Give it the keys {listed(_REQUIRED)}.")
    keys: dict[str, str] = {}
    for written in raw:
        word = brief(written) if isinstance(written, str) else _kind(written)
        if not isinstance(written, str) or word.lower() not in EXAMPLES:
            raise origin.error((word,), f"unknown key {quoted(word)}", hints.unknown_key(word, EXAMPLES))
        if keys.setdefault(word.lower(), written) != written:
            raise origin.error((word,), f"the key {quoted(word.lower())} is given twice", "Remove one.")
    given = {key: raw[keys[key]] for key in EXAMPLES if key in keys and raw[keys[key]] is not None}
    _refuse_misplaced(given, origin)
    fields = _Fields(origin)
    data = {key: fields.field(key, value) for key, value in given.items()}
    endless = data.get("horizon", "").strip()
    if endless.lower().removeprefix("+") in _ENDLESS and not any(endless in data.get(table, ()) for table in TABLES):
        del data["horizon"]
    for key in _REQUIRED:
        if not data.get(key):
            cause = f"{quoted(key)} is {'empty' if key in data else 'missing'}"
            raise origin.error((key,), cause, f"Write it as in {EXAMPLES[key]}.")
    return {key: value for key, value in data.items() if value}


def _refuse_misplaced(given: Data, origin: Origin) -> None:
    """In TOML, a key below a [header] belongs to that table. A horizon lost this way would change every result."""
    for table, entries in given.items():
        for name in entries if isinstance(entries, Mapping) else ():
            key = name.lower() if isinstance(name, str) else None
            if key in ("disturbances", "jumps") and not isinstance(entries[name], Mapping):
                continue  # Released models may use this as a name.
            if key == "starts" and not _is_condition(entries[name], in_list=table == "safe"):
                continue  # Likewise.
            if key in EXAMPLES and (key not in given or key == "horizon"):
                raise origin.error(
                    (table, name),
                    f"{quoted(name)} stands inside {quoted(table)}, where it is not the model's {key}",
                    f"Move it above the [{table}] header and any other. If it does belong there, give it another name.",
                )


def _is_condition(value: object, in_list: bool) -> bool:
    texts = value if isinstance(value, list | tuple) else [] if in_list else [value]
    return any(isinstance(text, str) and re.search("[<>≤≥]", text) for text in texts)


class _Fields:
    """Reads the values of a model's keys, and counts their text against the limits on one model."""

    def __init__(self, origin: Origin) -> None:
        self._origin = origin
        self._characters = self._words = 0

    def field(self, name: str, value: object) -> Any:
        key = (name,)
        match name:
            case "safe" if isinstance(value, Mapping):
                return dict(self._table(key, value, self._text))
            case "dynamics" | "safe" | "starts" | "claims":
                return self._list(key, value)
            case "initial" | "parameters" | "disturbances":
                return dict(self._table(key, value, self._span))
            case "definitions" | "jumps":
                return dict(self._table(key, value, self._number))
            case "horizon":
                return self._number(key, value)
            case "calculus":
                word = self._text(key, value).strip().lower()
                if word not in _CALCULI:
                    raise self._origin.error(key, f"unknown calculus {quoted(word)}", 'Write "ito" or "stratonovich".')
                return _CALCULI[word]
        return self._text(key, value)

    def _limit_entries(self, key: Key, count: int) -> None:
        if count > MAX_ENTRIES:
            cause = f"{quoted(key[0])} has more than the limit of {MAX_ENTRIES:,} entries"
            raise self._origin.error(key, cause, "Make the model smaller.")

    def _text(self, key: Key, value: object) -> str:
        if not isinstance(value, str):
            raise _wrong(key, value, "text in quotes", self._origin)
        self._characters += len(value)
        if self._characters > MAX_CHARACTERS:
            cause = f"the model's text is longer than the limit of {MAX_CHARACTERS:,} characters"
            raise self._origin.error(key, cause, "Make the model smaller.")
        if re.search("[\ud800-\udfff]", value):
            raise self._origin.error(key, "the text is not valid Unicode", "Type it again.")
        if key[0] in ("name", "description"):
            return str(value)
        self._words += len(re.findall(r"[\w.]+", value))
        if self._words > MAX_WORDS:
            cause = f"the model has more than the limit of {MAX_WORDS:,} numbers and names"
            raise self._origin.error(key, cause, "Make the model smaller.")
        if not value.strip():
            raise self._origin.error(key, "the text is empty", f"Write it as in {EXAMPLES[str(key[0])]}.")
        return str(value)

    def _list(self, key: Key, value: object) -> list[str]:
        entries = [value] if isinstance(value, str) else value
        if not isinstance(entries, list | tuple):
            raise _wrong(key, value, "a list", self._origin)
        self._limit_entries(key, len(entries))
        return [self._text((*key, index), entry) for index, entry in enumerate(entries)]

    def _table(self, key: Key, value: object, read: Callable[[Key, object], Any]) -> Iterator[tuple[str, Any]]:
        if not isinstance(value, Mapping):
            raise _wrong(key, value, "a table", self._origin)
        self._limit_entries(key, len(value))
        seen = set()
        for written, entry in value.items():
            if not isinstance(written, str):
                raise self._origin.error(key, f"a name must be text, not {_kind(written)}", "Put it in quotes.")
            name = self._name((*key, written), self._text((*key, written), written))
            if name in seen:
                raise self._origin.error((*key, written), f"{quoted(name)} is given twice", "Remove or rename one.")
            seen.add(name)
            yield name, read((*key, name), entry)

    def _name(self, key: Key, written: str) -> str:
        if key[0] == "safe":
            name = condition_name(written)
            if name and name.isprintable() and not set(name) & set("()[]") and name == name.strip("'\""):
                return name
            remedy = "Leave out brackets, quotes and control characters."
        elif is_name(written.strip()):
            return normal_name(written.strip())
        else:
            remedy = "A name starts with a letter and holds letters, digits and underscores."
        raise self._origin.error(key, f"{quoted(written)} cannot be a name", remedy)

    def _span(self, key: Key, value: object) -> str | list[str]:
        if not isinstance(value, list | tuple):
            return self._number(key, value)
        if len(value) != 2:
            cause = f"an interval has two ends, but that of {quoted(key[-1])} has {len(value)}"
            raise self._origin.error(key, cause, "Write [low, high], and decimals with a point: [0.1, 0.2].")
        return [self._number((*key, index), end) for index, end in enumerate(value)]

    def _number(self, key: Key, value: object) -> str:
        return self._text(key, value if isinstance(value, str) else number_text(value, key, self._origin))


def number_text(value: object, key: Key, origin: Origin) -> str:
    """A finite number in the model grammar. A float becomes its shortest decimal form."""
    if isinstance(value, bool) or not isinstance(value, Numeral | Decimal | numbers.Real) or _is_duration(value):
        raise _wrong(key, value, "a number, or an expression in quotes", origin)
    if isinstance(value, numbers.Rational):
        if math.log10(max(abs(int(value.numerator)), int(value.denominator))) > MAX_DIGITS:
            cause = f"a number needs more than the limit of {MAX_DIGITS:,} digits"
            raise origin.error(key, cause, "Choose units that make it smaller.")
        return str(value.numerator) if value.denominator == 1 else f"{value.numerator}/{value.denominator}"
    written = value.written if isinstance(value, Numeral) else _shortest(value)
    if "nan" in written.lower() or ("inf" in written.lower() and (key != ("horizon",) or written[0] == "-")):
        raise origin.error(key, f"{brief(written)} is not a finite number", "Give a finite number.")
    return written


def _is_duration(value: object) -> bool:
    """NumPy counts a timedelta64 as an integer, which would drop its unit."""
    return getattr(getattr(value, "dtype", None), "kind", "") == "m"


def _shortest(value: Any) -> str:
    """The shortest decimal that gives the number back. `str` alone may cut a double short, as mpmath does."""
    is_double = isinstance(value, float) or (hasattr(value, "_mpf_") and float(value) == value)
    return repr(float(value)) if is_double else str(value)


def _wrong(key: Key, value: object, expected: str, origin: Origin) -> InputError:
    owner = quoted(key[-1]) if isinstance(key[-1], str) else f"an entry of {quoted(key[-2])}"
    cause = f"{owner} must be {expected}, not {_kind(value)}"
    return origin.error(key, cause, f"Write it as in {EXAMPLES[str(key[0])]}.")


def _kind(value: object) -> str:
    kinds = {bool: "true or false", str: "text", Mapping: "a table", list: "a list", tuple: "a list"}
    if not isinstance(value, bool) and isinstance(value, Numeral | Decimal | numbers.Real) and not _is_duration(value):
        return "a number"
    return next((word for kind, word in kinds.items() if isinstance(value, kind)), type(value).__name__)
