"""Models and data for the tests."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests import reference

CASES = {
    path.stem: json.loads(path.read_text())
    for path in sorted(Path(__file__).with_name("cases").glob("*.json"))
}


class Stacked(NamedTuple):
    coordinates: np.ndarray
    time: np.ndarray
    variable: np.ndarray
    values: np.ndarray


def stack(columns, variables):
    """One row for each value that is not missing, variable by variable."""
    coordinates = np.column_stack([columns[axis] for axis in "xyz" if axis in columns])
    values = np.array([columns.get(name, np.zeros(len(coordinates))) for name in variables], float)
    variable, row = np.nonzero(~np.isnan(values))
    return Stacked(
        coordinates[row], np.array(columns["time"])[row], variable, values[variable, row]
    )


def reference_loglik(columns, model, mean="constant", method="reml", covariates=()):
    data = stack(columns, model["variables"])
    c = reference.covariance(model, *data[:3])
    x = reference.design(data.coordinates, data.variable, mean, covariates)
    return reference.loglik(c, x, data.values, method)


def grid(side, times):
    time, y, x = np.meshgrid(
        np.arange(times, dtype=float), *[np.linspace(0, 1, side)] * 2, indexing="ij"
    )
    return {"x": x.ravel(), "y": y.ravel(), "time": time.ravel()}


def scatter(sites, times, seed=0, dimension=2):
    places = np.tile(np.random.default_rng(seed).random((dimension, sites)), times)
    return {
        **dict(zip("xyz", places, strict=False)),
        "time": np.repeat(np.arange(times * 1.0), sites),
    }


def simulate(model, columns, seed=0):
    """Adds a draw of each variable, made without the package."""
    where = stack(columns, model["variables"])
    factor = np.linalg.cholesky(reference.covariance(model, *where[:3]))
    values = factor @ np.random.default_rng(seed).normal(size=len(factor))
    return columns | dict(
        zip(model["variables"], values.reshape(len(model["variables"]), -1), strict=True)
    )


def paper_model(
    velocity=((0.1, 0.1), (-0.2, -0.2)), range_=0.23, spread=0.00529, smoothness=(0.5, 1.5)
):
    """The simulation design of Salvaña, Lenzi and Genton (2022), with a small nugget."""
    field = {
        "kind": "matern",
        "range": range_,
        "smoothness": list(smoothness),
        "variance": [1, 1],
        "correlation": [[1, 0.6], [0.6, 1]],
    }
    velocity = np.array(velocity)
    motion = {
        "kind": "advection",
        "velocity": velocity.tolist(),
        "velocity_cov": (spread * np.eye(velocity.size)).tolist(),
    }
    component = {"field": field, "motion": motion}
    return {"variables": ["a", "b"], "nugget": [0.01, 0.01], "component": [component]}


def one_variable(motion, nugget=0.05, **field):
    field = {"kind": "matern", "range": 0.2, "smoothness": 1.2, "variance": 1.0, **field}
    noise = {} if nugget is None else {"nugget": nugget}
    return {"variables": ["a"], **noise, "component": [{"field": field, "motion": motion}]}


def random_model(random, variables, dimension):
    """Any of the model file's forms, at valid values."""

    def shared_or(count, low, high):
        return random.uniform(low, high, random.choice([None, count]))

    def semidefinite(size):
        root = random.normal(size=(size, size + 1))
        return root @ root.T / size

    def motion(d):
        kind = str(random.choice(["independent", "frozen", "advection", "gneiting"]))
        velocity = random.normal(0, 0.2, [(d,), (variables, d)][random.integers(2)])
        names = ["time_range", "time_smoothness", "interaction", "decay"][: random.integers(3, 5)]
        return {"kind": kind} | {
            "independent": {},
            "frozen": {"velocity": velocity},
            "advection": {"velocity": velocity, "velocity_cov": 0.02 * semidefinite(velocity.size)},
            "gneiting": {name: random.uniform(0.2, 0.9) for name in names},
        }[kind]

    def component():
        extra = random.choice([0, 0, 0, 1, 2])
        d = dimension + extra
        field = {"kind": "matern", "range": shared_or(d, 0.1, 0.5)}
        if random.random() < 0.3:
            field |= {
                "smoothness": random.uniform(0.6, 3),
                "loading": random.normal(size=variables),
            }
        else:
            agreement = 0.5 * np.corrcoef(random.normal(size=(variables, 6))) + 0.5 * np.eye(
                variables
            )
            field |= {"smoothness": shared_or(variables, 0.9, 1.8), "correlation": agreement}
            field["variance"] = random.uniform(0.5, 2, variables)
        if random.random() < 0.2:
            field["kind"] = "gaussian"
            del field["smoothness"]
        if d > 1 and random.random() < 0.5:
            field["angle"] = random.uniform(-2, 2)
        if extra:
            field["offset"] = random.normal(0, 0.2, (variables, extra))
        weights = random.dirichlet([4] * random.integers(1, 4))
        mixture = [motion(d) | {"weight": weight} for weight in weights]
        return {"field": field, "motion": mixture if len(mixture) > 1 else motion(d)}

    model = {
        "variables": list("abcd"[:variables]),
        "nugget": shared_or(variables, 0.05, 0.2),
        "time_origin": random.uniform(-1, 2),
        "component": [component() for _ in range(random.integers(1, 3))],
    }
    return json.loads(json.dumps(model, default=np.ndarray.tolist))


def random_problem(seed):
    """A random model, and noise at scattered sites and times with some values missing."""
    random = np.random.default_rng(seed)
    variables, dimension = random.integers(1, 4, 2)
    model = random_model(random, variables, dimension)
    columns = scatter(random.integers(7, 16), 3, seed, dimension)
    if random.random() < 0.4:
        columns["time"] = columns["time"] + random.random(len(columns["time"]))
    for name in model["variables"]:
        values = random.normal(size=len(columns["time"]))
        columns[name] = np.where(random.random(len(values)) < 0.1, np.nan, values)
    return model, columns
