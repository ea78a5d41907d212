"""Proofs written by hand, and the bounds that the checker derives from them."""

import itertools
import math
from dataclasses import replace
from fractions import Fraction as F

import pytest

from safecheck import InvalidCertificate, Model
from safecheck.model.algebra.expressions import as_expr
from safecheck.proof.enclosures.enclosure import enclose, variable
from safecheck.proof.enclosures.polynomials import chebyshev_coefficients
from safecheck.proof.kinds import proved
from safecheck.proof.spline.checker import system_in
from safecheck.proof.spline.data import Frame, Function, Polynomial, SplineProof, Witness
from safecheck.proof.spline.mesh import Mesh
from safecheck.proof.spline.obligations import obligations_of

x, y = variable(0), variable(1)
UPPER, LOWER = 1, -1
STEADY, TIMED = Frame(timed=False), Frame(timed=True)


def model(dynamics, safe, start, **more):
    return Model(dynamics=dynamics.split(";"), safe=safe, initial=start, **more)


def brownian(start=0, **more):
    return model("dx = dW", ["-1 < x < 1"], {"x": start}, **more)


def polynomial(expr, box):
    series = chebyshev_coefficients(enclose(as_expr(expr), box, 30).polynomial)
    basis = tuple(itertools.product(*(range(max(d, 0) + 1) for d in series.degrees())))
    denominator = math.lcm(*(int(c.q) for c in series.coeffs()))
    return Polynomial(basis, [int(series[e] * denominator) for e in basis], denominator)


def forged(subject, quantity, knots, *functions, frame=STEADY, cells=None, ends=(), bits=30, exteriors=()):
    """A proof with no squares and no multipliers. A function is an expression, or a list with one for each cell."""
    system = system_in(frame, subject.sde, subject.quantity(quantity))
    knots = tuple(tuple(map(F, axis)) for axis in knots)
    cells = cells or tuple(itertools.product(*(range(len(axis) - 1) for axis in knots)))
    mesh = Mesh(knots, cells, tuple(axis.periodic for axis in system.axes), ends)
    zero = polynomial(0, mesh.box(cells[0]))
    patches = [obligation.patch for obligation in obligations_of(system, mesh, exteriors)]
    witnesses = tuple(Witness((), ((zero, ()),) * len(p.inequalities), (zero,) * len(p.equalities)) for p in patches)
    lists = [f if isinstance(f, list) else [f] * len(cells) for f in functions]
    pieces = [tuple(polynomial(e, mesh.box(c)) for e, c in zip(f, cells, strict=True)) for f in lists]
    functions = tuple(Function(p, witnesses) for p in pieces)
    return SplineProof(frame, knots, cells, bits, functions, None, system.formulas, exteriors, ends)


def bound(subject, quantity, sign, *arguments, tail=None, **options):
    proof = replace(forged(subject, quantity, *arguments, **options), tail=tail)
    return proved(subject.sde, subject.quantity(quantity), sign, proof)


def refused(reason):
    return pytest.raises(InvalidCertificate, match=reason)
