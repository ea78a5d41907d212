"""One state with a deadline: solve the backward equation by collocation, with a margin that covers its errors.

Times here are fractions of the deadline, and `s` is the time that remains. No semidefinite program is needed.
"""
