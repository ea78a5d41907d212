"""Probabilities too small for plain paths: importance sampling along least-action routes, checked by splitting."""
