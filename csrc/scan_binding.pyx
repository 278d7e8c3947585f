# cython: language_level=3, boundscheck=False, wraparound=False
"""The functions of scan.h, with their arguments checked and the GIL released."""

from libc.stdint cimport INT32_MAX, UINT32_MAX, int32_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc


cdef extern from "scan.h" nogil:
    ctypedef struct Format:
        char delimiter, decimal_mark
        int width
        const unsigned char *kinds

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
    Py_ssize_t count_line_feeds(const char *, Py_ssize_t)

    ctypedef struct Keys:
        const double **columns
        int width
        int32_t rows

    ctypedef struct Slot:
        pass

    ctypedef struct Groups:
        Slot *slots
        uint32_t slot_count
        int32_t *firsts
        int32_t most
        int32_t *of_row

    int32_t group_rows(const Keys *, const Groups *)


def count_lines(bytes text not None):
    return count_line_feeds(text, len(text))


def scan(bytes text not None, str delimiter, str mark, bytes kinds not None,
         Py_ssize_t start, Py_ssize_t lines, double[:, ::1] numbers not None,
         int32_t[:, ::1] codes not None, unsigned char[::1] is_empty not None):
    cdef Py_ssize_t room = is_empty.shape[0], width = len(kinds)
    if (
        not text.endswith(b"\n")
        or not 0 <= start <= start + lines <= room
        or (numbers.shape[0], numbers.shape[1]) != (width - kinds.count(0), room)
        or (codes.shape[0], codes.shape[1]) != (kinds.count(0), room)
    ):
        raise ValueError("the columns do not fit the text")
    if len(text) > INT32_MAX - width:
        return None
    cdef Format format = Format(ord(delimiter), ord(mark), width, kinds)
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


def group(tuple columns not None, uint64_t[::1] slots not None, int32_t[::1] firsts not None,
          int32_t[::1] of_row not None):
    cdef Py_ssize_t rows = of_row.shape[0], most = firsts.shape[0]
    if not most <= rows <= INT32_MAX or not most < slots.shape[0] <= UINT32_MAX:
        raise ValueError("the table does not fit the rows")
    cdef Groups groups = Groups(<Slot *> &slots[0], slots.shape[0], &firsts[0], most, &of_row[0])
    cdef Keys keys = Keys(NULL, len(columns), rows)
    keys.columns = <const double **> malloc(keys.width * sizeof(double *) + 1)
    if keys.columns == NULL:
        raise MemoryError
    cdef const double[::1] column
    cdef int32_t count
    try:
        for at, column in enumerate(columns):
            if column is None or column.shape[0] != rows:
                raise ValueError("the columns differ in length")
            keys.columns[at] = &column[0]
        with nogil:
            count = group_rows(&keys, &groups)
        return None if count < 0 else count
    finally:
        free(keys.columns)
