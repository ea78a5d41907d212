"""Runs a program from Python: once at many points, or step after step."""

import numpy as np

from safecheck.simulation.clock import Watch, unwatched
from safecheck.simulation.compiling import entry_point
from safecheck.simulation.machine import LANES, Program, execute

SLICE_WORK = 1e8  # Done between two looks at the clock: some hundredths of a second.


def values(program: Program, inputs: np.ndarray, watch: Watch = unwatched) -> np.ndarray:
    """The outputs (outputs, ...) for the inputs (inputs, ...)."""
    flat = inputs.reshape(len(inputs), -1)
    share = LANES * max(int(SLICE_WORK / (LANES * (program.cost + len(program.outputs) + 1))), 1)
    parts = (flat[None, :, first : first + share] for first in range(0, max(flat.shape[1], 1), share))
    outputs = np.hstack([iterated(program, part[0, :0], part, watch)[1][0] for part in parts])
    return outputs.reshape(len(outputs), *inputs.shape[1:])


def iterated(program: Program, carry: np.ndarray, feed: np.ndarray, watch: Watch) -> tuple[np.ndarray, np.ndarray]:
    """Run the program once for each entry of `feed` (steps, fed, lanes).

    Its inputs are `carry` (carried, lanes) and then that entry, and its first outputs are the next carry. Returns the
    last carry and the other outputs (steps, others, lanes).
    """
    carry, rows = np.array(carry, float, order="C"), program.fresh_rows()
    others = np.empty((len(feed), len(program.outputs) - len(carry), feed.shape[2]))
    share = max(int(SLICE_WORK / ((program.cost + len(program.outputs) + 1) * (feed.shape[2] + 1))), 1)
    for first in range(0, len(feed), share):
        watch()
        part = slice(first, first + share)
        _iterate(program, rows, carry, np.require(feed[part], float, ("C", "W")), others[part])
    return carry, others


@entry_point
def _iterate(program: Program, rows: np.ndarray, carry: np.ndarray, feed: np.ndarray, others: np.ndarray) -> None:
    carried, lanes = carry.shape
    for first in range(0, lanes, LANES):
        used = min(lanes - first, LANES)
        for step in range(len(feed)):
            for k in range(carried + feed.shape[1]):
                source = carry[k, first:] if k < carried else feed[step, k - carried, first:]
                for i in range(used):
                    rows[k, i] = source[i]
            execute(program, rows, used)
            for k, row in enumerate(program.outputs):
                target = carry[k, first:] if k < carried else others[step, k - carried, first:]
                for i in range(used):
                    target[i] = rows[row, i]
