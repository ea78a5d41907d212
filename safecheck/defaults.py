"""The choices and defaults of a search. They stand apart so that `--help` and `verify` load no search code."""

METHODS = ("auto", "piecewise", "global", "reduced", "original")
DEFAULT_RTOL = 1e-2  # Two figures. Each further one costs several times the time.
DEFAULT_TIME_LIMIT = 120.0  # Seconds: enough for the examples, and short enough for a step of a CI job.
