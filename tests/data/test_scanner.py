"""The compiled scanner of large tables: its numbers, its lines, and what it declines."""

import random
from decimal import Decimal

import numpy as np
import pytest

from exageo_py.data._scan import scan
from exageo_py.data.reader import read
from exageo_py.data.tables import delimited
from exageo_py.errors import InputError
from tests.data.forms import TEXTS
from tests.data.sample import assert_is_sample, parser, read_strictly, saved


def scanned(text, is_numeric, delimiter=",", mark="."):
    """The numbers, the codes and the labels."""
    lines = text.count(b"\n")
    numbers = np.zeros((sum(is_numeric), lines))
    codes = np.zeros((is_numeric.count(0), lines), np.int32)
    arrays = numbers, codes, np.zeros(lines, np.uint8)
    return numbers, codes, scan(text, delimiter, mark, bytes(is_numeric), 0, lines, *arrays)


def hard_numbers():
    yield from ("0", "-0", "+.5", "5.", "1e22", "1e23", "4.9e-324", "2e-324", "1e999", "0e999")
    yield from ("9007199254740993", "18446744073709551616", "0." + "0" * 30 + "1", "0" * 40)
    rng = random.Random(4)
    for _ in range(4000):
        value = rng.uniform(-1, 1) * 10 ** rng.randint(-14, 24)
        yield from (repr(value), f"{value:.{rng.randint(0, 20)}e}", f"{value:.8f}")
        halfway = (Decimal(value) + Decimal(np.nextafter(value, 0))) / 2
        yield from (f"{halfway:.18e}", f"{halfway:.17e}", f"{halfway:f}")


@pytest.mark.parametrize("mark", ".,")
def test_numbers_are_rounded_as_python_rounds_them(mark):
    cells = list(hard_numbers())
    numbers, _, labels = scanned(
        "\n".join([*cells, ""]).replace(".", mark).encode(), [1], ";", mark
    )
    assert labels == []
    assert numbers[0].tobytes() == np.array(list(map(float, cells))).tobytes()


@pytest.mark.parametrize("cell", ["-", ".", "1e", "1e+", "1.2.3", "1 2", "0x10", "1_0", "e5"])
def test_what_only_begins_as_a_number_is_a_label(cell):
    numbers, _, labels = scanned(f"{cell}\n".encode(), [1])
    assert (np.isnan(numbers).all(), labels) == (True, [(0, cell)])


def test_labels_keep_apart_when_their_hashes_clash():
    cells = [f"station {number % 30_000}" for number in range(50_000)]
    _, codes, labels = scanned("\n".join([*cells, ""]).encode(), [0])
    assert [labels[code][1] for code in codes[0]] == cells


@pytest.mark.parametrize("delimiter", ", ")
def test_whatever_line_it_takes_is_cut_as_the_other_reader_cuts_it(delimiter):
    rng, taken = random.Random(4), 0
    for _ in range(6000):
        line = "".join(rng.choices('aé1"", \t' + delimiter, k=rng.randint(1, 9)))
        _, codes, labels = scanned(f"{line}\n".encode(), [0, 0], delimiter)
        if labels:
            taken += 1
            (row,) = delimited._rows([line], 0, delimiter)
            assert [labels[code][1] for code in codes[:, 0]] == row.cells, line
    assert taken > 300


@pytest.fixture
def _scanner_alone(monkeypatch):
    monkeypatch.delattr(delimited, "gather")
    with parser(True, 4, 100):
        yield


@pytest.mark.usefixtures("_scanner_alone")
@pytest.mark.parametrize(
    "name",
    [
        *("clean", "decimal_commas", "quoted_decimal_commas", "space_after_comma", "utf16"),
        *("r_write_table", "trailing_delimiters", "windows_line_ends", "no_last_line_end"),
        *("empty_rows", "missing_words"),
    ],
)
def test_a_regular_table_is_not_read_line_by_line(name, tmp_path):
    assert_is_sample(read_strictly(saved(tmp_path, TEXTS[name]())))


@pytest.mark.usefixtures("_scanner_alone")
def test_late_text_among_numbers_is_a_fault_only_in_a_column_that_is_read(tmp_path):
    rows = [f"{x},{x}.5,{'' if x < 50 else 'Q'}\n" for x in range(60)]
    path = saved(tmp_path, "x,a,flag\n" + "\n".join(rows))
    assert read_strictly(path, variables="a").values.sum() == 1800
    with pytest.raises(InputError, match=r"line 102, column 'flag': 'Q' is not a number"):
        read(path, variables="flag")
