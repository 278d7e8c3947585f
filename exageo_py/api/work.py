"""What each call does once its problem is posed. The command line enters here too."""

import time
from collections.abc import Callable
from typing import Any

from exageo_py.api.computing import Machine, check_count
from exageo_py.api.model import Model
from exageo_py.api.problem import Problem
from exageo_py.api.result import Fit
from exageo_py.errors import warn
from exageo_py.inference.preset import Preset
from exageo_py.likelihood.assembly import Assembler
from exageo_py.likelihood.diagnosis import explaining_failure, warn_of_drift
from exageo_py.likelihood.sample import Sample
from exageo_py.linalg.matrix import Engine
from exageo_py.models.covariance import Covariance
from exageo_py.models.writing import model_document
from exageo_py.report.fit_file import fit_document

DEFAULT_MAX_ITERATIONS = 200


def run_fit(
    machine: Machine,
    problem: Problem,
    *,
    starts: int,
    two_step: bool,
    max_iterations: int,
    progress: Callable[[str], None],
) -> Fit:
    # The optimiser's imports would add a tenth to the time of a single evaluation.
    from exageo_py.inference.fitting import estimate
    from exageo_py.inference.search import Settings

    check_count("starts", starts, least=1)
    check_count("max iterations", max_iterations, least=0)
    begun = time.perf_counter()
    settings = Settings(problem.likelihood, starts, two_step, max_iterations, progress)

    def work(engine: Engine) -> dict[str, Any]:
        result = estimate(
            problem.data, problem.design, problem.model, problem.method, engine, settings
        )
        if engine.team.rank == 0:
            warn_of_drift(result.model, problem.data.points)
        run = {
            "method": problem.method,
            "likelihood": str(problem.likelihood),
            "mean": problem.mean,
            "seconds": time.perf_counter() - begun,
            **_where(engine),
        }
        return engine.team.broadcast(fit_document(result, problem.data, run))

    fit = Fit(machine.run(work), machine.team.comm, problem.data)
    if not fit.converged and machine.team.rank == 0:
        warn(
            "the fit did not converge, and the result is the best so far. Go on from it by giving "
            "it as the model, or allow more iterations"
        )
    return fit


def run_loglik(machine: Machine, problem: Problem) -> dict[str, Any]:
    model, points = _starting_model(machine, problem), problem.data.points
    if machine.team.rank == 0:
        warn_of_drift(model, points)

    def work(engine: Engine) -> dict[str, Any]:
        begun = time.perf_counter()
        sample = Sample.of(points, problem.design, model.time_origin)
        with explaining_failure(model, points):
            likelihood = Assembler(sample, problem.method, engine).build(problem.likelihood, model)
            evaluation = likelihood.evaluate(model.terms(points.dimension))
        preparing = time.perf_counter() - begun - evaluation.seconds["total"]
        result = {
            "loglik": evaluation.loglik,
            "n": len(points),
            "method": problem.method,
            "likelihood": str(problem.likelihood),
            "mean": problem.mean,
            **_where(engine),
            "seconds": evaluation.seconds | {"prepare": preparing},
        }
        return engine.team.broadcast(result)

    return machine.run(work)


def run_init(machine: Machine, problem: Problem) -> Model:
    return Model(model_document(_starting_model(machine, problem)))


def _starting_model(machine: Machine, problem: Problem) -> Covariance:
    preset = problem.model
    if not isinstance(preset, Preset):
        return preset
    from exageo_py.inference.starts import best_start

    threads = machine.team.threads
    return machine.team.on_root(lambda: best_start(preset, problem.data, problem.design, threads))


def _where(engine: Engine) -> dict[str, Any]:
    return {"engine": engine.name, "ranks": engine.team.size, "threads": engine.team.threads}
