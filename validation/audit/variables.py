"""The variables of a spline proof as formulas in the model's states: "Variables" in docs/format.md."""

from typing import NamedTuple

import sympy

from .findings import NotAudited, require
from .model import TIME, Model, Quantity, cases
from .text import Magnitude

WAVES = (sympy.sin, sympy.cos, sympy.tan, sympy.cot)


class Variable(NamedTuple):
    """`formula` is None for a signal. `state` is set if the formula is the clock, or affine in that state alone."""

    formula: sympy.Expr | None
    state: sympy.Symbol | None = None
    periodic: bool = False


def variables(model: Model, quantity: Quantity, proof: dict) -> list[Variable]:
    frame, count = proof["frame"], len(proof["knots"])
    speedup = frame.get("speedup", 1)
    require(type(speedup) is int and (speedup == 1 or (speedup > 1 and frame["timed"])), "the speed-up is not allowed")
    kept = [x for x in model.states if x.name not in frame.get("ignored", [])]
    terms = [*model.terms(kept), *model.allowed.inequalities()]
    used = set().union(*(term.free_symbols for term in terms))
    require(not used & (set(model.states) - set(kept)), "the proof leaves out a state on which the exit depends")
    stated = [text and model.reader.read(text).xreplace(model.placed) for text in proof.get("axes", [])]

    def scaled(x: sympy.Symbol) -> Variable:
        if x == TIME and frame["timed"]:
            share = x / quantity.deadline
            return Variable(share if speedup == 1 else (sympy.exp(share * sympy.log(speedup)) - 1) / (speedup - 1), x)
        if x.name in frame["periodic"] and (length := period(x, terms)):
            return Variable((x - model.start[x][0]) / length, x, True)
        walls = sorted(flat_walls(model, x))
        if all(wall.is_Rational for wall in walls):
            return Variable(x, x)
        return Variable((x - walls[0]) / (walls[-1] - walls[0] or 1), x)

    if frame["augmented"] and stated:  # Any smooth formulas will do, since the generator is derived from them.
        found = [Variable(formula, affine_in(formula)) for formula in stated]
        found[-1] = scaled(TIME) if speedup > 1 else found[-1]
    else:
        found = [scaled(x) for x in kept]
        if frame["augmented"]:
            angle = only_angle(model, terms)
            plain = [term.xreplace({wave(angle): sympy.Dummy() for wave in WAVES}) for term in terms]
            found = [own for own in found if own.state != angle or any(term.has(angle) for term in plain)]
            found += [Variable(sympy.sin(angle)), Variable(sympy.cos(angle))]
        found += [Variable(None)] * stated.count(None)
        if frame["timed"] or TIME in used or len(found) < count:
            found.append(scaled(TIME))
    require(len(found) == count, f"the proof has knots for {count} variables, not for {len(found)}")
    for own, formula in zip(found, stated or [own.formula for own in found], strict=True):
        if own.formula != formula and (None in (own.formula, formula) or not own.formula.equals(formula)):
            raise NotAudited(f"`axes` has {formula} where the frame implies {own.formula}")
    return found


def affine_in(formula: sympy.Expr | None) -> sympy.Symbol | None:
    held = list(formula.free_symbols) if formula is not None else []
    return held[0] if len(held) == 1 and formula.diff(held[0]).is_number else None


def only_angle(model: Model, terms: list[sympy.Expr]) -> sympy.Symbol:
    """The state whose sine and cosine are all that keeps the terms from being polynomials."""
    for x in model.states:
        pair = {sympy.sin(x): sympy.Dummy(), sympy.cos(x): sympy.Dummy()}
        if any(term.has(*pair) for term in terms) and all(term.xreplace(pair).is_polynomial() for term in terms):
            return x
    raise NotAudited("the proof has augmented states, and no `axes` that say which")


def period(x: sympy.Symbol, terms: list[sympy.Expr]) -> sympy.Expr | None:
    waves = {wave for term in terms for wave in term.atoms(*WAVES) if wave.has(x) and wave.args[0].diff(x).is_number}
    if not waves or any(term.xreplace({wave: sympy.Dummy() for wave in waves}).has(x) for term in terms):
        return None
    rates = [abs(wave.args[0].diff(x)) for wave in waves]
    ratios = [sympy.simplify(rate / rates[0]) for rate in rates]
    return 2 * sympy.pi / (rates[0] * sympy.gcd_list(ratios)) if all(ratio.is_Rational for ratio in ratios) else None


def flat_walls(model: Model, x: sympy.Symbol) -> set[sympy.Expr]:
    kinks, mark = [(g, kink) for g in model.safe.inequalities() for kink in g.atoms(Magnitude)], sympy.Dummy()
    guards = [kink.args[0] for g, kink in kinks if not g.xreplace({kink: mark}).diff(mark).is_number]
    every = [*model.walls, *(case for guard in guards for case in cases(guard))]
    own = [g for g in every if g.free_symbols == {x} and g.is_polynomial(x) and sympy.degree(g, x) <= 2]
    return {root for g in own for root in sympy.roots(g, x) if root.is_real}
