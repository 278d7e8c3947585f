"""The rules by which a frozen field is averaged over a normal velocity or spin.

A model file names its rule by `nodes` alone, so nothing here may ever change.
"""

from functools import lru_cache
from itertools import count, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exageo_py.arrays import Floats

MOST_NODES = 200
# A pivot's floor, as a share of the matrix. It moves no entry of C by more than rounding, and
# keeps the derivative by a variance of zero finite.
_LEAST_PIVOT = 1e-14


def default_nodes(dimension: int) -> int:
    return 5 if dimension <= 2 else 4


@lru_cache(maxsize=16)
def normal_rule(nodes: int, dimension: int) -> Floats:
    """For a standard normal z: a row for each point, of its weight, 1 and z."""
    if dimension == 0:
        return np.ones((1, 2))
    weights, points = _gauss_hermite(nodes) if dimension == 2 else _halton(nodes, dimension)
    return np.column_stack([weights, np.ones(len(weights)), points])


def _gauss_hermite(nodes: int) -> tuple[Floats, Floats]:
    from numpy.polynomial.hermite_e import hermegauss

    z, weight = hermegauss(nodes)
    weights = np.outer(weight, weight).ravel() / weight.sum() ** 2
    points = np.column_stack([np.repeat(z, nodes), np.tile(z, nodes)])
    counts = weights > 1e-18  # the others are lost in rounding
    return weights[counts], points[counts]


def _halton(nodes: int, dimension: int) -> tuple[Floats, Floats]:
    """Normal quantiles of Halton's points and their mirror images, made exactly white.

    A tensor rule would need nodes⁴ points for two velocities, and nodes⁶ for three.
    """
    from statistics import NormalDist

    pairs = max(2 * nodes**2, 2 * dimension)
    primes = (n for n in count(2) if all(n % k for k in range(2, n)))
    bases = np.array(list(islice(primes, dimension)))
    digits, uniform, unit = np.arange(1, pairs + 1)[:, None], np.zeros(1), 1 / bases
    while digits.any():
        uniform = uniform + digits % bases * unit
        digits, unit = digits // bases, unit / bases
    half = np.vectorize(NormalDist().inv_cdf)(uniform)
    _, sizes, axes = np.linalg.svd(half, full_matrices=False)
    half = half @ (axes.T / sizes @ axes) * np.sqrt(pairs)
    return np.full(2 * pairs, 0.5 / pairs), np.vstack([half, -half])


def lower_root(matrix: NDArray[Any], scale: float = 0.0) -> NDArray[Any]:
    """Cholesky's factor, in which a zero pivot gives a zero column. It takes complex steps."""
    least = _LEAST_PIVOT * (np.trace(matrix).real or scale or 1e-30)
    root = np.zeros_like(matrix)
    for k in range(len(matrix)):
        column = matrix[k:, k] - root[k:, :k] @ root[k, :k]
        if column[0].real <= least:
            column = column - column.real
            column[0] += least
        root[k:, k] = column / np.sqrt(column[0])
    return root
