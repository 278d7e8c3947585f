"""Spatial fields: C = a_ij · M(r), with r² = hᵀA⁻¹h and A = R diag(range²) Rᵀ."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exageo_py.arrays import Floats
from exageo_py.models.parameters import (
    NON_NEGATIVE,
    Kind,
    Parameter,
    Structure,
    Unit,
    Values,
    for_each_pair,
    lower_triangle,
)

_RANGE = Parameter(
    "the distance over which correlation fades",
    Unit.LENGTH,
    ("", "d"),
    NON_NEGATIVE,
    positive=True,
    search=(1e-6, 100),
    logarithmic=True,
)
_SMOOTHNESS = Parameter(
    "the Matérn ν: 0.5 is rough, and 1.5 once differentiable",
    Unit.NUMBER,
    ("", "p"),
    (0.0, 200.0),
    positive=True,
    search=(0.05, 20),
    logarithmic=True,
)
_ANGLE = Parameter("radians anticlockwise from x to the first range", Unit.ANGLE, optional=True)
_BETWEEN_VARIABLES = {
    "variance": Parameter(
        "the variance of the field",
        Unit.VALUE_SQUARED,
        ("", "p"),
        NON_NEGATIVE,
        optional=True,
        search=(1e-10, 1e8),
        logarithmic=True,
    ),
    "correlation": Parameter(
        "between the variables, at one place",
        Unit.NUMBER,
        ("p p",),
        (-1.0, 1.0),
        optional=True,
        structure=Structure.CORRELATION,
    ),
    "loading": Parameter(
        "how much of this field each variable holds", Unit.VALUE, ("p",), optional=True
    ),
    "offset": Parameter(
        "each variable's place along the extra axes", Unit.LENGTH, ("p e",), optional=True
    ),
}


class Field(Kind):
    def numbers(self, values: Values, variables: int, dimension: int) -> NDArray[Any]:
        """For each pair of variables: a_ij √|A|, ν_ij, the shift that offsets make, and A."""
        ranges = values["range"] * np.ones(dimension)
        turn = np.eye(dimension)
        if "angle" in values:
            cos, sin = np.cos(values["angle"]), np.sin(values["angle"])
            turn = turn.astype(cos.dtype)
            turn[:2, :2] = [[cos, -sin], [sin, cos]]
        offset = values.get("offset", np.zeros((variables, 0)))
        place = np.hstack([np.zeros((variables, dimension - offset.shape[1])), offset])
        # Near r = 0, where the kernels extrapolate by ν, a Gaussian is the Matérn of ν = 1.5.
        smoothness = values.get("smoothness", 1.5) * np.ones(variables)
        return for_each_pair(
            variables,
            _amplitudes(values, variables)[..., None] * ranges.prod(),
            np.add.outer(smoothness, smoothness)[..., None] / 2,
            place[None, :] - place[:, None],
            lower_triangle(turn * ranges**2 @ turn.T),
        )

    def correlation_ceiling(self, values: Values, spatial_dimension: int | None) -> Floats:
        """The model is valid if ρ over this, entry by entry, is positive semidefinite.

        Motions that only move a field allow a wider ceiling, for which they give its dimension.
        """
        return np.ones_like(values["correlation"])


class Matern(Field):
    """M(r) = 2^(1−ν) r^ν K_ν(r) / Γ(ν), with ν_ij = (ν_i + ν_j) / 2."""

    name = "matern"
    parameters = {"range": _RANGE, "angle": _ANGLE, "smoothness": _SMOOTHNESS, **_BETWEEN_VARIABLES}

    def correlation_ceiling(self, values: Values, spatial_dimension: int | None) -> Floats:
        smoothness = values["smoothness"] * np.ones(len(values["correlation"]))
        ceiling = _gamma_ratio(smoothness)
        if spatial_dimension is None:
            return ceiling
        # Gneiting, Kleiber and Schlather (2010).
        return ceiling / _gamma_ratio(smoothness + spatial_dimension / 2)


class Gaussian(Field):
    """M(r) = exp(−r²/2)."""

    name = "gaussian"
    parameters = {"range": _RANGE, "angle": _ANGLE, **_BETWEEN_VARIABLES}


FIELDS: dict[str, Field] = {kind.name: kind for kind in (Matern(), Gaussian())}


def _amplitudes(values: Values, variables: int) -> NDArray[Any]:
    if "loading" in values:
        return np.outer(values["loading"], values["loading"])
    deviation = np.sqrt(values["variance"]) * np.ones(variables)
    amplitudes: NDArray[Any] = values.get("correlation", np.eye(variables)) * np.outer(
        deviation, deviation
    )
    return amplitudes


def _gamma_ratio(x: Floats) -> Floats:
    """Γ((x_i + x_j) / 2) / √(Γ(x_i) Γ(x_j))."""
    log_gamma = np.array([[math.lgamma((a + b) / 2) for b in x] for a in x])
    own = np.diag(log_gamma)
    ratio: Floats = np.exp(log_gamma - np.add.outer(own, own) / 2)
    return ratio
