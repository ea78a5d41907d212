"""Spline proofs for one state with no deadline, by solving the differential equation to many digits."""
