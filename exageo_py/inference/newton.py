"""Damped Newton ascent on the average information, with a secant correction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exageo_py.arrays import Floats, Mask
from exageo_py.errors import NotPositiveDefiniteError
from exageo_py.inference.objective import Objective
from exageo_py.inference.quadratic import Inequality, best_step
from exageo_py.inference.region import Region
from exageo_py.likelihood.gaussian import Evaluation, Slope

# In multiples of a parameter's reach. Below 1, so that a variance falls at most tenfold.
_LONGEST_STEP = 0.9
_LEAST_DAMPING = 1e-3
_MAX_REJECTIONS = 12
# The secant correction may change the curvature in any direction by at most these factors.
_CORRECTION_LIMITS = 0.1, 10.0


class Point(NamedTuple):
    vector: Floats
    evaluation: Evaluation
    slope: Slope

    @property
    def loglik(self) -> float:
        return self.evaluation.loglik


@dataclass
class Ascent:
    """Where a climb stands. A later climb on a like surface can take over what it has learnt."""

    point: Point
    correction: Floats  # the observed information less the average information
    damping: float = 1.0
    steps: int = 0
    converged: bool = False


def maximise(
    objective: Objective,
    region: Region,
    start: Floats | Ascent,
    *,
    tolerance: float,
    max_steps: int,
    blocks: Sequence[Mask] = (),
    on_step: Callable[[Ascent], None] = lambda ascent: None,
) -> Ascent:
    """Climbs until a Newton step promises less than `tolerance`.

    Given `blocks` of parameters, it climbs in one at a time, until none promises that much.
    """
    vector = start.point.vector if isinstance(start, Ascent) else start
    point = Point(vector, objective.evaluate(vector), objective.differentiate(vector))
    ascent = Ascent(point, np.zeros((len(vector), len(vector))))
    if isinstance(start, Ascent):
        ascent.correction, ascent.damping = start.correction, min(start.damping, 1.0)
    on_step(ascent)

    turns = [block for block in blocks if block.any()] or [np.ones(len(vector), bool)]
    finished = 0 if len(vector) else 1  # blocks in a row that had nothing to gain
    while finished < len(turns):
        model = _Quadratic(region, ascent, turns[0])
        if model.step(_LEAST_DAMPING).gain > tolerance:
            if ascent.steps >= max_steps:
                return ascent
            outcome = _advance(objective, ascent, model, tolerance)
            if outcome == "blocked":
                return ascent
            if outcome == "moved":
                finished = 0
                on_step(ascent)
                continue
        finished += 1
        turns = [*turns[1:], turns[0]]
    ascent.converged = True
    return ascent


def _advance(objective: Objective, ascent: Ascent, model: "_Quadratic", tolerance: float) -> str:
    """Tries ever shorter steps. Says "moved", "flat" if none is worth taking, or "blocked"."""
    here = ascent.point
    for _ in range(_MAX_REJECTIONS):
        step = model.step(ascent.damping)
        if step.gain < tolerance / 10 and ascent.damping > _LEAST_DAMPING and not model.tried:
            ascent.damping = max(_LEAST_DAMPING, ascent.damping / 10)
            continue
        model.tried = True
        try:
            evaluation = objective.evaluate(step.vector)
        except NotPositiveDefiniteError:
            ascent.damping = max(4 * ascent.damping, 2 * step.stiffness)
            continue
        agreement = (evaluation.loglik - here.loglik) / max(step.gain, 1e-300)
        if agreement > 0.7:
            ascent.damping = max(_LEAST_DAMPING, ascent.damping / 4)
        elif not agreement > 0.25:
            ascent.damping = max(4 * ascent.damping, step.stiffness / 2)
        if agreement > 0:
            ascent.point = Point(step.vector, evaluation, objective.differentiate(step.vector))
            ascent.correction = model.learn(ascent.point)
            ascent.steps += 1
            return "moved"
        if step.gain < tolerance / 10:
            return "flat"
    return "blocked"


class _Step(NamedTuple):
    vector: Floats
    gain: float  # by the quadratic model
    stiffness: float  # the damping that would about halve this step


class _Quadratic:
    """The likelihood near a point, with each parameter in multiples of its reach."""

    def __init__(self, region: Region, ascent: Ascent, moving: Mask) -> None:
        self._region, self._point, self._moving = region, ascent.point, moving
        vector, _, slope = ascent.point
        self._reach = region.reach(vector, slope.information)
        self._units = np.outer(self._reach, self._reach)
        self._gradient = slope.gradient * self._reach
        self._information = slope.information * self._units
        self._curvature = _corrected(self._information, ascent.correction * self._units)
        self._matrices = [
            Inequality(value, slopes[moving])
            for value, slopes in region.inequalities(vector, self._reach)
            if slopes[moving].any()
        ]
        self._steps: dict[float, _Step] = {}
        self.tried = False

    def step(self, damping: float) -> _Step:
        if damping not in self._steps:
            self._steps[damping] = self._solve(damping)
        return self._steps[damping]

    def _solve(self, damping: float) -> _Step:
        vector, moving, reach = self._point.vector, self._moving, self._reach
        lower = np.maximum((self._region.lower - vector) / reach, -_LONGEST_STEP)
        upper = np.minimum((self._region.upper - vector) / reach, _LONGEST_STEP)
        curvature = self._curvature[np.ix_(moving, moving)] + damping * np.eye(moving.sum())
        step = np.zeros(len(vector))
        step[moving] = best_step(
            self._gradient[moving], curvature, lower[moving], upper[moving], self._matrices
        )
        rise = float(self._gradient @ step)
        gain = rise - float(step @ self._curvature @ step) / 2
        stiffness = rise / max(float(step @ step), 1e-300)
        return _Step(self._region.restore(vector + step * reach), gain, stiffness)

    def learn(self, new: Point) -> Floats:
        """The least change to the correction that explains how the gradient changed.

        This is the structured secant update of Dennis, Gay and Welsch (1981).
        """
        step = (new.vector - self._point.vector) / self._reach
        midway = (self._information + new.slope.information * self._units) / 2
        unexplained = self._gradient - new.slope.gradient * self._reach - midway @ step
        correction = self._curvature - self._information
        if (size := abs(step @ correction @ step)) > 0:
            correction = correction * min(1.0, abs(step @ unexplained) / size) ** SIZING
        miss = unexplained - correction @ step
        weight = midway @ step + step
        weight /= weight @ step
        change = np.outer(miss, weight)
        correction = correction + change + change.T - (miss @ step) * np.outer(weight, weight)
        result: Floats = correction / self._units
        return result


SIZING = 0


def _corrected(information: Floats, correction: Floats) -> Floats:
    """Their sum, kept positive definite and within limits of the information."""
    sizes, axes = np.linalg.eigh(information)
    sizes = np.maximum(sizes, 0) + _LEAST_DAMPING
    whiten, colour = axes / np.sqrt(sizes), axes * np.sqrt(sizes)
    ratios, directions = np.linalg.eigh(whiten.T @ correction @ whiten)
    directions = colour @ directions
    curvature: Floats = directions * np.clip(1 + ratios, *_CORRECTION_LIMITS) @ directions.T
    return curvature
