"""Universal cokriging from the dense Cholesky factor."""

import math
from collections.abc import Iterator

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.data.points import Points
from exageo_py.inference.prediction import factors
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
        value, variance = np.empty(len(points)), np.empty(len(points))
        for replicate, own in batches(points, self._engine):
            value[own], variance[own] = self._predict(replicate, points[own], basis[own])
        return value, variance

    def _predict(self, replicate: int, points: Points, basis: Floats) -> tuple[Floats, Floats]:
        sums = self._sums(replicate, points)
        unexplained = basis - sums[:, :-2]  # g = x₀ − XᵀC⁻¹c
        value = sums[:, -2] + unexplained @ self._mean.coefficients
        variance = factors.field_variance(points, self._kernels) - sums[:, -1]
        # At a site with no nugget it is zero, and rounding may take it below.
        return value, np.maximum(variance, 0) + factors.squares(self._mean.root.T @ unexplained.T)

    def _sums(self, replicate: int, points: Points) -> Floats:
        """A row for each target: cᵀC⁻¹[X y c]."""
        if (piece := self._pieces.get(replicate)) is None:  # it shares only the mean with the data
            return np.zeros((len(points), len(self._mean.root) + 2))
        block = factors.cross_covariance(piece.points, points, self._kernels, self._engine)
        piece.matrix.solve_in_place(block, len(points))
        products = block.local.T @ piece.columns[block.rows]
        mine = np.column_stack([products, factors.squares(block.local)])
        return factors.column_sums(block, mine, len(points), self._engine)


def batches(points: Points, engine: Engine) -> Iterator[tuple[int, Indices]]:
    """The targets of each replicate, as many at a time as one solve should take."""
    most = _COLUMNS * math.isqrt(engine.team.size)
    for replicate, members in factors.by_replicate(points).items():
        for own in np.array_split(members, math.ceil(len(members) / most)):
            yield replicate, own
