"""Columns of text, held as their distinct labels, and the identity of rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from exageo_py.arrays import Floats, Indices, Mask

_IN_CACHE = 2**14  # rows


@dataclass(frozen=True, eq=False)
class Text:
    """Cell i holds labels[codes[i]], so that each distinct text is interpreted only once."""

    labels: list[str]
    codes: Indices

    @classmethod
    def of(cls, cells: Iterable[str]) -> Self:
        seen: dict[str, int] = {}
        codes = np.array([seen.setdefault(cell, len(seen)) for cell in cells], dtype=np.intp)
        return cls(list(seen), codes)

    @classmethod
    def of_numbers(cls, numbers: Floats) -> Self:
        known = distinct(numbers)
        codes = np.searchsorted(known, numbers).astype(np.int32)  # NaN comes after all of them
        labels = [number_label(number) for number in known]
        return cls([*labels, ""] if (codes == len(known)).any() else labels, np.asarray(codes))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Indices | Mask | slice) -> Self:
        return type(self)(self.labels, self.codes[rows])

    def at(self, row: int) -> str:
        return self.labels[int(self.codes[row])]

    def equals(self, label: str) -> Mask:
        return np.asarray(np.array([each == label for each in self.labels])[self.codes])

    def present(self) -> list[str]:
        """The labels that some cell holds."""
        return [self.labels[code] for code in distinct(self.codes)]

    def first_row(self, code: int) -> int:
        return int(np.argmax(self.codes == code))


class BadLabelError(Exception):
    """A label that cannot be interpreted. Whoever holds the column says where it stands."""

    def __init__(self, code: int, problem: str) -> None:
        super().__init__(problem)
        self.code = code


def number_label(number: float) -> str:
    """100.0 is '100', NaN is empty, and a number stored in single precision keeps its digits."""
    if np.isnan(number):
        return ""
    if float(number).is_integer() and abs(number) < 1e18:
        return str(int(number))
    single = abs(number) < 1e38 and float(np.float32(number)) == number
    return str(np.float32(number)) if single else f"{number:.12g}"


def label_key(label: str) -> str:
    """What two spellings of one label share: 'Val ' and 'VAL', '007' and '7'."""
    label = " ".join(label.casefold().split())
    whole = label.removesuffix(".0")
    return whole.lstrip("0") or "0" if whole.isdecimal() else label


def fingerprints(*columns: NDArray[Any]) -> NDArray[np.uint64]:
    """One 64-bit number for each row. Sorting these is far quicker than sorting the rows."""
    result = np.zeros(len(columns[0]), dtype=np.uint64)
    for start in range(0, len(result), _IN_CACHE):
        rows = slice(start, start + _IN_CACHE)
        mixed = result[rows]
        for column in columns:
            own = column[rows]
            # Adding zero makes one number of 0.0 and -0.0.
            mixed ^= (
                own if own.dtype == np.uint64 else np.add(own, 0.0, dtype=float).view(np.uint64)
            )
            for odd in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):  # as in MurmurHash3
                mixed ^= mixed >> np.uint64(33)
                mixed *= np.uint64(odd)
    return result


def distinct_rows(pieces: list[tuple[list[NDArray[Any]], Mask]]) -> tuple[list[Floats], Indices]:
    """The distinct rows among the marked rows of several tables, and which of them each row is."""
    found, numbers, count = [], [], 0
    for columns, marked in pieces:
        rows: Indices | Mask | slice = slice(None) if marked.all() else marked
        examples, groups = _group(fingerprints(*columns)[rows])
        if len(examples) < len(groups):
            rows = examples if marked.all() else np.flatnonzero(marked)[examples]
        found.append([column[rows] for column in columns])
        numbers.append(groups + count if count else groups)
        count += len(examples)
    if len(pieces) == 1:
        return found[0], numbers[0]
    joined = [np.concatenate(column) for column in zip(*found, strict=True)]
    examples, groups = _group(fingerprints(*joined))
    return [column[examples] for column in joined], np.concatenate([groups[n] for n in numbers])


def _group(keys: NDArray[np.uint64]) -> tuple[Indices, Indices]:
    """A row of each group of equal fingerprints, and each row's group."""
    changes = keys[1:] != keys[:-1]
    if 0 < 8 * np.count_nonzero(changes) < len(keys):  # long runs, as of the times of a record
        starts = np.append(0, 1 + np.flatnonzero(changes))
        firsts, of_runs = _group(keys[starts])
        return starts[firsts], of_runs.repeat(np.diff(starts, append=len(keys)))
    # In a long record the first rows usually show every group, which spares sorting them all.
    known, examples = np.unique(keys[:_IN_CACHE], return_index=True)
    if 2 * len(known) < _IN_CACHE < len(keys) and (groups := _positions(known, keys)) is not None:
        return examples, groups
    known = distinct(keys)
    if len(known) == len(keys):
        return (np.arange(len(keys), dtype=np.int32),) * 2
    groups = _positions(known, keys)
    assert groups is not None
    examples = np.empty(len(known), dtype=np.intp)
    examples[groups] = np.arange(len(keys), dtype=np.int32)
    return examples, groups


def _positions(known: NDArray[np.uint64], keys: NDArray[np.uint64]) -> Indices | None:
    """Where each key is among the sorted `known`; None if one is not there."""
    # Fingerprints spread evenly, so their leading bits find most of them without a search.
    bits = min(len(known).bit_length() + 6, 22)
    shift = np.uint64(64 - bits)
    guesses = np.zeros(2**bits, dtype=np.intp)
    guesses[known >> shift] = np.arange(len(known))
    positions = np.empty(len(keys), dtype=np.int32)
    for start in range(0, len(keys), _IN_CACHE):
        own = keys[start : start + _IN_CACHE]
        found = guesses.take((own >> shift).view(np.int64))
        wrong = np.flatnonzero(known.take(found) != own)
        found[wrong] = np.searchsorted(known, own[wrong])
        if (known.take(found[wrong], mode="clip") != own[wrong]).any():
            return None
        positions[start : start + len(own)] = found
    return positions


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """The sorted distinct values, without NaN. On integers this outruns `np.unique`."""
    ordered = np.sort(values, axis=None)
    keep = ordered == ordered
    keep[1:] &= ordered[1:] != ordered[:-1]
    return ordered if keep.all() else ordered[keep]
