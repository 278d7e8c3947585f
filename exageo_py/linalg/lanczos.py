"""Lanczos quadrature of zᵀ f(A) z for several probes z at once, and its derivative by A.

Here f(A) = log A − (A − I). Where the trace of A is known to be n, that of f(A) is log|A|. The
second term is then a control variate, which takes out the first order of a probe's scatter.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exageo_py.arrays import Floats
from exageo_py.errors import NotPositiveDefiniteError
from exageo_py.parallel.team import Team

# The residual of solving with each probe. A form's error is its square, and its slope's is itself.
TOLERANCE = 1e-5
_SMALLEST_PART = 1e-5  # of a derivative, beside its largest


class Slope(NamedTuple):
    """The sum of the forms changes by Σ weight · wᵀ ∂A w, over the columns w."""

    columns: Floats
    weights: Floats


class Lanczos:
    """The caller makes the products, so that it can share a pass over A with other work.

    Its methods are collective. Each rank keeps only its own rows of the basis.
    """

    def __init__(self, probes: Floats, team: Team) -> None:
        self._team, self._size, self._mine = team, len(probes), team.share_of(len(probes))
        self._lengths = np.linalg.norm(probes, axis=0)
        self.vectors = probes / self._lengths  # to be multiplied next; none once it is done
        self._previous = np.zeros_like(probes)
        self._basis: list[NDArray[np.float32]] = []  # only the slope needs it, and roughly
        self._diagonal: list[Floats] = []
        self._beside = [np.zeros(probes.shape[1])]
        self._pivot = np.ones(probes.shape[1])
        self._residuals = np.ones(probes.shape[1])

    @property
    def steps(self) -> int:
        return len(self._basis)

    @property
    def residual(self) -> float:
        return float(self._residuals.max())

    @property
    def is_done(self) -> bool:
        return not self.vectors.shape[1]

    def advance(self, products: Floats) -> None:
        """Takes A times `vectors`."""
        vectors, before = self.vectors, self._beside[-1]
        products = products - before * self._previous
        diagonal = np.einsum("ij,ij->j", vectors, products)
        products -= diagonal * vectors
        # Rank 0's, so that last bits cannot make the ranks stop at different steps.
        diagonal, beside = self._team.broadcast((diagonal, np.linalg.norm(products, axis=0)))
        # A probe that has nothing left to find goes on with zeros, as a block of its own.
        diagonal[(before == 0) & (self.steps > 0)] = 1
        beside[beside < 1e-10] = 0
        self._pivot = diagonal - before**2 / self._pivot
        if not np.all(self._pivot > 0):
            raise NotPositiveDefiniteError
        self._residuals = self._residuals * beside / self._pivot
        self._basis.append(vectors[self._mine].astype(np.float32))
        self._diagonal.append(diagonal)
        self._beside.append(beside)
        self._previous, self.vectors = vectors, products / np.where(beside > 0, beside, np.inf)
        if self.residual < TOLERANCE:
            self._previous = self.vectors = np.empty((self._size, 0))

    def forms(self) -> Floats:
        """zᵀ f(A) z for each probe."""
        values, vectors = self._ritz()
        weights = (vectors[:, 0] * self._lengths[:, None]) ** 2
        return np.asarray(np.sum(weights * (np.log(values) - values + 1), axis=1))

    def slope(self) -> Slope:
        """By Daleckii and Krein's formula. Its divided differences have a rank of only a few."""
        values, vectors = self._ritz()
        ratio = values[:, :, None] / values[:, None, :] - 1
        ratio[ratio == 0] = 1e-20
        differences = np.log1p(ratio) / ratio / values[:, None, :] - 1
        starts = vectors[:, 0] * self._lengths[:, None]
        weights, axes = np.linalg.eigh(starts[:, :, None] * differences * starts[:, None, :])
        weights, mixes = self._team.broadcast((weights, vectors @ axes))
        probes, parts = np.nonzero(np.abs(weights) > _SMALLEST_PART * np.abs(weights).max())
        columns = np.zeros((self._size, len(probes)))
        for step, block in enumerate(self._basis):
            columns[self._mine] += block[:, probes] * mixes[probes, step, parts]
        return Slope(self._team.sum(columns), weights[probes, parts])

    def _ritz(self) -> tuple[Floats, Floats]:
        """The eigenvalues and eigenvectors of each probe's tridiagonal matrix."""
        steps = np.arange(self.steps)
        matrices = np.zeros((len(self._lengths), self.steps, self.steps))
        matrices[:, steps, steps] = np.transpose(self._diagonal)
        matrices[:, steps[1:], steps[:-1]] = np.transpose(self._beside)[:, 1:-1]
        values, vectors = np.linalg.eigh(matrices)
        if not np.all(values > 0):
            raise NotPositiveDefiniteError
        return values, vectors
