"""The search for the maximum, as rank 0 runs it.

Every step on the exact likelihood costs over three Cholesky factorisations. So the starts are
first climbed, and compared, on Vecchia's likelihood of a few thousand values, and then on a closer
one. Only the last few steps need the likelihood that was asked for.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exageo_py.arrays import Floats
from exageo_py.errors import NotPositiveDefiniteError
from exageo_py.inference.newton import Ascent, climb
from exageo_py.inference.objective import Objective
from exageo_py.inference.region import Region
from exageo_py.inference.stages import Stage, Worker, warm_up_stages
from exageo_py.likelihood.approximation import Approximation
from exageo_py.likelihood.gaussian import Evaluation
from exageo_py.models.covariance import Terms
from exageo_py.parallel.leader import Everyone

_TOLERANCE = 5e-4
_WARM_TOLERANCE = 0.3
_WARM_STEPS = 40
_RIVALS = 3  # starts climbed in the first stage, unless more are asked for
# Neighbours serve until the model has gained this much for each value. Even then they are kept for
# a few steps, and for twice as many each time.
_FRESH, _FIRST_ROUND, _MOST_CHOICES = 2e-3, 3, 5

_Contender = Floats | Ascent


@dataclass(frozen=True)
class Settings:
    likelihood: Approximation
    starts: int
    two_step: bool
    max_iterations: int
    progress: Callable[[str], None]


class _Ranked(NamedTuple):
    height: float
    contender: _Contender


class Search:
    def __init__(
        self, everyone: Everyone[Worker], n: int, region: Region, settings: Settings
    ) -> None:
        self._everyone, self._n, self._region, self._settings = everyone, n, region, settings
        self._current: tuple[Stage, Floats, Objective] | None = None
        self.iterations = self.factorizations = 0
        self.path: list[float] = []

    def run(self, starts: list[Floats], *, keep: Floats | None) -> Ascent:
        """From `starts`, the likeliest first. The result is no worse than the point to `keep`."""
        settings = self._settings
        contenders: list[_Contender] = [*starts[: max(settings.starts, _RIVALS)]]
        if len(self._region.free) and settings.max_iterations:
            for stage in warm_up_stages(settings.likelihood, self._n):
                contenders = [*self._warm_up(stage, contenders)] or contenders
        self.factorizations = 0
        self._current = None
        return self._finish([*([] if keep is None else [keep]), *contenders[::-1]])

    def _warm_up(self, stage: Stage, contenders: list[_Contender]) -> list[Ascent]:
        wanted, summits = self._settings.starts, list[Ascent]()
        # A lead that this likelihood may show, and the final one overturn.
        margin = math.sqrt(stage.values or self._n) / 4
        hope = 0.0
        for height, start in self._ranked(stage, contenders):
            if len(summits) >= wanted and height + hope < summits[0].point.loglik:
                break
            summit = self._climb(stage, start, _WARM_TOLERANCE, _WARM_STEPS)
            hope = max(hope, 2 * (summit.point.loglik - height) + margin)
            summits = sorted([*summits, summit], key=lambda each: -each.point.loglik)
            self._settings.progress(
                f"warm-up on {stage}: {summit.point.loglik:.2f} after {summit.steps} steps"
            )
        distinct = [a for k, a in enumerate(summits) if not any(_same(a, b) for b in summits[:k])]
        floor = summits[0].point.loglik - margin if summits else 0
        return [a for k, a in enumerate(distinct) if k < wanted or a.point.loglik > floor]

    def _finish(self, contenders: list[_Contender]) -> Ascent:
        settings, best = self._settings, None
        stage = Stage(settings.likelihood)
        for _, start in self._ranked(stage, contenders)[: settings.starts]:
            path: dict[int, float] = {}

            def report(ascent: Ascent, path: dict[int, float] = path) -> None:
                step, height = ascent.steps, ascent.point.loglik
                news = "new neighbours" if step in path else f"step {step}"
                settings.progress(f"{news}: log-likelihood {height:.4f}")
                path[step] = height

            summit = self._climb(stage, start, _TOLERANCE, settings.max_iterations, report)
            if stage.follows_model and summit.steps:
                # What is reported is the likelihood that the estimates give by themselves.
                evaluation = self._objective(stage, summit).evaluate(summit.point.vector)
                summit.point = summit.point._replace(evaluation=evaluation)
                report(summit)
            self.iterations += summit.steps
            if best is None or summit.point.loglik > best.point.loglik:
                best, self.path = summit, list(path.values())
        if best is None:
            raise NotPositiveDefiniteError
        return best

    def _climb(
        self,
        stage: Stage,
        start: _Contender,
        tolerance: float,
        max_steps: int,
        on_step: Callable[[Ascent], None] = lambda ascent: None,
    ) -> Ascent:
        """Vecchia's neighbours are chosen anew whenever the model has left them behind."""
        spread = self._region.free.mask("velocity_cov")
        blocks = [~spread, spread] if self._settings.two_step else []
        steps = 0
        for turn in range(_MOST_CHOICES + 1):
            objective = self._objective(stage, start)
            stale = math.inf
            if stage.follows_model and turn < _MOST_CHOICES:
                stale = objective.height(_vector(start)) + _FRESH * (stage.values or self._n)
            due = steps + _FIRST_ROUND * 2**turn
            for ascent in climb(objective, self._region, start, tolerance, blocks, steps):
                on_step(ascent)
                steps = ascent.steps
                if steps >= max_steps or (steps >= due and ascent.point.loglik > stale):
                    break
            if steps >= max_steps or ascent.point.loglik <= stale:
                break
            start = ascent
        return ascent

    def _ranked(self, stage: Stage, contenders: list[_Contender]) -> list[_Ranked]:
        """Those that have a likelihood, best first."""
        ranked = [_Ranked(self._objective(stage, c).height(_vector(c)), c) for c in contenders]
        return sorted((r for r in ranked if r.height > -np.inf), key=lambda each: -each.height)

    def _objective(self, stage: Stage, near: _Contender) -> Objective:
        vector, free = _vector(near), self._region.free
        if self._current:
            current, at, objective = self._current
            if current == stage and (not stage.follows_model or np.array_equal(at, vector)):
                return objective
        self._everyone(Worker.use, stage, free.model(vector))

        def evaluate(model: Terms) -> Evaluation:
            self.factorizations += 1
            return self._everyone(Worker.evaluate, model)

        objective = Objective(
            free, evaluate, lambda slopes: self._everyone(Worker.differentiate, slopes)
        )
        self._current = stage, vector, objective
        return objective


def _vector(contender: _Contender) -> Floats:
    return contender.point.vector if isinstance(contender, Ascent) else contender


def _same(one: Ascent, other: Ascent) -> bool:
    """Whether two summits lie within the uncertainty of one peak."""
    gap = one.point.vector - other.point.vector
    return bool(gap @ other.point.slope.information @ gap < 4)
