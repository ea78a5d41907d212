"""Our expressions in SymPy, so that tests can check them with its algebra."""

import sympy

from safecheck.model.algebra.expressions import PI, Call, Number, Power, Product, Sum, Symbol, fold


def to_sympy(expr):
    return fold(expr, _node)


def _node(expr, parts):
    match expr:
        case Number(value):
            return sympy.Rational(value.numerator, value.denominator)
        case Symbol(name):
            return sympy.Symbol(name)
        case Sum():
            return sympy.Add(*parts)
        case Product():
            return sympy.Mul(*parts)
        case Power(_, exponent):
            return parts[0] ** sympy.Rational(exponent.numerator, exponent.denominator)
        case Call("ramp", _):
            return sympy.Max(parts[0], 0)
        case Call("sat", _):
            return sympy.Min(sympy.Max(parts[0], -1), 1)
        case Call():
            return getattr(sympy, expr.row.sympy)(parts[0])
    assert expr == PI
    return sympy.pi
