"""Which states act on which. A function of a set of states that nothing else acts on has a generator in those alone."""

import itertools
from collections.abc import Iterable

from safecheck.model.algebra.expressions import TIME
from safecheck.model.regions import inequalities
from safecheck.model.sde import Sde
from safecheck.proof.domain import settled
from safecheck.proof.omission import wild_states
from safecheck.proof.spline.coordinates import System
from safecheck.search.spline.mesh.degrees import bits


def idle_states(sde: Sde) -> tuple[str, ...]:
    """The states that cannot affect the exit, such as the distance driven along a lane."""
    watched = (
        *inequalities(sde.safe_set),
        *sde.start_sides,
        *(requirement.expr for requirement in settled(sde).domain),
    )
    needed = _upstream(sde, (name for expr in watched for name in expr.names))
    idle = tuple(state for state in sde.states if state not in needed)
    wild = _upstream(sde, wild_states(sde, idle))
    return tuple(state for state in idle if state not in wild) if needed else ()


def subsystems(system: System, with_clock: bool) -> tuple[int, ...]:
    """Sets of axes, as bits, such that each state and each condition lies within one with all that acts on it.

    The clock joins each of them if `with_clock`, and otherwise only those that depend on it. Empty if one holds all.
    """
    sde = system.sde
    if system.switches:  # A switch joins the states of its argument, which the equations do not show.
        return ()
    facts = (*inequalities(system.lifetime), *system.identities, *system.ranges)
    clock = [
        state for state, axis in zip(sde.states, system.axes, strict=True) if axis.state == TIME.name and with_clock
    ]
    sets = {_upstream(sde, (*names, *clock)) for names in (*(g.names for g in facts), *([s] for s in sde.states))}
    largest = [own for own in sets if not any(own < other for other in sets)]
    return tuple(sorted(bits(map(sde.states.index, own)) for own in largest)) if len(largest) > 1 else ()


def _upstream(sde: Sde, names: Iterable[str]) -> frozenset[str]:
    """The states among the names, and all that act on them."""
    found = [state for state in set(names) if state in sde.states]
    for state in found:
        k = sde.states.index(state)
        own = (sde.drift[k], *sde.diffusion[k], *itertools.chain.from_iterable(sde.jumps_of(state)))
        acting = {name for expr in own for name in expr.names}
        found += [other for other in sde.states if other in acting and other not in found]
    return frozenset(found)
