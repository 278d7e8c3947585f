"""Writes humidity.nc, for the README and the tutorial: simulated, but laid out as ERA5 is.

It has specific humidity on two pressure levels, each carried by a wind of its own.
"""

import numpy as np
import xarray as xr

import exageo_py as xg

MEDIANS = {700: 0.003, 850: 0.006}  # kg/kg, by level in hPa
# Of the logarithm, in km and hours. The winds are (12, 4) and (6, -4) m/s.
TRUTH = {
    "variables": [f"q{level}" for level in MEDIANS],
    "nugget": 0.0005,
    "component": [
        {
            "field": {
                "kind": "matern",
                "range": 50,
                "smoothness": [1.4, 1.8],
                "variance": [0.16, 0.09],
                "correlation": [[1, 0.6], [0.6, 1]],
            },
            "motion": {
                "kind": "advection",
                "velocity": [[43.2, 14.4], [21.6, -14.4]],
                "velocity_cov": np.kron([[100, 40], [40, 100]], np.eye(2)).tolist(),
            },
        }
    ],
}
GRID = "lon=2..7:0.25,lat=48..52:0.25,time=2024-05-01T00:00..2024-05-01T05:00"

fields = xg.simulate(TRUTH, GRID, seed=1).squeeze("replicate", drop=True)
levels = xr.DataArray(list(MEDIANS), dims="level", name="level", attrs={"units": "hPa"})
q = xr.concat([median * np.exp(fields[f"q{level}"]) for level, median in MEDIANS.items()], levels)
q.attrs = {"long_name": "simulated specific humidity", "units": "kg kg**-1"}
q = q.rename(lon="longitude", lat="latitude").sortby("latitude", ascending=False)
q.transpose("time", ...).astype("float32").to_dataset(name="q").to_netcdf("humidity.nc")
