"""Thin-plate splines through values at landmarks, and their partial warps (Bookstein 1989)."""

from functools import cached_property, lru_cache

import numpy as np

from exageo_py.arrays import Floats
from exageo_py.errors import InputError

MOST_LANDMARKS = 400
# In multiples of the landmarks' extent. Any closer, and rounding would decide the surface.
_DISTINCT = 1e-6


class ThinPlate:
    """It works on places about the landmarks' middle, in units of their extent.

    That changes no surface, and keeps the equations well conditioned in any units.
    """

    def __init__(self, landmarks: Floats) -> None:
        self.centre = (landmarks.min(axis=0) + landmarks.max(axis=0)) / 2
        self.size = float(np.ptp(landmarks, axis=0).max())
        self.landmarks = np.ascontiguousarray(self.scaled(landmarks))
        count, at_landmarks = len(landmarks), self.basis(self.landmarks)
        self._affine = at_landmarks[:, :3]
        equations = np.vstack([at_landmarks, np.hstack([np.zeros((3, 3)), self._affine.T])])
        # From the values at the landmarks to the coefficients on the basis.
        self.coefficients = np.linalg.inv(equations)[:, :count]

    def scaled(self, places: Floats) -> Floats:
        scaled: Floats = (places - self.centre) / self.size
        return scaled

    def basis(self, scaled: Floats) -> Floats:
        """1, x, y, and r² log r about each landmark."""
        r2 = np.sum((scaled[:, None] - self.landmarks) ** 2, axis=-1)
        return np.column_stack([np.ones(len(r2)), scaled, r2 * np.log(r2 + (r2 == 0)) / 2])

    def interpolation(self, places: Floats) -> Floats:
        """Takes values at the landmarks to those at the places."""
        return self.basis(self.scaled(places)) @ self.coefficients

    def gradients(self, places: Floats) -> Floats:
        """The same for the two derivatives: (2, places, landmarks)."""
        away = np.moveaxis(self.scaled(places)[:, None] - self.landmarks, -1, 0)
        r2 = np.sum(away**2, axis=0)
        radial = away * (np.log(r2 + (r2 == 0)) + 1) @ self.coefficients[3:]
        gradients: Floats = (self.coefficients[1:3, None] + radial) / self.size
        return gradients

    @property
    def bending(self) -> Floats:
        """B, such that 8π vᵀBv is the integral of the squared second derivatives."""
        bending: Floats = (self.coefficients[3:] + self.coefficients[3:].T) / 2
        return bending

    @cached_property
    def warps(self) -> Floats:
        """Orthonormal columns: the constant, two planes, and principal warps, broadest first."""
        axes = np.linalg.qr(self._affine, mode="complete")[0]
        bent = axes[:, 3:]
        return np.hstack([axes[:, :3], bent @ np.linalg.eigh(bent.T @ self.bending @ bent)[1]])


def thin_plate(landmarks: Floats) -> ThinPlate:
    return _cached(landmarks.tobytes())


@lru_cache(maxsize=16)
def _cached(landmarks: bytes) -> ThinPlate:
    return ThinPlate(np.frombuffer(landmarks).reshape(-1, 2))


def grid_over(places: Floats, side: int) -> Floats:
    """side × side places over their bounding box."""
    x, y = np.linspace(places.min(axis=0), places.max(axis=0), side).T
    return np.column_stack([np.tile(x, side), np.repeat(y, side)])


def check_landmarks(landmarks: Floats, what: str) -> None:
    count = len(landmarks)
    if count < 3:
        raise InputError(f"{what} are too few: there are {count}, and a surface needs at least 3")
    if count > MOST_LANDMARKS:
        raise InputError(f"{what} are too many: there are {count}; the limit is {MOST_LANDMARKS}")
    least = _DISTINCT * np.ptp(landmarks, axis=0).max()
    apart = np.abs(landmarks[:, None] - landmarks).max(axis=-1)
    for first, second in np.argwhere(np.triu(apart <= least, 1))[:1]:
        raise InputError(
            f"{what} have a repeated place: numbers {first} and {second}, counted from 0. "
            "Remove one of them"
        )
    if np.linalg.svd(landmarks - landmarks.mean(axis=0), compute_uv=False)[1] <= least:
        raise InputError(f"{what} are collinear: they all lie on one line. Add one off that line")
