"""Options that several commands share, and their validation."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from safecheck.defaults import DEFAULT_RTOL, DEFAULT_TIME_LIMIT, METHODS
from safecheck.errors import InputError

if TYPE_CHECKING:
    from safecheck.model import Model
    from safecheck.model.quantities import Quantity

# A pattern for an end of a range. Its limits keep exact arithmetic on it quick.
DECIMAL = r"\s*([-+]?(?:\d{1,50}\.?\d{0,50}|\.\d{1,50})(?:[eE][-+]?\d{1,3})?)\s*"


def number(text: str, *, zero: bool = False) -> float:
    """A finite number above 0, or from 0 on."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (0 < value < math.inf or (zero and value == 0)):
        raise ValueError(f"{text!r} is not a finite number {'of at least' if zero else 'above'} 0, such as 0.01.")
    return value


def tolerance(text: str) -> float:
    return number(text, zero=True)


def count(text: str) -> int:
    """A whole number above 0, which may be written like 1e6."""
    try:
        if (value := number(text)).is_integer():
            return int(value)
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a whole number above 0.")


def assignments(_context: click.Context, option: click.Parameter, texts: Sequence[str]) -> dict[str, str]:
    """A table from repeated `NAME=VALUE`."""
    table: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise click.BadParameter(f"{text!r} does not have the form {option.metavar}.")
        if name in table:
            raise click.BadParameter(f"{name!r} is given twice. Keep one.")
        table[name] = value
    return table


model = click.argument("path", metavar="MODEL")
json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
values = click.option(
    "--set",
    "values",
    metavar="NAME=VALUE",
    multiple=True,
    callback=assignments,
    help="Replace a parameter, a state's start or the horizon. Repeatable.",
)
quantities = click.option(
    "-q",
    "--quantity",
    "texts",
    metavar="QUANTITY",
    multiple=True,
    help="Such as 'E[tau]' or 'P(tau <= 1)'. Repeatable. By default those of the claims, else E[tau].",
)
degree = click.option("--degree", metavar="K", type=count, help="Fix the polynomial degree.")
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster with this scheduler.")
workers = click.option("--workers", metavar="N", type=count, help="Local workers. By default, enough for all cores.")


def vary(metavar: str, help: str) -> Callable[[Callable[..., Any]], Any]:
    return click.option("--vary", metavar=metavar, multiple=True, required=True, callback=assignments, help=help)


def search(rtol: float = DEFAULT_RTOL, limit_for: str = "each model") -> Callable[[Callable[..., Any]], Any]:
    """The options of `safecheck.search.settings.Settings`. The arguments are for their help."""
    limit_help = f"Time for {limit_for}. [default: {DEFAULT_TIME_LIMIT:g}]"
    method_help = "'reduced' and 'original' are the published forms, and certify nothing."
    options = (
        click.option("--rtol", metavar="R", type=tolerance, help=f"Relative width to reach. [default: {rtol}]"),
        click.option("--atol", metavar="A", type=tolerance, help="Absolute width to reach."),
        click.option("--time-limit", metavar="SECONDS", type=number, help=limit_help),
        click.option("--method", type=click.Choice(list(METHODS)), default="auto", help=method_help),
        degree,
        click.option("--solver", metavar="NAME", help="A solver that CVXPY has, in place of the method's own."),
    )
    return lambda command: functools.reduce(lambda wrapped, option: option(wrapped), reversed(options), command)


def require_apart(vary: dict[str, str], values: dict[str, str], flag: str = "--vary") -> None:
    if both := vary.keys() & values.keys():
        raise InputError(f"{min(both)!r} is given to both --set and {flag}. Keep one.")


def chosen(model: Model, texts: Iterable[str]) -> tuple[Quantity, ...]:
    """The quantities that `-q` names, in order."""
    return tuple(map(model.quantity, texts)) or model.quantities()
