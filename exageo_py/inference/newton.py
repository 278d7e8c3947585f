"""Newton ascent with Levenberg–Marquardt damping.

A rough field's likelihood has a kink wherever a velocity carries the sites onto each other, as
zero always does. Damping all parameters for it would stall the whole climb. So a velocity that is
to blame for a poor step gets a brake of its own, and the rest go on. One that is braked near
zero is tried at zero, and rests there if that is higher. Under a rule of nodes, the velocity's
covariance moves each node, so it has such kinks too, and a brake.

No quadratic follows a ridge that bends, as where a singular velocity covariance must turn, and
steps along one stay short. So a long climb also leaps on, the way that its last few steps went.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Self

import numpy as np

from exageo_py.arrays import Floats, Mask
from exageo_py.errors import NotPositiveDefiniteError
from exageo_py.inference.local_model import LEAST_DAMPING, LocalModel, Point, Step
from exageo_py.inference.objective import Objective
from exageo_py.inference.region import Region
from exageo_py.likelihood.gaussian import Slope

_MAX_REJECTIONS = 30
_GOOD, _POOR = 0.7, 0.25  # a step's gain over its promise
_LONG_CLIMB, _RUN_UP = 15, 3  # steps before the first leap, and from one to the next
_LEAPS = 1.0, 3.0, 9.0, 27.0  # in multiples of the run-up
_BLAME = 0.6  # the share of a poor step's shortfall that earns a velocity its brake
_NEAR_ZERO = 0.02  # in multiples of a velocity's reach
_KINK = 30.0  # a brake over the information
_WORTH_A_TURN = 0.01  # in log-likelihood


@dataclass(frozen=True, eq=False)
class Footing:
    """What a climb can take over from an earlier one, on the same surface or a like one."""

    vector: Floats
    correction: Floats
    resting: Mask
    damping: float = 1.0
    steps: int = 0

    @classmethod
    def at(cls, vector: Floats) -> Self:
        return cls(vector, np.zeros((len(vector), len(vector))), np.zeros(len(vector), bool))


@dataclass
class Ascent:
    """Where a climb stands."""

    point: Point
    correction: Floats  # the observed information less the average information
    brakes: Floats  # further damping, for each parameter
    resting: Mask  # the velocities that are held on the kink at zero
    damping: float = 1.0
    steps: int = 0
    converged: bool = False

    @classmethod
    def begin(cls, start: Footing, point: Point) -> Self:
        brakes, damping = np.zeros(len(start.vector)), min(start.damping, 1.0)
        return cls(point, start.correction, brakes, start.resting.copy(), damping, start.steps)

    @property
    def footing(self) -> Footing:
        resting = self.resting.copy()
        return Footing(self.point.vector, self.correction, resting, self.damping, self.steps)

    def kinked(self, reach: Floats) -> Mask:
        """The likelihood falls away from a kink far faster than the information says."""
        information = np.diag(self.point.slope.information) * reach**2
        return self.resting | (self.brakes > _KINK * np.maximum(1, information))


class _Outcome(Enum):
    MOVED = auto()
    FLAT = auto()  # no step is worth taking
    RESTED = auto()  # a velocity is now held where it was
    BLOCKED = auto()


def climb(
    objective: Objective,
    region: Region,
    start: Floats | Footing,
    tolerance: float,
    blocks: Sequence[Mask] = (),
) -> Iterator[Ascent]:
    """Yields one `Ascent` at the start and after each step, until no step promises `tolerance`.

    Given `blocks` of parameters, it climbs in one at a time. Near the top that would zigzag for
    hundreds of steps, so once no block is worth a turn, it goes on in all of them together.
    """
    start = start if isinstance(start, Footing) else Footing.at(start)
    vector, count = start.vector, len(start.vector)
    point = Point(vector, objective.evaluate(vector), objective.differentiate(vector))
    ascent = Ascent.begin(start, point)

    turns = [block for block in blocks if block.any()] or [np.ones(count, bool)]
    enough = max(tolerance, _WORTH_A_TURN) if len(turns) > 1 else tolerance
    climber = _Climber(objective, region, ascent, region.free.velocities(), enough)
    finished = 0 if count else 1  # blocks in a row that had nothing to gain
    is_new = True
    while finished < len(turns):
        ascent.resting &= region.is_rough(ascent.point.vector)
        model = LocalModel(region, ascent.point, ascent.correction, turns[0] & ~ascent.resting)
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
            climber.leap()
        elif outcome is _Outcome.FLAT:
            finished += 1
            turns = [*turns[1:], turns[0]]
            if finished == len(turns) > 1:
                turns, finished, climber.tolerance = [np.any(turns, axis=0)], 0, tolerance
    ascent.converged = True
    if is_new:
        yield ascent


@dataclass
class _Climber:
    objective: Objective
    region: Region
    ascent: Ascent
    velocities: list[Mask]
    tolerance: float
    trail: list[Floats] = field(default_factory=list)  # where each step ended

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
        shifts = self.velocities
        if self.region.is_rough(ascent.point.vector):
            shifts = shifts + self.region.free.spreads_of_nodes()
        for rejections in range(_MAX_REJECTIONS):
            step = self._step(model)
            try:
                evaluation = self.objective.evaluate(step.vector)
            except NotPositiveDefiniteError:
                ascent.damping = max(4 * ascent.damping, 2 * step.stiffness)
                continue
            agreement = (evaluation.loglik - ascent.point.loglik) / max(step.gain, 1e-300)
            # A gradient costs two more factorisations, which one plain rejection is not worth.
            wants_slope = agreement > 0 or (shifts and (rejections or ascent.brakes.any()))
            slope = self.objective.differentiate(step.vector) if wants_slope else None
            if agreement > _GOOD:
                ascent.damping = max(LEAST_DAMPING, ascent.damping / 4)
                ascent.brakes = ascent.brakes / 2
            elif not agreement > _POOR:
                if slope is not None and self._brake(shifts, model, step, slope):
                    ascent.damping = damping_before
                    if rested := self._rest(model, max(evaluation.loglik, ascent.point.loglik)):
                        return rested
                else:
                    ascent.damping = max(4 * ascent.damping, step.stiffness / 2)
            if agreement > 0 and slope is not None:
                ascent.point = Point(step.vector, evaluation, slope)
                smooth = (ascent.brakes < np.diag(model.curvature)) & ~ascent.resting
                ascent.correction = model.next_correction(ascent.point, smooth)
                ascent.steps += 1
                return _Outcome.MOVED
            if self._step(model).gain < self.tolerance / 4:
                return _Outcome.FLAT
        return _Outcome.BLOCKED

    def leap(self) -> None:
        """After a step: where a leap is due, takes the longest of those that gain."""
        ascent, trail = self.ascent, self.trail
        start, height = ascent.point.vector, ascent.point.loglik
        trail.append(start)
        if len(trail) < _LONG_CLIMB or len(trail) % _RUN_UP:
            return
        run_up = np.where(ascent.resting, 0, start - trail[-1 - _RUN_UP])
        share = np.abs(run_up / self.region.natural_sizes(start)).max()
        landing = None
        for length in (each for each in _LEAPS if each * share < 1):
            vector = self.region.nearest(start + length * run_up)
            if not (reached := self.objective.height(vector)) > height:
                break
            landing, height = vector, reached
        if landing is not None:
            evaluation = self.objective.evaluate(landing)
            ascent.point = Point(landing, evaluation, self.objective.differentiate(landing))

    def _rest(self, model: LocalModel, height: float) -> _Outcome | None:
        """Holds a braked velocity at zero, if the likelihood there is above this `height`."""
        ascent, vector = self.ascent, self.ascent.point.vector
        for own in self.velocities if self.region.is_rough(vector) else []:
            if ascent.resting[own].any() or not ascent.brakes[own].any():
                continue
            if not vector[own].any():
                if ascent.kinked(model.reach)[own].any():
                    ascent.resting |= own
                    return _Outcome.RESTED
            elif np.all(np.abs(vector[own]) < _NEAR_ZERO * model.reach[own]):
                still = np.where(own, 0, vector)
                if self.objective.height(still) > height:
                    evaluation = self.objective.evaluate(still)
                    ascent.point = Point(still, evaluation, self.objective.differentiate(still))
                    ascent.resting |= own
                    ascent.steps += 1
                    return _Outcome.MOVED
        return None

    def _step(self, model: LocalModel) -> Step:
        return model.step(self.ascent.damping + self.ascent.brakes)

    def _brake(self, shifts: list[Mask], model: LocalModel, step: Step, slope: Slope) -> bool:
        """Brakes the parameters that shift the sites, if they are what spoilt the step."""
        shortfall = model.surprise(step, slope) * step.change
        shares = [max(0.0, shortfall[each].sum()) for each in shifts]
        rest = shortfall[~np.any(shifts, axis=0)].sum()
        if sum(shares) <= _BLAME * (sum(shares) + abs(rest)):
            return False
        for own, share in zip(shifts, shares, strict=True):
            if share > max(shares) / 4:
                felt = share / np.sum(step.change[own] ** 2)
                self.ascent.brakes[own] = np.maximum(4 * self.ascent.brakes[own], 2 * felt)
        return True
