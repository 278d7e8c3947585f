"""Real files, where they are at hand, are read whole and fitted."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import exageo_py as xg
from tests import reference
from tests.data.sample import read_quietly, read_strictly

SHARED = Path(__file__).parents[3] / "shared"
needs_shared = pytest.mark.skipif(not (SHARED / "data").is_dir(), reason="needs ../shared/data")


@needs_shared
@pytest.mark.parametrize(
    ("name", "options", "count"),
    [
        ("era5_q.nc", {}, 24 * 22 * 41 * 41),
        ("era5_u.nc", {}, 24 * 22 * 41 * 41),
        ("era5_v.nc", {}, 24 * 22 * 41 * 41),
        ("merra2_ps.nc4", {}, 2 * 21 * 17),
        ("sydney_radar.csv", {}, 12 * 28 * 40),
        ("irish_wind.csv", {"sites": SHARED / "data/irish_stations.csv"}, 12 * 6574),
        ("pnw_weather.csv", {}, 2 * 157),
        ("midwest_ozone.csv", {}, 153 * 89 - 495),
    ],
)
def test_a_real_file_is_read_whole(name, options, count):
    path = SHARED / "data" / name
    data = read_strictly(path, **options)
    if path.suffix == ".csv":
        others = ["station", "lon", "lat", "x", "y", "time", "date"]
        theirs = pd.read_csv(path).drop(columns=others, errors="ignore").to_numpy()
    else:
        (theirs,) = xr.load_dataset(path).data_vars.values()
    theirs = np.sort(np.asarray(theirs, dtype=float), axis=None)
    assert len(data) == count
    np.testing.assert_allclose(np.sort(data.values), theirs[:count], rtol=1e-12, atol=1e-12)


@needs_shared
def test_the_era5_selection_has_the_reference_likelihood():
    case = json.loads((SHARED / "reference/era5.json").read_text())
    options = {"variables": ["q@100", "q@120"], "select": "time=0..4", "stride": 3}
    data = xg.read(SHARED / "data/era5_q.nc", transform="log", **options)
    value = xg.loglik(data, xg.Model.from_dict(case["model"]), mean="linear")
    assert (len(data), value) == (case["n"], pytest.approx(case["reml_linear_mean"], abs=1e-6))


ERA5 = {"select": ["time=0..2", "level=120"], "stride": 6}
IRISH = {"sites": SHARED / "data/irish_stations.csv", "transform": "sqrt", "anomaly": True}


@needs_shared
@pytest.mark.filterwarnings("ignore::exageo_py.ExageoWarning")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("era5_q.nc", ERA5),
        ("era5_u.nc", ERA5),
        ("era5_v.nc", ERA5),
        ("merra2_ps.nc4", {"stride": 2}),
        ("sydney_radar.csv", {"select": "time=0..2", "stride": 4}),
        ("irish_wind.csv", {"select": "date=1961-01-01..1961-01-14", **IRISH}),
        ("pnw_weather.csv", {"select": "lat=45..52"}),
        ("midwest_ozone.csv", {"select": ["time=0..2", "lon=-90..-86"]}),
    ],
)
def test_a_selection_of_a_real_file_is_fitted(name, options, tmp_path):
    data = xg.read(SHARED / "data" / name, **options)
    xg.fit(data, "spatial").save(tmp_path / "fit.json")
    saved = json.loads((tmp_path / "fit.json").read_text())
    assert saved["fit"]["converged"]

    again = read_quietly(saved["data"]["files"], **saved["data"]["options"])
    points = again.points
    c = reference.covariance(saved["model"], points.coordinates, points.time, points.variable)
    x = reference.design(points.coordinates, points.variable, "constant")
    assert saved["fit"]["loglik"] == pytest.approx(
        reference.loglik(c, x, again.values, "reml"), abs=1e-4
    )
