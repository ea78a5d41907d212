"""Running paths from starts that were drawn at random, of which some may not be safe."""

import numpy as np

from safecheck.simulation.clock import Watch
from safecheck.simulation.draws import draws_of
from safecheck.simulation.kernel import FINE, Block, Ends, Tilt
from safecheck.simulation.system import System
from safecheck.simulation.walls import holds


def launched(
    system: System, starts: np.ndarray, length: int, dt: float, rng: np.random.Generator, watch: Watch, *tilt: Tilt
) -> tuple[Ends, int]:
    """The ends of a `Block`, and its steps. A path whose draw is not safe ends at once, as if it had jumped there."""
    starts = np.array(np.broadcast_to(starts, (2, *starts.shape[-2:])))
    outside = np.zeros(starts.shape[-1], dtype=bool)
    if draws_of(system.sde) and system.walls:
        heights = system.heights(starts[FINE])
        positive = dict(zip(system.walls, heights > 0, strict=True))
        outside = ~holds(system.sde.safe_set, positive) & (starts[FINE, -1] == 0)
    there, starts[:, -1, outside] = starts[..., outside], np.nan
    block = Block(system.scheme, starts, length, dt, rng, *tilt)
    ends = block.finish(watch)
    if outside.any():
        ends.time[:, outside], ends.wall[:, outside] = 0, (heights[:, outside] > 0).argmin(axis=0)
        ends.before[..., outside] = ends.after[..., outside] = there
    return ends, block.steps
