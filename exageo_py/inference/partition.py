"""Cuts the data into small pieces that keep most of the dependence within them."""

import math
from collections.abc import Iterator

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.data.points import Points
from exageo_py.inference.scales import Scales
from exageo_py.likelihood.piece import replicates
from exageo_py.models.covariance import Covariance, Key


def partition(points: Points, size: int, scales: Scales, drift: Floats) -> list[Indices]:
    """Pieces of at most `size` values, with about as many sites along each axis as times.

    The cuts travel with each variable's `drift`, so that a pattern stays in its piece.
    """
    time = points.time[:, None]
    carried = points.coordinates - drift[points.variable] * time
    at_rest = np.hstack([points.coordinates / scales.spacing, time / scales.time_step])
    moving = np.hstack([carried / scales.spacing, time / scales.time_step])

    def cut(members: Indices, count: int) -> Iterator[Indices]:
        if count == 1:
            yield members
            return
        widths = np.minimum(np.ptp(at_rest[members], axis=0), np.ptp(moving[members], axis=0))
        # The other axes break ties, so that a cut through a grid line is still clean.
        members = members[np.lexsort(moving[members].T[np.argsort(widths, kind="stable")])]
        split = len(members) * (count // 2) // count
        yield from cut(members[:split], count // 2)
        yield from cut(members[split:], count - count // 2)

    return [
        piece
        for members in replicates(points)
        for piece in cut(members, math.ceil(len(members) / size))
    ]


def drift_of(model: Covariance, dimension: int) -> Floats:
    """Each variable's velocity in the moving component that holds most of its variance."""
    p = len(model.variables)
    drift, largest = np.zeros((p, dimension)), np.zeros(p)
    for field, motions in model.components:
        values = model.values_of(field)
        variance = values["loading"] ** 2 if "loading" in values else values["variance"]
        for motion in motions:
            velocity = model.values.get(Key(motion, "velocity"), np.zeros(dimension))
            share = variance * model.values.get(Key(motion, "weight"), 1.0)
            drift = np.where((share > largest)[:, None], velocity[..., :dimension], drift)
            largest = np.maximum(largest, share)
    return drift
