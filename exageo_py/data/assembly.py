"""Rows in the user's coordinates become observations in the model's."""

from typing import Any

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.data.checks import warn_of_geometry
from exageo_py.data.dates import HOUR, format_date
from exageo_py.data.labels import distinct
from exageo_py.data.mapping import hours_before
from exageo_py.data.merging import Rows
from exageo_py.data.names import role_of
from exageo_py.data.observations import Frame, Observations
from exageo_py.data.options import ReadOptions
from exageo_py.data.points import Points
from exageo_py.data.preparation import apply_transform, parse_cycle, take_out
from exageo_py.data.projection import middle, project
from exageo_py.data.record import frame_entries
from exageo_py.data.summary import summarise


def assemble(rows: Rows, files: list[str], options: ReadOptions) -> Observations:
    replicate = rows.replicate.codes if rows.replicate else np.zeros(len(rows.site), dtype=np.intp)
    frame, time = _frame_and_time(rows, replicate)
    coordinates = list(rows.coordinates)
    if frame.centre:
        coordinates[:2] = project(coordinates[0], coordinates[1], frame.centre)
    warn_of_geometry(rows.axes, rows.coordinates, coordinates)
    elapsed = time + hours_before(frame, replicate) if frame.replicate_starts else time
    values, taken_out = _prepared(rows, elapsed, options)

    row = np.concatenate(rows.rows_of)
    order = np.argsort(_instants(time, replicate)[row], kind="stable")
    variable = np.searchsorted(np.cumsum([len(own) for own in rows.rows_of]), order, side="right")
    row = row[order]
    points = Points(np.column_stack(coordinates).take(row, 0), time[row], variable, replicate[row])
    covariates = {
        name: (elapsed if _is_the_time(name, column, rows) else column)[row]
        for name, column in rows.covariates.items()
    }
    record = {
        "files": files,
        "options": options,
        **frame_entries(frame),
        "units": rows.units,
        "replicates": rows.replicate.labels if rows.replicate else [],
        "taken_out": taken_out,
    }
    names, summary = tuple(options["variables"]), summarise(rows, frame, options)
    return Observations(names, points, values[order], frame, covariates, record, summary)


def _is_the_time(name: str, column: Floats, rows: Rows) -> bool:
    return role_of(name) == "time" and bool(rows.time and (column == rows.time.values).all())


def _frame_and_time(rows: Rows, replicate: Indices) -> tuple[Frame, Floats]:
    names = tuple(axis.name for axis in rows.axes)
    centre = middle(*rows.coordinates[:2]) if rows.axes[0].role == "lon" else None
    length_unit = "km" if centre else rows.axes[0].unit
    if rows.time is None:
        return Frame(names, centre, length_unit=length_unit), np.zeros(len(replicate))
    times, calendar = rows.time.values, rows.time.calendar
    if calendar is None:
        return Frame(names, centre, None, length_unit, rows.time.unit), times
    first = times.min()
    starts = np.array([first])
    if rows.replicate:
        starts = np.full(len(rows.replicate.labels), np.inf)
        np.minimum.at(starts, replicate, times)
    later = tuple(((starts - first) / HOUR).tolist()) if (starts > first).any() else ()
    frame = Frame(names, centre, format_date(first, calendar), length_unit, "h", calendar, later)
    return frame, (times - starts[replicate]) / HOUR


def _instants(time: Floats, replicate: Indices) -> Indices:
    """Numbers that rise with replicate and then time, in a type so small that it sorts quickly."""
    times = distinct(time)
    rank = np.searchsorted(times, time) + len(times) * replicate
    return np.asarray(rank.astype(np.min_scalar_type(rank.max())))


def _prepared(rows: Rows, time: Floats, options: ReadOptions) -> tuple[Floats, dict[str, Any]]:
    """All values, variable by variable, and what was taken out of them."""
    cycles = [parse_cycle(option, rows.time) for option in options.get("harmonic", [])]
    prepared, taken_out = [], {}
    for name, own, raw in zip(options["variables"], rows.rows_of, rows.values_of, strict=True):
        values = apply_transform(options.get("transform"), raw)
        stored: dict[str, Any] = {}
        site = None
        if options.get("anomaly"):
            _, first, site = np.unique(rows.site[own], return_index=True, return_inverse=True)
            stored["sites"] = np.column_stack([c[own[first]] for c in rows.coordinates]).tolist()
        if site is not None or cycles:
            values, means, stored["harmonics"] = take_out(name, values, site, time[own], cycles)
            if site is not None:
                stored["site_means"] = means.tolist()
            taken_out[name] = stored
        prepared.append(values)
    return np.concatenate(prepared), taken_out
