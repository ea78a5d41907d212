"""Ito's lemma: between jumps, df = drift_of(f) dt + sum_k noise_of(f)[k] dW_k. The generator adds the jumps."""

from safecheck.model.algebra.expressions import TIME, ZERO, Expr, add, derivative
from safecheck.model.sde import Sde


def covariance(sde: Sde) -> tuple[tuple[Expr, ...], ...]:
    """The diffusion matrix times its transpose."""
    return tuple(
        tuple(add(*(a * b for a, b in zip(left, right, strict=True))) for right in sde.diffusion)
        for left in sde.diffusion
    )


def variance(sde: Sde, state: int) -> Expr:
    """One diagonal entry of the covariance."""
    return add(*(entry * entry for entry in sde.diffusion[state]))


def generator_terms(sde: Sde) -> dict[tuple[int, ...], Expr]:
    """The coefficient of each derivative in the generator, by the states that it differentiates.

    d/dt and the jumps are left out.
    """
    terms: dict[tuple[int, ...], Expr] = {(i,): drift for i, drift in enumerate(sde.drift)}
    for i, row in enumerate(covariance(sde)):
        terms[i, i] = row[i] / 2
        terms.update({(j, i): row[j] for j in range(i)})  # The two halves of a mixed derivative add up.
    return {states: coefficient for states, coefficient in terms.items() if coefficient != ZERO}


def generator(sde: Sde, expr: Expr) -> Expr:
    """The mean rate at which `expr` changes along paths."""
    return add(drift_of(sde, expr), *(jump.rate * (jump.after(expr) - expr) for jump in sde.jumps))


def drift_of(sde: Sde, expr: Expr) -> Expr:
    """The drift of `expr` between jumps, d/dt included."""
    parts = [derivative(expr, TIME.name)]
    for states, coefficient in generator_terms(sde).items():
        part = expr
        for i in states:
            part = derivative(part, sde.states[i])
        parts.append(coefficient * part)
    return add(*parts)


def noise_of(sde: Sde, expr: Expr) -> tuple[Expr, ...]:
    """The coefficient of each noise in the differential of `expr`."""
    gradient = [derivative(expr, state) for state in sde.states]
    return tuple(
        add(*(slope * row[k] for slope, row in zip(gradient, sde.diffusion, strict=True)))
        for k in range(len(sde.noises))
    )
