"""Each study at a tiny size, against what is known without it."""

import importlib
import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.reference import matern

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def beside_the_scripts(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def study(monkeypatch):
    """Runs a script as a user would, and gives the rows that it kept."""

    def run(name, flags):
        monkeypatch.setattr(sys, "argv", [name, *flags.split()])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        return kept(name)

    return run


def kept(name):
    assert Path(f"studies/{name}.png").read_bytes().startswith(b"\x89PNG")
    files = Path("studies", name).rglob("*.json")
    return pd.DataFrame([row for path in files for row in json.loads(path.read_text())])


def test_recovery_ends_above_the_truth_and_near_its_velocities(study):
    rows = study("recovery", "--side 7 --seeds 1")
    assert rows.converged.all()
    assert (rows.lead > 0).all()
    velocities = rows[rows.parameter.str.startswith("velocity[")]
    np.testing.assert_allclose(velocities.estimate, [0.1, 0.1, -0.2, -0.2] * 2, atol=0.05)


def test_a_positive_parameter_has_its_interval_about_its_logarithm():
    names = ["variance[0]", "velocity_cov[1][1]", "velocity_cov[0][1]", "velocity[0][0]"]
    # 0.5 + 1.96 · 0.2 is below the truth, and 0.5 · exp(1.96 · 0.2 / 0.5) is above it.
    rows = pd.DataFrame(
        {"method": "ml", "parameter": names, "truth": 1, "estimate": 0.5, "se": 0.2}
    )
    table = importlib.import_module("recovery").accuracy(rows)
    assert list(table.plain) == [0, 0, 0, 0]
    assert list(table.coverage) == [1, 1, 0, 0]


def test_no_fitted_model_forecasts_better_than_the_true_one(study):
    rows = study("advections", "--side 5 --seeds 1 --spread 0.1 --coupling -0.9 --rho 0.6")
    assert set(rows.model) == {"separate", "single", "multiple"}
    assert (rows.excess > 0).all()
    assert (rows.mse < 1).all()  # the error of a forecast that knows nothing


def test_colocated_correlations_on_two_ranks(exageo):
    done = exageo(program=(EXAMPLES / "colocated.py",), ranks=2)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("wrote") == 1
    rows = kept("colocated")
    t1, t2 = rows.t1, rows.t2
    widening = 1 + 0.1 * (t1**2 + t2**2 - 2 * rows.coupling * t1 * t2)
    distance = np.hypot(0.1 * t1 - rows.eastward * t2, 0.1 * (t1 - t2)) / 0.23
    expected = 0.5 * matern(distance / np.sqrt(widening), 1.0) / widening
    assert len(rows) == 9 * 11 * 11
    np.testing.assert_allclose(rows.correlation, expected, atol=1e-8)


def test_gneitings_model_loses_more_as_the_flow_quickens(study):
    rows = study("misspecification", "--side 5 --times 3 --seeds 1")
    assert rows.query("departure == 'mean'").sort_values("by").mloe.is_monotonic_increasing
    assert (rows.mloe > 0).all()


def test_gneitings_model_is_the_lagrangian_one_with_no_mean_flow():
    stationary = importlib.import_module("misspecification").stationary
    (row,) = stationary("mean", 0.0, side=10, times=10, seed=0, comm=None)
    assert row["velocity variance"] == pytest.approx(1, rel=0.2)
    assert row["mloe"] < 0.02


def test_a_ranking_prefers_transport_where_there_is_some(study):
    """The files are laid out as those of the Irish wind."""
    sites = pd.DataFrame(
        {"site": list("ABCD"), "lon": [-9, -8, -7, -6], "lat": [53, 53.2, 53, 53.2]}
    )
    dates = pd.date_range("1970-06-01", "1971-07-31", name="date")
    random = np.random.default_rng(0)
    passing = random.normal(size=len(dates) + 3)  # it reaches the next site a day later
    speeds = {name: passing[3 - k :][: len(dates)] for k, name in enumerate(sites.site)}
    noisy = pd.DataFrame(speeds, dates) + 0.5 * random.normal(size=(len(dates), 4))
    ((8 + noisy) ** 2).to_csv("wind.csv")
    sites.to_csv("sites.csv", index=False)
    rows = study("rankings", "--irish wind.csv sites.csv --years 1").set_index("model")
    for score in ("aic", "mse / persistence"):
        assert rows[score]["M6 Lagrangian"] < rows[score][["M1 spatial", "(Gneiting)"]].min()


def test_the_wind_comes_back_from_a_field_that_it_carries(study):
    wind = {"u": 4.0, "v": -2.5}  # m/s
    hours, latitude, longitude = np.arange(3), 2.5 - np.arange(20) / 4, np.arange(20) / 4
    t, y, x = np.meshgrid(hours, 111.2 * latitude, 111.2 * longitude, indexing="ij")
    x, y = x - 3.6 * wind["u"] * t, y - 3.6 * wind["v"] * t
    random = np.random.default_rng(0)
    waves = zip(*random.normal(size=(2, 200)) / 90, random.uniform(0, 7, 200), strict=True)
    log_q = sum(np.cos(a * x + b * y + phase) for a, b, phase in waves) / 30
    axes = {
        "time": pd.date_range("2022-08-31", periods=3, freq="h"),
        "level": [850],
        "latitude": latitude,
        "longitude": longitude,
    }
    q = np.exp(log_q + 0.01 * random.normal(size=t.shape))
    for name, values in {"q": q, **wind}.items():
        field = xr.DataArray((values * np.ones(t.shape))[:, None], axes, tuple(axes), name)
        field.to_netcdf(f"{name}.nc")
    rows = study("wind", "q.nc u.nc v.nc --levels 850 --hours 0 --boxes 0")
    assert rows.method.nunique() == 3
    np.testing.assert_allclose(rows.found, [4.0, -2.5] * 3, rtol=0.1)

    with pytest.raises(SystemExit, match="no level 80"):
        study("wind", "q.nc u.nc v.nc")
    with pytest.raises(SystemExit, match="ends before box 1"):
        study("wind", "q.nc u.nc v.nc --levels 850 --hours 0 --boxes 1")
