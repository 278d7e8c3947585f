"""Fits each model of docs/papers.md to a small field whose size grows toward the east."""

import contextlib
import copy
import functools
import json
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from exageo_py.cli.main import main
from tests import reference
from tests.samples import paper_model, scatter, stack

pytestmark = pytest.mark.xdist_group("papers")  # the tests share their fits

PAGE = (Path(__file__).parents[2] / "docs" / "papers.md").read_text()
FLAGS = {
    f"{paper}-{name}": flags.split()
    for paper, section in enumerate(PAGE.split("\n## ")[1:], start=1)
    for name, flags in re.findall(r"^\| (M\d) \|.*`(.*)` \|$", section, re.MULTILINE)
}
VELOCITY, PLACES, REPLICATES = (0.1, 0.05), scatter(20, 3), 8

# Counted from the formulas: the nuggets, then each field with its surfaces, and each motion.
# On four landmarks a surface has three free directions, and a deformation has four.
PARAMETERS = {
    "1-M1": 1 + 3 + 5,
    "1-M2": 1 + (5 + 9) + 5,
    "1-M3": 1 + (3 + 4) + 5,
    "1-M4": 1 + 3 + 3,
    "1-M5": 1 + (5 + 9) + 3,
    "1-M6": 1 + (5 + 9) + 4,
    "2-M1": 2 + (6 + 9),
    "2-M2": 2 + 4 + 3 + 5,
    "2-M3": 2 + (4 + 6) + (3 + 3) + 5,
    "2-M4": 2 + 4 + 5 + 3 + 5,
    "2-M5": 2 + (4 + 6) + 5 + (3 + 3) + 5,
    "2-M6": 2 + 6 + 5,
    "2-M7": 2 + (6 + 9) + 5,
    "2-M8": 2 + 6 + (2 + 2 + 1),
    "2-M9": 2 + (6 + 9) + (2 + 2 + 1),
    "3-M1": 2 + 3 + 5 + 3 + 5,
    "3-M2": 2 + 6 + 5,
    "3-M3": 2 + 6 + (4 + 10),
    "3-M4": 2 + 7 + (6 + 21),
    "3-M5": 2 + 4 + 5 + 3 + 5,
    "3-M6": 2 + 6 + 4,
}


@functools.cache
def field():
    """Its axes are the replicate, the variable and the place."""
    model = paper_model(VELOCITY, range_=0.15, spread=0.0005, smoothness=(0.9, 1.5))
    model["nugget"] = 0.03
    model["component"][0]["motion"]["nodes"] = 3
    varying = {"landmarks": [[0, 0], [1, 0], [0, 1]], "log_sd": [[-0.6, 0.6, -0.6]]}
    model["component"][0]["field"]["varying"] = varying
    factor = np.linalg.cholesky(reference.covariance(model, *stack(PLACES, "ab")[:3]))
    values = np.random.default_rng(0).normal(size=(REPLICATES, len(factor))) @ factor.T
    return values.reshape(REPLICATES, 2, -1)


@functools.cache
def fitted(name):
    flags, variables = FLAGS[name], "a" if name.startswith("1") else "ab"
    table = pd.concat(
        pd.DataFrame(PLACES | dict(zip(variables, values, strict=False), replicate=number))
        for number, values in enumerate(field())
    )
    if "--vary" in flags:
        is_random = flags[1] in ("advection", "lmc", "lmc-single")
        flags = [*flags, "--landmarks=2", *["--nodes=3"] * is_random]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        table.to_csv("data.csv", index=False)
        if "m6.toml" in flags:
            assert main(["init", "data.csv", *FLAGS["1-M5"], "--landmarks=2", "-o", "m6.toml"]) == 0
            with Path("m6.toml").open("a") as file:
                file.write(re.search(r"warp = .*\n", PAGE)[0])
        assert main(["fit", "data.csv", *flags, "--mean=zero", "-o", "fit.json"]) == 0
        return json.loads(Path("fit.json").read_text())


def reference_height(model):
    covariance = reference.covariance(model, *stack(PLACES, model["variables"])[:3])
    values = field()[:, : len(model["variables"])].reshape(REPLICATES, -1)
    return sum(reference.loglik(covariance, np.zeros((len(y), 0)), y, "ml") for y in values)


def test_the_page_has_every_model():
    assert list(FLAGS) == list(PARAMETERS)


@pytest.mark.parametrize("name", FLAGS)
def test_a_model_of_the_papers_is_fitted_to_its_peak(name):
    run, model = fitted(name)["fit"], fitted(name)["model"]
    assert run["converged"]
    assert run["parameters"] == PARAMETERS[name]
    assert run["loglik"] == pytest.approx(reference_height(model), abs=1e-4)
    for factor in (0.97, 1.03):
        moved = copy.deepcopy(model)
        for component in moved["component"]:
            component["field"]["range"] = np.multiply(component["field"]["range"], factor)
        assert reference_height(moved) < run["loglik"]


@pytest.mark.parametrize(
    "name", ["1-M1", "1-M2", "1-M3", "2-M2", "2-M3", "2-M6", "2-M7", "3-M2", "3-M3"]
)
def test_it_finds_the_wind(name):
    found = fitted(name)["model"]["component"][0]["motion"]["velocity"]
    assert np.abs(np.subtract(found, VELOCITY)).max() < 0.03


@pytest.mark.parametrize(
    ("smaller", "larger"),
    [("1-M4", "1-M5"), ("1-M5", "1-M6"), ("2-M2", "2-M4"), ("3-M2", "3-M3"), ("3-M3", "3-M4")],
)
def test_a_model_does_no_worse_than_one_that_it_contains(smaller, larger):
    assert fitted(larger)["fit"]["loglik"] > fitted(smaller)["fit"]["loglik"] - 0.01


@pytest.mark.parametrize(
    ("lacking", "having"),
    [
        *[("2-M2", "2-M3"), ("2-M4", "2-M5"), ("2-M6", "2-M7"), ("2-M8", "2-M9")],  # the surface
        *[("1-M4", "1-M1"), ("2-M1", "2-M7"), ("3-M6", "3-M2")],  # the wind
        ("3-M1", "3-M2"),  # the correlation
    ],
)
def test_a_model_wins_by_having_what_the_field_has(lacking, having):
    assert fitted(having)["fit"]["aic"] < fitted(lacking)["fit"]["aic"] - 10
