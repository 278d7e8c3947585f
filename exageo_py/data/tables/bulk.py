"""Regular tables at the speed of a compiled parser: NumPy's, or for large ones pandas', in pieces.

These pad short rows or skip empty ones, and name no line, so they are trusted only where counting
proves that every row was whole. Anything else is left to the reader that goes line by line.
"""

import io
import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from exageo_py.arrays import Floats
from exageo_py.data.labels import Text
from exageo_py.data.names import key, role_of
from exageo_py.data.options import ReadOptions
from exageo_py.data.tables.cells import MISSING_WORDS, decimal_marks, is_number
from exageo_py.data.tables.layout import Layout, Row, is_note
from exageo_py.data.tables.table import Table

_Columns = list[Floats | Text]
_MOST_THREADS = 4


class _IrregularError(ValueError):
    """The text has short rows, comments or the like."""


def read_regular(
    pieces: Iterable[bytes],
    delimiter: str,
    sample: list[Row],
    layout: Layout,
    options: ReadOptions,
    origin: str,
    *,
    large: bool,
) -> Table | None:
    """The table in these pieces of UTF-8, whose first rows are `sample`; None if irregular."""
    width = len(sample[0].cells)
    if width < len(layout.names) or any(len(row.cells) != width for row in sample):
        return None
    samples = list(zip(*(row.cells for row in sample), strict=True))
    marks = decimal_marks({cell for column in samples for cell in column})
    mark = "," if "," in marks else "."
    missing = _missing_spellings(options)
    certain = len(marks) < 2 and options.get("decimal", mark) == mark
    numeric = {
        position
        for position, name in enumerate(layout.names)
        if not _is_label(name, options) and _is_plain({*samples[position]} - missing, mark, certain)
    }
    numbered = any(is_number(samples[at][0]) for at in range(width) if at not in numeric)
    parser = _Parser(delimiter, mark, width, numeric, missing, numbered)
    try:
        parsed = parser.parse_all(pieces) if large else map(parser.parse_plain, pieces)
        columns = [_joined(parts) for parts in zip(*parsed, strict=True)]
    except ValueError:
        return None
    if any(isinstance(extra, Text) and any(extra.labels) for extra in columns[len(layout.names) :]):
        return None
    if _ends_in_notes(columns):
        return None
    named = zip(layout.names, columns, strict=False)
    table = Table(origin, named, options, lambda row: f"line {layout.first_line + row}", marks)
    table.units.update(layout.units)
    return table


@dataclass(frozen=True)
class _Parser:
    delimiter: str
    mark: str
    width: int
    numeric: set[int]
    missing: set[str]
    numbered_labels: bool

    def parse_plain(self, piece: bytes) -> _Columns:
        """Without pandas, for text with decimal points, no quotes and no gaps."""
        if self.mark != "." or any(mark in piece for mark in (b'"', b"#", b"%", b"//")):
            raise _IrregularError
        lines = piece.decode().rstrip("\n").split("\n")
        types = [(str(at), float if at in self.numeric else object) for at in range(self.width)]
        delimiter = None if self.delimiter == " " else self.delimiter
        rows = np.loadtxt(lines, types, comments=None, delimiter=delimiter, ndmin=1)
        if len(rows) != len(lines):
            raise _IrregularError
        return [rows[name] if kind is float else Text.of(rows[name]) for name, kind in types]

    def parse_all(self, pieces: Iterable[bytes]) -> Iterator[_Columns]:
        from concurrent.futures import Future, ThreadPoolExecutor

        threads = min(os.cpu_count() or 1, _MOST_THREADS)
        with ThreadPoolExecutor(threads) as pool:
            pending: deque[Future[_Columns]] = deque()
            for piece in pieces:
                pending.append(pool.submit(self.parse, piece))
                if len(pending) > threads:
                    yield pending.popleft().result()
            yield from (future.result() for future in pending)

    def parse(self, piece: bytes) -> _Columns:
        if any(m in piece and re.search(rb'(?m)^[ \t"]*' + m, piece) for m in (b"#", b"%")):
            raise _IrregularError
        # Categories are quickest, but pandas makes numbers of those that all look like numbers.
        columns = self._columns(piece, "object" if self.numbered_labels else "category")
        texts = (column for column in columns if isinstance(column, Text))
        if not all(isinstance(label, str) for text in texts for label in text.labels[:1]):
            columns = self._columns(piece, "object")
        if len(columns) != self.width or not self._rows_are_whole(piece, columns):
            raise _IrregularError
        return columns

    def _columns(self, piece: bytes, text_type: str) -> _Columns:
        import pandas as pd

        missing: Any = dict.fromkeys(self.numeric, self.missing)
        frame = pd.read_csv(
            io.BytesIO(piece),
            sep=r"\s+" if self.delimiter == " " else self.delimiter,
            header=None,
            decimal=self.mark,
            dtype={at: "float64" if at in self.numeric else text_type for at in range(self.width)},
            na_values=missing,
            keep_default_na=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
        columns: _Columns = []
        for at, column in frame.items():
            if at in self.numeric:
                columns.append(column.to_numpy())
            elif text_type == "category":
                known = column.cat.categories.to_numpy(dtype=object)
                columns.append(Text(known.tolist(), column.cat.codes.to_numpy()))
            else:
                codes, labels = pd.factorize(column.to_numpy())
                columns.append(Text(labels.tolist(), codes))
        return columns

    def _rows_are_whole(self, piece: bytes, columns: _Columns) -> bool:
        """pandas refuses a row that is too long; so none is short if the cells add up."""
        characters = np.frombuffer(piece, dtype=np.uint8)
        line_ends = characters == ord("\n")
        rows = len(columns[0])
        if np.count_nonzero(line_ends) + (not line_ends[-1]) != rows:
            return False
        rows -= int(np.count_nonzero(line_ends[1:] & line_ends[:-1]))
        if self.delimiter == " ":
            ink = characters > ord(" ")
            between_cells = np.count_nonzero(ink[1:] > ink[:-1]) + int(ink[0]) - rows
        else:
            between_cells = np.count_nonzero(characters == ord(self.delimiter))
        for column in columns:
            if isinstance(column, Text) and self.delimiter in "".join(column.labels):
                quoted = [label.count(self.delimiter) for label in column.labels]
                between_cells -= int(np.array(quoted)[column.codes].sum())
        return bool(between_cells == rows * (self.width - 1))


def _joined(parts: tuple[Floats | Text, ...]) -> Floats | Text:
    known: dict[str, int] = {}
    arrays: list[NDArray[Any]] = []
    for part in parts:
        if isinstance(part, Text):
            labels = [*part.labels, ""] if part.codes.min() < 0 else part.labels
            codes = [known.setdefault(label.strip(), len(known)) for label in labels]
            arrays.append(np.array(codes, dtype=np.int32).take(part.codes))
        else:
            arrays.append(part)
    return Text(list(known), np.concatenate(arrays)) if known else np.concatenate(arrays)


def _ends_in_notes(columns: _Columns) -> bool:
    """Whether the last row that is not empty is no row of data."""
    for row in reversed(range(len(columns[0]))):
        cells = [c.at(row) if isinstance(c, Text) else str(c[row]) for c in columns]
        if set(cells) - {"", "nan"}:
            return is_note(Row(row, cells))
    return True


def _missing_spellings(options: ReadOptions) -> set[str]:
    words = {spelt for word in MISSING_WORDS for spelt in (word, word.upper(), word.title())}
    return {*words, "NaN", *(code for code in options.get("missing", []) if not is_number(code))}


def _is_label(name: str, options: ReadOptions) -> bool:
    """Labels stay text, in which long numbers keep all their digits."""
    return role_of(name) == "station" or key(name) == key(options.get("station", "?"))


def _is_plain(cells: set[str], mark: str, certain: bool) -> bool:
    """Whether the cells are numbers whose mark is `certain` from the table, or from themselves."""
    plain = re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?", re.ASCII)
    return all(map(plain.fullmatch, cells)) and (certain or bool(decimal_marks(cells)))
