"""Exact, immutable expressions, which share their common parts.

Build them with the operators and with `add`, `multiply`, `power` and `call`, never with the node classes: these
functions merge like terms and like factors, so `x - x` is `ZERO` and `sqrt(x)^2` is `x`. Every rewrite keeps the value
wherever the original is defined. Products of sums are not expanded. `str` gives text in the model grammar.

Written out, an expression may be exponentially longer than its graph, so recurse with `fold` or another memo.
Equal nodes have one value at any instant: two `sign(u)` are the same relay, even at u = 0.
"""

from safecheck.model.algebra.expressions.graph import *  # noqa: F403
from safecheck.model.algebra.expressions.nodes import *  # noqa: F403
from safecheck.model.algebra.expressions.rewriting import *  # noqa: F403
