# cython: language_level=3, boundscheck=False, wraparound=False
"""The scanner of scan.h, with its arguments checked and the GIL released."""

from libc.stdint cimport INT32_MAX, int32_t
from libc.stdlib cimport free, malloc


cdef extern from "scan.h" nogil:
    ctypedef struct Format:
        char delimiter, decimal_mark
        int width
        const unsigned char *is_numeric

    ctypedef struct Label:
        const char *text
        int32_t length, column

    ctypedef struct Columns:
        double *numbers
        int32_t *codes
        Py_ssize_t stride
        unsigned char *is_empty
        Label *labels
        int32_t label_count

    bint scan_lines(const Format *, const char *, const char *, Py_ssize_t, Columns *)


def scan(bytes text not None, str delimiter, str mark, bytes is_numeric not None,
         Py_ssize_t start, Py_ssize_t lines, double[:, ::1] numbers not None,
         int32_t[:, ::1] codes not None, unsigned char[::1] is_empty not None):
    cdef Py_ssize_t room = is_empty.shape[0], width = len(is_numeric)
    if (
        not text.endswith(b"\n")
        or not 0 <= start <= start + lines <= room
        or (numbers.shape[0], numbers.shape[1]) != (width - is_numeric.count(0), room)
        or (codes.shape[0], codes.shape[1]) != (is_numeric.count(0), room)
    ):
        raise ValueError("the columns do not fit the text")
    if len(text) > INT32_MAX - width:
        return None
    cdef Format format = Format(ord(delimiter), ord(mark), width, is_numeric)
    cdef Columns columns = Columns(
        &numbers[0, 0] + start, &codes[0, 0] + start, room, &is_empty[start], NULL, 0
    )
    # Each cell takes at least the byte that ends it.
    columns.labels = <Label *> malloc(min(lines * width, len(text)) * sizeof(Label) + 1)
    if columns.labels == NULL:
        raise MemoryError
    cdef const char *first = text
    cdef const char *end = first + len(text)
    cdef bint regular
    cdef Label label
    try:
        with nogil:
            regular = scan_lines(&format, first, end, lines, &columns)
        if not regular:
            return None
        return [
            (label.column, label.text[: label.length].decode().replace('""', '"').strip())
            for label in columns.labels[: columns.label_count]
        ]
    finally:
        free(columns.labels)
