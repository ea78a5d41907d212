"""Words for errors that are already certain: what was probably meant, and what to write. Nothing here decides.

A hint never offers something that would load with another meaning, such as sin for sinc.
"""

import re
import unicodedata
from collections.abc import Collection, Iterable

from safecheck.model.parsing.places import quoted

Hint = tuple[str, str]  # The cause and the remedy.

_ONE_EACH = 'Give each its own quotes in a list, as in ["first", "second"].'
_NOISES = "Noises are called dW, dW1, dW_gust and so on."
_CORRELATED = "Noises are independent. For a correlation r, write r*dW1 + sqrt(1 - r^2)*dW2 in the place of dW2."
_RANGE = "Write a range as a chain, as in -1 < x < 1."
_DEGREES = "Angles are in radians: write 30*pi/180 for 30 degrees."
_CASES = "Write cases with min, max, clip, abs or sign."
_HORIZON = 'The horizon has no name of its own: write its value, or declare T and set horizon = "T".'
_UNITS = "m km cm mm s sec seconds ms min minutes h hours kg g N Nm Hz V A W J K rad mph"

_CHARACTERS = {
    "|": "Write abs(x) for an absolute value, and 'or' between conditions.",
    "&": "Write 'and' between conditions.",
    "√": "Write sqrt(x).",
    "%": "A percentage is a number followed by %, as in 5%. There is no remainder operator.",
    "°": _DEGREES,
    "∘": 'Write *, and set calculus = "stratonovich".',
    "∞": "Leave out a bound that is infinite.",
    "'": "Write an equation as dx = v*dt.",
    "#": "A comment goes outside the quotes.",
    "∈": _RANGE,
    "±": "Write an interval as [low, high], and a condition as abs(x - centre) < width.",
    ";": f"One text holds one equation, condition or claim. {_ONE_EACH}",
    "\\": "LaTeX is not read: write theta or θ, and sin(x).",
    "@": "There are no matrices: write each entry out, or use Model.from_state_space.",
    **dict.fromkeys("{}", "Group with round brackets."),
    **dict.fromkeys("!≠~¬", "Conditions use <, <=, > and >=. To negate one, turn it round."),
    **dict.fromkeys("?\ufffd", "A character may have been lost in saving: type it again and save the file as UTF-8."),
}
_FORMULAS = {
    "log2": "log(x)/log(2)",
    "log1p": "log(1 + x)",
    "expm1": "exp(x) - 1",
    "cot": "cos(x)/sin(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "asinh": "log(x + sqrt(x^2 + 1))",
    "acosh": "log(x + sqrt(x^2 - 1))",
    "atanh": "log((1 + x)/(1 - x))/2",
    "atan2": "atan(y/x), where x > 0",
    "sigmoid": "(1 + tanh(x/2))/2",
    "relu": "max(x, 0)",
    "maximum": "max(x, y)",
    "minimum": "min(x, y)",
    **dict.fromkeys(("pow", "power"), "x^y"),
    **dict.fromkeys(("hypot", "norm"), "sqrt(x^2 + y^2)"),
    **dict.fromkeys(("sat", "saturate", "clamp"), "clip(x, low, high)"),
    **dict.fromkeys(("heaviside", "step"), "(1 + sign(x))/2"),
}
_KEYS = {
    **dict.fromkeys(("unsafe", "avoid", "obstacles"), "Under 'safe', state the opposite: where paths may be. "),
    **dict.fromkeys(("goal", "target"), "Name the outside of the goal under 'safe', and ask for P(exit = NAME). "),
    **dict.fromkeys(("drift", "diffusion", "noise", "equations"), "Write whole equations under 'dynamics'. "),
    **dict.fromkeys(("correlation", "covariance"), f"{_CORRELATED} "),
    **dict.fromkeys(("params", "constants"), "Constants go under 'parameters'. "),
    **dict.fromkeys(("poisson", "rates", "shocks"), "Poisson processes go under 'jumps'. "),
    "t": "The final time is 'horizon', and constants go under 'parameters'. ",
}


def unknown_key(word: str, keys: Collection[str]) -> str:
    return f"{_KEYS.get(word.lower()) or did_you_mean(word, keys)}The keys are {', '.join(keys)}."


def unexpected_character(string: str, index: int) -> Hint:
    character = string[index]
    owner, member = re.search(r"\w*$", string[max(index - 40, 0) : index]), re.match(r"\.(\w+)", string[index:])
    if owner and owner[0] and member:
        remedy = f"Model text is not Python: write {member[1]} with no module before it. A name holds no dot."
        return f"{quoted(owner[0] + member[0])} is a dotted name", remedy
    shown = quoted(character) if character.isprintable() else f"character U+{ord(character):04X}"
    return f"unexpected {shown}", _CHARACTERS.get(character, "Expressions hold numbers, names, + - * / ^ and brackets.")


def unknown_function(name: str, after: str, functions: Collection[str]) -> Hint:
    """`after` is the text from the bracket on."""
    if re.match(r"\(\s*t\s*\)", after) and name.lower() not in _FORMULAS:
        remedy = f"Write {name} alone: noises, states and definitions vary in time anyway. A product is {name}*t."
        return f"{quoted(name)} takes no argument", remedy
    if name.lower() in ("not", "if", "piecewise", "where"):
        return f"there is no {quoted(name)}", f"{_CASES} To negate an inequality, turn it round."
    if name.lower() in ("normal", "uniform", "gaussian", "gauss", "randn", "rand"):
        remedy = """In 'initial', write x = "normal(mean, sd)" or x = "uniform(low, high)", with nothing around it."""
        return f"{quoted(name)} is no function", f"{remedy} For a random constant k, add a state with dk = 0."
    if name == "in":
        return "there is no 'in'", _RANGE
    formula = _FORMULAS.get(name.lower())
    remedy = f"Write {formula}." if formula else f"{did_you_mean(name, functions)}For a product write {name}*(...)."
    return f"unknown function {quoted(name)}", f"{remedy} The functions are {', '.join(functions)}."


def unknown_name(name: str, declared: Collection[str], jumps: Collection[str]) -> Hint:
    cause, word = f"unknown name {quoted(name)}", name.lower()
    if name in jumps:
        return f"the jump {quoted(name)} has no value", f"To count its jumps, add a state with dn = d{name}."
    if name[0] == "d" and name[1:] in declared and name != "dpi":
        return cause, f"Write out the right-hand side of {quoted(name)} in dt and the noises."
    if name[-2:] in ("dt", "dW") and name[:-2] in declared:
        return cause, f"Write a product with *, as in {name[:-2]}*{name[-2:]}."
    if re.fullmatch(r"d[BZbzwξ](_\w+|[0-9t]*)", name):
        return f"{quoted(name)} is not the name of a noise", _NOISES
    if (meant := did_you_mean(name, (f"d{jump}" for jump in jumps))) or re.fullmatch(r"d[A-Z]\w*", name):
        return cause, f"{meant}Declare a jump with its rate, as in jumps = {{ {name[1:]} = 2 }}. {_NOISES}"
    if word == "horizon" or name == "T":
        return cause, _HORIZON if word == "horizon" else f"Declare constants under 'parameters'. {_HORIZON}"
    if name == "e":
        return cause, "Write exp(x) for a power of Euler's number."
    if word in ("inf", "infinity", "oo"):
        return cause, "Leave out a bound that is infinite."
    return cause, f"{did_you_mean(name, set(declared) - {'t'})}Declare constants under 'parameters'."


def misplaced(left: str, gap: str, right: str, after: str) -> Hint:
    """For the token `right`, which follows a complete expression that ends in `left`. `after` is the rest."""
    word, is_operand = right.lower(), right[0].isalnum() or right[0] in "(._"
    ahead = after if right == "," else right + after
    if re.match(r"\s*d\w+\s*=", ahead):
        return "several equations stand in one text", 'Give each its own quotes, as in ["dx = v*dt", "dv = dW"].'
    if re.match(r"\s*(E|P|Pr)\s*[(\[]\s*(tau|τ|exit)", ahead):
        return "several claims stand in one text", _ONE_EACH
    if word == "in":
        return "there is no 'in'", _RANGE
    if word in ("if", "else", "for", "when") or left == "not":
        return f"there is no {quoted('not' if left == 'not' else right)}", f"{_CASES} To negate, turn the sign round."
    if word in ("deg", "degree", "degrees"):
        return "numbers carry no units", _DEGREES
    if is_operand and len(f"a{gap}b".splitlines()) > 1:
        remedy = f"To continue a line, end it with an operator. Otherwise: {_ONE_EACH[0].lower()}{_ONE_EACH[1:]}"
        return f"a line break stands between {quoted(left)} and {quoted(right)}", remedy
    if _is_number(left) and _is_number(right):
        return f"two numbers in a row, {left} and {right}", "Write a number without gaps, as 1000.5."
    if _is_number(left) and gap and right in _UNITS.split():
        return "numbers carry no units", f"Leave the unit out. If {right} is your own name, write {left}*{right}."
    if is_operand:
        return (
            f"no operator between {quoted(left)} and {quoted(right)}",
            f"Write a product with *, as in {left}*{right}",
        )
    remedies = {
        ")": "Remove it, or add the missing '('.",
        "[": "There are no vectors: give each entry a name, such as x1. Group with round brackets.",
        ",": "Write decimals with a point, as in 0.5, and an interval as [low, high]. Join conditions with 'and'.",
        "=": 'Conditions use <, <=, > and >=. An equation has one =, and a definition is name = "expression".',
    }
    return f"unexpected {quoted(right)}", remedies.get(right, "Group with round brackets, as in (x^2)^3.")


def not_an_equation(string: str) -> Hint:
    if re.search(r"dW\w*\s*[*·×,]?\s*dW|^\s*(corr|cov|E\b)", string.partition("=")[0], re.IGNORECASE):
        return "a correlation cannot be stated as an equation", _CORRELATED
    if re.match(r"\s*d\w+\s*\(\s*t\s*\)", string):
        return "states and noises take no argument", "Leave out (t), as in dx = -x*dt + dW."
    remedy = "Write it with differentials, as in dx = -x*dt + dW; dx/dt = v becomes dx = v*dt."
    return "an equation starts with d, the name of a state, and =", f"{remedy} A formula goes under 'definitions'."


def _is_number(word: str) -> bool:
    return word[0] in "0123456789."


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A question that names the one known word of which `word` is a slip, with a space after it; or nothing."""
    typed = _spelling(word)
    same = [name for name in known if _spelling(name) == typed]
    close = same or [name for name in known if _is_slip(typed, _spelling(name))]
    return f"Did you mean {quoted(close[0])}? " if len(close) == 1 else ""


def _is_slip(typed: str, meant: str) -> bool:
    """Letters doubled or out of order, or in a long word one more or fewer. Another index makes another name."""
    if re.findall(r"\d+", typed) != re.findall(r"\d+", meant) or abs(len(typed) - len(meant)) > 1:
        return False
    shorter, longer = sorted((typed, meant), key=len)
    if len(meant) >= 5 and any(longer[:k] + longer[k + 1 :] == shorter for k in range(1, len(longer))):
        return True
    return set(typed) == set(meant) and typed[:1] == meant[:1]


def _spelling(word: str) -> str:
    """Lower case without underscores, and with Greek letters spelt out, so that 'theta' finds 'θ'."""
    names = ((c, unicodedata.name(c, "")) for c in word[:40] if c != "_")
    return "".join(name.split()[-1] if name.startswith("GREEK") else c for c, name in names).lower()
