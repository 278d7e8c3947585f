"""The memory and time of a likelihood on some ranks, from this machine's rates."""

import time
from typing import NamedTuple

from exageo_py.inference.partition import excerpt
from exageo_py.kernels.tiles import Kernels
from exageo_py.likelihood.alike import Group, Record
from exageo_py.likelihood.approximation import Approximation
from exageo_py.likelihood.assembly import Assembler
from exageo_py.likelihood.sample import Sample
from exageo_py.linalg.lapack import LapackEngine
from exageo_py.linalg.room import matrix_bytes
from exageo_py.linalg.threads import one_blas_thread
from exageo_py.models.covariance import Covariance, Terms
from exageo_py.models.free import FreeParameters
from exageo_py.planning import costs
from exageo_py.planning.costs import Cost, Layout, Rates
from exageo_py.planning.rates import measure_rates

_TIMED_VALUES = 3000
_TREE_BYTES = 250  # for each value: trees, orders and copies of the points


class Forecast(NamedTuple):
    bytes: float  # for a rank, beyond the data and the libraries
    evaluation: float  # seconds, as the first one takes
    step: float  # an evaluation and a gradient
    extra: float  # in a fit, for choosing neighbours
    rates: Rates


def forecast(
    sample: Sample, model: Covariance, likelihood: Approximation, layout: Layout, cores: int
) -> Forecast:
    """`cores` are those that may be used to measure."""
    free = FreeParameters(model, sample.points.dimension)
    terms = model.terms(free.dimension)
    jacobian = free.jacobian(free.vector(free.values(model))) if len(free) else None
    rates = measure_rates(Kernels(terms, jacobian), sample.points[:5000], cores)
    if not likelihood.has_neighbours:
        return _factored(sample, model, likelihood, len(free), layout, rates)
    found = _vecchia(sample, model, likelihood.reach, jacobian, layout, rates)
    if likelihood.kind == "iterative":
        return _iterative(found, sample, model, likelihood, len(free), layout)
    return found


def _vecchia(
    sample: Sample,
    model: Covariance,
    neighbours: int,
    jacobian: Terms | None,
    layout: Layout,
    rates: Rates,
) -> Forecast:
    """In proportion to a few thousand values, which are timed."""
    with one_blas_thread():
        part = Assembler(some := excerpt(sample).without_mean(), "ml", LapackEngine())
        built = part.vecchia(neighbours, model, _TIMED_VALUES)
        seconds = built.evaluate(model.terms(sample.points.dimension)).seconds
        begun = time.perf_counter()
        if jacobian:
            built.differentiate(jacobian)
        slopes = time.perf_counter() - begun
    n, distinct = len(sample.values), _distinct(sample, model)
    scale = distinct / min(_distinct(some, model), _TIMED_VALUES) / layout.cores
    size = distinct * (_TREE_BYTES + 4 * neighbours / layout.ranks) + 24 * n
    step = scale * (seconds["factor"] + slopes)
    return Forecast(size, scale * seconds["total"], step, 3 * scale * seconds["generate"], rates)


def _iterative(
    preconditioner: Forecast,
    sample: Sample,
    model: Covariance,
    likelihood: Approximation,
    parameters: int,
    layout: Layout,
) -> Forecast:
    size, first, step, extra, rates = preconditioner
    probes = likelihood.probes or costs.usual_probes(len(sample.values))
    for group in Record(sample.points).replicates(model.is_steady):
        columns = _columns(sample, group)
        evaluation = sum(costs.iterative_evaluation(group.size, columns, probes, layout, rates))
        gradient = sum(costs.iterative_gradient(group.size, parameters, probes, layout, rates))
        first, step = first + evaluation, step + evaluation + gradient
        size += costs.iterative_bytes(group.size, columns, probes, likelihood.reach, layout)
    return Forecast(size, first, step, extra, rates)


def _factored(
    sample: Sample,
    model: Covariance,
    likelihood: Approximation,
    parameters: int,
    layout: Layout,
    rates: Rates,
) -> Forecast:
    record = Record(sample.points)
    groups = record.windows(likelihood.reach or record.most_times, model.is_steady)
    apart = len(groups) >= 4 * layout.cores  # then each core takes matrices of its own
    own = Layout(1, 1) if apart else layout
    evaluation = gradient = Cost(0)
    columns_held = 0
    for group in groups:
        columns = _columns(sample, group)
        one = costs.evaluation(group.size, columns, own, rates)
        evaluation = evaluation.plus(one)
        gradient = gradient.plus(costs.gradient(group.size, columns, parameters, own, rates))
        gradient = gradient.plus(one, len(groups) > 1)  # factors are not kept
        columns_held += 8 * group.size * columns
    largest, sharing = max(group.size for group in groups), layout.cores if apart else 1
    size = matrix_bytes(largest, own.share(largest)) * (layout.threads if apart else 1)
    first = sum(evaluation) / sharing + costs.first_touch(largest, own, rates)
    step = sum(evaluation.plus(gradient)) / sharing
    return Forecast(size + 6 * columns_held / (layout.ranks if apart else 1), first, step, 0, rates)


def _columns(sample: Sample, group: Group) -> int:
    """Of the mean and the data, for all the stretches that share a matrix."""
    return int(sample.basis.shape[1] + min(sum(map(len, group.starts.values())), group.size))


def _distinct(sample: Sample, model: Covariance) -> int:
    """The points, counting those of alike replicates once."""
    return sum(group.size for group in Record(sample.points).replicates(model.is_steady))
