# cython: language_level=3, boundscheck=False, wraparound=False
"""The tree of tree.h, with its arguments checked and the GIL released."""

from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free

import numpy as np


cdef extern from "tree.h" nogil:
    enum:
        TREE_AXES

    ctypedef struct Entry:
        double place[TREE_AXES]
        double time
        int32_t rank, name

    ctypedef struct Node:
        pass

    Node *plant_tree(Entry *, int32_t)
    void search_tree(const Node *, const Entry *, const double *, int32_t, double, double, int,
                     int32_t *, double *)


cdef class Tree:
    cdef Entry *entries
    cdef Node *nodes

    def __cinit__(self, const double[:, ::1] places, const double[::1] time,
                  const int32_t[::1] rank, const int32_t[::1] names):
        cdef Py_ssize_t count = places.shape[0], i, k
        if places.shape[1] > TREE_AXES or not count == len(time) == len(rank) == len(names):
            raise ValueError("each entry needs a place, a time, a rank and a name")
        self.entries = <Entry *>calloc(count + 1, sizeof(Entry))
        if self.entries == NULL:
            raise MemoryError
        with nogil:
            for i in range(count):
                for k in range(places.shape[1]):
                    self.entries[i].place[k] = places[i, k]
                self.entries[i].time = time[i]
                self.entries[i].rank = rank[i]
                self.entries[i].name = names[i]
            self.nodes = plant_tree(self.entries, count)
        if self.nodes == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.entries)
        free(self.nodes)

    def nearest(self, const double[:, ::1] places, const int32_t[::1] rank,
                const double[::1] earliest, const double[::1] latest, int count):
        cdef Py_ssize_t queries = places.shape[0], i, k
        if places.shape[1] > TREE_AXES or not queries == len(rank) == len(earliest) == len(latest):
            raise ValueError("each query needs a place, a rank and a span of time")
        result = np.empty((queries, count), np.int32)
        cdef int32_t[:, ::1] names = result
        cdef double[::1] distances = np.empty(count)
        cdef double[::1] place = np.zeros(TREE_AXES)
        with nogil:
            for i in range(queries):
                for k in range(places.shape[1]):
                    place[k] = places[i, k]
                search_tree(self.nodes, self.entries, &place[0], rank[i], earliest[i], latest[i],
                            count, &names[i, 0], &distances[0])
        return result
