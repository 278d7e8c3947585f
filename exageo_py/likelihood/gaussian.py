"""ML and REML over independent pieces that share one generalised least-squares mean.

With each replicate as a piece, this is the exact likelihood. With small pieces it is a cheap one
whose maximum lies nearby.
"""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.errors import NotPositiveDefiniteError
from exageo_py.kernels.tiles import Kernels
from exageo_py.likelihood.piece import Piece, Sample, replicates
from exageo_py.linalg.matrix import Engine
from exageo_py.models.covariance import Terms
from exageo_py.parallel.team import Team

METHODS = ("reml", "ml")


class Evaluation(NamedTuple):
    loglik: float
    mean: Floats  # coefficients on the sample's basis
    mean_covariance: Floats
    seconds: dict[str, float]


class Slope(NamedTuple):
    gradient: Floats
    information: Floats  # the average information, ½ (∂C α)ᵀ P (∂C α)


class Likelihood:
    """Its methods are collective."""

    def __init__(
        self, sample: Sample, pieces: Sequence[Indices], method: str, team: Team, engine: Engine
    ) -> None:
        """The pieces are dealt out to `team`, and each has `engine` and its team to itself."""
        self._restricted = method == "reml"
        self._size = sum(map(len, pieces))
        self._mean_size = sample.basis.shape[1]
        self._team = team
        with team.together():
            self._pieces = [Piece(sample, each, engine) for each in pieces[team.rank :: team.size]]
        self._factored: tuple[Terms, Floats] | None = None

    @classmethod
    def exact(cls, sample: Sample, method: str, engine: Engine) -> Self:
        return cls(sample, replicates(sample.points), method, Team(), engine)

    @classmethod
    def side_by_side(
        cls, sample: Sample, pieces: Sequence[Indices], method: str, team: Team
    ) -> Self:
        """For small pieces, each of which one thread of one rank takes."""
        from exageo_py.linalg.lapack import LapackEngine

        return cls(sample, pieces, method, team, LapackEngine())

    def evaluate(self, model: Terms) -> Evaluation:
        start = time.perf_counter()
        self._factored = None
        k = self._mean_size
        kernels = Kernels(model)
        sums = self._sum(lambda piece: piece.factor(kernels), (3 + (k + 1) ** 2,))
        generating, factoring, log_determinant = sums[:3]
        gram = sums[3:].reshape(k + 1, k + 1)

        root, mean_log_determinant = _inverse_root(gram[:k, :k])
        explained = root.T @ gram[:k, k]
        deviance = log_determinant + gram[k, k] - explained @ explained
        deviance += self._size * math.log(2 * math.pi)
        if self._restricted:  # log|XᵀX| is 0 for an orthonormal basis
            deviance += mean_log_determinant - k * math.log(2 * math.pi)

        mean = root @ explained
        mixing = np.block([[root, -mean[:, None]], [np.zeros((1, k)), np.ones((1, 1))]])
        self._factored = model, mixing
        seconds = {
            "generate": generating,
            "factor": factoring,
            "total": time.perf_counter() - start,
        }
        return Evaluation(float(-deviance / 2), mean, root @ root.T, seconds)

    def differentiate(self, jacobian: Terms) -> Slope:
        """At the model last evaluated, by the parameters along the Jacobian's last axis."""
        assert self._factored is not None, "a gradient uses up the factor of an evaluation"
        (model, mixing), self._factored = self._factored, None
        k, count = self._mean_size, jacobian.nugget.shape[1]
        kernels = Kernels(model, jacobian)
        sums = self._sum(
            lambda piece: piece.differentiate(kernels, mixing, self._restricted),
            (1 + k + count, count),
        )
        on_mean, gram = sums[1 : 1 + k], sums[1 + k :]
        return Slope(sums[0], ((gram + gram.T) / 2 - on_mean.T @ on_mean) / 2)

    def _sum(self, work: Callable[[Piece], Floats], shape: tuple[int, ...]) -> Floats:
        with self._team.together():
            mine = sum(self._team.map(work, self._pieces), np.zeros(shape))
        return self._team.sum(mine)


def _inverse_root(matrix: Floats) -> tuple[Floats, float]:
    """R with R Rᵀ the inverse, and the log-determinant. Variables may differ hugely in size."""
    size = np.sqrt(np.diag(matrix))
    try:
        factor = np.linalg.cholesky(matrix / np.outer(size, size))
    except np.linalg.LinAlgError:
        raise NotPositiveDefiniteError from None
    return np.linalg.inv(factor).T / size[:, None], 2 * np.log(np.diag(factor) * size).sum()
