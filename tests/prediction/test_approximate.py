"""Prediction, simulation and validation under window:K and vecchia:M."""

import numpy as np
import pytest

import exageo_py as xg
from tests import reference
from tests.prediction import dense
from tests.prediction.test_draws import FROZEN, assert_white, rows_of
from tests.samples import grid, paper_model, scatter, simulate, stack

MODEL, SHARED = paper_model(), paper_model(velocity=(0.1, -0.1))
WHOLE = ["window:9", "vecchia:200"]
DATA = dense.in_replicates(*(simulate(MODEL, scatter(7, 3, seed), seed) for seed in range(2)))
TARGETS = dense.anywhere(6) | {"replicate": np.array([1, 0, 0, 1, 0, 1])}


def check_whole_reach(likelihood, **computing):
    found = xg.predict(DATA, MODEL, TARGETS, mean="linear", likelihood=likelihood, **computing)
    value, covariance = dense.krige(MODEL, DATA, TARGETS, "linear")
    np.testing.assert_allclose(np.append(found.a, found.b), value, atol=1e-9)
    np.testing.assert_allclose(
        np.append(found.a_sd, found.b_sd) ** 2, np.diag(covariance), atol=1e-9
    )
    for scheme in ("loo", "sites:3", "forecast:1"):
        scores = xg.validate(DATA, MODEL, scheme, mean="linear", likelihood=likelihood, **computing)
        np.testing.assert_allclose(
            scores, xg.validate(DATA, MODEL, scheme, mean="linear"), atol=1e-8
        )


@pytest.mark.parametrize("likelihood", WHOLE)
def test_reaching_all_the_data_is_exact(likelihood):
    check_whole_reach(likelihood)


@pytest.mark.mpi
@pytest.mark.parametrize("likelihood", WHOLE)
def test_on_ranks(likelihood):
    check_whole_reach(likelihood, engine="scalapack", block_size=8)


@pytest.mark.mpi
@pytest.mark.parametrize("likelihood", ["window:1", "vecchia:8"])
def test_a_seed_gives_one_field_on_any_ranks(likelihood):
    targets = grid(14, 3)
    options = {"seed": 1, "likelihood": likelihood, "given": simulate(SHARED, scatter(9, 3))}
    alone = xg.simulate(SHARED, targets, engine="lapack", **options)
    np.testing.assert_allclose(
        xg.simulate(SHARED, targets, block_size=32, **options), alone, atol=1e-9
    )


@pytest.mark.parametrize("likelihood", WHOLE)
def test_draws_that_reach_everything_have_the_exact_law(likelihood):
    options = {"replicates": 5000, "seed": 1, "likelihood": likelihood}
    result = xg.simulate(MODEL, TARGETS, given=DATA, mean="linear", **options)
    value, covariance = dense.krige(MODEL, DATA, TARGETS, "linear")
    assert_white(rows_of(result, MODEL, 5000), value, covariance + 0.01 * np.eye(12))


@pytest.mark.parametrize("model", [MODEL, SHARED])
def test_a_window_draws_each_time_given_the_one_before(model):
    targets = scatter(2, 4)
    where = stack(targets, ["a", "b"])
    c, precision = reference.covariance(model, *where[:3]), np.zeros((16, 16))
    for sign, times in [(1, [0, 1]), (1, [1, 2]), (1, [2, 3]), (-1, [1]), (-1, [2])]:
        block = np.ix_(*[np.isin(where.time, times)] * 2)
        precision[block] += sign * np.linalg.inv(c[block])
    result = xg.simulate(model, targets, replicates=4000, seed=1, likelihood="window:1")
    assert_white(rows_of(result, model, 4000), 0, np.linalg.inv(precision))


@pytest.mark.parametrize("likelihood", ["window:1", "vecchia:10"])
def test_a_frozen_field_with_no_nugget_moves_exactly(likelihood):
    spec = "x=0..1:0.25,y=0..1:0.5,time=0..3"
    field = xg.simulate(FROZEN, spec, replicates=300, seed=0, likelihood=likelihood)["a"].to_numpy()
    # A window's covariance is right to 1e-11, and so a value to a few times the root of that.
    np.testing.assert_allclose(
        field[:, 1:, :, 1:], field[:, :-1, :, :-1], rtol=0, atol=5 * 1e-11**0.5
    )
    assert field.var() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("model", [MODEL, SHARED])
def test_a_window_predicts_from_the_nearest_times(model):
    data = simulate(model, scatter(6, 7))
    targets = {"x": np.full(4, 0.4), "y": np.full(4, 0.6), "time": np.array([-1, 2, 3.6, 9])}
    found = xg.predict(data, model, targets, mean="zero", likelihood="window:2")
    for row, first in enumerate([0, 1, 3, 4]):
        near = {name: each[6 * first : 6 * first + 18] for name, each in data.items()}
        one = {name: each[[row]] for name, each in targets.items()}
        value, covariance = dense.krige(model, near, one, "zero")
        np.testing.assert_allclose(found.loc[row, ["a", "b"]], value, atol=1e-10)
        np.testing.assert_allclose(found.loc[row, ["a_sd", "b_sd"]] ** 2, np.diag(covariance))


@pytest.mark.parametrize("likelihood", ["window:3", "vecchia:30"])
@pytest.mark.parametrize("scheme", ["loo", "sites:4", "forecast:1"])
def test_a_short_reach_scores_nearly_as_the_exact_one(likelihood, scheme):
    data = simulate(SHARED, scatter(30, 8))
    exact, near = (
        xg.validate(data, SHARED, scheme, likelihood=each) for each in ("exact", likelihood)
    )
    np.testing.assert_allclose(near.rmse, exact.rmse, rtol=0.06)
    np.testing.assert_allclose(near.log_score, exact.log_score, atol=0.06)


@pytest.mark.parametrize("likelihood", ["window:1", "vecchia:10"])
def test_a_fit_lends_its_likelihood(likelihood):
    data = simulate(SHARED, scatter(20, 5))
    fit = xg.fit(data, SHARED, fix=["smoothness", "velocity_cov"], likelihood=likelihood)
    assert fit.converged
    assert fit.to_dict()["fit"]["likelihood"] == likelihood
    assert fit.loglik == pytest.approx(xg.loglik(data, fit), abs=1e-8)
    assert fit.loglik > xg.loglik(data, SHARED, likelihood=likelihood)
    targets = dense.anywhere(4)
    assert fit.predict(targets).equals(xg.predict(data, fit.model, targets, likelihood=likelihood))
    with pytest.raises(xg.InputError, match="same --likelihood"):
        xg.compare(fit, xg.fit(data, fit, likelihood="exact", max_iterations=50))
