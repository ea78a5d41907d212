"""Exact lower bounds for a function on a patch. Any witness gives a true bound; a good one gives a tight bound."""

from fractions import Fraction
from functools import lru_cache

from flint import fmpq_mpoly, fmpz, fmpz_mat

from safecheck.errors import InvalidCertificate
from safecheck.proof.enclosures.enclosure import Enclosure, enclose
from safecheck.proof.enclosures.polynomials import Exponents, chebyshev, chebyshev_sum, rational, ring
from safecheck.proof.spline.data import Basis, Polynomial, Squares, Witness
from safecheck.proof.spline.patches import Patch


def least_value(function: Enclosure, patch: Patch, witness: Witness, bits: int) -> Fraction:
    """A number that the function is at least, everywhere on the patch."""
    if (len(witness.inequalities), len(witness.equalities)) != (len(patch.inequalities), len(patch.equalities)):
        raise InvalidCertificate("a witness does not match the constraints of its patch")
    for expr, (polynomial, squares) in zip(patch.inequalities, witness.inequalities, strict=True):
        multiplier = expanded(polynomial)
        # Raised until it is provably not negative, so that the product is not negative on the patch.
        multiplier -= rational(min(_least_on_box(Enclosure.exact(multiplier), squares), Fraction(0)))
        function -= Enclosure.exact(multiplier) * enclose(expr, patch.box, bits)
    for expr, polynomial in zip(
        patch.equalities, witness.equalities, strict=True
    ):  # These products vanish on the patch.
        function -= Enclosure.exact(expanded(polynomial)) * enclose(expr, patch.box, bits)
    return _least_on_box(function, witness.squares)


def expanded(polynomial: Polynomial) -> fmpq_mpoly:
    coefficients = dict(zip(polynomial.basis, polynomial.numerators, strict=True))
    return chebyshev_sum(ring(len(polynomial.basis[0])).from_dict(coefficients)) / polynomial.denominator


def _least_on_box(function: Enclosure, squares: tuple[Squares, ...]) -> Fraction:
    """Taking away squares, times weights that are not negative on the unit box, can only lower the function."""
    for block in squares:
        function -= Enclosure.exact(_summed(block))
    return function.interval[0]


def _summed(squares: Squares) -> fmpq_mpoly:
    basis = squares.basis
    context = ring(len(basis[0]))
    factor = fmpz_mat([[0] * (len(basis) - len(row)) + row for row in squares.rows]) * _conversion(basis)
    gram = (factor.transpose() * factor).entries()
    total = context.from_dict({m: sum(map(gram.__getitem__, places), fmpz(0)) for m, places in _products(basis)})
    weight = 1 if squares.axis is None else 1 - context.gen(squares.axis) ** 2
    return total * weight / squares.denominator**2


@lru_cache(maxsize=256)
def _conversion(basis: Basis) -> fmpz_mat:
    """The matrix from Chebyshev coefficients to those of the monomials with the same exponents."""
    place = {exponents: i for i, exponents in enumerate(basis)}
    matrix = fmpz_mat(len(basis), len(basis))
    for i, exponents in enumerate(basis):
        for monomial, coefficient in chebyshev(exponents).terms():
            matrix[i, place[tuple(map(int, monomial))]] = coefficient.p
    return matrix


@lru_cache(maxsize=256)
def _products(monomials: Basis) -> list[tuple[Exponents, list[int]]]:
    """For each monomial of a quadratic form, the entries of the Gram matrix that add up to its coefficient."""
    places: dict[Exponents, list[int]] = {}
    for i, left in enumerate(monomials):
        for j, right in enumerate(monomials):
            places.setdefault(tuple(map(int.__add__, left, right)), []).append(i * len(monomials) + j)
    return list(places.items())
