"""Reads the keys of a model file that say what the model is, and that no fit changes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from exageo_py.arrays import Floats
from exageo_py.errors import InputError, suggest
from exageo_py.models.rules import MOST_NODES
from exageo_py.models.splines import check_landmarks

FORMS = ("closed", "expectation")
DISTANCES = ("chord", "great-circle")


def numbers_in(given: Any, what: str) -> Floats:
    try:
        cells = np.array(given, dtype=object)
        ragged = any(isinstance(cell, list | tuple) for cell in cells.flat)
    except (ValueError, RuntimeError):
        ragged = True
    if ragged or cells.size == 0:
        raise InputError(f"{what} has the wrong shape: its rows are empty or differ in length")
    for cell in cells.flat:
        is_number = isinstance(cell, int | float | np.number) and not isinstance(cell, bool)
        if not is_number or not abs(cell) < 1e150:
            raise InputError(f"{what} must hold finite numbers, not {cell!r:.40}")
    return cells.astype(float)


def _one_of(choices: tuple[str, ...]) -> Callable[[Any, str], str]:
    def check(given: Any, what: str) -> str:
        if not isinstance(given, str) or given not in choices:
            raise InputError(f"{what} cannot be {given!r:.40}; {suggest(str(given), choices)}")
        return given

    return check


def _nodes(given: Any, what: str) -> int:
    value = numbers_in(given, what)
    if value.ndim or value % 1 or not 1 <= value <= MOST_NODES:
        raise InputError(f"{what} must be a whole number from 1 to {MOST_NODES}")
    return int(value)


def _landmarks(given: Any, what: str) -> Floats:
    landmarks = numbers_in(given, what)
    if landmarks.shape[1:] != (2,):
        raise InputError(
            f"{what} has the wrong shape: it must list [x, y] pairs, since a varying field has "
            "two dimensions"
        )
    check_landmarks(landmarks, what)
    return landmarks


def _penalty(given: Any, what: str) -> float:
    value = numbers_in(given, what)
    if value.ndim or value < 0:
        raise InputError(f"{what} must be one number, at least 0")
    return float(value)


def _times(given: Any, what: str) -> Floats:
    times = numbers_in(given, what)
    if times.ndim != 1 or len(times) < 2 or np.any(np.diff(times) <= 0):
        raise InputError(f"{what} must be an increasing list of two times or more")
    return times


OPTIONS: Mapping[str, Callable[[Any, str], Any]] = {
    "form": _one_of(FORMS),
    "distance": _one_of(DISTANCES),
    "nodes": _nodes,
    "varying.landmarks": _landmarks,
    "varying.penalty": _penalty,
    "warp.times": _times,
}
