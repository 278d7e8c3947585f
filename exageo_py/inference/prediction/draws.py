"""Realisations from one dense factor of the data and the targets together.

With the data first, the factor's last block L₂₂ is that of the targets' conditional covariance S,
and a draw is the last rows of L [L₁₁⁻¹(y − Xβ); z]. Without data, S is the covariance itself.

A model with no nugget may leave S singular. Pivoting would cope, but rounding would pick the
pivots, and so the field would depend on the number of ranks. Instead S + D = L₂₂L₂₂ᵀ is factored,
for a tiny diagonal D, and D is taken out again: L₂₂z − D L₂₂⁻ᵀz = S (S + D)⁻¹ L₂₂z. That has no
part in the null space of S, and its covariance is within D of S.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.data.points import Points
from exageo_py.errors import NotPositiveDefiniteError, warn
from exageo_py.inference.prediction import factors
from exageo_py.kernels.tiles import Kernels
from exageo_py.likelihood.sample import Sample
from exageo_py.linalg.matrix import Engine, SymmetricMatrix
from exageo_py.models.covariance import Terms

# D over the variance, for each point: rounding in the entries adds up along a row.
_SHIFT_PER_POINT = 2e-14
_LEAST_POINTS = 500
# A very rough field is steep at distance 0, so there rounding in a shift does far more.
_LARGER_SHIFTS = (1e-7, 1e-5, 1e-3)
_NONE = np.empty(0, np.intp)


class _Joint(NamedTuple):
    """One replicate."""

    targets: Indices
    matrix: SymmetricMatrix
    whitened: Floats  # L₁₁⁻¹ [X y]
    shift: Floats  # the diagonal of D


class Draws:
    """A `Sampler`. Given data, it draws the mean's coefficients too, as kriging allows for them."""

    def __init__(
        self, given: Sample | None, points: Points, basis: Floats, model: Terms, engine: Engine
    ) -> None:
        self._basis = basis
        kernels = Kernels(model)
        observed = factors.by_replicate(given.points) if given else {}
        wanted = factors.by_replicate(points)
        given = given or Sample(points[:0], basis[:0], np.empty(0))
        self._joints, whitened = [], []
        for replicate in sorted(observed.keys() | wanted.keys()):
            data, targets = observed.get(replicate, _NONE), wanted.get(replicate, _NONE)
            joint = _factor(given, data, points, targets, kernels, engine)
            whitened.append(joint.whitened)
            if len(targets):
                self._joints.append(joint)
        self._mean = factors.Mean.of(whitened)

    def draw(self, seed: int, numbers: range) -> Floats:
        count, k = self._basis.shape
        streams = (np.random.SeedSequence(seed, spawn_key=(number,)) for number in numbers)
        normal = np.column_stack(
            [np.random.default_rng(stream).standard_normal(count + k) for stream in streams]
        )
        coefficients = self._mean.coefficients[:, None] + self._mean.root @ normal[count:]
        fields = self._basis @ coefficients
        for targets, matrix, whitened, shift in self._joints:
            residuals = whitened[:, -1:] - whitened[:, :-1] @ coefficients
            stacked, last = np.vstack([residuals, normal[targets]]), slice(len(whitened), None)
            fields[targets] += matrix.times_factor(stacked)[last]
            if shift.any():
                fields[targets] -= shift[:, None] * matrix.solve(stacked, transposed=True)[last]
        return np.transpose(fields)


def _factor(
    given: Sample, data: Indices, points: Points, targets: Indices, kernels: Kernels, engine: Engine
) -> _Joint:
    size = _sizes(points[targets], kernels)
    least = _SHIFT_PER_POINT * max(len(data) + len(targets), _LEAST_POINTS)
    if np.any(kernels.nugget[points.variable[targets]] <= least * size):
        # Scattered, the pivots fall steadily, and tiny ones have only tiny entries to spoil.
        scatter = np.random.default_rng(0).random(len(targets))
        order = np.lexsort((scatter, points.variable[targets]))
        targets, size = targets[order], size[order]
    both = _joined(given.points[data], points[targets])
    columns = np.zeros((len(both), given.basis.shape[1] + 1))
    columns[: len(data)] = np.column_stack([given.basis[data], given.values[data]])

    def attempt(share: float) -> _Joint:
        shift = np.where(kernels.nugget[points.variable[targets]] > share * size, 0, share * size)
        matrix = factors.covariance_matrix(both, kernels, engine)
        matrix.add_to_diagonal(np.append(np.zeros(len(data)), shift))
        matrix.factor()
        return _Joint(targets, matrix, matrix.solve(columns)[: len(data)], shift)

    for share in (least, *_LARGER_SHIFTS):
        with suppress(NotPositiveDefiniteError):
            joint = attempt(share)
            if share > least and engine.team.rank == 0:
                warn(
                    "the covariance matrix has slightly negative eigenvalues, so the draws match "
                    f"it only to about {share:.0e} of the variance. A small nugget would mend that"
                )
            return joint
    raise NotPositiveDefiniteError


def _sizes(points: Points, kernels: Kernels) -> Floats:
    """For each point, the largest variance of its variable."""
    largest = np.zeros(len(kernels.nugget))
    if len(points):
        np.maximum.at(largest, points.variable, factors.field_variance(points, kernels))
    return np.where(largest > 0, largest, 1)[points.variable]


def _joined(first: Points, second: Points) -> Points:
    return Points(
        np.concatenate([first.coordinates, second.coordinates]),
        np.concatenate([first.time, second.time]),
        np.concatenate([first.variable, second.variable]),
        np.concatenate([first.replicate, second.replicate]),
    )
