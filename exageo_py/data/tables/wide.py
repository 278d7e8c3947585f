"""A table with one column for each station, turned into one with a row for each value."""

from dataclasses import replace

import numpy as np

from exageo_py.data.labels import Text
from exageo_py.data.names import listing
from exageo_py.data.selection import Cells
from exageo_py.data.tables.roles import Roles, find_roles
from exageo_py.data.tables.source import TableSource
from exageo_py.data.tables.stations import Stations
from exageo_py.data.tables.table import Table
from exageo_py.errors import InputError

DEFAULT_NAME = "value"
_STATION = "site"


def with_stations(table: Table, stations: Stations, variable: str | None) -> TableSource:
    """A table beside --sites. If it has a column for each station, these hold `variable`."""
    headings = list(table.columns)
    known = [n for n, row in zip(headings, stations.rows_of(headings), strict=True) if row >= 0]
    # A station may be called LON or VAL, so the known ones take no part in the search for roles.
    roles = find_roles(table.without(known) if len(known) < len(headings) else table, lenient=True)
    if "station" in roles.column or roles.axes(table):
        return TableSource(table, find_roles(table, lenient=True), stations)
    if not known:
        raise InputError(
            f"no column of {table.origin} ({listing(headings)}) is a station of "
            f"{stations.table.origin}; if one column lists the stations, name it with --station"
        )
    if variable is None:
        raise InputError(
            "a table with one column for each station holds one variable: give one --var, or one "
            "for each file; choose stations with --select site=A,B"
        )
    beside = [name for name in roles.free if name in table.options.get("covariates", [])]
    # An unknown station stays in, to be refused by name unless it is selected away.
    unknown = [n for n in roles.free if n not in beside and table.numeric_share(n) >= 0.5]
    columns = [name for name in headings if name in known or name in unknown]
    return _stacked(table, roles, stations, columns, beside, variable)


def _stacked(
    table: Table,
    roles: Roles,
    stations: Stations,
    columns: list[str],
    beside: list[str],
    variable: str,
) -> TableSource:
    rows = np.repeat(np.arange(len(table)), len(columns))
    kept = [*beside, *roles.column.values(), *(roles.time.columns if roles.time else [])]
    stacked: dict[str, Cells] = {name: table.cells(name)[rows] for name in kept}
    stacked[_STATION] = Text(columns, np.tile(np.arange(len(columns)), len(table)))
    stacked[variable] = np.column_stack([table.numbers(name) for name in columns]).ravel()
    long = table.rebuilt(stacked, rows)
    time = roles.time and replace(roles.time, times=roles.time.times[rows])
    column = {**roles.column, "station": _STATION}
    if "variable" in column:
        column["value"] = variable
    return TableSource(long, Roles(column, time, [variable]), stations)
