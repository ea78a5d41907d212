"""A spline proof in the certificate file. docs/format.md specifies it."""

from typing import Any

from safecheck.model.algebra.expressions import Expr, Symbol
from safecheck.model.parsing.grammar import parse
from safecheck.model.parsing.meaning import Scope
from safecheck.model.parsing.places import Text
from safecheck.proof.body import Body
from safecheck.proof.reading import MAX_BITS, Tables, each, integer, integers, rational, require, typed
from safecheck.proof.spline.data import Basis, Exterior, Frame, Function, Polynomial, SplineProof, Squares, Witness

MAX_DEGREE = 64
MAX_VARIABLES = 16
MAX_BASIS = 8000
MAX_SQUARES_BASIS = 600
MAX_GRAM_ENTRIES = 10**7
MAX_FUNCTIONS = 64
MAX_ENCLOSURE_BITS = 160
MAX_EXTERIORS = 32
MAX_SPEEDUP = 10**9
MAX_FORMULA = 20_000

_FORMAT_2_BITS = 48


def format_of(proof: SplineProof) -> int:
    is_new = proof.exteriors or proof.ends or proof.bits > _FORMAT_2_BITS or (proof.tail and format_of(proof.tail) == 3)
    frame = proof.frame
    return 3 if is_new or frame.unreached or frame.body or frame.speedup > 1 else 2 if frame.ignored else 1


def encode(proof: SplineProof, tables: Tables) -> dict[str, Any]:
    positions = {basis: i for i, basis in enumerate(tables["bases"])}

    def polynomial(value: Polynomial | Squares) -> dict[str, Any]:
        return vars(value) | {"basis": positions.setdefault(value.basis, len(positions))}

    def witness(value: Witness) -> dict[str, Any]:
        return {
            "squares": list(map(polynomial, value.squares)),
            "above": [(polynomial(m), list(map(polynomial, squares))) for m, squares in value.inequalities],
            "on": list(map(polynomial, value.equalities)),
        }

    functions = [
        {"pieces": list(map(polynomial, function.pieces)), "witnesses": list(map(witness, function.witnesses))}
        for function in proof.functions
    ]
    tables["bases"] = list(positions)
    return {
        "frame": _written_frame(proof.frame),
        "axes": proof.axes,
        "knots": [list(map(str, axis)) for axis in proof.knots],
        "cells": proof.cells,
        **({"ends": proof.ends} if proof.ends else {}),
        "bits": proof.bits,
        "functions": functions,
        "tail": proof.tail and encode(proof.tail, tables),
    } | ({"exteriors": list(map(_written, proof.exteriors))} if proof.exteriors else {})


def _written_frame(frame: Frame) -> dict[str, Any]:
    """Keys that format 1 lacks stand only where they are used."""
    first = ("timed", "augmented", "periodic")
    data = {key: value for key, value in vars(frame).items() if key in first or value != getattr(Frame, key)}
    if frame.body:
        data["body"] = vars(frame.body) | {"pairs": [list(map(str, pair)) for pair in frame.body.pairs]}
    return data


def _body(data: Any) -> Body:
    def names(items: Any) -> tuple[str, ...]:
        return each(items, lambda name: typed(name, str))

    pairs = tuple((x, y, rational(cx), rational(cy)) for x, y, cx, cy in each(data["pairs"], names))
    noises = tuple((i, j) for i, j in each(data["noises"], names))
    return Body(typed(data["heading"], str), pairs, names(data["angles"]), noises)


def _written(exterior: Exterior) -> dict[str, Any]:
    return {
        "inner": [[None if end is None else str(end) for end in ends] for ends in exterior.inner],
        **{key: list(map(str, getattr(exterior, key))) for key in ("centre", "functions", "floors")},
        "fall": str(exterior.fall),
    }


def _exterior(data: Any) -> Exterior:
    inner = [each(ends, lambda end: None if end is None else rational(end)) for ends in typed(data["inner"], list)]
    centre, floors = each(data["centre"], rational), each(data["floors"], rational)
    functions = each(data["functions"], _formula)
    return Exterior(tuple((low, high) for low, high in inner), centre, functions, floors, rational(data["fall"]))


def _side(data: Any) -> tuple[str, int]:
    require(len(typed(data, list)) == 2 and typed(data[1], int) in (-1, 1), "a side is not a state with 1 or -1")
    return typed(data[0], str), data[1]


def _formula(text: Any) -> Expr:
    require(len(typed(text, str)) <= MAX_FORMULA, "a formula is too long")
    node = parse(Text(text, "a formula"))
    return Scope({name.word: Symbol(name.word) for name in node.name_nodes() if name.word != "pi"}).expression(node)


def decode(data: Any, tables: Tables) -> SplineProof:
    return _Reader(each(tables["bases"], _basis)).proof(data)


def _basis(data: Any) -> Basis:
    require(0 < len(data) <= MAX_BASIS and 0 < len(data[0]) <= MAX_VARIABLES, "a basis is empty or too large")
    basis = each(data, lambda row: each(row, lambda degree: integer(degree, 0, MAX_DEGREE, "a degree")))
    members = set(basis)
    require(len(members) == len(basis) and len(set(map(len, basis))) == 1, "a basis is ragged or has repeats")
    lowered = ((*e[:k], d - 1, *e[k + 1 :]) for e in basis for k, d in enumerate(e) if d)
    require(members.issuperset(lowered), "a basis skips a degree")
    return basis


class _Reader:
    """Reads one proof, whose polynomials refer to `bases` by position. It checks shapes and limits, and no more."""

    def __init__(self, bases: tuple[Basis, ...]) -> None:
        self.bases = bases
        self.variables = 0
        self.gram_entries: dict[int, int] = {}

    def proof(self, data: Any, is_tail: bool = False) -> SplineProof:
        require(not is_tail or data["tail"] is None, "a tail has a tail")
        tail = None if data["tail"] is None else self.proof(data["tail"], is_tail=True)
        timed, augmented = (typed(data["frame"][key], bool) for key in ("timed", "augmented"))
        periodic, ignored = data["frame"]["periodic"], data["frame"].get("ignored", [])
        periodic, ignored = (each(names, lambda name: typed(name, str)) for names in (periodic, ignored))
        body = _body(data["frame"]["body"]) if "body" in data["frame"] else None
        speedup = integer(data["frame"].get("speedup", 1), 1, MAX_SPEEDUP, "the clock's speed-up")
        unreached = each(data["frame"].get("unreached", []), _side)
        frame = Frame(timed, augmented, periodic, ignored, unreached, body, speedup)
        knots = each(data["knots"], lambda axis: each(axis, rational))
        self.variables = integer(len(knots), 1, MAX_VARIABLES, "the number of variables")
        cells, ends = (each(own, lambda cell: tuple(integers(cell))) for own in (data["cells"], data.get("ends", [])))
        integer(len(data["functions"]), 1, MAX_FUNCTIONS, "the number of functions")
        axes = each(data.get("axes", []), lambda text: None if text is None else typed(text, str))
        functions = each(data["functions"], self.function)
        bits, exteriors = integer(data["bits"], 1, MAX_ENCLOSURE_BITS, "bits"), typed(data.get("exteriors", []), list)
        require(len(exteriors) <= (0 if is_tail else MAX_EXTERIORS), "there are too many exteriors")
        return SplineProof(frame, knots, cells, bits, functions, tail, axes, each(exteriors, _exterior), ends)

    def function(self, data: Any) -> Function:
        return Function(each(data["pieces"], self.polynomial), each(data["witnesses"], self.witness))

    def witness(self, data: Any) -> Witness:
        pairs = each(data["above"], lambda pair: typed(pair, list))
        above = tuple((self.polynomial(multiplier), each(squares, self.squares)) for multiplier, squares in pairs)
        return Witness(each(data["squares"], self.squares), above, each(data["on"], self.polynomial))

    def polynomial(self, data: Any) -> Polynomial:
        basis, denominator = self.basis_and_denominator(data)
        require(len(data["numerators"]) == len(basis), "a polynomial does not fit its basis")
        return Polynomial(basis, integers(data["numerators"]), denominator)

    def squares(self, data: Any) -> Squares:
        basis, denominator = self.basis_and_denominator(data)
        axis = None if data["axis"] is None else integer(data["axis"], 0, self.variables - 1, "an axis")
        rows = list(each(data["rows"], integers))
        fits = 0 < len(rows) <= len(basis) <= MAX_SQUARES_BASIS and max(map(len, rows)) <= len(basis)
        require(fits, "squares do not fit their basis")
        self.gram_entries[data["basis"]] = len(basis) ** 2
        require(sum(self.gram_entries.values()) <= MAX_GRAM_ENTRIES, "squares use too many large bases")
        return Squares(basis, axis, rows, denominator)

    def basis_and_denominator(self, data: Any) -> tuple[Basis, int]:
        basis = self.bases[integer(data["basis"], 0, len(self.bases) - 1, "the number of a basis")]
        require(len(basis[0]) == self.variables, "a basis has the wrong number of variables")
        return basis, integer(data["denominator"], 1, 1 << MAX_BITS, "a denominator")
