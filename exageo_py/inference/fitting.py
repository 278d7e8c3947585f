"""A whole fit: from data and a model to estimates, on every rank."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from exageo_py.data.design import Design
from exageo_py.data.observations import Observations
from exageo_py.inference.checkpoint import Checkpoint, Contender, Position
from exageo_py.inference.newton import Ascent, Footing
from exageo_py.inference.partition import excerpt
from exageo_py.inference.preset import Preset
from exageo_py.inference.region import Region
from exageo_py.inference.scales import Scales
from exageo_py.inference.search import Search, Settings
from exageo_py.inference.stages import Stage, Worker
from exageo_py.inference.starts import starting_points
from exageo_py.inference.surfaces import SurfaceStarts
from exageo_py.inference.uncertainty import Uncertainty, assess
from exageo_py.likelihood.diagnosis import explaining_failure
from exageo_py.likelihood.sample import Sample
from exageo_py.linalg.matrix import Engine
from exageo_py.linalg.threads import one_blas_thread
from exageo_py.models.covariance import Covariance
from exageo_py.models.model_file import parse_model
from exageo_py.models.varying import flat_keys
from exageo_py.models.writing import model_document
from exageo_py.parallel.leader import Everyone, lead
from exageo_py.parallel.team import Team

_RIVALS = 3  # starts that the first search compares


@dataclass(frozen=True, eq=False)
class Estimate:
    model: Covariance
    uncertainty: Uncertainty
    mean: dict[tuple[str, str], tuple[float, float]]  # by variable and term: value and error
    loglik: float
    height: float  # what the search maximised: the log-likelihood less any penalty
    parameters: int  # the q of AIC and BIC
    converged: bool
    iterations: int
    factorizations: int
    path: list[float]
    loglik_se: float = 0.0  # where the likelihood is an estimate


class Start(NamedTuple):
    """One of a fit's independent searches."""

    region: Region
    position: Position
    checkpoint: Checkpoint | None
    keep_origin: bool  # the result must be no worse than the model that the user gave


@dataclass
class SoFar:
    """Lets another thread ask for the best result while a step is under way."""

    results: list[Callable[[], Estimate | Covariance]] = field(default_factory=list)

    def best(self) -> Estimate | Covariance | None:
        """Only a model, until the likelihood asked for has been evaluated."""
        results = [each() for each in self.results]
        return max(results, key=lambda r: getattr(r, "height", -np.inf), default=None)


def begin(
    data: Observations,
    design: Design,
    model: Covariance | Preset,
    count: int,
    checkpoints: list[Checkpoint],
    threads: int,
    progress: Callable[[str], None],
    should_stop: Callable[[], bool],
    may_move: bool,
) -> list[Start]:
    sample, rivals = excerpt(_sample(data, design, model)), _RIVALS
    scales = Scales.of(sample)
    staged = SurfaceStarts(data, sample, scales, Team(threads=threads), progress, should_stop)
    with one_blas_thread():
        if isinstance(model, Preset) and model.vary:
            (region, vectors), rivals = staged.of_preset(model, count), 1
        elif isinstance(model, Covariance) and may_move and flat_keys(model):
            (region, vectors), rivals = staged.of_model(model, count), 2
        else:
            region, vectors = starting_points(
                model, data, sample, scales, at_least=count, threads=threads
            )
    teams = [vectors[:rivals], *([each] for each in vectors[1:count])]
    positions = [Position([Contender(Footing.at(each)) for each in team]) for team in teams]
    # The first file goes last, so that where it exists, they all do.
    for checkpoint, position in reversed(list(zip(checkpoints, positions, strict=False))):
        checkpoint.origin = model_document(region.free.start)
        checkpoint.save(position)
    return _starts(region, positions, checkpoints, model)


def resume(
    data: Observations, design: Design, model: Covariance | Preset, checkpoints: list[Checkpoint]
) -> list[Start]:
    positions = [each.load() for each in checkpoints]
    scales = Scales.of(excerpt(_sample(data, design, model)))
    region = Region(parse_model(checkpoints[0].origin), data.points.dimension, scales)
    return _starts(region, positions, checkpoints, model)


def estimate(
    data: Observations,
    design: Design,
    method: str,
    start: Start,
    settings: Settings,
    so_far: SoFar,
    engine: Engine,
) -> Estimate:
    region, position, checkpoint, keep_origin = start
    origin = region.free.start

    def plan(everyone: Everyone[Worker]) -> Estimate:
        begun = time.perf_counter() - position.seconds

        def save() -> None:
            position.seconds = time.perf_counter() - begun
            if checkpoint:
                checkpoint.save(position)

        search = Search(everyone, len(data), region, settings, position, save)
        so_far.results.append(
            lambda: summed_up(search.best) if search.best else region.free.model(search.vector)
        )
        with explaining_failure(origin, data.points):
            return summed_up(search.run(keep=region.start if keep_origin else None))

    def summed_up(summit: Ascent) -> Estimate:
        point, root = summit.point, summit.point.evaluation.mean_root
        values, errors = design.coefficients(point.evaluation.mean, root @ root.T)
        coefficients = zip(values.tolist(), errors.tolist(), strict=True)
        return Estimate(
            region.free.model(point.vector),
            assess(region, summit) if point.slope.gradient.any() else _unassessed(origin),
            dict(zip(design.labels, coefficients, strict=True)),
            point.loglik + point.evaluation.penalty,
            point.loglik,
            len(region.free) + len(design.labels),
            summit.converged,
            summit.steps,
            position.factorizations,
            list(position.path),
            point.evaluation.error,
        )

    worker = Worker(_sample(data, design, origin), method, engine)
    if not settings.likelihood.has_neighbours:
        # A matrix too large to allocate is refused now, not after the warm-up.
        worker.use(Stage(settings.likelihood), origin)
    return lead(engine.team, worker, plan)


def _sample(data: Observations, design: Design, model: Covariance | Preset) -> Sample:
    shape = model.shape(data) if isinstance(model, Preset) else model
    return Sample.of(data.points, design, shape.time_origin)


def _starts(
    region: Region,
    positions: list[Position],
    checkpoints: list[Checkpoint],
    model: Covariance | Preset,
) -> list[Start]:
    is_given = isinstance(model, Covariance)
    return [
        Start(region, position, checkpoints[k] if checkpoints else None, is_given and k == 0)
        for k, position in enumerate(positions)
    ]


def _unassessed(model: Covariance) -> Uncertainty:
    return Uncertainty({key: np.full(each.shape, np.nan) for key, each in model.values.items()}, {})
