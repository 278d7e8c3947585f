"""Does humidity alone give the wind back?

Each case takes log q in a box of 20 × 20 grid points, at one level and three hours. It fits
`advection`, and then adds a component that stands still and fades, as patterns tied to the ground
do. The velocities are set beside the mean of ERA5's own wind there, with optical flow as a
baseline. One more fit starts from that wind, only to tell whether the search missed a higher peak.

The files are hourly ERA5 fields on levels, from the Copernicus Climate Data Store. Those of
31 August 2022 are in tests/test_data/era5 of https://github.com/WAM2layers/WAM2layers.
"""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from harness import cases, options, publish, run
from matplotlib.figure import Figure

import exageo_py as xg

AXES = ("time", "level", "latitude", "longitude")
HOURS, SIDE = 3, 20
KM_PER_DEGREE = 111.195
METRE_PER_SECOND = 3.6  # in km/h


def cut(path, level, hour, box):
    """Boxes count along the rows, from the first corner in the file."""
    with xr.open_dataset(path) as file:
        (field,) = (each for each in file.data_vars.values() if each.ndim == len(AXES))
        field = field.rename(dict(zip(field.dims, AXES, strict=True)))
        if level not in field.level:
            raise xg.InputError(f"{path} has no level {level}; choose others with --levels")
        row, column = (SIDE * k for k in divmod(box, max(1, field.longitude.size // SIDE)))
        window = np.s_[hour : hour + HOURS, row : row + SIDE, column : column + SIDE]
        field = field.sel(level=level, drop=True)[window].load()
    if field.shape != (HOURS, SIDE, SIDE):
        raise xg.InputError(f"{path} ends before box {box} at hour {hour} does")
    return field


def optical_flow(field):
    """The velocity and source that best meet ∂q/∂t + v·∇q = source, by least squares."""
    latitude, longitude, values = field.latitude.data, field.longitude.data, field.data
    north = KM_PER_DEGREE * latitude
    east = KM_PER_DEGREE * longitude * np.cos(np.radians(latitude.mean()))
    northward, eastward = np.gradient((values[1:] + values[:-1]) / 2, north, east, axis=(1, 2))
    terms = np.column_stack([eastward.ravel(), northward.ravel(), np.ones(eastward.size)])
    return np.linalg.lstsq(terms, -np.diff(values, axis=0).ravel(), rcond=None)[0][:2]


def velocity_of(fit):
    return fit.model.to_dict()["component"][0]["motion"]["velocity"]


def redirected(fit, velocity):
    model = fit.model.to_dict()
    model["component"][0]["motion"]["velocity"] = list(velocity)
    return model


def with_standing_part(model):
    (moving,) = model["component"]
    field = moving["field"] | {"variance": np.divide(moving["field"]["variance"], 3)}
    separable = {"time_smoothness": 0.5, "interaction": 0.0, "decay": 1.0}
    motion = {"kind": "gneiting", "time_range": HOURS, **separable, "fixed": list(separable)}
    return model | {"component": [moving, {"field": field, "motion": motion}]}


def recover(files, comm, **where):
    humidity, u, v = (cut(path, **where) for path in files)
    wind = METRE_PER_SECOND * np.array([u.mean(), v.mean()])
    log_q = np.log(humidity)
    flow = optical_flow(log_q)
    blocks = log_q.coarsen(latitude=2, longitude=2).mean()  # to keep the fits small
    fit = partial(xg.fit, blocks, mean="linear", comm=comm)
    plain = fit("advection")
    both = fit(with_standing_part(redirected(plain, flow)))
    search = {
        "converged": plain.converged and both.converged,
        "missed": fit(redirected(plain, wind)).loglik - plain.loglik,
        "gain in aic": plain.aic - both.aic,
    }
    found = {
        "advection": velocity_of(plain),
        "advection + standing": velocity_of(both),
        "optical flow": flow,
    }
    for method, velocity in found.items():
        for axis, speed, truth in zip(("east", "north"), velocity, wind, strict=True):
            speeds = {"found": speed / METRE_PER_SECOND, "wind": truth / METRE_PER_SECOND}
            yield {"method": method, "axis": axis, **speeds, **search}


def scores(rows):
    """Speeds are in m/s. The slope is 1 where a method is right on average, and 0 for a calm."""
    found, wind = (rows[name].to_numpy().reshape(-1, 2) @ [1, 1j] for name in ("found", "wind"))
    return pd.Series(
        {
            "median wind": np.median(np.abs(wind)),
            "median error": np.median(np.abs(found - wind)),
            "rms error": np.sqrt(np.mean(np.abs(found - wind) ** 2)),
            "median degrees off": np.median(np.abs(np.angle(found * wind.conj(), deg=True))),
            "slope": rows.found @ rows.wind / (rows.wind @ rows.wind),
            "correlation": rows.found.corr(rows.wind),
        }
    )


def searches(rows):
    each = rows.groupby(["level", "hour", "box"]).first()
    return pd.Series(
        {
            "cases": len(each),
            "converged": each.converged.sum(),
            "a higher peak from the wind": (each.missed > 0.5).sum(),
            "AIC prefers the standing part": (each["gain in aic"] > 0).sum(),
        }
    )


def draw(rows):
    figure = Figure((10, 3.6), layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    for panel, (method, own) in zip(panels, rows.groupby("method"), strict=True):
        panel.axline((0, 0), slope=1, color="grey", linewidth=0.8)
        for level, each in own.groupby("level"):
            panel.plot(each.wind, each.found, ".", label=level)
        panel.set(title=method, xlabel="ERA5's wind, east or north, m/s")
    panels[0].set_ylabel("from humidity alone, m/s")
    panels[0].legend(title="level", ncols=2, fontsize=8)
    return figure


if __name__ == "__main__":
    flags = options(
        __doc__,
        files={name: {"help": f"a NetCDF file of {name}"} for name in "quv"},
        levels=[80, 100, 110, 120, 130],
        hours=[0, 6, 18],
        boxes=[0, 1, 2, 3],
        full={"levels": [80, 90, *range(95, 121, 5), 125, 130, 137], "hours": list(range(22))},
    )
    todo = cases(level=flags.levels, hour=flags.hours, box=flags.boxes)
    folder = flags.out / "wind" / flags.q.stem
    rows = run(partial(recover, (flags.q, flags.u, flags.v)), todo, folder)
    tables = [
        rows.groupby(by, sort=False)[["found", "wind"]].apply(scores)
        for by in (["method"], ["level", "method"])
    ]
    publish(flags.out / "wind.png", draw(rows), *tables, searches(rows))
