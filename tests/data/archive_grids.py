"""The sample's variable `a` as archives and models write NetCDF, attribute for attribute."""

import netCDF4
import numpy as np
import pandas as pd

from tests.data.sample import LAT, LON, TIMES, dataset

LAYOUTS = {}
A = dataset().a.to_numpy()  # time, lat, lon
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
LON_2D, LAT_2D = np.meshgrid(LON, LAT)


def layout(write):
    LAYOUTS[write.__name__] = write
    return write


def written(path, variables, file_format="NETCDF4"):
    """Each variable is its dimensions, its values as they are stored, and its attributes."""
    with netCDF4.Dataset(path, "w", format=file_format) as file:
        for name, (dims, values, attrs) in variables.items():
            values, attrs = np.asarray(values), dict(attrs)
            for dim, size in zip(dims.split(), values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            kind = str if values.dtype.kind == "U" else values.dtype
            fill = attrs.pop("_FillValue", None)
            variable = file.createVariable(name, kind, dims.split(), fill_value=fill)
            variable[...] = values
            variable.setncatts(attrs)
    return path


def since(start, unit, times=TIMES):
    return np.asarray((times - pd.Timestamp(start)) / pd.Timedelta(1, unit))


def filled(values, fill):
    return np.nan_to_num(values, nan=fill).astype("f4")


def letters(texts):
    return np.array([list(text) for text in texts], dtype="S1")


@layout
def cds_era5_older(folder):
    packed = np.nan_to_num((A[:, None, ::-1] - 10) * 16, nan=-32767).astype("i2")
    packing = {"scale_factor": 1 / 16, "add_offset": 10.0, "_FillValue": -32767}
    hours = {"units": "hours since 1900-01-01 00:00:00.0", "calendar": "gregorian"}
    variables = {
        "longitude": ("longitude", np.float32(LON), EAST),
        "latitude": ("latitude", np.float32(LAT[::-1]), NORTH),
        "level": ("level", np.int32([500]), {"units": "millibars"}),
        "time": ("time", since("1900", "h").astype("i4"), hours),
        "z": ("time level latitude longitude", packed, {**packing, "units": "m**2 s**-2"}),
    }
    return written(folder / "era5.nc", variables, "NETCDF3_64BIT_OFFSET"), {}


@layout
def cds_era5_newer(folder):
    seconds = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"}
    attrs = {"_FillValue": np.nan, "units": "K", "coordinates": "number expver"}
    variables = {
        "number": ("", 0, {"standard_name": "realization"}),
        "valid_time": ("valid_time", since("1970", "s").astype("i8"), seconds),
        "pressure_level": ("pressure_level", [850.0], {"units": "hPa", "positive": "down"}),
        "latitude": ("latitude", LAT[::-1], {**NORTH, "_FillValue": np.nan}),
        "longitude": ("longitude", LON, {**EAST, "_FillValue": np.nan}),
        "expver": ("valid_time", ["0001"] * 4 + ["0005"], {}),
        "t": ("valid_time pressure_level latitude longitude", A[:, None, ::-1], attrs),
    }
    return written(folder / "era5.nc", variables), {"variables": "t@850"}


@layout
def cds_forecast_steps(folder):
    values = np.concatenate([A, np.full((1, 3, 4), np.nan)]).reshape(3, 2, 3, 4)
    steps = np.array([6.0, 12.0])
    starts = since("1970", "s")[::2] - 6 * 3600
    seconds = {"units": "seconds since 1970-01-01"}
    start, step = "forecast_reference_time", "forecast_period"
    variables = {
        start: (start, starts, {**seconds, "standard_name": start}),
        step: (step, steps, {"units": "hours", "standard_name": step}),
        "valid_time": (f"{start} {step}", starts[:, None] + 3600 * steps, seconds),
        "latitude": ("latitude", LAT, NORTH),
        "longitude": ("longitude", LON, EAST),
        "pm2p5": (f"{start} {step} latitude longitude", values, {"coordinates": "valid_time"}),
    }
    return written(folder / "cams.nc", variables), {}


@layout
def cams_europe_by_day(folder):
    for day in TIMES.normalize().unique():
        own = TIMES.normalize() == day
        hours = {"units": "hours", "long_name": f"ANALYSIS time from {day:%Y%m%d}"}
        variables = {
            "longitude": ("longitude", np.float32(LON) % 360, EAST),
            "latitude": ("latitude", np.float32(LAT), NORTH),
            "level": ("level", np.float32([0]), {"units": "m"}),
            "time": ("time", np.float32(TIMES[own].hour), hours),
            "no2_conc": ("time level latitude longitude", A[own, None], {}),
        }
        written(folder / f"{day:%d}.nc", variables)
    return str(folder / "*.nc"), {}


@layout
def merra2_by_day(folder):
    big = np.float32(1e15)
    limits = {"vmin": -big, "vmax": big, "valid_range": [-big, big]}
    attrs = {**limits, "_FillValue": big, "missing_value": big, "scale_factor": np.float32(1)}
    for day in TIMES.normalize().unique():
        own = TIMES.normalize() == day
        minutes = {"units": f"minutes since {TIMES[own][0]}", "begin_date": 20210212}
        levels = filled(np.stack([A[own] + 1, A[own]], axis=1), big)
        variables = {
            "lon": ("lon", LON, EAST | limits),
            "lat": ("lat", LAT, NORTH | limits),
            "lev": ("lev", [71.0, 72.0], {"units": "layer", "positive": "down"}),
            "time": ("time", since(TIMES[own][0], "min", TIMES[own]).astype("i4"), minutes),
            "DU001": ("time lev lat lon", levels, attrs),
            "PS": ("time lat lon", levels[:, 0], attrs),
        }
        written(folder / f"MERRA2_400.inst3_3d_aer_Nv.{day:%Y%m%d}.nc4", variables)
    return str(folder / "*.nc4"), {"variables": "DU001@72"}


@layout
def ncep_reanalysis(folder):
    packed = np.nan_to_num((A - 10) * 16, nan=32766).astype("i2")
    attrs = {"scale_factor": np.float32(1 / 16), "add_offset": np.float32(10)}
    attrs |= {"missing_value": np.int16(32766), "valid_range": np.float32([0, 400])}
    hours = netCDF4.date2num(TIMES.to_pydatetime(), "hours since 0001-01-01")
    variables = {
        "lat": ("lat", LAT, NORTH),
        "lon": ("lon", np.mod(LON, 360), EAST),
        "time": ("time", hours, {"units": "hours since 1-1-1 00:00:0.0"}),
        "air": ("time lat lon", packed, attrs),
    }
    return written(folder / "air.2021.nc", variables), {}


def _cmip_time():
    days = (2021 - 1850) * 365 + since("2021", "D")
    attrs = {"units": "days since 1850-01-01", "calendar": "365_day", "bounds": "time_bnds"}
    return {"time": ("time", days, attrs), "time_bnds": ("time bnds", days[:, None] + [0, 1], {})}


@layout
def cmip_atmosphere(folder):
    attrs = {"_FillValue": 1e20, "missing_value": 1e20, "coordinates": "height"}
    variables = {
        **_cmip_time(),
        "lat": ("lat", LAT, {**NORTH, "bounds": "lat_bnds", "axis": "Y"}),
        "lat_bnds": ("lat bnds", np.zeros((3, 2)), NORTH),
        "lon": ("lon", np.mod(LON, 360), {**EAST, "axis": "X"}),
        "height": ("", 2.0, {"units": "m", "axis": "Z", "positive": "up"}),
        "tas": ("time lat lon", filled(A, 1e20), attrs),
    }
    return written(folder / "tas_6hr.nc", variables), {}


@layout
def cmip_hybrid_levels(folder):
    terms = {"formula_terms": "ap: ap b: b ps: ps", "positive": "down", "axis": "Z"}
    variables = {
        **_cmip_time(),
        "lev": ("lev", [0.992556095123291, 0.97], terms),
        "ap": ("lev", [0.0, 1.0], {}),
        "b": ("lev", [1.0, 0.9], {}),
        "ps": ("time lat lon", A + 1e5, {}),
        "lat": ("lat", LAT, NORTH),
        "lon": ("lon", LON, EAST),
        "hus": ("time lev lat lon", np.stack([A, A + 1], axis=1), {}),
    }
    return written(folder / "hus_6hrLev.nc", variables), {"variables": "hus@0.9925561"}


@layout
def cmip_ocean(folder):
    attrs = {"_FillValue": 1e20, "coordinates": "latitude longitude"}
    variables = {
        **_cmip_time(),
        "j": ("j", np.arange(3), {"units": "1", "axis": "Y"}),
        "i": ("i", np.arange(4), {"units": "1", "axis": "X"}),
        "latitude": ("j i", LAT_2D, {**NORTH, "bounds": "vertices_latitude"}),
        "longitude": ("j i", LON_2D % 360, EAST),
        "vertices_latitude": ("j i vertices", np.zeros((3, 4, 4)), NORTH),
        "tos": ("time j i", filled(A, 1e20), attrs),
    }
    return written(folder / "tos.nc", variables), {}


@layout
def cordex(folder):
    attrs = {"_FillValue": 1e20, "coordinates": "height lat lon", "grid_mapping": "rotated_pole"}
    rotated = {"units": "degrees"}
    variables = {
        "rotated_pole": ("", np.array(b" ", "S1"), {"grid_north_pole_latitude": 39.25}),
        "rlon": ("rlon", np.arange(4.0), {**rotated, "standard_name": "grid_longitude"}),
        "rlat": ("rlat", np.arange(3.0), {**rotated, "standard_name": "grid_latitude"}),
        "lon": ("rlat rlon", LON_2D, EAST),
        "lat": ("rlat rlon", LAT_2D, NORTH),
        "height": ("", 2.0, {"axis": "Z"}),
        "time": ("time", since("1949-12", "D"), {"units": "days since 1949-12-01T00:00:00Z"}),
        "tas": ("time rlat rlon", filled(A, 1e20), attrs),
    }
    return written(folder / "tas_EUR-11.nc", variables), {}


def _wrf(folder, minutes, listed):
    def everywhen(plane):
        return np.broadcast_to(plane, (5, *plane.shape)).astype("f4")

    mass, edge = "Time south_north west_east", "Time south_north west_east_stag"
    wide = np.pad(LON_2D, ((0, 0), (0, 1)))
    east, north = {"units": "degree_east"}, {"units": "degree_north"}
    levels = np.stack([A + 1, A], axis=1)
    variables = {
        "Times": ("Time DateStrLen", letters(TIMES.strftime("%Y-%m-%d_%H:%M:%S")), {}),
        "XLAT": (mass, everywhen(LAT_2D), north),
        "XLONG": (mass, everywhen(LON_2D), east),
        "XLAT_U": (edge, everywhen(wide), north),
        "XLONG_U": (edge, everywhen(wide), east),
        "ZNU": ("Time bottom_top", np.ones((5, 2)), {}),
        "XTIME": ("Time", since(TIMES[0], "min").astype("f4"), {"units": minutes}),
        "ITIMESTEP": ("Time", np.arange(5, dtype="i4"), {}),
        "T": (
            "Time bottom_top south_north west_east",
            levels,
            {"units": "K", "coordinates": listed},
        ),
        "T2": (mass, A, {"units": "K", "coordinates": listed}),
    }
    return written(folder / "wrfout_d01_2021-02-12_18:00:00", variables, "NETCDF3_64BIT_OFFSET")


@layout
def wrf(folder):
    path = _wrf(folder, "minutes since 2021-02-12 18:00:00", "XLONG XLAT XTIME")
    return path, {"variables": "T@1"}


@layout
def wrf_older(folder):
    return _wrf(folder, "", "XLONG XLAT"), {"variables": "T2"}


@layout
def gfs_by_thredds(folder):
    hours = {"units": "Hour since 2021-02-12T12:00:00Z", "standard_name": "time"}
    attrs = {"coordinates": "reftime time1 isobaric lat lon"}
    variables = {
        "reftime": ("", 0.0, {**hours, "standard_name": "forecast_reference_time"}),
        "time1": ("time1", since("2021-02-12 12:00", "h"), hours),
        "isobaric": ("isobaric", np.float32([85000, 1e5]), {"units": "Pa", "positive": "down"}),
        "lat": ("lat", LAT, NORTH),
        "lon": ("lon", LON, EAST),
        "Temperature": ("time1 isobaric lat lon", np.stack([A, A + 1], axis=1), attrs),
    }
    return written(folder / "gfs.nc", variables), {"select": "level=85000"}


@layout
def unstructured_mesh(folder):
    radian = {"units": "radian"}
    days = TIMES.strftime("%Y%m%d").astype(int) + TIMES.hour / 24
    variables = {
        "clon": ("ncells", np.radians(LON_2D.ravel()), {**radian, "standard_name": "longitude"}),
        "clat": ("ncells", np.radians(LAT_2D.ravel()), {**radian, "standard_name": "latitude"}),
        "time": ("time", days, {"units": "day as %Y%m%d.%f"}),
        "tas": ("time ncells", A.reshape(5, -1), {"coordinates": "clat clon"}),
    }
    return written(folder / "icon.nc", variables), {}


@layout
def dates_beside_the_time(folder):
    variables = {
        **_cmip_time(),
        "date": ("time", TIMES.strftime("%Y%m%d").astype(int), {}),
        "datesec": ("time", TIMES.hour * 3600, {}),
        "date_written": ("time chars", letters(["02/12/21"] * 5), {}),
        "gw": ("lat", np.ones(3), {}),
        "lat": ("lat", LAT, NORTH),
        "lon": ("lon", LON, EAST),
        "TREFHT": ("time lat lon", A, {}),
    }
    return written(folder / "cam.h1.nc", variables), {}


@layout
def stations_by_hand(folder):
    variables = {
        "Longitude": ("n", LON_2D.ravel(), {"units": "deg"}),
        "Latitude": ("n", LAT_2D.ravel(), {"units": "deg"}),
        "altitude": ("n", np.arange(12.0), {"units": "m"}),
        "station_name": ("n", [f"S{number}" for number in range(12)], {}),
        "Date": ("record", TIMES.strftime("%Y-%m-%d %H:%M").tolist(), {}),
        "ozone": ("n record", filled(A.reshape(5, -1).T, -999), {"FillValue": -999.0}),
    }
    return written(folder / "ozone.nc", variables), {}
