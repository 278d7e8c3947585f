"""Prediction and simulation under `iterative`: the exact results, with no matrix stored."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.data.points import Points
from exageo_py.inference.prediction import factors
from exageo_py.inference.prediction.interface import Local
from exageo_py.kernels.tiles import Kernels, covariance_between
from exageo_py.likelihood.iterative import System
from exageo_py.likelihood.sample import Sample
from exageo_py.linalg.petsc.krylov import times_root
from exageo_py.models.covariance import Terms
from exageo_py.parallel.team import Team

# A value has the error of its solve, and a variance only the square of that.
_FOR_VALUES, _FOR_VARIANCES = 1e-10, 1e-6
_BLOCK = 128  # columns in a solve; by then the products outweigh making the tiles
_ROWS = 2048  # in a thread's task
_LEAST_NUGGET = 1e-10  # of the variance: a singular matrix has no preconditioner


class _Replicate(NamedTuple):
    members: Indices
    points: Points
    system: System
    columns: Floats  # [X y]
    solved: Floats  # C⁻¹ [X y]


class Solved:
    """A `Neighbourhood` that reaches all of the data. Each variance takes a solve of its own."""

    def __init__(self, sample: Sample, model: Terms, neighbours: int, team: Team) -> None:
        self._sample, self._team = sample, team
        self.replicates: dict[int, _Replicate] = {}
        gram = np.zeros((sample.basis.shape[1] + 1,) * 2)
        for replicate, members in factors.by_replicate(sample.points).items():
            points, columns = sample.points[members], sample.columns(members)
            system = System.of(points, model, neighbours, team)
            solved, residual = system.solve(columns, _FOR_VALUES)
            self.replicates[replicate] = _Replicate(members, points, system, columns, solved)
            gram += (columns + residual).T @ solved
        self.mean = factors.Mean.of_gram((gram + gram.T) / 2)

    def at(self, points: Points) -> Local:
        def krige(data: _Replicate, rows: Indices) -> Local:
            kernels = data.system.kernels
            cross = _between(kernels, data.points, points[rows], self._team)
            variance = factors.field_variance(points[rows], kernels) - _forms(data.system, cross)
            return Local(cross.T @ data.solved, np.maximum(variance, 0))

        return self._in_blocks(points, krige)

    def without(self, rows: Indices) -> Local:
        def leave_out(data: _Replicate, own: Indices) -> Local:
            units = data.members[:, None] == rows[own]
            places, precision = units.argmax(axis=0), _forms(data.system, units.astype(float))
            return Local(
                data.columns[places] - data.solved[places] / precision[:, None], 1 / precision
            )

        return self._in_blocks(self._sample.points[rows], leave_out)

    def _in_blocks(self, points: Points, work: Callable[[_Replicate, Indices], Local]) -> Local:
        local = Local(
            np.empty((len(points), self._sample.basis.shape[1] + 1)), np.empty(len(points))
        )
        for replicate, members in factors.by_replicate(points).items():
            for rows in np.array_split(members, -(-len(members) // _BLOCK)):
                local.kriged[rows], local.variance[rows] = work(self.replicates[replicate], rows)
        return local


class RootFields:
    """`Fields`, as U⁻¹ (U C Uᵀ)^½ z. Its covariance is C, and the root takes few steps.

    Given data, it draws them and the targets together, and adds the kriged misfit at the data.
    """

    def __init__(
        self, given: Sample, points: Points, model: Terms, neighbours: int, team: Team
    ) -> None:
        variance = factors.field_variance(points, Kernels(model))
        largest = np.zeros(len(model.nugget))
        np.maximum.at(largest, points.variable, variance)
        least = _LEAST_NUGGET * np.where(largest > 0, largest, 1)
        regular = model._replace(nugget=np.maximum(model.nugget, least))
        known = Solved(given, model, neighbours, team) if len(given.points) else None
        self.mean = known.mean if known else factors.Mean.none()
        self._count, self._joints = len(points), []
        for replicate, targets in factors.by_replicate(points).items():
            data = known.replicates.get(replicate) if known else None
            both = data.points.joined(points[targets]) if data else points[targets]
            self._joints.append((targets, data, System.of(both, regular, neighbours, team)))

    def residuals(self, coefficients: Floats, normal: Floats) -> Floats:
        """`normal` has a row for each target, and then one for each value that is given."""
        fields = np.empty((self._count, normal.shape[1]))
        for targets, data, joint in self._joints:
            given = self._count + data.members if data else targets[:0]
            start = normal[np.append(given, targets)]
            drawn = joint.factor.solve(times_root(joint.whitened_times, start, joint.team))
            if data:
                observed = data.columns[:, -1:] - data.columns[:, :-1] @ coefficients
                weights = data.system.solve(observed - drawn[: len(given)], _FOR_VALUES).solved
                drawn += joint.times(np.pad(weights, ((0, len(targets)), (0, 0))))
            fields[targets] = drawn[len(given) :]
        return fields


def _forms(system: System, columns: Floats) -> Floats:
    """bᵀC⁻¹b for each column b."""
    solved, residual = system.solve(columns, _FOR_VARIANCES)
    return np.asarray(np.einsum("ij,ij->j", columns + residual, solved))


def _between(kernels: Kernels, data: Points, targets: Points, team: Team) -> Floats:
    cross = np.zeros((len(data), len(targets)))

    def fill(start: int) -> None:
        rows = slice(start, start + _ROWS)
        cross[rows] = covariance_between(kernels, data[rows], targets)

    with team.together():
        team.map(fill, range(team.rank * _ROWS, len(data), team.size * _ROWS))
    return team.sum(cross)
