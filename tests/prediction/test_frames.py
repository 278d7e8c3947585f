"""A fit keeps its places and instants when it is used with other data, or with none."""

import numpy as np
import pandas as pd
import pyproj
import pytest

import exageo_py as xg
from tests.prediction import dense
from tests.samples import paper_model, scatter, simulate

START = pd.Timestamp("2024-03-01")
MODEL = paper_model(((20, 10), (-30, 5)), range_=90, spread=30)
MODEL["component"][0]["motion"]["velocity_cov"][0][0] = 50


def on_earth(columns, lon=10.0):
    places = {"lon": lon + 4 * columns["x"], "lat": 50 + 3 * columns["y"]}
    others = {name: columns[name] for name in "ab" if name in columns}
    return pd.DataFrame(places | {"time": START + pd.to_timedelta(columns["time"], "h")} | others)


def projected(frame, about, first):
    """In km about the middle of another table, and in hours since `first`."""
    lon, lat = ((about[name].min() + about[name].max()) / 2 for name in ("lon", "lat"))
    x, y = pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, R=6371)(frame.lon, frame.lat)
    values = {name: frame[name].to_numpy() for name in "ab" if name in frame}
    hours = (frame.time - first) / pd.Timedelta("1h")
    return {"x": np.array(x), "y": np.array(y), "time": hours.to_numpy(), **values}


COLUMNS = simulate(paper_model(), scatter(16, 4))
DATA, TARGETS = on_earth(COLUMNS), on_earth(dense.anywhere(6, last=5))
PART = DATA[(DATA.time >= START + pd.Timedelta("2h")) & (DATA.lon > 11)]


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(xg.ExageoWarning, match="did not converge"):
        return xg.fit(DATA, MODEL, mean="linear", max_iterations=0)


def test_a_warning_names_the_callers_own_file(fit):
    with pytest.warns(xg.ExageoWarning) as caught:
        fit.predict(TARGETS, PART)
    assert {each.filename for each in caught} == {__file__}


def test_other_data_go_into_the_frame_of_the_fit(fit):
    with pytest.warns(xg.ExageoWarning, match="drift apart from the fit's first time"):
        result = fit.predict(TARGETS, PART)
    data, targets = (projected(each, DATA, START) for each in (PART, TARGETS))
    dense.assert_kriged(result, fit.model.to_dict(), data, targets, "linear", atol=1e-8)


def test_a_model_alone_takes_the_frame_of_the_data():
    data, targets = (projected(each, PART, PART.time.min()) for each in (PART, TARGETS))
    dense.assert_kriged(xg.predict(PART, MODEL, TARGETS), MODEL, data, targets, atol=1e-8)


def test_a_distant_region_keeps_its_own_centre(fit):
    far, targets = on_earth(COLUMNS, 100), on_earth(dense.anywhere(6), 100)
    with pytest.warns(xg.ExageoWarning, match="km from those of the fit"):
        result = fit.predict(targets, far)
    data, targets = (projected(each, far, START) for each in (far, targets))
    dense.assert_kriged(result, fit.model.to_dict(), data, targets, "linear", atol=1e-8)


def test_a_model_alone_is_simulated_in_the_frame_that_reading_would_give():
    result = xg.simulate(MODEL, PART, seed=3)
    plain = xg.simulate(MODEL, projected(PART, PART, PART.time.min()), seed=3)
    np.testing.assert_allclose(result[["a", "b"]], plain[["a", "b"]], atol=1e-8)


def test_a_fit_is_simulated_in_its_own_frame_with_its_mean(fit):
    targets = projected(PART, DATA, START)
    result, plain = xg.simulate(fit, PART, seed=3), xg.simulate(fit.model, targets, seed=3)
    for name in "ab":
        beta = fit.mean.loc[name, "estimate"]
        mean = beta["intercept"] + beta["x"] * targets["x"] + beta["y"] * targets["y"]
        np.testing.assert_allclose(result[name], plain[name] + mean, atol=1e-8)


def test_numbers_beside_dates_are_hours_with_a_warning():
    with pytest.warns(xg.ExageoWarning, match="taken as hours since 2024-03-01"):
        result = xg.predict(DATA, MODEL, TARGETS.assign(time=4))
    dated = xg.predict(DATA, MODEL, TARGETS.assign(time="2024-03-01 04:00"))
    pd.testing.assert_frame_equal(result, dated)
