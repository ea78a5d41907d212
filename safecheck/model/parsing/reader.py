"""Reading a model file as people save and paste it. `tomllib` parses; this module decodes, tidies and finds lines."""

import codecs
import re
import tomllib
import warnings
from typing import Any

from safecheck.errors import InputError, SafecheckWarning
from safecheck.model.limits import MAX_DIGITS, MAX_FILE_BYTES, MAX_NESTING, MAX_PIECES
from safecheck.model.parsing.fields import Numeral
from safecheck.model.parsing.places import Key, Origin, Text
from safecheck.model.parsing.tokens import INVISIBLE, LINE_BREAKS, MINUS_SIGNS, normal_name

_MARKS = {  # UTF-32 comes first: its little-endian mark starts with that of UTF-16.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Closing quotes are optional, so that an unfinished string is passed on for tomllib to report.
_PIECE = re.compile(
    rf"""(?P<comment>\#[^\n]*+)
    | (?P<space>(?:[^\S\n]|[{INVISIBLE}])++)
    | (?P<string>"{{3}}(?:[^"\\]|\\.|"(?!""))*+(?:"{{3,5}})? | '{{3}}(?:[^']|'(?!''))*+(?:'{{3,5}})?
        | "(?:[^"\\\n]|\\.)*+"? | '[^'\n]*+'?)
    | (?P<curly>[“”„][^“”„"\n]*+[“”"] | [‘’‚][^‘’‚'\n]*+[‘’'])
    | (?P<word>[^\s{INVISIBLE}\#"'“”„‘’‚\[\]{{}}=,.]++)
    | (?P<sign>.)""",
    re.VERBOSE | re.DOTALL,
)
_PLAIN_MINUS = str.maketrans(dict.fromkeys(MINUS_SIGNS, "-"))


def read(path: str) -> tuple[dict[str, Any], Origin]:
    """The file's TOML, with floats as written, and the line of each key."""
    text, guessed = _decoded(_contents(path), path)
    scan = _Scan(path, re.sub(r"\r\r?\n|\r", "\n", text.rstrip("\x1a")))
    if guessed and not scan.ascii:
        message = f"{path}: the file is not UTF-8 and was read as Windows-1252. Save it as UTF-8 if letters look wrong."
        warnings.warn(message, SafecheckWarning, stacklevel=3)
    tidy = "".join(scan.pieces)
    try:
        return tomllib.loads(tidy, parse_float=Numeral), Origin(path, scan.places)
    except tomllib.TOMLDecodeError as error:
        raise _explained(str(error), tidy, path) from None


def _contents(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            contents = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise Text("", path).error(f"cannot read the file: {reason}", "Give the path of a model file.") from None
    if len(contents) > MAX_FILE_BYTES:
        cause = f"the file is larger than the limit of {MAX_FILE_BYTES:,} bytes"
        raise Text("", path).error(cause, "Check that it is a model file.")
    return contents


def _decoded(contents: bytes, path: str) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    encoding = next((name for mark, name in _MARKS.items() if contents.startswith(mark)), None)
    if encoding is None and b"\0" in contents:  # UTF-16 with no mark: the high byte of every ASCII character is zero.
        encoding = "utf-16-le" if contents[1::2].count(0) > contents[::2].count(0) else "utf-16-be"
    try:
        text = contents.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is None:
            # A wrong code page renames letters throughout, or gives text that the grammar refuses.
            return contents.decode("cp1252", errors="replace"), True
        text = "\0"
    if "\0" in text:
        raise Text("", path).error("the file is not readable text", "Save the model as plain text in UTF-8.")
    return text, False


class _Scan:
    """One pass that follows the nesting of keys. Strings and valid TOML keep their meaning."""

    def __init__(self, path: str, text: str) -> None:
        self.pieces: list[str] = []
        self.places: dict[Key, str] = {}
        self.ascii = True
        self._path, self._line = path, 1
        self._table: Key = ()  # The last [header].
        self._open: list[Key] = []  # The current key in each open bracket; in an array it ends with the index.
        self._key: Key = ()
        self._in_key = True
        for match in _PIECE.finditer(text):
            self.pieces.append(self._piece(str(match.lastgroup), match[0]))
            self._line += match[0].count("\n")
            if len(self._open) + len(self._key) > MAX_NESTING:
                raise self._too_large(f"brackets or keys are nested deeper than the limit of {MAX_NESTING}")
            if len(self.pieces) > MAX_PIECES:
                raise self._too_large(f"the file has more than the limit of {MAX_PIECES:,} words and signs")

    def _too_large(self, cause: str) -> InputError:
        return Text("", f"{self._path}:{self._line}").error(cause, "Make the model smaller.")

    def _piece(self, kind: str, piece: str) -> str:
        if kind == "comment":
            if re.search(rf"[{LINE_BREAKS}]\s*+[^\s#]", piece):  # An editor may show what follows as a line of its own.
                cause = "this comment holds a line break that TOML does not count as one"
                raise Text("", f"{self._path}:{self._line}").error(cause, "Replace it with an ordinary line break.")
            return ""
        if kind == "space":
            return " "
        if kind == "sign":
            self._sign(piece)
            return piece
        self.ascii &= not any(character.isalpha() for character in piece if not character.isascii())
        if kind == "curly":
            piece = f'"{piece[1:-1]}"' if piece[0] in "“”„" else f"'{piece[1:-1]}'"
        if self._in_key:
            self._key += (normal_name(piece.strip("\"'")),)
            return f"'{piece}'" if kind == "word" and not piece.isascii() else piece
        if kind == "word" and len(piece) > MAX_DIGITS:
            raise self._too_large(f"a number needs more than the limit of {MAX_DIGITS:,} digits")
        self._note(self._key)
        return piece.translate(_PLAIN_MINUS) if kind == "word" else piece

    def _note(self, key: Key) -> None:
        key = (str(key[0]).lower(), *key[1:]) if key else key
        self.places.setdefault(key, f"{self._path}:{self._line}")

    def _sign(self, sign: str) -> None:
        if self._in_key and sign == "=":
            self._key = (*(self._open[-1] if self._open else self._table), *self._key)
            self._in_key = False
            self._note(self._key)
        elif self._in_key and sign == "]" and self._key:
            self._table, self._key = self._key, ()
            self._note(self._table)
        elif (not self._in_key and sign in "[{") or (self._open and sign == ","):
            if sign != ",":
                self._open.append((*self._key, -1) if sign == "[" else self._key)
            *outer, last = self._open[-1] or ("",)
            if isinstance(last, int):
                self._open[-1] = (*outer, last + 1)
            self._in_key = not isinstance(last, int)
            self._key = () if self._in_key else self._open[-1]
        elif self._open and sign in "]}":
            self._open.pop()
            self._in_key = False
        elif sign == "\n" and not self._open:
            self._key, self._in_key = (), True


def _explained(message: str, text: str, path: str) -> InputError:
    """tomllib's error with its line, and a remedy for the usual slips."""
    lines = text.rstrip().split("\n")
    cause, _, where = message.rpartition(" (at ")
    row, column = map(int, re.findall(r"\d+", where) or (len(lines), len(lines[-1]) + 1))
    line = lines[row - 1] if row <= len(lines) else ""
    before, after = line[: column - 1], line[column - 1 :]
    if re.search(r"\d,\d{0,99}\s{0,9}$", before[-120:]) or (before[-1:].isdigit() and re.match(r",\d", after)):
        cause, remedy = "a number has a decimal comma", "Write decimals with a point, as in 0.5."
    elif line.lstrip().startswith("```"):
        cause, remedy = "this is a Markdown code fence", "Remove the lines that start with ```."
    elif "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
        cause, remedy = "a key is given twice", "Remove or rename one."
    elif re.match(r"\s*\.\d", after) or (before[-1:].isdigit() and after[:1] == "."):
        remedy = "A number needs a digit on both sides of its point, as in 0.5 and 5.0."
    elif "Illegal character" in cause or "Unterminated" in cause:
        remedy = "Close the text with the same straight quote that opens it."
    elif before.count("{") > before.count("}") and after.strip() in ("", "}"):
        remedy = "A table in braces stays on one line, with no comma at its end. For several lines use a [header]."
    elif "Unclosed array" in cause:
        remedy = "Put a comma between entries and ] after the last, and expressions in quotes."
    else:
        remedy = 'Write key = value, with equations and expressions in quotes, as in x = "pi/4".'
    cause = f"not valid TOML: {cause[:1].lower()}{cause[1:200]}"
    return Text(line, f"{path}:{row}").error(cause, remedy, min(column - 1, len(line)), column)
