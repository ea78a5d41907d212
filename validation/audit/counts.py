"""The walls of a state that only takes evenly spaced values lie halfway between two of them."""

import itertools

import sympy

from .text import Junction


def between_values(condition: Junction | sympy.Expr, x: sympy.Symbol, start: sympy.Expr, sizes: list, cases):
    """The condition with each inequality in x alone written as intervals. `cases` splits one at its kinks."""
    if isinstance(condition, Junction):
        return condition._replace(parts=tuple(between_values(g, x, start, sizes, cases) for g in condition.parts))
    pieces, spacing = cases(condition), sympy.gcd_list([*sizes, 0])
    if condition.free_symbols != {x} or not all(g.is_polynomial(x) and sympy.degree(g, x) <= 2 for g in pieces):
        return condition
    roots = [root for g in pieces for root in sympy.roots(g, x) if root.is_real]
    if not roots or not all(root.is_Rational for root in roots):
        return condition
    steps = sorted({sympy.floor((root - start) / spacing) + k for root in roots for k in (-1, 0, 1)})
    values, intervals = [start + step * spacing for step in steps], []
    for holds, run in itertools.groupby(values, lambda value: bool(condition.subs(x, value).is_positive)):
        first, *_, last = 2 * list(run)
        sides = [x - first + spacing / 2] * (first != values[0]) + [last + spacing / 2 - x] * (last != values[-1])
        intervals += [Junction(True, tuple(sides))] * holds
    return Junction(False, tuple(intervals)) if intervals and intervals[0].parts else condition
