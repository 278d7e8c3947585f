import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import exageo_py as xg
from tests import reference
from tests.samples import (
    CASES,
    grid,
    one_variable,
    paper_model,
    random_problem,
    reference_loglik,
    scatter,
    simulate,
    stack,
)

KINDS = [("ml", "zero"), ("ml", "constant"), ("reml", "linear")]


def check_case(name, **computing):
    case = CASES[name]
    for method, mean in KINDS:
        found = xg.loglik(case["data"], case["model"], mean=mean, method=method, **computing)
        assert found == pytest.approx(case["expected"][f"{method}_{mean}_mean"], abs=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    check_case(name)


@pytest.mark.mpi
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("block_size", [7, None])
def test_reference_case_on_ranks(name, block_size):
    check_case(name, engine="scalapack", block_size=block_size)


def test_era5(real_data):
    expected = json.loads((Path(__file__).parents[1] / "era5_model.json").read_text())
    options = {"select": "time=0..4", "stride": 3, "transform": "log"}
    data = xg.read(real_data / "era5_q.nc", variables=["q@100", "q@120"], **options)
    assert len(data) == expected["n"]
    found = xg.loglik(data, expected["model"], mean="linear")
    assert found == pytest.approx(expected["reml_linear_mean"], abs=1e-8)


@given(st.integers(0, 10**6), st.sampled_from(["ml", "reml"]), st.sampled_from(["zero", "linear"]))
def test_random_models(seed, method, mean):
    model, columns = random_problem(seed)
    expected = reference_loglik(columns, model, mean, method)
    assert xg.loglik(columns, model, mean=mean, method=method) == pytest.approx(expected, abs=1e-8)


def test_covariates():
    model = paper_model()
    columns = simulate(model, scatter(15, 3))
    columns["height"] = np.random.default_rng(1).normal(size=45)
    data = xg.read(columns, covariates=["height"])
    expected = reference_loglik(columns, model, covariates=[np.tile(columns["height"], 2)])
    assert xg.loglik(data, model) == pytest.approx(expected, abs=1e-9)


def test_replicates_are_independent_and_share_the_mean():
    model = paper_model()
    parts = [simulate(model, scatter(8 + seed, 2, seed), seed) for seed in range(3)]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns["replicate"] = np.repeat(range(3), [len(part["x"]) for part in parts])
    stacks = [stack(part, ["a", "b"]) for part in parts]
    c = block_diag(*(reference.covariance(model, *each[:3]) for each in stacks))
    x = np.vstack([reference.design(each.coordinates, each.variable, "linear") for each in stacks])
    expected = reference.loglik(c, x, np.concatenate([each.values for each in stacks]), "reml")
    assert xg.loglik(columns, model, mean="linear") == pytest.approx(expected, abs=1e-9)


def test_far_coordinates_and_values_lose_no_accuracy():
    model = paper_model()
    columns = simulate(model, scatter(15, 3))
    far = columns | {"x": columns["x"] + 5e4, "a": columns["a"] + 1e6}
    expected = reference_loglik(columns, model, "linear")
    assert xg.loglik(far, model, mean="linear") == pytest.approx(expected, abs=1e-7)


def test_variables_pair_by_name():
    model = paper_model()
    columns = simulate(model, scatter(10, 2))
    data = xg.read(columns, variables=["b", "a"])
    assert xg.loglik(data, model) == pytest.approx(reference_loglik(columns, model), abs=1e-9)
    with pytest.raises(xg.InputError, match="has the variables a, b, but the data have b"):
        xg.loglik(xg.read(columns, variables=["b"]), model)


def test_a_correlation_beyond_the_bound_is_evaluated_with_a_warning():
    model = paper_model()  # the bound is Γ(1) / √(Γ(0.5) Γ(1.5)) = 0.798, and 0.866 if frozen
    columns = simulate(model, scatter(6, 2))
    model["component"][0]["field"]["correlation"] = [[1, 0.83], [0.83, 1]]
    with pytest.warns(xg.ExageoWarning, match="correlation is stronger"):
        assert xg.loglik(columns, model) == pytest.approx(reference_loglik(columns, model))


@pytest.mark.filterwarnings("error")
def test_a_frozen_field_has_the_wider_bound():
    model = paper_model()
    columns = simulate(model, scatter(6, 2))
    model["component"][0]["field"]["correlation"] = [[1, 0.86], [0.86, 1]]
    model["component"][0]["motion"] = {"kind": "frozen", "velocity": [0.1, 0.2]}
    assert xg.loglik(columns, model) == pytest.approx(reference_loglik(columns, model))


@pytest.mark.parametrize("smoothness", [0.5, 1.2, 2.5])
@pytest.mark.parametrize("side", [5, 11])
def test_a_frozen_shift_onto_another_site_is_refused(smoothness, side):
    motion = {"kind": "frozen", "velocity": [1 / (side - 1), 0]}
    columns = simulate(one_variable(motion), grid(side, 2))
    with pytest.raises(xg.NotPositiveDefiniteError, match=r"frozen shift.*nugget"):
        xg.loglik(columns, one_variable(motion, nugget=None, smoothness=smoothness))


@pytest.mark.filterwarnings("ignore::exageo_py.ExageoWarning")
@pytest.mark.parametrize("seed", range(6))
def test_one_repeated_point_is_refused(seed):
    motion = {"kind": "independent"}
    columns = simulate(one_variable(motion), scatter(20, 1, seed))
    columns["x"][-1], columns["y"][-1] = columns["x"][3], columns["y"][3]
    with pytest.raises(xg.NotPositiveDefiniteError, match=r"repeated points \(1 .*nugget"):
        xg.loglik(columns, one_variable(motion, nugget=0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: {"u": 2 * c["x"] - 1}, "u is collinear with intercept, x, y"),
        (lambda c: {"u": 0 * c["x"] + 0.1}, "u is collinear"),
        (lambda c: {"y": 3 * c["x"]}, "y is collinear with intercept, x"),
        (lambda c: {"b": 0 * c["x"] + 7}, "b is constant"),
        (lambda c: {"b": c["x"] - c["y"]}, "b is constant once its mean"),
    ],
)
def test_a_mean_that_leaves_nothing_to_estimate_is_refused(change, message):
    columns = simulate(paper_model(), scatter(10, 2)) | {"u": np.sin(np.arange(20))}
    with pytest.raises(xg.InputError, match=message):
        xg.loglik(
            xg.read(columns | change(columns), covariates=["u"]), paper_model(), mean="linear"
        )
