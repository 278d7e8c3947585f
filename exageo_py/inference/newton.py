"""Newton ascent with Levenberg–Marquardt damping.

A rough field's likelihood has a kink wherever a velocity carries the sites onto each other, as
zero always does. Damping all parameters for it would stall the whole climb. So a velocity that is
to blame for a poor step gets a brake of its own, and the rest go on.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from exageo_py.arrays import Floats, Mask
from exageo_py.errors import NotPositiveDefiniteError
from exageo_py.inference.local_model import LEAST_DAMPING, LocalModel, Point, Step
from exageo_py.inference.objective import Objective
from exageo_py.inference.region import Region
from exageo_py.likelihood.gaussian import Slope

_MAX_REJECTIONS = 30
_GOOD, _POOR = 0.7, 0.25  # a step's gain over its promise
_BLAME = 0.6  # the share of a poor step's shortfall that earns a velocity its brake


@dataclass
class Ascent:
    """Where a climb stands. A later climb on a like surface can take over what it has learnt."""

    point: Point
    correction: Floats  # the observed information less the average information
    brakes: Floats  # further damping, for each parameter
    damping: float = 1.0
    steps: int = 0
    converged: bool = False


class _Outcome(Enum):
    MOVED = auto()
    FLAT = auto()  # no step is worth taking
    BLOCKED = auto()


def climb(
    objective: Objective,
    region: Region,
    start: Floats | Ascent,
    tolerance: float,
    blocks: Sequence[Mask] = (),
    steps: int = 0,
) -> Iterator[Ascent]:
    """Yields one `Ascent` at the start and after each step, until no step promises `tolerance`.

    Given `blocks` of parameters, it climbs in one at a time, until none promises that much.
    """
    vector = start.point.vector if isinstance(start, Ascent) else start
    count = len(vector)
    point = Point(vector, objective.evaluate(vector), objective.differentiate(vector))
    ascent = Ascent(point, np.zeros((count, count)), np.zeros(count), steps=steps)
    if isinstance(start, Ascent):
        ascent.correction, ascent.damping = start.correction, min(start.damping, 1.0)

    climber = _Climber(objective, ascent, region.free.velocities(), tolerance)
    turns = [block for block in blocks if block.any()] or [np.ones(count, bool)]
    finished = 0 if count else 1  # blocks in a row that had nothing to gain
    is_new = True
    while finished < len(turns):
        model = LocalModel(region, ascent.point, ascent.correction, turns[0])
        outcome = _Outcome.FLAT
        if climber.is_promising(model):
            if is_new:
                yield ascent
            outcome = climber.advance(model)
            is_new = outcome is _Outcome.MOVED
        if outcome is _Outcome.BLOCKED:
            return
        if outcome is _Outcome.MOVED:
            finished = 0
        else:
            finished += 1
            turns = [*turns[1:], turns[0]]
    ascent.converged = True
    if is_new:
        yield ascent


@dataclass
class _Climber:
    objective: Objective
    ascent: Ascent
    velocities: list[Mask]
    tolerance: float

    def is_promising(self, model: LocalModel) -> bool:
        """Also eases the damping, where that alone holds a step back."""
        while self._step(model).gain <= self.tolerance:
            if self.ascent.damping == LEAST_DAMPING:
                return False
            self.ascent.damping = max(LEAST_DAMPING, self.ascent.damping / 16)
        return True

    def advance(self, model: LocalModel) -> _Outcome:
        """Tries ever shorter steps, until one gains."""
        ascent, damping_before = self.ascent, self.ascent.damping
        for rejections in range(_MAX_REJECTIONS):
            step = self._step(model)
            try:
                evaluation = self.objective.evaluate(step.vector)
            except NotPositiveDefiniteError:
                ascent.damping = max(4 * ascent.damping, 2 * step.stiffness)
                continue
            agreement = (evaluation.loglik - ascent.point.loglik) / max(step.gain, 1e-300)
            # A gradient costs two more factorisations, which one plain rejection is not worth.
            wants_slope = agreement > 0 or (self.velocities and (rejections or ascent.brakes.any()))
            slope = self.objective.differentiate(step.vector) if wants_slope else None
            if agreement > _GOOD:
                ascent.damping = max(LEAST_DAMPING, ascent.damping / 4)
                ascent.brakes = ascent.brakes / 2
            elif not agreement > _POOR:
                if slope is not None and self._brake(model, step, slope):
                    ascent.damping = damping_before
                else:
                    ascent.damping = max(4 * ascent.damping, step.stiffness / 2)
            if agreement > 0 and slope is not None:
                ascent.point = Point(step.vector, evaluation, slope)
                smooth = ascent.brakes < np.diag(model.curvature)
                ascent.correction = model.next_correction(ascent.point, smooth)
                ascent.steps += 1
                return _Outcome.MOVED
            if self._step(model).gain < self.tolerance / 4:
                return _Outcome.FLAT
        return _Outcome.BLOCKED

    def _step(self, model: LocalModel) -> Step:
        return model.step(self.ascent.damping + self.ascent.brakes)

    def _brake(self, model: LocalModel, step: Step, slope: Slope) -> bool:
        """Brakes the velocities, if they are what spoilt the step."""
        shortfall = model.surprise(step, slope) * step.change
        shares = [max(0.0, shortfall[each].sum()) for each in self.velocities]
        rest = shortfall[~np.any(self.velocities, axis=0)].sum()
        if sum(shares) <= _BLAME * (sum(shares) + abs(rest)):
            return False
        for velocity, share in zip(self.velocities, shares, strict=True):
            if share > max(shares) / 4:
                felt = share / np.sum(step.change[velocity] ** 2)
                self.ascent.brakes[velocity] = np.maximum(
                    4 * self.ascent.brakes[velocity], 2 * felt
                )
        return True
