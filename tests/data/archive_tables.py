"""The sample's variable `a` in the layouts of public archives and of common programs.

Each layout gives a source and the options that a user would give: only those that name things.
"""

import pandas as pd

from tests.data.sample import saved, with_sites

LAYOUTS = {}


def layout(write):
    LAYOUTS[write.__name__] = write
    return write


def hourly():
    table = with_sites()[0]
    return table.assign(number=table.site.str[1:].astype(int) + 1001)


def daily():
    """Layouts whose names end in _daily have a day for each of the sample's times."""
    table = hourly()
    return table.assign(time=pd.Timestamp("2021-02-10") + 4 * (table.time - table.time.min()))


def written(folder, columns, above="", below_header="", name="data.csv", **how):
    header, rest = pd.DataFrame(columns).to_csv(**{"index": False, **how}).split("\n", 1)
    return saved(folder, f"{above}{header}\n{below_header}{rest}", name)


def _epa_site(t):
    return {
        **{"State Code": "01", "County Code": "003", "Site Num": t.number},
        **{"Parameter Code": 44201, "POC": 1, "Latitude": t.lat, "Longitude": t.lon},
        **{"Datum": "NAD83", "Parameter Name": "Ozone"},
    }


@layout
def epa_airdata_daily(folder):
    t = daily().dropna(subset="a")
    columns = {
        **_epa_site(t),
        **{"Sample Duration": "8-HR RUN AVG BEGIN HOUR", "Date Local": t.time.dt.date},
        **{"Units of Measure": "Parts per million", "Event Type": "None"},
        **{"Arithmetic Mean": t.a, "1st Max Value": t.a + 1, "1st Max Hour": t.number % 24},
        **{"Method Name": " - ", "Address": "HIGH SCHOOL, FAIRHOPE"},
        "Date of Last Change": "2022-01-14",
    }
    return written(folder, columns, quoting=2), {"variables": "Arithmetic Mean"}


@layout
def epa_airdata_hourly(folder):
    t = hourly().dropna(subset="a")
    local = (t.time - pd.to_timedelta(5 + t.number % 2, "h")).dt
    columns = {
        **_epa_site(t),
        **{"Date Local": local.date, "Time Local": local.strftime("%H:%M")},
        **{"Date GMT": t.time.dt.date, "Time GMT": t.time.dt.strftime("%H:%M")},
        **{"Sample Measurement": t.a, "Units of Measure": "Parts per million", "MDL": 0.005},
        **{"Uncertainty": "", "Qualifier": "", "Date of Last Change": "2022-01-14"},
    }
    return written(folder, columns, quoting=2), {"variables": "Sample Measurement"}


@layout
def epa_download_daily(folder):
    t = daily().dropna(subset="a")
    name = "Daily Mean PM2.5 Concentration"
    columns = {
        **{"Date": t.time.dt.strftime("%m/%d/%Y"), "Source": "AQS", "Site ID": t.number},
        **{"POC": 1, name: t.a, "UNITS": "ug/m3 LC", "Site Name": t.site},
        **{"SITE_LATITUDE": t.lat, "SITE_LONGITUDE": t.lon},
    }
    return written(folder, columns, quoting=1), {"variables": name}


@layout
def noaa_ghcn_daily(folder):
    t = daily()
    columns = {
        **{"STATION": "USC00" + t.site, "NAME": t.site + " 2 NW, IL US", "LATITUDE": t.lat},
        **{"LONGITUDE": t.lon, "ELEVATION": t.number / 10, "DATE": t.time},
        **{"TMAX": t.a.map("{:9.4f}".format, na_action="ignore"), "TMAX_ATTRIBUTES": ",,7,0700"},
    }
    return written(folder, columns, quoting=1), {"variables": "TMAX"}


@layout
def noaa_ghcn_by_year_daily(folder):
    t = daily().melt(["site", "time"], ["a", "b"]).dropna().assign(m="", q="", s="7", at="0700")
    t["variable"] = t.variable.map({"a": "TMAX", "b": "PRCP"})
    path = saved(folder, t.to_csv(header=False, index=False, date_format="%Y%m%d"))
    names = "id,date,element,value,mflag,qflag,sflag,obstime"
    return path, {"columns": names, "sites": with_sites()[1], "variables": "TMAX"}


@layout
def noaa_ghcn_as_documented_daily(folder):
    t = daily().dropna(subset="a")
    columns = {
        **{"ID": t.site, "DATE": t.time.dt.strftime("%Y%m%d"), "ELEMENT": "TMAX"},
        **{"DATA_VALUE": t.a, "M_FLAG": "", "Q_FLAG": "", "S_FLAG": 7, "OBS_TIME": "0700"},
    }
    return written(folder, columns), {"sites": with_sites()[1], "variables": "TMAX"}


@layout
def noaa_buoys(folder):
    t = hourly().fillna(99.0)
    lines = ["#STN LAT LON YYYY MM DD hh mm WSPD", "#text deg deg yr mo day hr mn m/s"]
    lines += [f"{r.site} {r.lat} {r.lon} {r.time:%Y %m %d %H %M}  {r.a}" for r in t.itertuples()]
    return saved(folder, "\n".join(lines) + "\n"), {"missing": 99}


@layout
def noaa_erddap(folder):
    t = hourly()
    columns = {"time": t.time, "zlev": 0.0, "latitude": t.lat, "longitude": t.lon % 360, "sst": t.a}
    units = "UTC,m,degrees_north,degrees_east,degree_C\n"
    how = {"date_format": "%Y-%m-%dT%H:%M:%SZ", "na_rep": "NaN"}
    return written(folder, columns, below_header=units, **how), {"variables": "sst"}


@layout
def noaa_erddap_units_in_names(folder):
    t = hourly()
    columns = {"time (UTC)": t.time, "latitude (degrees_north)": t.lat, "sst (degree_C)": t.a}
    return written(folder, {**columns, "longitude (degrees_east)": t.lon}), {}


@layout
def nasa_power_daily(folder):
    t = daily().fillna(-999)
    above = (
        "-BEGIN HEADER-\nNASA/POWER Daily Data\n"
        "Dates (month/day/year): 02/10/2021 through 02/14/2021\n"
        "Location: Latitude  51.25   Longitude 0.375\n"
        "Value for missing data: -999\nParameter(s):\nT2M     Temperature at 2 Meters (C)\n"
        "-END HEADER-\n"
    )
    time = t.time.dt
    columns = {"LAT": t.lat, "LON": t.lon, "YEAR": time.year, "MO": time.month, "DY": time.day}
    return written(folder, {**columns, "T2M": t.a}, above), {"missing": -999}


@layout
def iowa_airports(folder):
    t = hourly()
    columns = {"station": t.site, "valid": t.time, "lon": t.lon, "lat": t.lat, "tmpf": t.a}
    how = {"date_format": "%Y-%m-%d %H:%M", "na_rep": "M"}
    return written(folder, columns, "#DEBUG: Format Typ -> comma\n", **how), {"missing": "M"}


@layout
def knmi(folder):
    t = hourly()
    start = (t.time - pd.Timedelta("1h")).dt  # hours run from 1 to 24
    above = "# BRON: KNMI\n# STN  LON(east)  LAT(north)  NAME\n# 1001  4.4  52.1  De Bilt\n# "
    columns = {"STN": t.number, "YYYYMMDD": start.strftime("%Y%m%d"), "   HH": start.hour + 1}
    sites = hourly()[["number", "lon", "lat"]].set_axis(["STN", "LON(east)", "LAT(north)"], axis=1)
    return written(folder, {**columns, "    T": t.a}, above, na_rep="     "), {"sites": sites}


@layout
def dwd(folder):
    t = hourly().fillna(-999)
    columns = {"STATIONS_ID": t.number, "MESS_DATUM": t.time.dt.strftime("%Y%m%d%H"), "QN_9": 3}
    path = written(folder, {**columns, "TT_TU": t.a, "eor": "eor"}, sep=";")
    sites = {"Stations_id": t.number.map("{:05}".format), "von_datum": 19370101}
    sites = written(folder, {**sites, "geoBreite": t.lat, "geoLaenge": t.lon}, name="sites.csv")
    options = {"sites": sites, "lon": "geoLaenge", "lat": "geoBreite"}
    return path, {**options, "variables": "TT_TU", "missing": -999}


@layout
def environment_canada(folder):
    t = hourly()
    time = t.time.dt
    columns = {
        **{"Longitude (x)": t.lon, "Latitude (y)": t.lat, "Station Name": t.site},
        **{"Climate ID": t.number, "Date/Time (LST)": time.strftime("%Y-%m-%d %H:%M")},
        **{"Year": time.year, "Month": time.month, "Day": time.day},
        **{"Time (LST)": time.strftime("%H:%M"), "Temp (°C)": t.a, "Temp Flag": ""},
    }
    return written(folder, columns, "\ufeff", quoting=1), {"variables": "Temp"}


@layout
def openaq(folder):
    t = hourly().dropna(subset="a")
    utc = t.time.dt.tz_localize("UTC")
    columns = {
        **{"location_id": t.number, "location_name": t.site, "parameter": "pm25", "value": t.a},
        **{"unit": "µg/m³", "datetimeUtc": utc, "datetimeLocal": utc.dt.tz_convert("CET")},
        **{"timezone": "Europe/Paris", "latitude": t.lat, "longitude": t.lon, "isMobile": ""},
    }
    return written(folder, columns), {}


@layout
def local_time_beside_utc(folder):
    t = hourly()
    local = t.time + pd.to_timedelta(t.number % 2, "h")
    columns = {"time_local": local, "time_utc": t.time, "lon": t.lon, "lat": t.lat, "a": t.a}
    return written(folder, columns), {}


@layout
def european_environment_agency(folder):
    t = hourly()
    columns = {
        **{"Samplingpoint": t.site, "Pollutant": 8, "Start": t.time},
        **{"End": t.time + pd.Timedelta("1h"), "Value": t.a, "Unit": "ug.m-3", "AggType": "hour"},
    }
    options = {"sites": with_sites()[1], "station": "Samplingpoint", "time": "Start"}
    return written(folder, columns), {**options, "variables": "Value"}


@layout
def era5_through_xarray(folder):
    t = hourly()
    columns = {"valid_time": t.time, "pressure_level": 850.0, "latitude": t.lat, "longitude": t.lon}
    return written(folder, {**columns, "number": 0, "expver": "0001", "t": t.a}), {}


@layout
def r_saved_three_times(folder):
    t = hourly()
    count = t.index + 1
    columns = {"": count, "X.1": count, "X": count, "lon": t.lon, "lat": t.lat, "time": t.time}
    return written(folder, {**columns, "a": t.a}, na_rep="NA"), {}


@layout
def readr_after_write_csv(folder):
    t = hourly()
    columns = {"...1": t.index + 1, "lon": t.lon, "lat": t.lat, "time": t.time, "a": t.a}
    return written(folder, columns, na_rep="NA", date_format="%Y-%m-%dT%H:%M:%SZ"), {}


@layout
def pandas_saved_three_times(folder):
    t = hourly()
    columns = {"Unnamed: 0.1": t.index, "Unnamed: 0": t.index, "lon": t.lon, "lat": t.lat}
    return written(folder, {**columns, "time": t.time, "a": t.a}, index=True), {}


@layout
def r_write_csv2(folder):
    lines = ['"";"lon";"lat";"time";"a"']
    for r in hourly().itertuples():
        time = str(r.time).removesuffix(" 00:00:00")  # as R does since 4.3
        line = f'"{r.Index + 1}";{r.lon:g};{r.lat:g};{time};{r.a:e}'
        lines.append(line.replace(".", ",").replace("nan", "NA"))
    return saved(folder, "\r\n".join(lines) + "\r\n"), {}


@layout
def r_write_table_unquoted(folder):
    rows = [f"{r.Index + 1} {r.lon} {r.lat} {r.time} {r.a}" for r in hourly().itertuples()]
    return saved(folder, "\n".join(["lon lat time a", *rows, ""]).replace("nan", "NA")), {}


@layout
def r_matrix_of_stations_daily(folder):
    wide = daily().pivot(index="time", columns="number", values="a").rename_axis(None)
    path = saved(folder, wide.to_csv(sep=" ", index_label=False, na_rep="NA"))
    sites = daily()[["number", "lon", "lat"]].drop_duplicates().set_index("number")
    return path, {"sites": saved(folder, sites.to_csv(index_label=False), "sites.csv")}


@layout
def r_raster_layers_daily(folder):
    wide = daily().pivot(index=["lon", "lat"], columns="time", values="a")
    return saved(folder, wide.set_axis(wide.columns.strftime("X%Y.%m.%d"), axis=1).to_csv()), {}


@layout
def r_spatio_temporal_book_daily(folder):
    t = daily().melt(["number", "lon", "lat", "time"], ["a", "b"])
    time = t.time.dt
    columns = {
        **{"julian": time.day + 726833, "year": time.year, "month": time.month, "day": time.day},
        **{"id": t.number, "z": t.value, "proc": t.variable, "lat": t.lat, "lon": t.lon},
    }
    return written(folder, {**columns, "date": t.time}), {"long": "proc,z", "variables": "a"}


@layout
def gis_points(folder):
    t = hourly()
    points = [f"POINT ({lon} {lat})" for lon, lat in zip(t.lon, t.lat, strict=True)]
    columns = {
        "OID_": t.index,
        "WKT": points,
        "Lon_DD": t.lon,
        "Lat_DD": t.lat,
        "Date_Time": t.time,
    }
    return written(folder, {**columns, "a": t.a}, date_format="%m/%d/%Y %H:%M:%S"), {}


@layout
def matlab_writetable(folder):
    t = hourly()
    columns = {"Time": t.time, "Lon": t.lon, "Lat": t.lat, "a": t.a}
    return written(folder, columns, date_format="%d-%b-%Y %H:%M:%S", na_rep="NaN"), {}


@layout
def sas_and_stata(folder):
    t = hourly()
    columns = {"datetime": t.time, "lon": t.lon, "lat": t.lat, "a": t.a}
    return written(folder, columns, date_format="%d%b%Y:%H:%M:%S", na_rep="."), {}


@layout
def cdo_outputtab(folder):
    rows = [f" {r.time} {r.lon:6} {r.lat:6} {r.a:9}" for r in hourly().itertuples()]
    return saved(folder, "\n".join(["#      date     time    lon    lat    value", *rows, ""])), {}


@layout
def grib_get_data(folder):
    t = hourly()
    header = "Latitude, Longitude, Value, validityDate, validityTime"
    rows = [
        f"  {r.lat} {r.lon} {r.a:.10e} {r.time:%Y%m%d} {r.time.hour * 100}" for r in t.itertuples()
    ]
    return saved(folder, "\n".join([header, *rows, ""])), {"time": "validityDate,validityTime"}


@layout
def excel_saved_as_csv(folder):
    t = hourly()
    time = [f"{at.month}/{at.day}/{at.year} {at.hour}:00" for at in t.time]
    columns = {"Lat.": t.lat, "Long.": t.lon, "Date & Time": time, "a": t.a, "": "", " ": ""}
    return written(folder, columns, "\ufeffSurvey,,,,,\n,,,,,\n", na_rep="#N/A"), {}


@layout
def excel_with_date_and_clock_cells(folder):
    t = hourly()
    columns = {"Date": t.time.dt.date, "Time": t.time.dt.time, "Lat": t.lat, "Lon": t.lon, "a": t.a}
    pd.DataFrame(columns).to_excel(folder / "data.xlsx", index=False, na_rep="#N/A")
    return folder / "data.xlsx", {}


@layout
def excel_with_stations_on_a_second_sheet_daily(folder):
    with pd.ExcelWriter(folder / "data.xlsx") as book:
        daily().pivot(index="time", columns="site", values="a").to_excel(book, sheet_name="Data")
        with_sites()[1].to_excel(book, sheet_name="Stations", index=False)
    return folder / "data.xlsx", {"sites": folder / "data.xlsx"}


@layout
def a_file_for_each_station(folder):
    for site, rows in hourly().groupby("site"):
        saved(folder, rows[["time", "a"]].to_csv(index=False), f"{site}.csv")
    return str(folder / "S*.csv"), {"sites": with_sites()[1]}
