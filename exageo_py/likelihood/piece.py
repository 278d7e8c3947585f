"""A set of values with one dense covariance matrix, taken as independent of all other values."""

import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.data.design import Design
from exageo_py.data.points import Points
from exageo_py.kernels.tiles import Kernels, Tiles
from exageo_py.linalg.matrix import Engine, SymmetricMatrix


class Sample(NamedTuple):
    """What a likelihood knows of the data."""

    points: Points  # with time counted from the model's origin
    basis: Floats  # the mean's columns
    values: Floats

    @classmethod
    def of(cls, points: Points, design: Design, time_origin: float) -> "Sample":
        return cls(replace(points, time=points.time - time_origin), design.basis, design.residuals)


def replicates(points: Points) -> list[Indices]:
    """The members of each."""
    order = np.argsort(points.replicate, kind="stable")
    return np.split(order, 1 + np.flatnonzero(np.diff(points.replicate[order])))


class Piece:
    def __init__(self, sample: Sample, members: Indices, engine: Engine) -> None:
        points = sample.points
        members = members[np.lexsort((points.time[members], points.variable[members]))]
        self._points = points[members]
        self._columns = np.column_stack([sample.basis[members], sample.values[members]])
        self._team = engine.team
        self._matrix = SymmetricMatrix(engine, len(members))
        self._tiles = Tiles(self._points, self._matrix.rows, self._matrix.columns, engine.team)
        self._whitened = self._columns

    def factor(self, kernels: Kernels) -> Floats:
        """Returns the seconds to generate and to factor, log|C|, and [X y]ᵀ C⁻¹ [X y], flat."""
        start = time.perf_counter()
        with self._team.together():
            self._tiles.fill_lower(kernels, self._matrix.local)
        self._matrix.add_to_diagonal(kernels.nugget[self._points.variable])
        generated = time.perf_counter()
        log_determinant = self._matrix.factor()
        seconds = generated - start, time.perf_counter() - generated
        self._whitened = self._matrix.solve(self._columns)
        return np.array([*seconds, log_determinant, *(self._whitened.T @ self._whitened).flat])

    def differentiate(self, kernels: Kernels, mixing: Floats, restricted: bool) -> Floats:
        """Uses up the factor. With [U α] = C⁻¹ [X y] · mixing and V = ∂C α, returns the rows of
        the gradient, of UᵀV, and of VᵀC⁻¹V."""
        solved = self._matrix.solve(self._whitened @ mixing, transposed=True)
        mean_part, alpha = solved[:, :-1], solved[:, -1].copy()
        self._matrix.invert()
        if restricted:
            self._matrix.subtract_outer(mean_part)  # leaves P = C⁻¹ − UUᵀ

        with self._team.together():
            products, traces = self._tiles.contract(kernels, alpha, self._matrix.local)
        by_nugget = kernels.nugget_jacobian[self._points.variable]
        products = self._team.sum(products) + alpha[:, None] * by_nugget
        traces = self._team.sum(traces) + self._matrix.diagonal() @ by_nugget

        on_mean = mean_part.T @ products
        gram = products.T @ self._matrix.multiply(products)
        if restricted:
            gram += on_mean.T @ on_mean
        return np.vstack([(alpha @ products - traces) / 2, on_mean, gram])
