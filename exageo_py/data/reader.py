"""Files and arrays in, observations out."""

import os
from typing import Any

import numpy as np

from exageo_py.data.observations import Frame, Observations
from exageo_py.data.options import checked_options
from exageo_py.data.points import Points
from exageo_py.data.projection import middle, project
from exageo_py.errors import InputError


def read(source: Any, **given: Any) -> Observations:
    """Read a clean table or an ERA5 file."""
    import pandas as pd

    options = checked_options(given)
    names = options.get("variables")
    if isinstance(source, list):
        (source,) = source
    files = [os.fspath(source)] if isinstance(source, str | os.PathLike) else []
    if files and not os.access(files[0], os.R_OK):
        raise InputError(f"the data file {files[0]} does not exist")
    if files and files[0].endswith(".nc"):
        import xarray as xr

        every = slice(None, None, options.get("stride"))
        grid = xr.open_dataset(files[0]).isel(longitude=every, latitude=every)
        for selection in options.get("select", []):
            low, high = selection.removeprefix("time=").split("..")
            grid = grid.isel(time=slice(int(low), int(high) + 1))
        parts = {name: name.split("@") for name in names or []}
        fields = {k: grid[v].sel(level=int(at), drop=True) for k, (v, at) in parts.items()}
        table = xr.Dataset(fields).to_dataframe().reset_index()
    else:
        table = pd.read_csv(files[0]) if files else pd.DataFrame(source)
    table = table.rename(columns={"longitude": "lon", "latitude": "lat", "date": "time"})
    axes = [name for name in ("lon", "lat", "x", "y", "z") if name in table]
    names = names or [n for n in table if n not in (*axes, "time", "replicate", "station")]
    coordinates = table[axes].to_numpy(float, copy=True)
    centre = first = None
    if "lon" in axes:
        centre = middle(coordinates[:, 0], coordinates[:, 1])
        coordinates = np.column_stack(project(coordinates[:, 0], coordinates[:, 1], centre))
    time = table["time"].to_numpy() if "time" in table else np.zeros(len(table))
    if time.dtype.kind not in "if":
        time = time.astype("datetime64[s]")
        first = str(time.min())
        time = (time - time.min()) / np.timedelta64(1, "h")
    replicate = pd.factorize(table["replicate"])[0] if "replicate" in table else 0 * time
    cells = table[names].to_numpy(float)
    row, variable = np.nonzero(~np.isnan(cells))
    points = Points(coordinates[row], time[row].astype(float), variable, replicate[row].astype(int))
    order = np.lexsort((variable, points.time, points.replicate))
    values = cells[row, variable][order]
    if "transform" in options:
        values = getattr(np, options["transform"])(values)
    frame = Frame(tuple(axes), centre, first, "km" if centre else None, "h" if first else None)
    record = {"files": files, "options": {**options, "variables": names}}
    return Observations(tuple(names), points[order], values, frame, record=record)
