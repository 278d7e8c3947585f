"""What a likelihood knows of the data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from exageo_py.arrays import Floats, Indices, Mask, run_edges
from exageo_py.data.design import Design
from exageo_py.data.points import Points


class Sample(NamedTuple):
    points: Points  # with time counted from the model's origin
    basis: Floats  # the mean's columns
    values: Floats

    @classmethod
    def of(cls, points: Points, design: Design, time_origin: float) -> "Sample":
        if time_origin:
            points = replace(points, time=points.time - time_origin)
        return cls(points, design.basis, design.residuals)

    def subset(self, rows: Indices | Mask | slice) -> "Sample":
        return Sample(self.points[rows], self.basis[rows], self.values[rows])

    def without_mean(self) -> "Sample":
        """For rough work on a part of the data, which may not determine the mean."""
        return self._replace(basis=self.basis[:, :0])

    def columns(self, rows: Indices) -> Floats:
        """[X y], along a new last axis."""
        return np.concatenate([self.basis[rows], self.values[rows][..., None]], axis=-1)


def replicates(points: Points) -> list[Indices]:
    """The members of each."""
    order = np.argsort(points.replicate, kind="stable")
    return np.split(order, run_edges(points.replicate[order])[1:-1])
