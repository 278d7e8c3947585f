"""The array types that the package passes around, and the runs in sorted ones."""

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
