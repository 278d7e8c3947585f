"""Kriging by the formulas of docs/models.md, on the plain NumPy covariance of tests/reference."""

import numpy as np

from tests import reference
from tests.samples import stack


def joint(model, data, targets):
    """The data and the targets, stacked, and the covariance of both, without the nugget."""
    known = stack(data, model["variables"])
    wanted = stack({k: v for k, v in targets.items() if k in (*"xyz", "time")}, model["variables"])
    both = [np.concatenate(pair) for pair in zip(known[:3], wanted[:3], strict=True)]
    return known, wanted, reference.covariance(model | {"nugget": 0.0}, *both)


def nugget(model, variable):
    return (model.get("nugget", 0) * np.ones(len(model["variables"])))[variable]


def condition(c, x, y, cross, own, x0):
    """The mean and the covariance of the targets, with β estimated."""
    beta, spread = reference.gls(c, x, y)
    weights = np.linalg.solve(c, cross)
    g = x0 - weights.T @ x
    return x0 @ beta + weights.T @ (y - x @ beta), own - cross.T @ weights + g @ spread @ g.T


def krige(model, data, targets, mean="constant", covariates=()):
    """The mean and covariance, variable by variable. Replicates are independent."""
    known, wanted, whole = joint(model, data, targets)
    n, names = len(known.values), model["variables"]

    def column(name):
        there = ~np.isnan(np.array([data[each] for each in names], float))
        return np.r_[
            np.tile(data[name], (len(names), 1))[there], np.tile(targets[name], len(names))
        ]

    if "replicate" in data:
        whole *= np.equal.outer(column("replicate"), column("replicate"))
    x = reference.design(
        np.vstack([known.coordinates, wanted.coordinates]),
        np.r_[known.variable, wanted.variable],
        mean,
        [column(name) for name in covariates],
    )
    c = whole[:n, :n] + np.diag(nugget(model, known.variable))
    return condition(c, x[:n], known.values, whole[:n, n:], whole[n:, n:], x[n:])


def assert_kriged(result, model, data, targets, *args, atol=1e-9, **options):
    value, covariance = krige(model, data, targets, *args, **options)
    for suffix, expected in (("", value), ("_sd", np.sqrt(np.diag(covariance)))):
        found = [np.ravel(result[name + suffix]) for name in model["variables"]]
        np.testing.assert_allclose(np.concatenate(found), expected, rtol=0, atol=atol)


def held_out(model, data, mean, folds):
    """Errors and standard deviations by one solve for each fold. `data` is as `read` gives it."""
    points = data.points
    c = reference.covariance(model, points.coordinates, points.time, points.variable)
    c *= np.equal.outer(points.replicate, points.replicate)
    x, y = reference.design(points.coordinates, points.variable, mean), data.values
    errors, sd = [], []
    for out in folds:
        rest = np.delete(np.arange(len(y)), out)
        blocks = c[np.ix_(rest, out)], c[np.ix_(out, out)]
        value, covariance = condition(c[np.ix_(rest, rest)], x[rest], y[rest], *blocks, x[out])
        errors += list(y[out] - value)
        sd += list(np.sqrt(np.diag(covariance)))
    return np.array(errors), np.array(sd)


def stein(model, truth, data, targets):
    """LOE and MOM, variable by variable."""
    (known, _, used), true = joint(model, data, targets), joint(truth, data, targets)[2]
    n = len(known.values)
    for each, whole in ((model, used), (truth, true)):
        whole[:n, :n] += np.diag(nugget(each, known.variable))

    def error(weights_of, under):
        weights = np.linalg.solve(weights_of[:n, :n], weights_of[:n, n:])
        contrast = np.vstack([-weights, np.eye(weights.shape[1])])
        return np.diag(contrast.T @ under @ contrast)

    actual = error(used, true)
    return actual / error(true, true) - 1, error(used, used) / actual - 1


def anywhere(count, dimension=2, seed=0, last=3.0):
    random = np.random.default_rng(seed)
    places = dict(zip("xyz", random.random((dimension, count)), strict=False))
    return places | {"time": random.integers(0, 2 * last + 1, count) / 2}


def in_replicates(*parts):
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    sizes = [len(part["time"]) for part in parts]
    return columns | {"replicate": np.repeat(np.arange(len(parts)), sizes)}
