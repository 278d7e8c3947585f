"""Universal cokriging from the dense Cholesky factor."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.data.points import Points
from exageo_py.inference.prediction import factors
from exageo_py.inference.prediction.interface import Local
from exageo_py.kernels.tiles import Kernels
from exageo_py.likelihood.sample import Sample
from exageo_py.linalg.matrix import Engine
from exageo_py.models.covariance import Terms

# Targets in one triangular solve. Fewer leave the BLAS short of its speed; more only take memory.
_COLUMNS = 2048


class Kriging:
    """A `Predictor`. Each target costs one triangular solve, v = L⁻¹c, and the rest comes of v."""

    def __init__(self, sample: Sample, model: Terms, engine: Engine) -> None:
        self._engine, self._kernels = engine, Kernels(model)
        self._pieces = factors.whiten(sample, self._kernels, engine)
        self._mean = factors.Mean.of([piece.columns for piece in self._pieces.values()])

    def predict(self, points: Points, basis: Floats) -> tuple[Floats, Floats]:
        local = unseen(points, basis.shape[1], self._kernels, self._pieces.keys())
        for replicate, own in batches(points, self._engine):
            if piece := self._pieces.get(replicate):
                found = krige(piece, points[own], self._kernels, self._engine)
                local.kriged[own], local.variance[own] = found
        return with_mean(local, basis, self._mean)


def krige(piece: factors.Whitened, points: Points, kernels: Kernels, engine: Engine) -> Local:
    block = factors.cross_covariance(piece.points, points, kernels, engine)
    piece.matrix.solve_in_place(block, len(points))
    products = block.local.T @ piece.columns[block.rows]
    mine = np.column_stack([products, factors.squares(block.local)])
    sums = factors.column_sums(block, mine, len(points), engine)
    # At a site with no nugget the variance is zero, and rounding may take it below.
    return Local(sums[:, :-1], np.maximum(factors.field_variance(points, kernels) - sums[:, -1], 0))


def unseen(points: Points, mean_size: int, kernels: Kernels, seen: Iterable[int]) -> Local:
    """Filled in for replicates that have no data, and so share only the mean with the rest."""
    local = Local(np.zeros((len(points), mean_size + 1)), np.zeros(len(points)))
    if (new := ~np.isin(points.replicate, list(seen))).any():
        local.variance[new] = factors.field_variance(points[new], kernels)
    return local


def with_mean(local: Local, basis: Floats, mean: factors.Mean) -> tuple[Floats, Floats]:
    unexplained = basis - local.kriged[:, :-1]  # g = x₀ − XᵀC⁻¹c
    value = local.kriged[:, -1] + unexplained @ mean.coefficients
    return value, local.variance + factors.squares(mean.root.T @ unexplained.T)


def batches(points: Points, engine: Engine) -> Iterator[tuple[int, Indices]]:
    """The targets of each replicate, as many at a time as one solve should take."""
    most = _COLUMNS * math.isqrt(engine.team.size)
    for replicate, members in factors.by_replicate(points).items():
        for own in np.array_split(members, math.ceil(len(members) / most)):
            yield replicate, own
