"""Standard errors, and which parameters sit on a bound or elude the data."""

from typing import NamedTuple

import numpy as np

from exageo_py.arrays import Floats, Mask
from exageo_py.inference.newton import Point
from exageo_py.inference.region import Region
from exageo_py.models.covariance import Key
from exageo_py.models.free import Entry
from exageo_py.models.parameters import Structure

ON_BOUND, UNDETERMINED = "on a bound", "undetermined"
_NEAR = 1e-4  # to a bound, in multiples of a parameter's reach
# Standard errors, in multiples of a parameter's natural size.
_TOO_WIDE, _MEANINGLESS = 2.0, 100.0


class Uncertainty(NamedTuple):
    errors: dict[Key, Floats]  # NaN where there is none
    verdicts: dict[Entry, str]


def assess(region: Region, point: Point) -> Uncertainty:
    free, vector, information = region.free, point.vector, point.slope.information
    model = free.model(vector)
    errors = {key: np.full(value.shape, np.nan) for key, value in model.values.items()}
    if not len(free):
        return Uncertainty(errors, {})

    reach, sizes = region.reach(vector, information), region.natural_sizes(vector)
    pinned = np.minimum(vector - region.lower, region.upper - vector) < _NEAR * reach
    # A singular matrix can still move along its boundary, so it widens the others' errors.
    singular = _on_singular_matrices(region, vector, reach) & ~pinned
    root = np.zeros((len(free), np.count_nonzero(~pinned)))
    scaled = (information * np.outer(sizes, sizes))[np.ix_(~pinned, ~pinned)]
    root[~pinned] = sizes[~pinned, None] * _inverse_root(scaled)
    width = np.linalg.norm(root, axis=1) / sizes

    slopes = free.differentiate(lambda stepped: list(stepped.values.values()), vector)
    without_error = pinned | singular | (width > _MEANINGLESS)
    for key, slope in zip(model.values, slopes, strict=True):
        spread = np.linalg.norm(slope @ root, axis=-1)
        has_error = (spread > 0) & ~slope[..., without_error].any(axis=-1)
        errors[key] = np.where(has_error, spread, np.nan)

    verdicts = {}
    for k, entry in enumerate(free.entries):
        if width[k] > _MEANINGLESS or (width[k] > _TOO_WIDE and not singular[k]):
            verdicts[entry] = UNDETERMINED
        elif pinned[k] or singular[k]:
            verdicts[entry] = ON_BOUND
    return Uncertainty(errors, verdicts)


def _inverse_root(information: Floats) -> Floats:
    """R with R Rᵀ the inverse. A direction without information gets a huge, finite variance."""
    information = information + 1e-8 * np.eye(len(information))
    size = np.sqrt(np.abs(np.diag(information)))
    values, axes = np.linalg.eigh(information / np.outer(size, size))
    root: Floats = axes / size[:, None] / np.sqrt(np.maximum(values, 1e-15))
    return root


def _on_singular_matrices(region: Region, vector: Floats, reach: Floats) -> Mask:
    """The entries that a direction of no variance runs through."""
    singular = np.zeros(len(vector), bool)
    inequalities = region.inequalities(vector, reach)
    for constraint, (value, slopes) in zip(region.constraints, inequalities, strict=True):
        values, axes = np.linalg.eigh(value)
        null = axes[:, values < _NEAR]
        is_matrix = constraint.key.parameter.structure is not Structure.PLAIN
        for k in constraint.depends_on:
            if not is_matrix or region.free.entries[k].key == constraint.key:
                singular[k] |= np.linalg.norm(null.T @ slopes[k] @ null) > 1e-9
    return singular
