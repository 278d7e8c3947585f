"""Blocks from any number of files become one list of rows, and of the values in them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exageo_py.arrays import Floats, Indices, Mask
from exageo_py.data.block import Axis, Block, Variable
from exageo_py.data.checks import check_rows, check_transform, warn_of_likely_codes
from exageo_py.data.dates import Times
from exageo_py.data.labels import Text, distinct, fingerprints, label_key
from exageo_py.data.names import counted, listing
from exageo_py.data.projection import wrap
from exageo_py.errors import InputError, warn

_SPELLINGS = (
    (r"kilomet(er|re)s?", "km"),
    (r"met(er|re)s?", "m"),
    (r"kelvins?|deg(rees?)?_? ?k", "k"),
    (r"(deg(rees?)?_? ?|°)?celsius|(deg(rees?)?_? ?|°)c", "c"),
    (r"millibars?|mbar|mb", "hpa"),
    (r"/(\w+?)(\d?)\b", lambda per: f"{per[1]}-{per[2] or 1}"),
    (r"[\s*^.]", ""),
)


@dataclass(frozen=True, eq=False)
class Rows:
    """Every row that has a value, in the user's coordinates, and each variable's values."""

    axes: tuple[Axis, ...]
    coordinates: list[Floats]
    time: Times | None
    time_name: str | None
    replicate: Text | None
    covariates: dict[str, Floats]
    rows_of: list[Indices]  # for each variable
    values_of: list[Floats]
    site: NDArray[np.uint64]  # equal for rows at one place
    sites: NDArray[np.uint64]  # its distinct values
    units: dict[str, str]
    missing: int


def merge(
    blocks: list[Block],
    variables: list[Variable],
    covariates: list[Variable],
    transform: str | None,
) -> Rows:
    used = [_used_rows(block, variables, covariates) for block in blocks]
    for block, rows in zip(blocks, used, strict=True):
        check_rows(block, rows)
    missing = sum(_count_missing(block, variables) for block in blocks)
    parts = [(block, rows) for block, rows in zip(blocks, used, strict=True) if rows.any()]
    rows_of, values_of = [], []
    for variable in variables:
        rows, values = _entries(parts, variable)
        warn_of_likely_codes(str(variable), values)
        for block, kept in parts:
            if transform and variable in block.values:
                check_transform(block, variable, kept, transform)
        rows_of.append(rows)
        values_of.append(values)
    blocks = [block for block, _ in parts]
    axes = _common_axes(blocks)
    coordinates = [_joined((b.coordinates[at], k) for b, k in parts) for at in range(len(axes))]
    if axes[0].role == "lon" and not -180 <= coordinates[0].min() <= coordinates[0].max() < 180:
        # Rounded, so that 350.1 and -9.9 are one place.
        east = coordinates[0]
        coordinates[0] = np.where(wrap(east) == east, east, wrap(east).round(11))
    columns = {str(c): _joined((b.values[c], k) for b, k in parts) for c in covariates}
    for name, values in columns.items():
        warn_of_likely_codes(name, values)
    site = fingerprints(*coordinates)
    merged = Rows(
        axes,
        coordinates,
        _common_time(parts),
        blocks[0].time_name,
        _common_replicate(parts),
        columns,
        rows_of,
        values_of,
        site,
        distinct(site),
        _common_units(blocks, variables),
        missing,
    )
    return _without_overlap(merged, parts, variables)


def _used_rows(block: Block, variables: list[Variable], covariates: list[Variable]) -> Mask:
    used = np.zeros(len(block), dtype=np.bool_)
    for variable in set(variables) & set(block.values):
        used |= ~np.isnan(block.values[variable])
    for covariate in covariates:
        lacking = used & np.isnan(block.values[covariate])
        if lacking.any():
            warn(
                f"left out {counted(int(lacking.sum()), 'row')} where the covariate {covariate} is "
                f"missing; the first is {block.place(int(np.argmax(lacking)))}"
            )
            used &= ~lacking
    return used


def _count_missing(block: Block, variables: list[Variable]) -> int:
    """Empty rows, and the padding of ragged arrays, stand for no observation at all."""
    real = ~np.isnan(block.time.values if block.time else block.coordinates[0])
    columns = (block.values[each] for each in variables if each in block.values)
    return sum(int(np.count_nonzero(real & np.isnan(column))) for column in columns)


def _joined(pieces: Iterable[tuple[NDArray[Any], Mask]]) -> NDArray[Any]:
    return _end_to_end([values if rows.all() else values[rows] for values, rows in pieces])


def _end_to_end(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    """As `np.concatenate`, but one array alone is not copied."""
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _entries(parts: list[tuple[Block, Mask]], variable: Variable) -> tuple[Indices, Floats]:
    rows, values, start = [], [], 0
    for block, used in parts:
        if variable in block.values:
            column = _joined([(block.values[variable], used)])
            present = ~np.isnan(column)
            rows.append(np.flatnonzero(present))
            rows[-1] += start
            values.append((column, present))
        start += int(np.count_nonzero(used))
    if not any(map(len, rows)):
        raise InputError(
            f"{variable} has no values: they are all missing, or none is in the selection; widen "
            "--select, or leave the variable out"
        )
    return _end_to_end(rows), _joined(values)


def _unit_key(unit: str) -> str:
    unit = unit.casefold()
    for pattern, spelling in _SPELLINGS:
        unit = re.sub(pattern, spelling, unit)  # type: ignore[call-overload]
    return unit


def _one_unit(what: str, units: Iterable[tuple[str | None, str]]) -> str | None:
    """The unit that all who state one agree on."""
    stated = {_unit_key(unit): (unit, where) for unit, where in units if unit}
    if len(stated) > 1:
        each = listing(f"{unit} in {where}" for unit, where in stated.values())
        raise InputError(f"the units of {what} differ: {each}; convert them to one")
    return next((unit for unit, _ in stated.values()), None)


def _common_units(blocks: list[Block], variables: list[Variable]) -> dict[str, str]:
    units = {
        str(each): _one_unit(str(each), ((block.units.get(each), block.origin) for block in blocks))
        for each in variables
    }
    return {name: unit for name, unit in units.items() if unit}


def _common_axes(blocks: list[Block]) -> tuple[Axis, ...]:
    first = blocks[0]
    for block in blocks:
        if block.roles != first.roles:
            raise InputError(
                f"{first.origin} has the coordinates {listing(first.roles)}, but {block.origin} "
                f"has {listing(block.roles)}; give them the same kind"
            )
    lengths = [(a, block) for block in blocks for a in block.axes if a.role in ("x", "y")]
    unit = _one_unit("x and y", ((a.unit, f"{a.name} of {block.origin}") for a, block in lengths))
    if unit and _unit_key(unit) in ("m", "km"):
        unit = _unit_key(unit)
    return tuple(a._replace(unit=unit) if a.role in ("x", "y") else a for a in first.axes)


def _common_time(parts: list[tuple[Block, Mask]]) -> Times | None:
    def kind(time: Times | None) -> str:
        if time is None:
            return "no time"
        return (
            f"dates in the {time.calendar} calendar" if time.calendar else "plain numbers as times"
        )

    first = parts[0][0]
    for block, _ in parts:
        if kind(block.time) != kind(first.time):
            raise InputError(
                f"{first.origin} has {kind(first.time)}, but {block.origin} has "
                f"{kind(block.time)}; give them the same kind, or read one with --covariate"
            )
    if first.time is None:
        return None
    times = [(block.time, block.origin, used) for block, used in parts if block.time]
    unit = _one_unit("time", ((time.unit, origin) for time, origin, _ in times))
    return Times(_joined((time.values, used) for time, _, used in times), first.time.calendar, unit)


def _common_replicate(parts: list[tuple[Block, Mask]]) -> Text | None:
    """Replicates in the order of their numbers, or else of their names."""
    texts = [block.replicate[used] for block, used in parts if block.replicate]
    spelt = {label_key(label): label for text in texts for label in text.present()}
    if len(spelt) < 2:
        return None
    if len(texts) < len(parts):
        origin = next(block.origin for block, _ in parts if not block.replicate)
        raise InputError(f"{origin} has no replicates, but other data has; see --replicate")
    keys = sorted(spelt, key=lambda key: (len(key) if key.isdecimal() else 10**9, key))
    position = {key: at for at, key in enumerate(keys)}
    codes = [
        np.array([position.get(label_key(label), -1) for label in text.labels])[text.codes]
        for text in texts
    ]
    return Text([spelt[key] for key in keys], np.concatenate(codes))


def _without_overlap(
    rows: Rows, parts: list[tuple[Block, Mask]], variables: list[Variable]
) -> Rows:
    """Read once a value that two files both hold, and warn of any other repeated point."""
    keys = [rows.time.values] if rows.time else []
    keys += [rows.replicate.codes.astype(np.float64)] if rows.replicate else []
    if len(rows.sites) == len(rows.site):
        return rows
    point = fingerprints(rows.site, *keys)
    if len(distinct(point)) == len(point):
        return rows
    starts = np.cumsum([0, *(int(used.sum()) for _, used in parts)])

    def place(row: int) -> str:
        part = int(np.searchsorted(starts, row, side="right")) - 1
        block, used = parts[part]
        return block.place(int(np.flatnonzero(used)[row - starts[part]]))

    rows_of, values_of = [], []
    for variable, own, values in zip(variables, rows.rows_of, rows.values_of, strict=True):
        if len(distinct(point[own])) < len(own):
            part = np.searchsorted(starts, own, side="right")
            keep = part == part[_first_equal(fingerprints(point[own], values))]
            if not keep.all():
                count = counted(int((~keep).sum()), "value")
                warn(f"the files overlap: read once {count} of {variable} that they share")
            own, values = own[keep], values[keep]
            first = _first_equal(point[own])
            if len(again := np.flatnonzero(first != np.arange(len(own)))):
                warn(
                    f"{variable} has {counted(len(again), 'repeated point')}, such as "
                    f"{place(own[first[again[0]]])} and {place(own[again[0]])}; the model needs a "
                    "nugget, or a column may need a role: --time, --replicate, --z or --long"
                )
        rows_of.append(own)
        values_of.append(values)
    return replace(rows, rows_of=rows_of, values_of=values_of)


def _first_equal(keys: NDArray[np.uint64]) -> Indices:
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return np.asarray(first[group])
