"""Few arguments of which many are whole combinations, so that sin(2*x) and sin(x + y) need no states of their own."""

from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq_mat

from safecheck.model.algebra.expressions import ONE, Expr, Power, Product, Sum, add, split_coefficient, terms_of
from safecheck.proof.enclosures.polynomials import fraction, rational

# A combination becomes a polynomial of degree sum(|multiples|). Past this, new states cost less than the degree.
MAX_DEGREE = 6
_MAX_TERMS = 200


@dataclass(frozen=True)
class Combination:
    """The argument `phase + sum(n * base)` over `multiples`, where the phase is constant."""

    multiples: tuple[tuple[int, Expr], ...]
    phase: Expr


def combinations(arguments: Iterable[Expr]) -> dict[Expr, Combination]:
    """Write each argument over shared bases. The choice of bases affects size only: each result is checked."""
    bases: list[Expr] = []
    rows: dict[Expr, list[Fraction]] = {}
    for argument in sorted(set(arguments), key=lambda a: (len(terms_of(expanded(a))), len(a.text), a.text)):
        for chosen in (*([i] for i in range(len(bases))), list(range(len(bases)))):
            if (solution := _solve(argument, [bases[i] for i in chosen])) is None:
                continue
            shares = dict(zip(chosen, solution, strict=True))
            row = [shares.get(i, Fraction(0)) for i in range(len(bases))]
            refined = {a: [n * s.denominator for n, s in zip(r, row, strict=True)] for a, r in rows.items()}
            refined[argument] = [Fraction(share.numerator) for share in row]
            if all(sum(map(abs, r)) <= MAX_DEGREE for r in refined.values()):
                bases, rows = [base / s.denominator for base, s in zip(bases, row, strict=True)], refined
                break
        else:
            rows = {a: [*r, Fraction(0)] for a, r in rows.items()}
            rows[argument] = [*[Fraction(0)] * len(bases), Fraction(1)]
            bases.append(argument)
    return {argument: _checked(argument, row, bases) for argument, row in rows.items()}


def _checked(argument: Expr, row: list[Fraction], bases: list[Expr]) -> Combination:
    """The phase is whatever is left over, so the combination is right as soon as that is constant."""
    multiples = tuple((int(n), base) for n, base in zip(row, bases, strict=True) if n)
    phase = add(expanded(argument), *(-n * expanded(base) for n, base in multiples))
    return Combination(((1, argument),), add()) if phase.names else Combination(multiples, phase)


def _solve(argument: Expr, bases: list[Expr]) -> list[Fraction] | None:
    """Rational multiples of the bases that add up to the argument, constants aside."""
    columns = [{m: c for c, m in map(split_coefficient, terms_of(expanded(e))) if m.names} for e in (*bases, argument)]
    monomials = sorted({monomial for column in columns for monomial in column}, key=str)
    entries = [rational(column.get(monomial, Fraction(0))) for monomial in monomials for column in columns]
    echelon, rank = fmpq_mat(len(monomials), len(columns), entries).rref()
    solution = [Fraction(0)] * len(bases)
    for row in echelon.tolist()[:rank]:
        pivot = next(i for i, entry in enumerate(row) if entry)
        if pivot == len(bases):
            return None
        solution[pivot] = fraction(row[-1])
    return solution


def expanded(expr: Expr) -> Expr:
    """The same value with products of sums multiplied out, as far as the result stays short."""
    match expr:
        case Sum(terms):
            return add(*map(expanded, terms))
        case Product(factors):
            parts = [expanded(factor) for factor in factors]
        case Power(Sum() as base, exponent) if exponent.denominator == 1 and exponent > 0:
            parts = [expanded(base)] * exponent.numerator
        case _:
            return expr
    product: Expr = ONE
    for part in parts:
        if len(terms_of(product)) * len(terms_of(part)) > _MAX_TERMS:
            return expr
        product = add(*(a * b for a in terms_of(product) for b in terms_of(part)))
    return product
