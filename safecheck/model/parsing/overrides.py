"""New values for a model's parameters, disturbances, rates of jumps, starts and horizon, as `--set` gives them."""

import copy
import itertools
from collections.abc import Mapping
from typing import Any

from safecheck.errors import InputError
from safecheck.model.parsing.fields import Data
from safecheck.model.parsing.hints import did_you_mean
from safecheck.model.parsing.places import Origin, listed, quoted
from safecheck.model.parsing.tokens import normal_name


def overridden(data: Data, origin: Origin, values: Mapping[str, Any]) -> tuple[Data, Origin]:
    """A copy of checked data with the new values, still unchecked, and an origin that blames them where they fail."""
    if not isinstance(values, Mapping):
        raise InputError(f"the values to set are a table such as {{'k': 2}}, not {values!r:.40}.")
    data, places = copy.deepcopy(data), dict(origin.places)
    tables = ("parameters", "disturbances", "jumps", "initial")
    keys = {name: (table, name) for table in tables for name in data.get(table, ())}
    seen: set[str] = set()
    for written, value in values.items():
        name = normal_name(str(written).strip())
        if name not in (known := [*keys, "horizon"]):
            remedy = f"{did_you_mean(name, known)}These can be set: {listed(known)}."
            raise origin.error((), f"cannot set {quoted(name)}", remedy)
        if name in seen:
            raise origin.error((), f"{quoted(name)} is set twice", "Remove one.")
        seen.add(name)
        key = keys.get(name, (name,))
        if name in keys:
            data[key[0]][name] = _ends(value.strip()) if isinstance(value, str) and _is_interval(value) else value
        else:
            data[name] = value
        places = {old: place for old, place in places.items() if old[: len(key)] != key}
        places[key] = f"{origin.place()}: the value set for {quoted(name)}"
    return data, Origin(origin.path, places)


def _is_interval(text: str) -> bool:
    return text.strip().startswith("[") and text.strip().endswith("]")


def _ends(interval: str) -> list[str]:
    """The parts of `[low, high]`, cut at the commas that stand outside round brackets."""
    cuts, depth = [0], 0
    for index, character in enumerate(interval):
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            cuts.append(index)
    return [interval[start + 1 : end].strip() for start, end in itertools.pairwise([*cuts, len(interval) - 1])]
