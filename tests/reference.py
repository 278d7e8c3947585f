"""The formulas of docs/models.md in plain NumPy, with a Bessel call for each entry.

It shares no code with the package, so tests take their answers from it.
"""

import numpy as np
from scipy.special import gammaln, kv


def matern(r, smoothness):
    r = np.asarray(r, float)
    with np.errstate(all="ignore"):
        value = np.exp(
            (1 - smoothness) * np.log(2) + smoothness * np.log(r) - gammaln(smoothness)
        ) * kv(smoothness, r)
    return np.where(np.isfinite(value), value, 1.0 * (r < 1))


def covariance(model, coordinates, time, variable):
    p = len(model["variables"])
    time = time - model.get("time_origin", 0)
    total = np.diag((model.get("nugget", 0) * np.ones(p))[variable])
    for component in model["component"]:
        motions = component["motion"]
        if "same_as" in motions:
            motions = model["component"][motions["same_as"] - 1]["motion"]
        for motion in motions if isinstance(motions, list) else [motions]:
            term = _term(component["field"], motion, p, coordinates, time, variable)
            total += motion.get("weight", 1) * term
    return total


def _term(field, motion, p, coordinates, time, variable):
    if "offset" in field:
        coordinates = np.hstack([coordinates, np.array(field["offset"])[variable]])
    d = coordinates.shape[1]
    turn = np.eye(d)
    if "angle" in field:
        cos, sin = np.cos(field["angle"]), np.sin(field["angle"])
        turn[:2, :2] = [[cos, -sin], [sin, cos]]
    a = turn @ np.diag((field["range"] * np.ones(d)) ** 2) @ turn.T
    if "loading" in field:
        amplitude = np.outer(field["loading"], field["loading"])
    else:
        deviation = np.sqrt(field["variance"] * np.ones(p))
        amplitude = np.array(field.get("correlation", np.eye(p))) * np.outer(deviation, deviation)

    i, j = variable[:, None], variable[None, :]
    lag = time[:, None] - time[None, :]
    spread, factor = np.zeros((*lag.shape, d, d)), 1.0
    if motion["kind"] == "independent":
        factor = lag == 0
    elif motion["kind"] == "gneiting":
        psi = 1 + np.abs(lag / motion["time_range"]) ** (2 * motion["time_smoothness"])
        spread = (psi ** motion["interaction"] - 1)[..., None, None] * a
        factor = psi ** -motion.get("decay", 0)
    else:
        coordinates = coordinates - (motion["velocity"] * np.ones((p, d)))[variable] * time[:, None]
    if motion["kind"] == "advection":
        sigma = np.array(motion["velocity_cov"])
        sigma = np.tile(sigma, (p, p)) if len(sigma) == d else sigma
        sigma = sigma.reshape(p, d, p, d).swapaxes(1, 2)
        t1, t2 = time[:, None, None, None], time[None, :, None, None]
        spread = t1**2 * sigma[i, i] + t2**2 * sigma[j, j] - t1 * t2 * (sigma[i, j] + sigma[j, i])

    h = coordinates[:, None] - coordinates[None, :]
    r = np.sqrt(np.sum(h * np.linalg.solve(a + spread, h[..., None])[..., 0], axis=-1))
    if field["kind"] == "gaussian":
        shape = np.exp(-(r**2) / 2)
    else:
        smoothness = field["smoothness"] * np.ones(p)
        shape = matern(r, (smoothness[i] + smoothness[j]) / 2)
    return amplitude[i, j] * factor * np.sqrt(np.linalg.det(a) / np.linalg.det(a + spread)) * shape


def design(coordinates, variable, mean, covariates=()):
    columns = [] if mean == "zero" else [np.ones(len(variable))]
    columns += [*(coordinates.T if mean == "linear" else []), *covariates]
    blocks = [column * (variable == i) for i in range(variable.max() + 1) for column in columns]
    return np.array(blocks).reshape(len(blocks), len(variable)).T


def gls(c, x, y):
    """The mean's coefficients, and their covariance."""
    spread = np.linalg.inv(x.T @ np.linalg.solve(c, x))
    return spread @ x.T @ np.linalg.solve(c, y), spread


def loglik(c, x, y, method):
    n, k = x.shape
    beta, spread = gls(c, x, y)
    residual = y - x @ beta
    value = (
        n * np.log(2 * np.pi) + np.linalg.slogdet(c)[1] + residual @ np.linalg.solve(c, residual)
    )
    if method == "reml":
        value -= (
            k * np.log(2 * np.pi) + np.linalg.slogdet(x.T @ x)[1] + np.linalg.slogdet(spread)[1]
        )
    return -value / 2
