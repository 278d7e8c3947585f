"""Says why a covariance matrix had no Cholesky factor."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from exageo_py.data.points import Points
from exageo_py.errors import NotPositiveDefiniteError
from exageo_py.models.covariance import Covariance
from exageo_py.models.validity import validity_doubts


@contextmanager
def explaining_failure(model: Covariance, points: Points) -> Iterator[None]:
    try:
        yield
    except NotPositiveDefiniteError:
        raise NotPositiveDefiniteError(
            f"the covariance matrix is not positive definite. The likely cause: "
            f"{_likely_cause(model, points)}. Give the model a nugget, or a larger one"
        ) from None


def _likely_cause(model: Covariance, points: Points) -> str:
    rows = np.column_stack([points.coordinates, points.time, points.variable, points.replicate])
    if repeats := len(rows) - len(np.unique(rows, axis=0)):
        return f"repeated points ({repeats:,} share their place, time and variable with another)"
    if doubts := validity_doubts(model, points.dimension):
        return f"{doubts[0]}; weaken it"
    for key in model.keys_named("velocity"):
        if not np.any(model.values_of(key.table).get("velocity_cov", 0)):
            return "the frozen shift carries one site onto another, which acts as a repeated point"
    return "nearly repeated points, or a field too smooth for sites this close together"
