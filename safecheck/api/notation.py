"""Two ways to write a page of mathematics: plain text in the model grammar, and LaTeX."""

import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction

from safecheck.api.shorthand import Shorthand
from safecheck.model.algebra.expressions import (
    Call,
    Expr,
    Number,
    Pi,
    Power,
    Product,
    Sum,
    Symbol,
    split_coefficient,
    unknown_node,
)
from safecheck.text import one_line

Section = tuple[str, Sequence[str]]

_SPECIAL = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}
_LETTERS = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau phi chi psi omega"
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_GREEK = frozenset(f"{_LETTERS} {_CAPITALS}".split())


class Plain:
    """Methods return finished text. Only `words` may be given a user's text."""

    times = "*"
    relations = {"<=": "<=", ">=": ">="}  # noqa: RUF012

    def __init__(self, shorthand: Shorthand) -> None:
        self.shorthand = shorthand

    def words(self, text: str) -> str:
        return one_line(text)

    def formula(self, text: str) -> str:
        """Mark the output of the methods below as mathematics."""
        return text

    def expr(self, expr: Expr) -> str:
        return self.as_it_is(self.shorthand(expr))

    def as_it_is(self, expr: Expr) -> str:
        """An expression that is in shorthand already."""
        calls = expr.names & self.shorthand.calls.keys()
        return re.sub(r"[^ ()*/^+,-]+", lambda word: self._call(word[0]) if word[0] in calls else word[0], str(expr))

    def _call(self, name: str) -> str:
        function, arguments = self.shorthand.calls[name]
        return self._function(function) + self.bracketed(", ".join(map(self.as_it_is, arguments)))

    def _function(self, name: str) -> str:
        return name

    def bracketed(self, text: str) -> str:
        return f"({text})"

    def differential(self, name: str) -> str:
        return f"d{name}"

    def partial(self, names: Sequence[str]) -> str:
        """A derivative of f."""
        return f"f_{names[0]}" if len(names) == 1 else f"f_({','.join(names)})"

    def combination(self, terms: Sequence[tuple[Expr, str]]) -> str:
        """The sum of coefficients times symbols that are written already."""
        text = ""
        for original, symbol in terms:
            coefficient = self.shorthand(original)
            if factor := split_coefficient(coefficient)[0]:
                size = coefficient if factor > 0 else -coefficient
                written = self.bracketed(self.as_it_is(size)) if isinstance(size, Sum) else self.as_it_is(size)
                sign = (" + " if text else "") if factor > 0 else (" - " if text else "-")
                text += sign + (symbol if written == "1" else f"{written}{self.times}{symbol}")
        return text or "0"

    def page(self, sections: Sequence[Section]) -> str:
        return "\n".join(title + "\n" + "".join(f"  {line}\n" for line in lines) for title, lines in sections)


class Latex(Plain):
    """A fragment for the body of a document. It needs no package."""

    times = r"\,"
    relations = {"<=": r"\le", ">=": r"\ge"}  # noqa: RUF012

    def words(self, text: str) -> str:
        return "".join(_escaped(character) for character in one_line(text))

    def formula(self, text: str) -> str:
        return f"${text}$"

    def as_it_is(self, expr: Expr) -> str:
        match expr:
            case Number(value):
                sign, size = "-" * (value < 0), abs(value)
                return (
                    str(value) if size.denominator == 1 else rf"{sign}\frac{{{size.numerator}}}{{{size.denominator}}}"
                )
            case Symbol(name):
                return self._call(name) if name in self.shorthand.calls else self._name(name)
            case Sum(terms):
                first, *rest = map(self.as_it_is, terms)
                return first + "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in rest)
            case Product(factors):
                parts = [self.bracketed(self.as_it_is(f)) if isinstance(f, Sum) else self.as_it_is(f) for f in factors]
                return "-" + self.times.join(parts[1:]) if parts[0] == "-1" else self.times.join(parts)
            case Power(base, exponent) if exponent == Fraction(1, 2):
                return rf"\sqrt{{{self.as_it_is(base)}}}"
            case Power(base, exponent):
                left = self.as_it_is(base)
                return f"{left if isinstance(base, Symbol) else self.bracketed(left)}^{{{exponent}}}"
            case Call(_, argument):
                return expr.row.latex % self.as_it_is(argument)
            case Pi():
                return r"\pi"
        raise unknown_node(expr)

    def _function(self, name: str) -> str:
        return rf"\mathrm{{{name}}}"

    def _name(self, name: str) -> str:
        if name in _GREEK:
            return f"\\{name}"
        return name if len(name) == 1 and name.isascii() and name.isalpha() else rf"\textit{{{self.words(name)}}}"

    def bracketed(self, text: str) -> str:
        return rf"\left({text}\right)"

    def differential(self, name: str) -> str:
        return rf"\mathrm{{d}}{self._name(name)}"

    def partial(self, names: Sequence[str]) -> str:
        return " ".join(rf"\partial_{{{self._name(name)}}}" for name in names) + " f"

    def page(self, sections: Sequence[Section]) -> str:
        return "\n".join(
            f"\\subsection*{{{title}}}\n\\begin{{itemize}}\n"
            + "".join(f"  \\item {line}\n" for line in lines)
            + "\\end{itemize}\n"
            for title, lines in sections
        )


def _escaped(character: str) -> str:
    """A character as LaTeX text. Greek letters become commands, since pdfLaTeX does not read them."""
    match unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", case, "LETTER", letter]:
            name = letter.lower() if case == "SMALL" else letter.title()
            return rf"\ensuremath{{\{name}}}" if name in _GREEK or name == "pi" else character
    return _SPECIAL.get(character, character)
