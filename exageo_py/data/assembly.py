"""Rows in the user's coordinates become observations in the model's."""

from typing import Any

import numpy as np

from exageo_py.arrays import Floats, Indices
from exageo_py.data.checks import warn_of_geometry
from exageo_py.data.dates import HOUR, Times, format_date
from exageo_py.data.labels import distinct, group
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
    elapsed = time + hours_before(frame, replicate) if frame.replicate_starts else time
    prepared, taken_out = _prepared(rows, elapsed, options)
    row, variable, values = _ordered(rows.rows_of, prepared, _ranks(rows))
    replicate = replicate[row] if rows.replicate else np.zeros(len(row), dtype=np.intp)
    points = Points(_coordinates(rows, frame, row), time.take(row), variable, replicate)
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
    return Observations(names, points, values, frame, covariates, record, summary)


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
    return frame, (times - (starts[replicate] if later else first)) / HOUR


def _ranks(rows: Rows) -> Indices:
    """Numbers that rise with replicate and then time, in a type so small that it sorts quickly."""
    whole = rows.time or Times(np.zeros(len(rows.site)))
    time, times, replicate = whole.values, whole.instants, rows.replicate
    step = np.diff(times).min(initial=np.inf)
    if times[-1] - times[0] < 2**15 * step:  # as in most records; then no search is needed
        rank = ((time - times[0]) * (1.5 / step)).astype(np.uint16)
    else:
        rank = np.searchsorted(times, time)
    if replicate:
        rank = rank + (int(rank.max()) + 1) * replicate.codes
    return np.asarray(rank.astype(np.min_scalar_type(rank.max()), copy=False))


def _ordered(
    rows_of: list[Indices], values_of: list[Floats], instant: Indices
) -> tuple[Indices, Indices, Floats]:
    """The row, variable and value of each observation, by instant and then by variable."""
    if len(rows_of) == 1 and len(rows_of[0]) == len(instant):
        row = np.argsort(instant, kind="stable")
        return row, np.zeros(len(row), dtype=np.intp), values_of[0].take(row)
    row = np.concatenate(rows_of)
    order = np.argsort(instant.take(row), kind="stable")
    indices = np.arange(len(rows_of), dtype=np.min_scalar_type(len(rows_of)))
    variable = np.repeat(indices, [len(own) for own in rows_of]).take(order)
    return row.take(order), variable.astype(np.intp), np.concatenate(values_of).take(order)


def _coordinates(rows: Rows, frame: Frame, row: Indices) -> Floats:
    """The model's coordinates in these rows."""
    user = rows.coordinates
    if frame.centre and 4 * len(rows.sites) < len(rows.site):  # then project each site only once
        examples, site = group(rows.site, rows.sites)
        user, row = [values[examples] for values in user], site.take(row)
    model = [*project(user[0], user[1], frame.centre), *user[2:]] if frame.centre else user
    warn_of_geometry(rows.axes, user, model)
    return np.column_stack(model).take(row, axis=0)


def _prepared(
    rows: Rows, time: Floats, options: ReadOptions
) -> tuple[list[Floats], dict[str, Any]]:
    """Each variable's values, and what was taken out of them."""
    cycles = [parse_cycle(option, rows.time) for option in options.get("harmonic", [])]
    prepared, taken_out = [], {}
    for name, own, raw in zip(options["variables"], rows.rows_of, rows.values_of, strict=True):
        values = apply_transform(options.get("transform"), raw)
        stored: dict[str, Any] = {}
        site = None
        if options.get("anomaly"):
            first, site = group(rows.site[own], distinct(rows.site[own]))
            stored["sites"] = np.column_stack([c[own[first]] for c in rows.coordinates]).tolist()
        if site is not None or cycles:
            values, means, stored["harmonics"] = take_out(name, values, site, time[own], cycles)
            if site is not None:
                stored["site_means"] = means.tolist()
            taken_out[name] = stored
        prepared.append(values)
    return prepared, taken_out
