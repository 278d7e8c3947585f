"""The search for the maximum, as rank 0 runs it.

Every step on the exact likelihood costs over three Cholesky factorisations. So the starts are
first climbed, and compared, on Vecchia's likelihood of a few thousand values, and then on a closer
one. Only the last few steps need the likelihood that was asked for.
"""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from exageo_py.arrays import Floats
from exageo_py.errors import NotPositiveDefiniteError
from exageo_py.inference.checkpoint import Contender, Position
from exageo_py.inference.local_model import Point
from exageo_py.inference.newton import Ascent, Footing, climb
from exageo_py.inference.objective import Objective
from exageo_py.inference.region import Region
from exageo_py.inference.stages import Stage, Worker, warm_up_stages
from exageo_py.likelihood.approximation import Approximation
from exageo_py.likelihood.gaussian import Evaluation, Slope
from exageo_py.models.covariance import Terms
from exageo_py.parallel.leader import Everyone

_TOLERANCE = 5e-4
_WARM_TOLERANCE = 0.3
_WARM_STEPS = 40
# Neighbours serve until the model has gained this much for each value. Even then they are kept for
# a few steps, and for twice as many each time.
_FRESH, _FIRST_ROUND, _MOST_CHOICES = 2e-3, 3, 5


@dataclass(frozen=True)
class Settings:
    likelihood: Approximation
    two_step: bool
    max_iterations: int
    progress: Callable[[str], None]
    should_stop: Callable[[], bool]


class _Stopped(Exception):
    """The search was asked to stop."""


class Search:
    """`on_step` sees the position after every step. `best` is then ready, once there is one."""

    def __init__(
        self,
        everyone: Everyone[Worker],
        n: int,
        region: Region,
        settings: Settings,
        position: Position,
        on_step: Callable[[], None],
    ) -> None:
        self._everyone, self._n, self._region, self._settings = everyone, n, region, settings
        self.position, self._on_step = position, on_step
        self.best: Ascent | None = None  # on the likelihood asked for
        self._warm_ups = warm_up_stages(settings.likelihood, n, region.free.start)
        self._final = Stage(settings.likelihood)
        self._current: tuple[Stage, Floats, Objective] | None = None
        self._may_stop = True

    @property
    def vector(self) -> Floats:
        """The likeliest so far."""
        return self._leader.footing.vector

    @property
    def _leader(self) -> Contender:
        return (self.position.summits or self.position.waiting)[0]

    @property
    def _is_warm(self) -> bool:
        return self.position.stage == len(self._warm_ups)

    def run(self, *, keep: Floats | None) -> Ascent:
        """The result is no worse than the point to `keep`."""
        position, stages = self.position, self._warm_ups
        try:
            while not self._is_warm:
                if len(self._region.free) and self._settings.max_iterations:
                    self._warm_up(stages[position.stage])
                footings = [each.footing for each in position.summits or position.waiting]
                if position.stage == len(stages) - 1 and keep is not None:
                    footings.append(Footing.at(keep))
                position.waiting = [Contender(replace(each, steps=0)) for each in footings]
                position.summits, position.hope = [], 0.0
                position.stage += 1
            return self._finish()
        except _Stopped:
            self._may_stop = False
            return replace(self.best, converged=False) if self.best else self._unclimbed()

    def _warm_up(self, stage: Stage) -> None:
        position = self.position
        # A lead that this likelihood may show, and the final one overturn.
        margin = math.sqrt(stage.values or self._n) / 4
        self._rank(stage)
        while position.waiting and (height := _height(position.waiting[0])) > -np.inf:
            if position.summits and height + position.hope < _height(position.summits[0]):
                break
            ascent = self._climb(stage, _WARM_TOLERANCE, _WARM_STEPS)
            top = ascent.point.loglik
            self._settings.progress(f"warm-up on {stage}: {top:.2f} after {ascent.steps} steps")
            position.hope = max(position.hope, 2 * (top - height) + margin)
            same = [each for each in position.summits if _is_on_peak(each, ascent.point)]
            summits = [each for each in position.summits if not _is_on_peak(each, ascent.point)]
            summits.append(max([Contender(ascent.footing, top), *same], key=_height))
            floor = max(map(_height, summits)) - margin
            position.summits = sorted((s for s in summits if _height(s) > floor), key=_height)[::-1]
            del position.waiting[0]

    def _finish(self) -> Ascent:
        self._rank(self._final)
        if _height(self.position.waiting[0]) == -np.inf:
            raise NotPositiveDefiniteError
        summit = self._climb(self._final, _TOLERANCE, self._settings.max_iterations)
        if self._final.follows_model and summit.steps:
            # What is reported is the likelihood that the estimates give by themselves.
            vector = summit.point.vector
            evaluation = self._objective(self._final, vector).evaluate(vector)
            summit.point = summit.point._replace(evaluation=evaluation)
            self._note(summit)
        return summit

    def _unclimbed(self) -> Ascent:
        """The likelihood asked for, with no gradient and so no standard errors."""
        footing, vector = self._leader.footing, self.vector
        evaluation = self._objective(self._final, vector).evaluate(vector)
        self.position.factorizations += not self._is_warm
        unknown = Slope(np.zeros(len(vector)), np.zeros((len(vector), len(vector))))
        footing = footing if self._is_warm else Footing.at(vector)
        return Ascent.begin(footing, Point(vector, evaluation, unknown))

    def _climb(self, stage: Stage, tolerance: float, max_steps: int) -> Ascent:
        """From the first that waits. Neighbours are chosen anew when the model has left them."""
        blocks = self._region.free.blocks() if self._settings.two_step and self._is_warm else []
        for turn in range(_MOST_CHOICES + 1):
            start = self.position.waiting[0].footing
            objective, stale = self._objective(stage, start.vector), math.inf
            start = self._on_firm_ground(objective, start)
            if stage.follows_model and turn < _MOST_CHOICES:
                stale = objective.height(start.vector) + _FRESH * (stage.values or self._n)
            due = start.steps + _FIRST_ROUND * 2**turn
            for ascent in climb(objective, self._region, start, tolerance, blocks):
                self._note(ascent)
                if ascent.steps >= max_steps or (
                    ascent.steps >= due and ascent.point.loglik > stale
                ):
                    break
            if ascent.steps >= max_steps or ascent.point.loglik <= stale:
                break
        return ascent

    def _note(self, ascent: Ascent) -> None:
        position, height, before = self.position, ascent.point.loglik, self.best
        position.waiting[0].footing = ascent.footing
        if self._is_warm:
            position.path[ascent.steps :] = [height]
            self.best = copy.copy(ascent)
        self._on_step()
        if self._is_warm:
            is_again = before and before.steps == ascent.steps
            news = "new neighbours" if is_again else f"step {ascent.steps}"
            self._settings.progress(f"{news}: log-likelihood {height:.4f}")

    def _rank(self, stage: Stage) -> None:
        """The likeliest goes last, so that its factor is most often the one at hand."""
        for each in reversed(self.position.waiting):
            if each.height is None:
                vector = each.footing.vector
                objective = self._objective(stage, vector)
                each.footing = self._on_firm_ground(objective, each.footing)
                each.height = objective.height(each.footing.vector)
        self.position.waiting.sort(key=lambda each: -_height(each))

    def _on_firm_ground(self, objective: Objective, footing: Footing) -> Footing:
        """What one likelihood took for valid, the next may not."""
        for retreat in self._region.retreats(footing.vector):
            if objective.height(footing.vector) > -np.inf:
                break
            footing = replace(Footing.at(retreat), steps=footing.steps)
        return footing

    def _objective(self, stage: Stage, near: Floats) -> Objective:
        if self._current:
            current, at, objective = self._current
            if current == stage and (not stage.follows_model or np.array_equal(at, near)):
                return objective

        def evaluate(model: Terms) -> Evaluation:
            self._check_stop()
            self.position.factorizations += self._is_warm
            return self._everyone(Worker.evaluate, model)

        def differentiate(jacobian: Terms) -> Slope:
            self._check_stop()
            return self._everyone(Worker.differentiate, jacobian)

        self._check_stop()
        self._everyone(Worker.use, stage, self._region.free.model(near))
        objective = Objective(self._region.free, evaluate, differentiate, self._region.penalty)
        self._current = stage, near, objective
        return objective

    def _check_stop(self) -> None:
        if self._may_stop and self._settings.should_stop():
            raise _Stopped


def _height(contender: Contender) -> float:
    return -np.inf if contender.height is None else contender.height


def _is_on_peak(contender: Contender, summit: Point) -> bool:
    """Whether it lies within the summit's uncertainty."""
    gap = contender.footing.vector - summit.vector
    return bool(gap @ summit.slope.information @ gap < 4)
