"""Lists, arrays and matrices from Python, as lists. What has no definite order, or has labels, is refused."""

from collections.abc import Iterator, KeysView, ValuesView
from typing import Any

from safecheck.errors import InputError

SHARED_OR_INDEPENDENT = "Give rows, as in [[a], [b]] for one shared noise or [[a, 0], [0, b]] for independent ones"


def is_list(value: Any) -> bool:
    if isinstance(value, str | bytes | bytearray | memoryview) or hasattr(value, "keys"):
        return False
    if hasattr(value, "tolist"):
        return bool(getattr(value, "shape", True))
    is_indexed = hasattr(value, "__getitem__") and hasattr(value, "__len__") and not hasattr(value, "toarray")
    return is_indexed or isinstance(value, Iterator | KeysView | ValuesView)


def entries(value: Any, role: str) -> list[Any]:
    """The entries of a list, the rows of a matrix, or a scalar by itself. `role` names the value in an error."""
    if is_list(value):
        return list(value.tolist() if hasattr(value, "tolist") else value)
    if getattr(value, "shape", None) == ():
        return [value[()]]
    if hasattr(value, "__len__") and not isinstance(value, str):
        raise InputError(f"{role}: a {type(value).__name__} has no clear reading here. Give a list or a dense matrix.")
    return [value]


def rows(value: Any, role: str) -> list[list[Any]]:
    """A matrix. A flat list is one column."""
    return [entries(row, role) for row in entries(value, role)]


def vector(value: Any, role: str) -> list[Any]:
    """A flat list, a column or a row."""
    found = rows(value, role)
    if len(found) > 1 and any(len(row) != 1 for row in found):
        raise InputError(f"{role}: expected a vector. Give a list, or a matrix with one column.")
    return [entry for row in found for entry in row]


def could_be_diagonal(noise: list[Any]) -> bool:
    """Whether a flat list would mean something else as the diagonal of a noise matrix than as its one column."""
    return sum(not is_list(entry) and entry != 0 for entry in noise) > 1
