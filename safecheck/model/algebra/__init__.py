"""Exact expressions, and rigorous bounds on their values."""
