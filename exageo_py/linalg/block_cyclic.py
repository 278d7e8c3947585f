"""The index arithmetic of a two-dimensional block-cyclic matrix."""

import math

import numpy as np

from exageo_py.arrays import Indices


def owned(count: int, block: int, process: int, processes: int) -> Indices:
    """Which of `count` rows, or columns, one row, or column, of the process grid holds."""
    return np.flatnonzero(np.arange(count) // block % processes == process)


def default_grid(ranks: int) -> tuple[int, int]:
    """As square as can be, and wide rather than tall, which suits a lower Cholesky factor."""
    rows = max(each for each in range(1, math.isqrt(ranks) + 1) if ranks % each == 0)
    return rows, ranks // rows
