# cython: language_level=3, boundscheck=False, wraparound=False
"""The tile loops of tiles.h, with their arguments checked and the GIL released."""

from libc.stdint cimport int64_t

import numpy as np


cdef extern from "tiles.h" nogil:
    enum:
        MAX_DIMENSION
        TABLE_FIRST_EXPONENT
        TABLE_OCTAVES
        TABLE_BITS
        TABLE_COEFFICIENTS
        TABLE_ROWS

    ctypedef enum Law:
        LAW_INDEPENDENT
        LAW_DRIFT
        LAW_GNEITING

    ctypedef struct Term:
        Law law
        int dimension
        const double *numbers
        const double *table
        const double *smoothness_table

    ctypedef struct Points:
        int64_t count
        int dimension
        const double *coordinates
        const double *time
        const int64_t *position

    ctypedef struct Loops:
        void (*add)(const Term *, const Points *, const Points *, double *, int64_t) noexcept nogil
        void (*contract)(const Term *, const Points *, const Points *, const double *,
                         const double *, int64_t, double *, double *) noexcept nogil

    int count_numbers(Law law, int dimension)
    const Loops *find_loops(const char *instruction_set)


FIRST_EXPONENT = TABLE_FIRST_EXPONENT
OCTAVES = TABLE_OCTAVES
INTERVALS_PER_OCTAVE = 1 << TABLE_BITS
COEFFICIENTS = TABLE_COEFFICIENTS

cdef dict LAWS = {"independent": LAW_INDEPENDENT, "drift": LAW_DRIFT, "gneiting": LAW_GNEITING}


def instruction_sets():
    """Those that this processor has, fastest first."""
    return [name for name in ("avx512", "avx2", "portable") if find_loops(name.encode()) != NULL]


cdef const double *table_address(const double[:, ::1] table) except NULL:
    if table.shape[0] != TABLE_ROWS or table.shape[1] != TABLE_COEFFICIENTS:
        raise ValueError("the table has the wrong shape")
    return &table[0, 0]


cdef int64_t column_stride(const double[:, :] tile, Span rows, Span columns) except -1:
    if tile.shape[0] != rows.points.count or tile.shape[1] != columns.points.count:
        raise ValueError("the tile does not match its points")
    if tile.shape[0] > 1 and tile.strides[0] != sizeof(double):
        raise ValueError("the tile is not column-major")
    return tile.strides[1] // sizeof(double)


cdef class Span:
    """The points of one variable along one side of a tile."""

    cdef Points points
    cdef object arrays  # keeps the pointers alive

    def __init__(self, const double[:, ::1] coordinates, const double[::1] time,
                 const int64_t[::1] position):
        if not coordinates.shape[0] == time.shape[0] == position.shape[0] > 0:
            raise ValueError("a span needs points, each with coordinates, a time and a position")
        self.arrays = coordinates, time, position
        self.points = Points(time.shape[0], coordinates.shape[1], &coordinates[0, 0], &time[0],
                             &position[0])


cdef class Kernel:
    """One term of a covariance, between one pair of variables."""

    cdef Term term
    cdef const Loops *loops
    cdef object arrays

    def __init__(self, str instruction_set, str law, int dimension, const double[::1] numbers,
                 table, smoothness_table=None):
        self.loops = find_loops(instruction_set.encode())
        if self.loops == NULL:
            raise ValueError(f"this processor cannot run {instruction_set!r}")
        if not 1 <= dimension <= MAX_DIMENSION:
            raise ValueError(f"no loop for {dimension} dimensions")
        if numbers.shape[0] != count_numbers(LAWS[law], dimension):
            raise ValueError(f"the wrong count of numbers for the law {law!r}")
        self.arrays = numbers, table, smoothness_table
        self.term = Term(LAWS[law], dimension, &numbers[0], table_address(table), NULL)
        if smoothness_table is not None:
            self.term.smoothness_table = table_address(smoothness_table)

    def add(self, Span rows not None, Span columns not None, double[:, :] tile):
        cdef int64_t stride = column_stride(tile, rows, columns)
        with nogil:
            self.loops.add(&self.term, &rows.points, &columns.points, &tile[0, 0], stride)

    def contract(self, Span rows not None, Span columns not None, const double[::1] vector,
                 const double[:, :] weights):
        cdef int64_t stride = column_stride(weights, rows, columns)
        if vector.shape[0] != columns.points.count:
            raise ValueError("the vector does not match the columns")
        count = count_numbers(self.term.law, self.term.dimension)
        result = np.empty((rows.points.count, count)), np.empty(count)
        cdef double[:, ::1] products = result[0]
        cdef double[::1] traces = result[1]
        with nogil:
            self.loops.contract(&self.term, &rows.points, &columns.points, &vector[0],
                                &weights[0, 0], stride, &products[0, 0], &traces[0])
        return result
