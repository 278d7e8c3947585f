"""CSV and its kin: finding the delimiter, and cutting lines into cells."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from exageo_py.data.options import ReadOptions
from exageo_py.data.tables.bulk import read_regular
from exageo_py.data.tables.cells import is_value
from exageo_py.data.tables.layout import (
    SAMPLE_ROWS,
    Row,
    data_width,
    find_layout,
    gather,
    header_index,
    is_comment,
)
from exageo_py.data.tables.table import Table
from exageo_py.errors import InputError

# Below this many characters, importing pandas takes longer than reading the file without it.
BULK_SIZE = 1_500_000

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the earlier wins a tie
_DECLARED = re.compile(r'"?sep=(.)"?\n')  # Excel's first line
_SPACED_CELL = re.compile(
    r'"((?:[^"]|"")*)"(?=\s|$)'
    r"|(\d+[-/.]\d+[-/.]\d+ \d\d?:\d\d\S*(?: [AP]M\b)?|\S+)"  # a date keeps its time of day
)
_LONGEST_CELL_LINES = 20


def read_delimited(text: str, options: ReadOptions, origin: str) -> Table:
    declared = _DECLARED.match(text)
    skip = options.get("skip", 1 if declared else 0)
    head = _first_lines(text, skip + 2 * SAMPLE_ROWS)
    delimiter = (
        options.get("delimiter") or (declared and declared[1]) or _sniff(head, skip, options)
    )
    sample = list(islice(_rows(head, skip, delimiter), SAMPLE_ROWS))
    layout = find_layout(sample, options, origin)
    start = layout.first_line - 1
    if len(text) > BULK_SIZE:
        body = text[sum(map(len, head[:start])) + start :]
        data = [row for row in sample if row.line >= layout.first_line]
        if table := read_regular(body, delimiter, data, layout, options, origin):
            return table
    return gather(_rows(text.split("\n"), start, delimiter), layout, options, origin)


def _first_lines(text: str, count: int) -> list[str]:
    end = -1
    for _ in range(count):
        if (end := text.find("\n", end + 1)) < 0:
            return text.split("\n")
    return text[:end].split("\n")


def _sniff(lines: list[str], skip: int, options: ReadOptions) -> str:
    """The delimiter that gives a header and cuts the most text into numbers and dates."""

    def merit(delimiter: str) -> tuple[bool, float]:
        rows = list(islice(_rows(lines, skip, delimiter), SAMPLE_ROWS))
        width = data_width(rows)
        if width < 2:
            return False, -1
        data = [row.cells[:50] for row in rows[-50:] if len(row.cells) == width]
        cells = [cell for row in data for cell in row]
        share = sum(len(cell) for cell in cells if is_value(cell)) / sum(map(len, cells), 1)
        if "columns" in options:
            named = width == len(options["columns"])
        else:
            header = header_index(rows, options)
            named = header is not None and len(rows[header].cells) >= max(2, width - 1)
        # Spaces also cut dates and names apart, which proves little.
        return named, share * len(data) * (0.7 if delimiter == " " else 1)

    sample = "\n".join(lines[skip:])
    present = [mark for mark in _DELIMITERS if mark in sample]
    if present == ["\t"]:
        present.append(" ")  # tabs may only be lining the columns up
    return max(present, key=merit) if len(present) > 1 else (*present, ",")[0]


def _rows(lines: list[str], start: int, delimiter: str) -> Iterator[Row]:
    """The rows that are not empty, from `lines[start]` on."""
    index = start
    while index < len(lines):
        line, first = lines[index], index
        index += 1
        if '"' not in line and delimiter != " ":
            cells = line.split(delimiter)
        elif _leaves_quote_open(line, delimiter):
            cells, index = _across_lines(lines, first, delimiter)
        else:
            cells = _cut(line, delimiter, first)
        cells = [cell.strip() for cell in cells]
        if any(cells):
            yield Row(first + 1, cells)


def _cut(line: str, delimiter: str, index: int) -> list[str]:
    if delimiter == " ":
        return [bare or quoted.replace('""', '"') for quoted, bare in _SPACED_CELL.findall(line)]
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"line {index + 1} is not a row of a table: {error}") from None


def _leaves_quote_open(line: str, delimiter: str) -> bool:
    if line.count('"') % 2 == 0 or is_comment(Row(0, [line])):
        return False
    before = line.replace('""', "").rpartition('"')[0]
    return before.endswith(delimiter) or before.rstrip(" ")[-1:] in ("", delimiter)


def _across_lines(lines: list[str], first: int, delimiter: str) -> tuple[list[str], int]:
    """The cells of a row with a line break in a quoted cell, and the line after that row."""
    for end in range(first + 2, min(first + _LONGEST_CELL_LINES, len(lines)) + 1):
        joined = " ".join(lines[first:end])
        if joined.count('"') % 2 == 0:
            cells = _cut(joined, delimiter, first)
            # Two stray quotes must not swallow the rows between them.
            if joined.count(delimiter) < 2 * (len(cells) - 1):
                return cells, end
            break
    return [lines[first]], first + 1
