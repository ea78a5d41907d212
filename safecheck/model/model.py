"""The `Model`: an SDE with its safe set, start and claims."""

from __future__ import annotations

import copy
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

from safecheck.errors import SafecheckWarning
from safecheck.model.algebra.expressions import Expr
from safecheck.model.emptiness import contradictory
from safecheck.model.limits import MAX_CHARACTERS
from safecheck.model.parsing.building import Builder
from safecheck.model.parsing.claims import read_claim, read_quantity
from safecheck.model.parsing.doubts import doubts
from safecheck.model.parsing.fields import Data, checked
from safecheck.model.parsing.meaning import Scope
from safecheck.model.parsing.overrides import overridden
from safecheck.model.parsing.places import Origin, Text, listed
from safecheck.model.parsing.reader import read
from safecheck.model.parsing.state_space import linear_model
from safecheck.model.quantities import Claim, Moment, Quantity
from safecheck.model.sde import Sde
from safecheck.model.sides import StartError
from safecheck.model.start import may_start_unsafe, starts_safe
from safecheck.model.undefined import check_domain, check_unsafe_start


class Model:
    """An immutable model. The arguments are the keys of a model file, and mean the same.

    A number may be an int, a Fraction, a Decimal, a float (which means its shortest decimal form, so 0.1 is 1/10) or
    an expression as text. `sde` is the model's mathematical content, and `uncertain` names its interval parameters.
    """

    sde: Sde
    claims: tuple[Claim, ...]
    uncertain: tuple[str, ...]
    name: str
    description: str
    path: str | None
    _data: Data
    _origin: Origin
    _values: Mapping[str, Expr]

    def __init__(
        self,
        dynamics: Sequence[str],
        safe: Sequence[str] | Mapping[str, str],
        initial: Mapping[str, Any],
        *,
        parameters: Mapping[str, Any] | None = None,
        definitions: Mapping[str, Any] | None = None,
        disturbances: Mapping[str, Any] | None = None,
        jumps: Mapping[str, Any] | None = None,
        starts: Sequence[str] = (),
        horizon: Any = None,
        claims: Sequence[str] = (),
        calculus: str | None = None,
        name: str = "",
        description: str = "",
    ) -> None:
        data = {"dynamics": dynamics, "safe": safe, "initial": initial, "parameters": parameters, "jumps": jumps}
        data |= {"definitions": definitions, "horizon": horizon, "claims": claims, "calculus": calculus}
        data |= {"disturbances": disturbances, "starts": starts, "name": name, "description": description}
        self._build(data, Origin())

    def _build(self, raw: object, origin: Origin, warn: bool = True) -> Model:
        data = checked(raw, origin)
        built = Builder(data, origin)
        _check_geometry(built)
        for doubt in doubts(built, data, origin) if warn else ():
            warnings.warn(doubt, SafecheckWarning, stacklevel=3)
        vars(self).update(
            sde=built.sde,
            claims=built.claims,
            uncertain=built.uncertain,
            name=data.get("name", ""),
            description=data.get("description", ""),
            path=origin.path,
            _data=data,
            _origin=origin,
            _values=built.scope.values,
        )
        return self

    @classmethod
    def from_data(cls, data: Mapping[str, Any], *, warn: bool = True) -> Model:
        """The model for a table with the keys of a model file. It need not be trusted. `warn` covers doubtful text."""
        return cls.__new__(cls)._build(data, Origin(), warn)

    @classmethod
    def from_sympy(cls, states: Any, drift: Any, diffusion: Any, *, safe: Any, initial: Any, **others: Any) -> Model:
        """The model `d states = drift dt + diffusion dW`, from SymPy symbols and matrices.

        `diffusion` has a row for each state and a column for each noise. It and `drift` may be tables by state. The
        other arguments are those of `Model`, and may hold SymPy symbols, expressions and inequalities. A symbol named
        t is the time. A symbol's assumptions, such as positive=True, must hold wherever paths run.
        """
        from safecheck.model.parsing.assumptions import guarded
        from safecheck.model.parsing.symbolic import Writer

        writer = Writer()
        data = checked(writer.model(states, drift, diffusion, {"safe": safe, "initial": initial, **others}), Origin())
        for doubt in writer.doubts:
            warnings.warn(doubt, SafecheckWarning, stacklevel=2)
        return cls.from_data(guarded(data, Builder(data, Origin()), writer.symbols))

    @classmethod
    def from_state_space(
        cls,
        A: Any,
        B: Any = None,
        K: Any = None,
        *,
        noise: Any,
        safe: Any,
        initial: Any,
        saturation: Any = None,
        states: Any = None,
        inputs: Any = None,
        **others: Any,
    ) -> Model:
        """The model `dx = (A x + B u) dt + noise dW`, with `u = -K x`.

        `A` is a matrix (states, states), or a continuous-time python-control or SciPy system, which brings its own `B`
        (states, inputs). `K` is (inputs, states), and `noise` is (states, noises). An entry may be text, such as the
        name of a parameter. Without `K`, an input is 0 unless a parameter, definition or disturbance has its name.

        `saturation` is a limit on |u|, or for each input a limit, a pair (low, high) or None. `states` and `inputs`
        are lists of names: by default the system's own, or x0, x1, ... and u0, u1, ... `initial` may be a vector. The
        other arguments are those of `Model`.
        """
        names, others = {"states": states, "inputs": inputs}, {"safe": safe, "initial": initial, **others}
        return cls.from_data(linear_model(A, B, K, noise, saturation, names, others))

    def to_data(self) -> dict[str, Any]:
        """The model as text, lists and tables, fit for JSON. Numbers are text, so nothing is rounded."""
        return copy.deepcopy(self._data)

    def with_values(self, values: Mapping[str, Any]) -> Model:
        """A copy with new values for parameters, disturbances, rates of jumps, starts, or "horizon" (None for none)."""
        return type(self).__new__(type(self))._build(*overridden(self._data, self._origin, values), warn=False)

    def with_data(self, data: Mapping[str, Any]) -> Model:
        """A model from a changed copy of `to_data`, whose errors still name this model's file."""
        return type(self).__new__(type(self))._build(data, Origin(self.path), warn=False)

    def quantity(self, quantity: str | Quantity) -> Quantity:
        """Read a quantity such as "P(tau <= 1)", and check it against this model."""
        return read_quantity(self._text(quantity, "quantity"), self.sde, Scope(self._values))

    def claim(self, claim: str | Claim) -> Claim:
        """Read a claim such as "E[tau] >= 0.9", and check it against this model."""
        return read_claim(self._text(claim, "claim"), self.sde, Scope(self._values))

    def quantities(self) -> tuple[Quantity, ...]:
        """The distinct quantities of the claims, or E[tau] if there are no claims."""
        return tuple(dict.fromkeys(claim.quantity for claim in self.claims)) or (Moment(1),)

    def _text(self, value: object, role: str) -> Text:
        place = f"{self.path}: {role}" if self.path else role
        if not isinstance(value, str | Quantity | Claim) or len(str(value)) > MAX_CHARACTERS:
            cause = f"expected text of at most {MAX_CHARACTERS:,} characters"
            raise Text("", place).error(cause, 'A quantity reads "E[tau]", and a claim "E[tau] >= 0.9".')
        return Text(str(value), place)

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("a Model cannot be changed; with_values makes a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._content() == other._content()

    def __hash__(self) -> int:
        return hash(self._content())

    def _content(self) -> tuple[object, ...]:
        return self.sde, self.claims, self.name, self.description

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{key}={value!r}' for key, value in self._data.items())})"


def load(path: str | os.PathLike[str], set: Mapping[str, Any] | None = None) -> Model:
    """Read a model file. `set` replaces values as `Model.with_values` does."""
    raw, origin = read(os.fsdecode(path))
    if set:
        raw, origin = overridden(checked(raw, origin), origin, set)
    return Model.__new__(Model)._build(raw, origin)


def _check_geometry(built: Builder) -> None:
    """Refuse a start on both sides of the boundary, a term that is undefined in the safe set, and an empty safe set."""
    try:
        safe = starts_safe(built.sde)
    except StartError as error:
        node = built.starts[0] if error.condition is None else built.conditions[error.condition]
        raise node.error(error.cause, error.remedy) from None
    if safe:
        if may_start_unsafe(built.sde):
            check_unsafe_start(built.sde, built.requirements)
        check_domain(built.sde, built.uncertain, built.requirements)
    elif culprits := contradictory([condition.region for condition in built.sde.conditions]):
        *others, last = (built.conditions[index] for index in culprits)
        cause = f"this condition contradicts {listed(o.written for o in others)}" if others else "this never holds"
        remedy = "All conditions must hold at once. Check their directions, and join alternatives with 'or'."
        raise last.error(f"the safe set is empty{'' if built.sde.autonomous else ' at t = 0'}: {cause}", remedy)
    else:
        check_unsafe_start(built.sde, built.requirements)
