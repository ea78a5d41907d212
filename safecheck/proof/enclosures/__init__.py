"""Exact polynomials, and polynomials within a proved distance of an expression."""
