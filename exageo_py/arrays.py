"""The array types that the package passes around, and the equal rows within them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]


def run_edges(first: NDArray[Any], *others: NDArray[Any]) -> Indices:
    """Where each run of rows that are equal in every column begins, and where the last ends."""
    changes = first[1:] != first[:-1]
    for column in others:
        changes |= column[1:] != column[:-1]
    return np.concatenate([[0], 1 + np.flatnonzero(changes), [len(first)]])


def distinct_rows(table: Floats) -> tuple[Floats, Indices]:
    """And which each row is. As `np.unique` along the rows, but many times faster."""
    index = np.zeros(len(table), dtype=np.intp)
    for column in table.T:
        levels, level = np.unique(column, return_inverse=True)
        _, first, index = np.unique(index * len(levels) + level, True, True)
    return table[first], index
