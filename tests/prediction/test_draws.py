import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import exageo_py as xg
from exageo_py.api import simulating
from tests import reference
from tests.prediction import dense
from tests.samples import grid, one_variable, paper_model, random_problem, scatter, simulate, stack

MODEL = paper_model()
FROZEN = one_variable({"kind": "frozen", "velocity": [0.25, 0]}, nugget=None)


def rows_of(result, model, replicates):
    """A row for each realisation, variable by variable."""
    return np.hstack([np.reshape(result[name], (replicates, -1)) for name in model["variables"]])


def assert_white(fields, mean, covariance):
    """By the likelihood ratio against any other mean and covariance, and by the margins' shape."""
    white = np.linalg.solve(np.linalg.cholesky(covariance), (fields - mean).T)
    size, count = white.shape
    ratio = np.sum(white**2) - count * (size + np.linalg.slogdet(np.cov(white, bias=True))[1])
    assert stats.chi2(size * (size + 3) / 2).sf(ratio) > 1e-5
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-5


@pytest.mark.filterwarnings("ignore::exageo_py.ExageoWarning")
@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_any_model_comes_out_white(seed):
    model, data = random_problem(seed)
    targets = dense.anywhere(5, len({*"xyz"} & {*data}), seed)
    fields = rows_of(xg.simulate(model, targets, replicates=1500, seed=seed), model, 1500)
    assert_white(fields, 0, reference.covariance(model, *stack(targets, model["variables"])[:3]))


@pytest.mark.parametrize("mean", ["zero", "linear"])
def test_conditional_draws_have_the_law_of_kriging(mean):
    parts = [simulate(MODEL, scatter(7, 2, seed), seed) for seed in range(3)]
    data = dense.in_replicates(*parts)
    targets = dense.anywhere(6) | {"replicate": np.array([2, 0, 0, 2, 0, 2])}
    result = xg.simulate(MODEL, targets, given=data, mean=mean, replicates=6000, seed=1)
    assert list(result) == ["x", "y", "time", "data_replicate", "replicate", "a", "b"]
    value, covariance = dense.krige(MODEL, data, targets, mean)
    assert_white(rows_of(result, MODEL, 6000), value, covariance + 0.01 * np.eye(12))


def test_a_frozen_field_with_no_nugget_moves_exactly():
    result = xg.simulate(FROZEN, "x=0..1:0.25,y=0..1:0.5,time=0..2", replicates=3000, seed=0)
    field = result["a"].to_numpy()
    np.testing.assert_allclose(field[:, 1:, :, 1:], field[:, :-1, :, :-1], rtol=0, atol=1e-8)
    first = result["a"].isel(time=0, replicate=0).to_dataframe().reset_index()
    covariance = reference.covariance(FROZEN, *stack(first, ["a"])[:3])
    assert_white(field[:, 0].reshape(3000, -1), 0, covariance)


def test_a_field_too_smooth_to_factor_has_its_covariance():
    field = {"kind": "gaussian", "range": 0.5, "variance": 4.0}
    model = {"variables": ["a"], "component": [{"field": field, "motion": {"kind": "independent"}}]}
    targets = grid(15, 1)
    fields = rows_of(xg.simulate(model, targets, replicates=2000, seed=0), model, 2000)
    sizes, axes = np.linalg.eigh(reference.covariance(model, *stack(targets, ["a"])[:3]))
    assert_white(fields @ axes[:, -25:], 0, np.diag(sizes[-25:]))
    assert np.abs(fields @ axes[:, sizes < 1e-13]).max() < 1e-6


def test_a_very_rough_frozen_field_is_drawn_with_a_warning():
    model = one_variable({"kind": "frozen", "velocity": [0.05, 0]}, nugget=None, smoothness=0.2)
    with pytest.warns(xg.ExageoWarning, match="only to about 1e-0[57] of the variance"):
        result = xg.simulate(model, "x=0..1:0.05,y=0.5,time=0..3", replicates=2000, seed=0)
    field, line = result["a"].to_numpy()[:, :, 0], np.linspace(0, 1, 21)
    assert np.std(field[:, 1:, 1:] - field[:, :-1, :-1]) < 0.01
    assert_white(field[:, 3], 0, reference.matern(np.abs(line - line[:, None]) / 0.2, 0.2))


def test_with_no_nugget_conditional_draws_pass_through_the_data():
    model = one_variable({"kind": "independent"}, nugget=None)
    data = simulate(model, scatter(20, 2))
    result = xg.simulate(model, data, given=data, replicates=3, seed=0)
    np.testing.assert_allclose(result["a"], np.tile(data["a"], 3), rtol=0, atol=1e-7)


def test_a_realisation_depends_on_its_seed_and_number_alone(monkeypatch):
    targets = scatter(5, 2)
    many, unseeded = xg.simulate(MODEL, targets, replicates=40, seed=7), xg.simulate(MODEL, targets)
    assert not np.allclose(unseeded["a"], many["a"][:10])
    assert xg.simulate(MODEL, targets, seed=unseeded.attrs["seed"]).equals(unseeded)
    monkeypatch.setattr(simulating, "_BATCH_VALUES", 1)
    pd.testing.assert_frame_equal(xg.simulate(MODEL, targets, replicates=35, seed=7), many[:350])


def test_a_fit_puts_back_what_was_taken_out():
    columns = simulate(one_variable({"kind": "independent"}), scatter(10, 8))
    columns["height"] = np.sin(np.arange(80.0))
    logs = columns["a"] + 5 * columns["x"] + 2 * columns["height"]
    data = xg.read(
        columns | {"a": np.exp(logs)}, transform="log", anomaly=True, covariates=["height"]
    )
    fit = xg.fit(data, "spatial")
    beta = fit.mean.loc["a", "estimate"]
    mean = np.tile(logs.reshape(8, 10).mean(axis=0), 8) + beta["intercept"]
    mean += beta["height"] * columns["height"]
    plain = xg.simulate(fit.model, columns, seed=2)["a"]
    np.testing.assert_allclose(xg.simulate(fit, columns, seed=2)["a"], np.exp(plain + mean))


@pytest.mark.filterwarnings("ignore::exageo_py.ExageoWarning")
def test_an_invalid_model_is_refused():
    model = paper_model(smoothness=(0.3, 4)) | {"nugget": 0.0}
    model["component"][0]["field"]["correlation"] = [[1, 0.99], [0.99, 1]]
    with pytest.raises(xg.NotPositiveDefiniteError, match="not valid at these targets"):
        xg.simulate(model, grid(6, 1))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("advection", {}, "has no values to simulate with"),
        (MODEL, {"replicates": 0}, "replicates must be a whole number"),
        (MODEL, {"seed": -1}, "seed must be a whole number"),
        (MODEL, {"mean": "linear"}, "no estimate of a linear mean"),
    ],
)
def test_bad_requests(model, options, message):
    with pytest.raises(xg.InputError, match=message):
        xg.simulate(model, grid(2, 1), **options)
