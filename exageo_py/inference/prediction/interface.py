"""All that targets, output and scores know of the numerics. Each likelihood brings its own.

Everything here is collective, and in the terms of a `Sample`: time counts from the model's origin,
and values are those left by the ordinary least-squares mean.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from exageo_py.arrays import Floats, Indices
from exageo_py.data.points import Points

Z95 = 1.959963984540054  # the normal quantile of 0.975


class Predictor(Protocol):
    def predict(self, points: Points, basis: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of the noise-free field."""


class Sampler(Protocol):
    def draw(self, seed: int, numbers: range) -> Floats:
        """A row for each realisation, noise included. It depends on its seed and number alone."""


class Local(NamedTuple):
    """Kriging from some of the data, were the mean known."""

    kriged: Floats  # cᵀC⁻¹ [X y], a row for each target
    variance: Floats


class Neighbourhood(Protocol):
    def at(self, points: Points) -> Local:
        """Of the noise-free field, in replicates that have data."""

    def without(self, rows: Indices) -> Local:
        """Of each of these values, noise included, from the others."""


class Fields(Protocol):
    def residuals(self, coefficients: Floats, normal: Floats) -> Floats:
        """Draws less their mean: a column for each column of its coefficients, and of `normal`."""


class Split(NamedTuple):
    """The rows to hold out: each fold as a whole, or with `singly` each row of the one fold."""

    scheme: str
    folds: Sequence[Indices]
    singly: bool = False


class Errors(NamedTuple):
    """Of held-out values, fold after fold."""

    errors: Floats  # observed minus predicted
    variance: Floats  # nugget included
