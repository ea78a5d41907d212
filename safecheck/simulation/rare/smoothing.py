"""A diffusion that spreads like a model with jumps. It only ranks paths and starts, and nothing is estimated on it."""

from dataclasses import replace

from safecheck.model.algebra.expressions import ZERO, add, call
from safecheck.model.sde import Sde


def smoothed(sde: Sde) -> Sde:
    """Each jump becomes a drift and a Brownian motion, with the same mean and covariance."""
    equations = sde.equations
    for state, own in equations.items():
        sizes = [(jump.rate, dict(jump.sizes).get(state, ZERO)) for jump in sde.jumps]
        equations[state] = own._replace(
            drift=add(own.drift, *(rate * size for rate, size in sizes)),
            diffusion=(*own.diffusion, *(call("sqrt", rate) * size for rate, size in sizes)),
        )
    noises = (*sde.noises, *(f"d{jump.name}" for jump in sde.jumps))
    return replace(sde.with_equations(equations), noises=noises, jumps=())
