"""The time of each row, from one column or from several."""

import re
from dataclasses import dataclass, replace

import numpy as np

from exageo_py.arrays import Floats, Mask
from exageo_py.data.date_text import month_named
from exageo_py.data.dates import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    STANDARD,
    Times,
    calendar_named,
    compact_dates,
    compose,
    decode_cf,
    plain_times,
    with_century,
)
from exageo_py.data.labels import Text, distinct, fingerprints
from exageo_py.data.names import CALENDAR_PARTS, axis_unit, key, listing, role_of
from exageo_py.data.tables.table import Table
from exageo_py.errors import InputError, warn

_CLOCK_PARTS = {"hour": (HOUR, 24), "minute": (MINUTE, 60), "second": (SECOND, 61)}
_DATE_HINT = re.compile("date|datum|time|ymd|yyyy|day")
# These name other things too, so each counts only beside the part before it.
_SHORT_PARTS = (
    ("mm", "month", "year"),
    ("dd", "day", "month"),
    ("min", "minute", "hour"),
    ("mm", "minute", "hour"),
    ("sec", "second", "minute"),
    ("ss", "second", "minute"),
)


@dataclass(frozen=True)
class TableTime:
    times: Times
    columns: list[str]  # that it was made from
    redundant: list[str]  # that say the same again, and so are not variables


def find_time(table: Table, free: list[str]) -> TableTime | None:
    """The time given by --time, or by the usual names among the `free` columns."""
    parts = _calendar_parts(free)
    if "time" in table.options:
        given = table.options["time"]
        wanted = [given] if given in table.columns else given.split(",")
        columns = [table.column_named(name.strip(), "--time") for name in wanted]
        times = _from_given(table, columns)
    else:
        columns, found = _from_usual_names(table, free, parts)
        if found is None:
            return None
        times = found
    others = [name for name in free if role_of(name) == "time" and key(name) != "t"]
    return TableTime(times, columns, [*others, *parts.values()])


def _calendar_parts(names: list[str]) -> dict[str, str]:
    parts = {role: name for name in reversed(names) if (role := role_of(name)) in CALENDAR_PARTS}
    for short, role, before in _SHORT_PARTS:
        spare = [name for name in names if key(name) == short and name not in parts.values()]
        if spare and before in parts:
            parts.setdefault(role, spare[0])
    return {str(role): name for role, name in parts.items()}


def _from_given(table: Table, columns: list[str]) -> Times:
    if len(columns) == 1:
        return _from_column(table, columns[0])
    first = _from_column(table, columns[0])
    if first.calendar:
        return _with_clock(table, first, dict(zip(_CLOCK_PARTS, columns[1:], strict=False)))
    parts = _calendar_parts(columns)
    if len(parts) < len(columns):
        parts = dict(zip(("year", "month", "day", *_CLOCK_PARTS), columns, strict=False))
    if len(parts) < len(columns) or not _make_dates(parts):
        raise InputError(f"--time {','.join(columns)}: give date,hour or year,month,day,hour")
    return _with_clock(table, _from_parts(table, parts), parts)


def _time_columns(table: Table, free: list[str], parts: dict[str, str]) -> list[str]:
    """Those with a usual name or else those with dates in them; t only if there are no others."""
    usual = [name for name in free if role_of(name) == "time"]
    # In English a datum is a frame of reference.
    usual = [name for name in usual if key(name) != "datum" or _holds_dates(table, name)]
    named = [name for name in usual if key(name) != "t"]
    if named or _make_dates(parts):
        return named
    if written := [name for name in free if _holds_dates(table, name)]:
        return written
    if "T" in usual and any(name.islower() for name in table.columns):
        warn(f"{table.origin}: T is taken as the time; if it is a variable, name it with --var")
    return usual


def _holds_dates(table: Table, name: str) -> bool:
    if table.holds_times(name):
        return True
    if not _DATE_HINT.search(key(name)) or table.numeric_share(name) != 1:
        return False
    calendar = calendar_named(table.options.get("calendar"))
    return compact_dates(table.numbers(name), calendar) is not None


def _from_usual_names(
    table: Table, free: list[str], parts: dict[str, str]
) -> tuple[list[str], Times | None]:
    named = _time_columns(table, free, parts)
    read = {name: _from_column(table, name) for name in named}
    dated = {name: times for name, times in read.items() if times.calendar}
    undated = [name for name in named if name not in dated]
    if dated:
        name = _best_of(table, dated)
        columns, days = [name], dated[name]
        if len(named) + len(parts) == 1 or (days.values % DAY > 0).any():
            return columns, days
    elif _make_dates(parts):
        columns = [
            parts[role] for role in CALENDAR_PARTS if role in parts and role not in _CLOCK_PARTS
        ]
        days = _from_parts(table, parts)
    else:
        return _from_plain_numbers(table, read, parts)
    clock = {role: parts[role] for role in _CLOCK_PARTS if role in parts}
    # A number that only counts the days adds nothing to them.
    clocks = [
        n for n in undated if table.holds_times(n) or not _follows(read[n].values, days.values)
    ]
    if len(clocks) > 1:
        raise _which(table, named)
    if clocks:
        clock = {"hour": clocks[0]}
    return [*columns, *clock.values()], _with_clock(table, days, clock)


def _from_plain_numbers(
    table: Table, read: dict[str, Times], parts: dict[str, str]
) -> tuple[list[str], Times | None]:
    candidates = list(read) or list(parts.values())
    if len(candidates) > 1:
        raise _which(table, candidates)
    if not candidates:
        return [], None
    times = _from_column(table, candidates[0])
    if not read and times.unit is None and times.calendar is None:
        times = plain_times(times.values, next(iter(parts)).removesuffix("_of_year"))
    return candidates, times


def _best_of(table: Table, dated: dict[str, Times]) -> str:
    """Of several columns of dates, the one that all the others follow from."""
    for name in sorted(dated, key=lambda name: not key(name).startswith("valid")):
        best = dated[name].values
        if key(name).startswith("valid") or all(
            (np.abs(best - other.values) <= DAY)[~np.isnan(best)].all()
            and _follows(other.values, best)
            for other in dated.values()
            if other is not dated[name]
        ):
            return name
    raise _which(table, list(dated))


def _which(table: Table, candidates: list[str]) -> InputError:
    return InputError(
        f"{table.origin}: the time could be {listing(candidates, 'or')}; name it with --time NAME "
        "or --time DATE,HOUR"
    )


def _follows(values: Floats, given: Floats) -> bool:
    """Whether equal `given` values always come with equal `values`."""
    return len(distinct(fingerprints(values, given))) == len(distinct(fingerprints(given)))


def _make_dates(parts: dict[str, str]) -> bool:
    return "year" in parts and ("month" in parts or "day_of_year" in parts or "day" in parts)


def _from_column(table: Table, name: str) -> Times:
    cells = table.cells(name)
    if table.holds_times(name) or (isinstance(cells, Text) and table.numeric_share(name) < 0.5):
        return table.times(name)
    numbers = table.numbers(name)
    _refuse(table, np.isinf(numbers), [name], "is infinite")
    calendar = table.options.get("calendar")
    unit = table.options.get("time_units") or table.units.get(name) or axis_unit(name)
    if unit and "since" in unit.lower():
        return decode_cf(numbers, unit, calendar, table.origin)
    months = "date" in key(name)
    dates = compact_dates(numbers, calendar_named(calendar), months=months)
    if dates is None and months and 1.7e7 < np.median(numbers) < 2.3e7:
        return table.times(name)  # which says where the bad date is
    if dates is None and months and not unit and ((numbers > 1e4) & (numbers < 8e4)).all():
        warn(
            f"{name} holds plain numbers, which keep their own unit; if they are a spreadsheet's "
            "dates, give --time-units 'days since 1899-12-30'"
        )
    return dates or plain_times(numbers, unit)


def _from_parts(table: Table, parts: dict[str, str]) -> Times:
    calendar = calendar_named(table.options.get("calendar"))
    year = table.numbers(parts["year"])
    if calendar == STANDARD and (year < 100).any() and not (year >= 100).any():
        year = with_century(year)
        warn(f"years have two digits: the first is taken to be {np.nanmin(year):.0f}")
    if "month" in parts and ("day" in parts or "day_of_year" not in parts):
        month = _months(table, parts["month"])
        day = table.numbers(parts["day"]) if "day" in parts else np.ones(len(table))
        dates = compose(year, month, day, calendar)
        given = ~np.isnan(year + month + day)
    else:
        day = table.numbers(parts.get("day_of_year") or parts["day"])
        dates = compose(year, 1, 1, calendar) + np.round((day - 1) * DAY, -6)
        dates[(day < 1) | (dates >= compose(year + 1, 1, 1, calendar))] = np.nan
        given = ~np.isnan(year + day)
    names = [parts[role] for role in CALENDAR_PARTS[:4] if role in parts]
    problem = f"is not a date in the {calendar} calendar; correct it, or give --calendar"
    _refuse(table, given & np.isnan(dates), names, problem)
    return Times(dates, calendar)


def _months(table: Table, name: str) -> Floats:
    if not table.numeric_share(name) < 0.5:
        return table.numbers(name)
    text = table.text(name)
    months = np.array([month_named(label) or -1 if label else np.nan for label in text.labels])
    return np.asarray(months[text.codes], dtype=np.float64)


def _with_clock(table: Table, days: Times, parts: dict[str, str]) -> Times:
    values = days.values
    for role, (length, most) in _CLOCK_PARTS.items():
        if role not in parts:
            continue
        name = parts[role]
        if table.holds_times(name):
            clock = table.times(name)
            # A spreadsheet puts a time of day on a date of its own.
            values = values + (
                clock.values % DAY if clock.calendar else np.round(clock.values * HOUR)
            )
            continue
        count = table.numbers(name)
        if role == "hour" and (count >= 100).any() and not (count % 100 >= 60).any():
            count = count // 100 + count % 100 / 60  # 0630
        problem = f"is no {role} of a day; correct it, or name the time's columns with --time"
        _refuse(table, (count < 0) | (count > most), [name], problem)
        values = values + np.round(count * length, -3)
    return replace(days, values=values)


def _refuse(table: Table, bad: Mask, names: list[str], problem: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        cells = ", ".join(f"{name} {table.text(name).at(row)}" for name in names)
        raise InputError(f"{table.place(row)}: {cells} {problem}")
