"""Large regular tables at the speed of pandas' parser.

That parser pads short rows and names no line, so it is trusted only where the count of cells
proves that every row was whole. Anything else is left to the reader that goes line by line.
"""

import io
import re
from typing import TYPE_CHECKING

import numpy as np

from exageo_py.data.labels import Text
from exageo_py.data.names import key, role_of
from exageo_py.data.options import ReadOptions
from exageo_py.data.selection import Cells
from exageo_py.data.tables.cells import MISSING_WORDS, decimal_marks, is_number
from exageo_py.data.tables.layout import Layout, Row, count_values
from exageo_py.data.tables.table import Table

if TYPE_CHECKING:
    import pandas as pd


def read_regular(
    body: str, delimiter: str, sample: list[Row], layout: Layout, options: ReadOptions, origin: str
) -> Table | None:
    """The table in `body`, whose first rows are `sample`; None if it is irregular."""
    import pandas as pd

    width = len(sample[0].cells)
    if width < len(layout.names) or any(len(row.cells) != width for row in sample):
        return None
    if not _is_only_data(body, delimiter):
        return None
    columns = list(zip(*(row.cells for row in sample), strict=True))
    marks = decimal_marks(cell for column in columns for cell in column)
    mark = "," if "," in marks else "."
    missing = _missing_spellings(options)
    numeric = [
        position
        for position, name in enumerate(layout.names)
        if not _is_label(name, options) and _is_plain(columns[position], mark, marks, options)
    ]
    data = body.encode()
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            decimal=mark,
            dtype={at: np.float64 if at in numeric else object for at in range(width)},
            na_values=dict.fromkeys(numeric, missing),
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )
    except ValueError:
        return None
    if frame.shape[1] != width:
        return None
    cells: list[Cells] = [
        frame[at].to_numpy() if at in numeric else _text(frame[at]) for at in range(width)
    ]
    if not _rows_are_whole(data, delimiter, cells):
        return None
    texts = [(at, column) for at, column in enumerate(cells) if isinstance(column, Text)]
    for at, text in texts:
        text.labels[:] = [label.strip() for label in text.labels]
        if at >= len(layout.names) and any(text.labels):
            return None
    named = zip(layout.names, cells, strict=False)
    table = Table(origin, named, options, lambda row: f"line {layout.first_line + row}", marks)
    table.units.update(layout.units)
    return table


def _is_only_data(body: str, delimiter: str) -> bool:
    """Whether there are no comments among the rows and no notes after them."""
    if any(mark in body and re.search(rf"\n[ \t\"]*{mark}", body) for mark in "#%"):
        return False
    last = body[-100_000:].rstrip(f"\n {delimiter}").rpartition("\n")[2]
    cells = last.split(None if delimiter == " " else delimiter)
    return count_values(Row(0, [cell.strip(' "') for cell in cells])) > 0


def _missing_spellings(options: ReadOptions) -> list[str]:
    words = {spelt for word in MISSING_WORDS for spelt in (word, word.upper(), word.title())}
    return [*words, "NaN", *(code for code in options.get("missing", []) if not is_number(code))]


def _is_label(name: str, options: ReadOptions) -> bool:
    """Labels stay text, in which long numbers keep all their digits."""
    return role_of(name) == "station" or key(name) == key(options.get("station", "?"))


def _is_plain(cells: tuple[str, ...], mark: str, marks: set[str], options: ReadOptions) -> bool:
    """Whether the cells are numbers whose decimal mark is beyond doubt."""
    missing = set(_missing_spellings(options))
    filled = [cell for cell in cells if cell not in missing]
    plain = re.compile(rf"[+-]?\d*[{mark}]?\d*([eE][+-]?\d+)?")
    if not all(plain.fullmatch(cell) and is_number(cell) for cell in filled):
        return False
    return (len(marks) < 2 and options.get("decimal", mark) == mark) or bool(decimal_marks(filled))


def _text(column: "pd.Series[str]") -> Text:
    codes, labels = column.factorize(use_na_sentinel=False)
    return Text([label if isinstance(label, str) else "" for label in labels.tolist()], codes)


def _rows_are_whole(data: bytes, delimiter: str, columns: list[Cells]) -> bool:
    """No row is too long, or pandas would have refused it; so none is short if the cells add up."""
    characters = np.frombuffer(data, dtype=np.uint8)
    line_ends = characters == ord("\n")
    rows = len(columns[0])
    if np.count_nonzero(line_ends) + (not data.endswith(b"\n")) != rows:
        return False
    rows -= int(np.count_nonzero(line_ends[1:] & line_ends[:-1]))
    if delimiter == " ":
        ink = characters > ord(" ")
        between_cells = np.count_nonzero(ink[1:] > ink[:-1]) + int(ink[0]) - rows
    else:
        between_cells = np.count_nonzero(characters == ord(delimiter))
    for column in columns:
        if isinstance(column, Text) and delimiter in "".join(column.labels):
            quoted = [label.count(delimiter) for label in column.labels]
            between_cells -= int(np.array(quoted)[column.codes].sum())
    return bool(between_cells == rows * (len(columns) - 1))
