"""A whole fit: from data and a model to estimates, on every rank."""

from dataclasses import dataclass

from exageo_py.data.design import Design
from exageo_py.data.observations import Observations
from exageo_py.inference.preset import Preset
from exageo_py.inference.scales import Scales
from exageo_py.inference.search import Search, Settings
from exageo_py.inference.stages import Stage, Worker
from exageo_py.inference.starts import starting_points
from exageo_py.inference.uncertainty import Uncertainty, assess
from exageo_py.likelihood.diagnosis import explaining_failure
from exageo_py.likelihood.sample import Sample
from exageo_py.linalg.matrix import Engine
from exageo_py.models.covariance import Covariance
from exageo_py.parallel.leader import Everyone, lead


@dataclass(frozen=True, eq=False)
class Estimate:
    model: Covariance
    uncertainty: Uncertainty
    mean: dict[tuple[str, str], tuple[float, float]]  # by variable and term: value and error
    loglik: float
    parameters: int  # the q of AIC and BIC
    converged: bool
    iterations: int
    factorizations: int
    path: list[float]


def estimate(
    data: Observations,
    design: Design,
    model: Covariance | Preset,
    method: str,
    engine: Engine,
    settings: Settings,
) -> Estimate:
    shape = model.shape(data) if isinstance(model, Preset) else model
    sample = Sample.of(data.points, design, shape.time_origin)
    team, worker = engine.team, Worker(sample, method, engine)

    def plan(everyone: Everyone[Worker]) -> Estimate:
        scales = Scales.of(worker.excerpt)
        if settings.likelihood.kind != "vecchia":
            # A matrix too large to allocate is refused now, not after the warm-up.
            everyone(Worker.use, Stage(settings.likelihood), shape)
        if isinstance(model, Preset):
            settings.progress("finding starting values")
        region, starts = starting_points(
            model, data, worker.excerpt, scales, at_least=settings.starts, threads=team.threads
        )
        search = Search(everyone, len(data), region, settings)
        with explaining_failure(region.free.start, data.points):
            summit = search.run(starts, keep=region.start if model is shape else None)
        point = summit.point
        root = point.evaluation.mean_root
        values, errors = design.coefficients(point.evaluation.mean, root @ root.T)
        return Estimate(
            region.free.model(point.vector),
            assess(region, summit),
            dict(
                zip(design.labels, zip(values.tolist(), errors.tolist(), strict=True), strict=True)
            ),
            point.loglik,
            len(region.free) + len(design.labels),
            summit.converged,
            search.iterations,
            search.factorizations,
            search.path,
        )

    return lead(team, worker, plan)
