"""The dense factors that prediction, simulation and validation start from."""

from typing import NamedTuple

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.data.points import Points
from exageo_py.kernels.tiles import Kernels, Tiles, covariance_between
from exageo_py.likelihood.gaussian import inverse_root
from exageo_py.likelihood.sample import Sample, replicates
from exageo_py.linalg.matrix import Block, Engine, SymmetricMatrix

_PANEL = 256  # the least columns in a thread's task
_PANEL_ENTRIES = 2**18  # with few rows, more columns keep Python's share of the time small


class Whitened(NamedTuple):
    """The values of one replicate."""

    members: Indices
    points: Points
    matrix: SymmetricMatrix  # L
    columns: Floats  # L⁻¹ [X y]


class Mean(NamedTuple):
    """By generalised least squares, on the sample's basis."""

    coefficients: Floats
    root: Floats  # times its transpose, their covariance

    @classmethod
    def of(cls, whitened: list[Floats]) -> "Mean":
        grams = [each.T @ each for each in whitened]
        return cls.of_gram(sum(grams[1:], grams[0]))

    @classmethod
    def none(cls) -> "Mean":
        return cls(np.zeros(0), np.zeros((0, 0)))

    @classmethod
    def of_gram(cls, gram: Floats) -> "Mean":
        """From [X y]ᵀ C⁻¹ [X y]."""
        root = inverse_root(gram[:-1, :-1])[0]
        return cls(root @ (root.T @ gram[:-1, -1]), root)


def by_replicate(points: Points) -> dict[int, Indices]:
    """The members of each, in the order that fills tiles fastest."""
    return {
        int(points.replicate[own[0]]): own[np.lexsort((points.time[own], points.variable[own]))]
        for own in replicates(points)
    }


def whiten(sample: Sample, kernels: Kernels, engine: Engine) -> dict[int, Whitened]:
    pieces = {}
    for replicate, members in by_replicate(sample.points).items():
        points = sample.points[members]
        matrix = covariance_matrix(points, kernels, engine)
        matrix.factor()
        pieces[replicate] = Whitened(members, points, matrix, matrix.solve(sample.columns(members)))
    return pieces


def covariance_matrix(points: Points, kernels: Kernels, engine: Engine) -> SymmetricMatrix:
    matrix = SymmetricMatrix(engine, len(points))
    with engine.team.together():
        Tiles(points, matrix.rows, matrix.columns, engine.team).fill_lower(kernels, matrix.local)
    matrix.add_to_diagonal(kernels.nugget[points.variable])
    return matrix


def cross_covariance(data: Points, targets: Points, kernels: Kernels, engine: Engine) -> Block:
    """A row for each value and a column for each target, spread over the ranks."""

    def fill(start: int) -> None:
        panel = slice(start, start + width)
        block.local[:, panel] = covariance_between(kernels, down, targets[block.columns[panel]])

    with engine.team.together():
        block = engine.allocate(len(data), len(targets))
        down = data[block.rows]
        width = max(_PANEL, _PANEL_ENTRIES // max(len(down), 1))
        engine.team.map(fill, range(0, len(block.columns), width))
    return block


def field_variance(points: Points, kernels: Kernels) -> Floats:
    """Without the nugget. It is read off small tiles, since it may vary from point to point."""
    panels = (points[start : start + _PANEL] for start in range(0, len(points), _PANEL))
    return np.concatenate(
        [covariance_between(kernels, each, each).diagonal().copy() for each in panels]
    )


def column_sums(block: Block, mine: Floats, columns: int, engine: Engine) -> Floats:
    """Totals what each rank has found for its own columns of a block, a row for each column."""
    whole = np.zeros((columns, *mine.shape[1:]))
    whole[block.columns] = mine
    return engine.team.sum(whole)


def squares(local: Floats) -> Floats:
    """Each column's sum of squares."""
    return np.asarray(np.einsum("ij,ij->j", local, local))
