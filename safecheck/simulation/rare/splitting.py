"""Adaptive splitting by a weighted ensemble: paths that near an exit are copied, and the rest are thinned.

The noise is never changed and no route is assumed. Resampling keeps each path's expected weight, so a replica is
unbiased however badly its paths are ranked.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import hadamard

from safecheck.model.algebra.expressions import Symbol
from safecheck.model.regions import Positive, inequalities
from safecheck.simulation.clock import Watch
from safecheck.simulation.crossing import FAILED, STAYED
from safecheck.simulation.draws import overdispersed
from safecheck.simulation.kernel import COARSE, FINE, STEPS_PER_ROUND
from safecheck.simulation.launching import launched
from safecheck.simulation.machine import LANES
from safecheck.simulation.planning import TAIL, Planner, copies
from safecheck.simulation.rare.events import Event, Grid, flow
from safecheck.simulation.rare.runs import Effort, Run, sampled, tally_of
from safecheck.simulation.rare.smoothing import smoothed
from safecheck.simulation.scheme import TOUCH
from safecheck.simulation.starts import Point
from safecheck.simulation.sweeping import iterated
from safecheck.simulation.system import System
from safecheck.simulation.tallies import Tally

METHOD = "splitting"
_PARTICLES = (256, 4096)  # In a replica. More make its result less skewed, and leave work for fewer replicas.
_REPLICAS, _FEWEST_REPLICAS = (16, 128), 6  # A run stops within this range, unless its work allows only fewer.
_PLANNED_REPLICAS = 48  # Replicas are sized so that the work would do for this many.
_FACE_COST, _STATE_COST, _RANKING_COST = 20, 100, 500  # Of NumPy's work on one path in one stage.
_SETTLED, _MEMORY_STEPS = 0.9, 512  # The model's memory is the time in which its spread reaches this share of the most.
_STAGES, _FEWEST_STAGES = 24, 6  # Resamplings within the memory. Fewer cost less, and let weights spread in between.
_LEADS, _MOST_LEADS = 12, 48  # Steps of the forecast that ranks paths.
_STAGE_COST = 1.5e6  # Of Python's overhead.
_DOUBT = 5.0  # A bin that seems this power of e less useful than the best still gets a quarter as many paths.
_SPENT = 1e-3  # With no horizon, a replica ends when the weight left is this share of its result.


@dataclass(frozen=True)
class _Ensemble:
    """Replicas of `particles` paths, resampled after each interval of the grid. Forecasts take `leads` of `lead`.

    They follow the `guide`, which has no jumps.
    """

    system: System
    guide: System
    event: Event
    start: Point
    grid: Grid
    particles: int
    lead: float
    leads: int

    def replica(self, rng: np.random.Generator, watch: Watch) -> tuple[Tally, int]:
        starts, weights = overdispersed(self.system.sde, copies(self.start, self.particles), rng)
        points, weights = np.array([starts] * 2), weights / self.particles
        totals, lost, steps = np.zeros(2), 0.0, 0
        probes = _probes(self.leads, len(self.guide.sde.noises), rng)
        for stage in range(self.grid.intervals):
            watch()
            ends, taken = launched(self.system, points, self.grid.stride, self.grid.dt, rng, watch)
            totals += self.event.outcomes(self.system, ends)[0] @ weights
            lost += weights[(ends.wall[FINE] == FAILED) & ~np.isnan(points[FINE, -1])].sum()
            steps += taken
            going = (ends.wall == STAYED) & (ends.time < self.event.span * (1 - TOUCH))
            points, weights = np.where(going[:, None], ends.after, np.nan), weights * going.any(axis=0)
            points, weights = points[..., weights > 0], weights[weights > 0]
            if weights.sum() <= _SPENT * totals[FINE] or stage + 1 == self.grid.intervals:
                break
            parents, weights = self._resampled(points, weights, probes, rng, watch)
            points = points[..., parents]
        return tally_of(totals[:, None], np.array([lost + weights.sum()]), int(lost > 0)), steps

    def _resampled(
        self, points: np.ndarray, weights: np.ndarray, probes: np.ndarray, rng: np.random.Generator, watch: Watch
    ) -> tuple[np.ndarray, np.ndarray]:
        """Parents and new weights. Bins are set by rank: each holds about e times the weight of those ahead of it."""
        if not self.event.faces:
            order, firsts, shares = np.arange(len(weights)), np.zeros(1, int), np.ones(1)
        else:
            leading = np.where(np.isnan(points[FINE, -1]), points[COARSE], points[FINE])
            distances = self._distances(leading, weights, probes, watch)
            order = np.argsort(distances)
            depths = np.log(weights.sum()) - np.log(weights[order].cumsum()).clip(max=np.log(weights.sum()))
            firsts = np.flatnonzero(np.diff(np.floor(depths / max(1, 4 * depths[0] / self.particles)), prepend=-1))
            promise = np.log(np.add.reduceat(weights[order], firsts)) - distances[order[firsts]].clip(0, 1e3) ** 2 / 2
            shares = 1 / (1 + (promise.max() - promise) / _DOUBT) ** 2
            shares += shares.mean()  # Half of the paths are spread evenly, in case the distances mislead.
        counts = 1 + (shares / shares.sum() * (self.particles - len(shares))).astype(int)
        ahead, each = weights[order].cumsum(), (np.add.reduceat(weights[order], firsts) / counts).repeat(counts)
        within = np.arange(counts.sum()) + (rng.random(len(counts)) - (counts.cumsum() - counts)).repeat(counts)
        places = np.searchsorted(ahead, np.append(0, ahead)[firsts].repeat(counts) + within * each, "right")
        return order[places.clip(max=len(order) - 1)], each

    def _distances(self, points: np.ndarray, weights: np.ndarray, probes: np.ndarray, watch: Watch) -> np.ndarray:
        """How near each path's forecast comes to a face, in standard deviations of such a forecast's error."""
        lead = min(self.lead, (self.event.span - points[-1, 0]) / self.leads)
        centre = np.repeat(points @ weights[:, None] / weights.sum(), LANES, axis=1)
        feed = np.zeros((self.leads, 1 + probes.shape[1], LANES + len(weights)))
        feed[:, 0], feed[:, 1:, :LANES] = lead, probes * math.sqrt(lead)
        clearances = iterated(self.guide.program(flow, self.event.faces), np.hstack([centre, points]), feed, watch)[1]
        with np.errstate(all="ignore"):
            distances = clearances[..., LANES:] / clearances[..., :LANES].std(axis=2, keepdims=True)
        return np.fmin.reduce(distances, axis=(0, 1), initial=np.inf)


def _probes(steps: int, noises: int, rng: np.random.Generator) -> np.ndarray:
    """(steps, noises, LANES): increments of +-1, orthogonal as far as there is room, for a nearly exact spread."""
    rounds = max(math.ceil(steps * noises / (LANES - 1)), 1)
    signs = np.vstack([np.ones((1, LANES)), rng.choice([-1.0, 1.0], (rounds - 1, LANES))])
    return (signs[:, None] * hadamard(LANES)[1:]).reshape(-1, LANES)[: steps * noises].reshape(steps, noises, LANES)


def _memory(planner: Planner, system: System, event: Event, start: Point, time: float) -> float:
    """For how long a forecast tells anything: until the states that the faces hold have nearly all their spread."""
    sde = system.sde
    step = min(time / _STAGES, planner.pace.stable, max(time / _MEMORY_STEPS, planner.pace.dt))
    steps = min(math.ceil(time / step), _MEMORY_STEPS)
    noise = math.sqrt(step) * _probes(steps, len(sde.noises), planner.runner.generator())
    feed = np.hstack([np.full((steps, 1, LANES), step), noise])
    names = {name for face in event.faces for height in inequalities(face) for name in height.names}
    watched = tuple(Positive(Symbol(state)) for state in sde.states if state in names)
    states = iterated(system.program(flow, watched), copies(start, LANES), feed, system.watch)[1]
    with np.errstate(all="ignore"):
        spreads = np.nan_to_num(states.std(axis=2), posinf=0)
    return step * (1 + (spreads >= _SETTLED * np.quantile(spreads, 0.75, axis=0)).argmax(axis=0).max(initial=0))


def split(planner: Planner, event: Event, start: Point, dt: float, effort: Effort) -> Run | None:
    """None if the work allows too few replicas."""
    system, pace, fixed = planner.system, planner.pace, planner.options.dt is not None
    lasting = min(event.span, TAIL * pace.duration)
    guide = System(smoothed(system.sde), system.signal, system.watch) if system.sde.jumps else system
    memory = _memory(planner, guide, event, start, lasting) if event.faces else pace.duration
    time = event.span if event.span < math.inf else TAIL * lasting
    affordable = effort.work / (4 * _FEWEST_REPLICAS * _STAGE_COST) * (1 if event.span < math.inf else TAIL / 2)
    stage = float(np.clip(time / affordable, memory / _STAGES, memory / _FEWEST_STAGES))
    grid = Grid.over(time, dt if fixed else min(dt, stage), stage, fixed)
    lead = min(memory / _LEADS, pace.stable)
    leads = min(math.ceil(memory / lead), _MOST_LEADS)
    forecast = leads * (guide.program(flow, event.faces).cost + _FACE_COST * len(event.faces)) if event.faces else 0
    stages = grid.intervals * (1 if event.span < math.inf else 2 / TAIL)
    each = stages * (
        STEPS_PER_ROUND * grid.stride * system.scheme.cost + forecast + _STATE_COST * len(start) + _RANKING_COST
    )
    overhead = stages * (_STAGE_COST + LANES * forecast)
    particles = int(np.clip((effort.work / _PLANNED_REPLICAS - overhead) / each, *_PARTICLES))
    replicas = min(int(effort.work / (overhead + particles * each)), _REPLICAS[1])
    if replicas < _FEWEST_REPLICAS:
        return None
    ensemble = _Ensemble(system, guide, event, start, grid, particles, lead, leads)
    tally = sampled(planner.runner, [ensemble.replica] * replicas, _REPLICAS[0], effort.splitting_error)
    return Run(METHOD, tally, 1.0, grid.dt, particles)
