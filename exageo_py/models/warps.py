"""The directions in which a fit may change a surface: partial warps, less what changes nothing.

A surface's constant does what its base value does, and a deformation's shift and turn do nothing.
Such directions are held at their start, and are not counted as parameters.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from exageo_py.arrays import Floats, Mask
from exageo_py.models.covariance import Covariance, Key
from exageo_py.models.splines import thin_plate


def free_directions(model: Covariance, key: Key) -> Floats:
    """Orthonormal columns, over the surface's entries in their flat order."""
    spline = thin_plate(model.options[Key(key.table, "varying.landmarks")])
    count = len(spline.landmarks)
    held = (model.fixed[key] | _inert(model, key)).reshape(-1, count)
    blocks = [
        np.kron(np.eye(len(held))[:, [row]], np.eye(count)[:, ~own] if own.any() else spline.warps)
        for row, own in enumerate(held)
    ]
    directions: Floats = np.hstack(blocks)
    for idle in _idle_directions(model, key, spline.landmarks - spline.landmarks.mean(axis=0)):
        if not idle.ravel()[held.ravel()].any():
            directions = _without(directions, idle.ravel())
    return directions


def _without(directions: Floats, idle: Floats) -> Floats:
    """A reflection turns the nearest column onto the idle direction, and barely moves the rest."""
    along = directions.T @ idle
    if (length := np.linalg.norm(along)) <= 1e-9 * np.linalg.norm(idle):
        return directions
    nearest = np.abs(along).argmax()
    along[nearest] += np.copysign(length, along[nearest])
    reflected = directions - np.outer(directions @ along, along * (2 / (along @ along)))
    return np.delete(reflected, nearest, axis=1)


def _is_free(model: Covariance, key: Key, name: str) -> Mask:
    return ~model.fixed.get(Key(key.table, name), np.ones((), bool))


def _has(model: Covariance, key: Key, surface: str) -> bool:
    return any(Key(key.table, f"varying.{part}{surface}") in model.values for part in ("", "rate."))


def _inert(model: Covariance, key: Key) -> Mask:
    """Entries that can change nothing at all."""
    inert, field = np.zeros(model.values[key].shape, bool), model.values_of(key.table)
    if key.name.endswith(".angle") and not _has(model, key, "log_range"):
        inert[:] = field["range"].ndim == 0  # a circle has none
    if "variance" in field and len(inert) > 1 and not key.name.endswith(".correlation"):
        absent = (field["variance"] == 0) & ~_is_free(model, key, "variance")
        inert[np.broadcast_to(absent, len(inert))] = True
    return inert


def _idle_directions(model: Covariance, key: Key, landmarks: Floats) -> Iterator[Floats]:
    value, field = model.values[key], model.values_of(key.table)

    def pattern(at: Any, values: Floats | float = 1.0) -> Floats:
        direction = np.zeros(value.shape)
        direction[at] = values
        return direction

    every = slice(None)
    match key.name.removeprefix("varying."):
        case "log_sd" | "loading" as surface:
            base = "variance" if surface == "log_sd" else "loading"
            free = _is_free(model, key, base)
            if free.size == len(value) > 1:
                yield from map(pattern, np.flatnonzero(free))
            elif np.all(free | ((field[base] == 0) & (surface == "log_sd"))):
                yield pattern(every)
        case "log_range":
            free = _is_free(model, key, "range")
            if free.ndim:
                yield from (pattern((every, axis)) for axis in np.flatnonzero(free))
            elif free:
                yield pattern(every)
        case "angle":
            if _is_free(model, key, "angle") and field["range"].ndim:
                yield pattern(every)
        case "correlation":
            if "correlation" in field:
                below = np.tril_indices(len(model.variables), -1)
                yield from map(pattern, np.flatnonzero(_is_free(model, key, "correlation")[below]))
        case "extra":
            for axis in range(value.shape[1]):
                yield pattern((every, axis))
                for other in range(axis):  # a turn of the latent axes
                    turned = pattern((every, axis), value[:, other])
                    yield turned - pattern((every, other), value[:, axis])
        case "deformation":
            yield from (pattern((every, axis)) for axis in range(2))
            yield from (pattern(every, each @ landmarks.T) for each in _idle_maps(model, key))


def _idle_maps(model: Covariance, key: Key) -> Iterator[Floats]:
    """The linear maps of the plane whose work the ranges and the angle can do."""
    field, ranges = model.values_of(key.table), _is_free(model, key, "range")
    is_shaped = _has(model, key, "log_range") or _has(model, key, "angle")
    turns = _is_free(model, key, "angle") and ranges.ndim
    if turns or not is_shaped or _has(model, key, "angle"):
        yield np.array([[0.0, -1.0], [1.0, 0.0]])
    if ranges.all():
        yield np.eye(2)
    if ranges.ndim and ranges.all() and not is_shaped:
        cos, sin = (f(2 * field.get("angle", np.zeros(()))) for f in (np.cos, np.sin))
        yield np.array([[cos, sin], [sin, -cos]])
        if turns:
            yield np.array([[-sin, cos], [cos, sin]])
