"""The search for the maximum, as rank 0 runs it.

Every step on the exact likelihood costs over three Cholesky factorisations. So the starts are
first climbed, and compared, on likelihoods of independent pieces, which grow from one stage to the
next. Only the last few steps need the whole matrix.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.errors import NotPositiveDefiniteError
from exageo_py.inference.newton import Ascent, maximise
from exageo_py.inference.objective import Objective
from exageo_py.inference.partition import drift_of, partition
from exageo_py.inference.region import Region
from exageo_py.inference.scales import Scales
from exageo_py.likelihood.gaussian import Evaluation, Likelihood, Slope
from exageo_py.likelihood.piece import Sample, replicates
from exageo_py.linalg.matrix import Engine
from exageo_py.models.covariance import Terms
from exageo_py.parallel.leader import Everyone

_TOLERANCE = 5e-4
_WARM_TOLERANCE = 0.05
_WARM_STEPS = 30
_SMALLEST_PIECE, _FIRST_PIECE = 60, 700
_RIVALS = 3  # starts climbed on the smallest pieces, unless more are asked for


@dataclass(frozen=True)
class Settings:
    starts: int
    two_step: bool
    max_iterations: int
    progress: Callable[[str], None]


class Worker:
    """Each rank's part: it holds the likelihood of the stage under way."""

    def __init__(self, sample: Sample, method: str, engine: Engine) -> None:
        self._sample, self._method, self._engine = sample, method, engine
        self._likelihood: Likelihood

    def use(self, pieces: Sequence[Indices] | None) -> None:
        """None is the exact likelihood."""
        vars(self).pop("_likelihood", None)  # frees one stage's matrices before the next's
        if pieces is None:
            self._likelihood = Likelihood.exact(self._sample, self._method, self._engine)
        else:
            team = self._engine.team
            self._likelihood = Likelihood.side_by_side(self._sample, pieces, self._method, team)

    def evaluate(self, model: Terms) -> Evaluation:
        return self._likelihood.evaluate(model)

    def differentiate(self, jacobian: Terms) -> Slope:
        return self._likelihood.differentiate(jacobian)


class Search:
    def __init__(
        self,
        everyone: Everyone[Worker],
        sample: Sample,
        scales: Scales,
        region: Region,
        settings: Settings,
    ) -> None:
        self._everyone, self._sample, self._scales = everyone, sample, scales
        self._region, self._settings = region, settings
        self.iterations = self.factorizations = 0
        self.path: list[float] = []

    def run(self, starts: list[Floats], cores: int, *, keep_first: bool) -> Ascent:
        """With `keep_first`, the result is no worse than the first start itself."""
        contenders: list[Floats | Ascent] = list(starts)
        largest = max(map(len, replicates(self._sample.points)))
        for size in _piece_sizes(largest, cores) if len(starts[0]) else []:
            contenders = [*self._warm_up(contenders, size)] or contenders
        return self._finish([starts[0]] * keep_first + contenders[::-1])

    def _warm_up(self, contenders: list[Floats | Ascent], size: int) -> list[Ascent]:
        free = self._region.free
        drift = drift_of(free.model(_vector(contenders[0])), free.dimension)
        pieces = partition(self._sample.points, size, self._scales, drift)
        objective = self._use(pieces)
        wanted, summits = self._settings.starts, list[Ascent]()
        hope = 0.0
        for height, start in _ranked(objective, contenders)[: max(wanted, _RIVALS)]:
            if len(summits) >= wanted and height + hope < summits[0].point.loglik:
                break
            summit = self._climb(objective, start, _WARM_TOLERANCE, _WARM_STEPS)
            hope = max(hope, 2 * (summit.point.loglik - height) + self._margin)
            summits = sorted([*summits, summit], key=lambda each: -each.point.loglik)
            self._settings.progress(
                f"warm-up on {len(pieces)} pieces: {summit.point.loglik:.2f} "
                f"after {summit.steps} steps"
            )
        distinct = [a for k, a in enumerate(summits) if not any(_same(a, b) for b in summits[:k])]
        floor = summits[0].point.loglik - self._margin if summits else 0
        return [a for k, a in enumerate(distinct) if k < wanted or a.point.loglik > floor]

    def _finish(self, contenders: list[Floats | Ascent]) -> Ascent:
        objective, settings = self._use(None), self._settings
        ranked = _ranked(objective, contenders)
        if not ranked:
            raise NotPositiveDefiniteError
        best = None
        for _, start in ranked[: settings.starts]:
            path: list[float] = []

            def report(ascent: Ascent, path: list[float] = path) -> None:
                path.append(ascent.point.loglik)
                settings.progress(f"step {ascent.steps}: log-likelihood {path[-1]:.4f}")

            summit = self._climb(objective, start, _TOLERANCE, settings.max_iterations, report)
            self.iterations += summit.steps
            if best is None or summit.point.loglik > best.point.loglik:
                best, self.path = summit, path
        assert best is not None
        self.factorizations = objective.factorizations
        return best

    def _climb(
        self,
        objective: Objective,
        start: Floats | Ascent,
        tolerance: float,
        max_steps: int,
        on_step: Callable[[Ascent], None] = lambda ascent: None,
    ) -> Ascent:
        spread = self._region.free.mask("velocity_cov")
        return maximise(
            objective,
            self._region,
            start,
            tolerance=tolerance,
            max_steps=max_steps,
            blocks=[~spread, spread] if self._settings.two_step else [],
            on_step=on_step,
        )

    def _use(self, pieces: list[Indices] | None) -> Objective:
        self._everyone(Worker.use, pieces)
        return Objective(
            self._region.free,
            lambda model: self._everyone(Worker.evaluate, model),
            lambda jacobian: self._everyone(Worker.differentiate, jacobian),
        )

    @property
    def _margin(self) -> float:
        """A lead that a likelihood of pieces may show, and the exact one overturn."""
        return math.sqrt(len(self._sample.values)) / 2


def _piece_sizes(largest: int, cores: int) -> list[int]:
    """One core takes a piece, and must be done long before all cores would factor the whole."""
    if largest < 2 * _SMALLEST_PIECE:
        return []
    count = 2 ** math.ceil(math.log2(max(2, largest / _FIRST_PIECE)))
    fewest = max(4, 2 * math.sqrt(cores))
    counts = [count]
    while counts[-1] / 2 >= fewest:
        counts.append(counts[-1] // (4 if counts[-1] / 4 >= fewest else 2))
    return [math.ceil(largest / each) for each in counts]


def _vector(contender: Floats | Ascent) -> Floats:
    return contender.point.vector if isinstance(contender, Ascent) else contender


def _ranked(
    objective: Objective, contenders: list[Floats | Ascent]
) -> list[tuple[float, Floats | Ascent]]:
    """Those that have a likelihood, best first."""
    heights = [(objective.height(_vector(each)), each) for each in contenders]
    return sorted((each for each in heights if each[0] > -np.inf), key=lambda each: -each[0])


def _same(one: Ascent, other: Ascent) -> bool:
    """Whether two summits lie within the uncertainty of one peak."""
    gap = one.point.vector - other.point.vector
    return bool(gap @ other.point.slope.information @ gap < 4)
