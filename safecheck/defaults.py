"""The search methods and the defaults of their options. The command line reads them without loading any search."""

from typing import NamedTuple


class Registration(NamedTuple):
    """`searches` run in order. Each is `module:function` below `safecheck.search`, and follows `method.Method`."""

    searches: tuple[str, ...]
    certified: bool = True


METHODS = {
    "auto": Registration(
        ("collocation.method:search", "marching.method:search", "tube.method:search", "spline.method:either")
    ),
    "piecewise": Registration(("spline.method:piecewise",)),
    "global": Registration(("spline.method:single",)),
    "tube": Registration(("tube.method:search",)),
    "reduced": Registration(("published.method:reduced",), certified=False),
    "original": Registration(("published.method:original",), certified=False),
}
DEFAULT_RTOL = 1e-2  # Two figures. Each further one costs several times the time.
DEFAULT_TIME_LIMIT = 120.0  # Seconds: enough for the examples, and short enough for a step of a CI job.
MARGIN_RTOL = 2e-2  # Of a margin's parameter. Each halving costs one more trial, and the last trials are the slowest.
EXPLAIN_SECONDS = 5.0  # As long as anyone waits for a printout. Only large models lose a part to it.
