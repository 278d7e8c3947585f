"""The processes and threads that work on one call. One process alone is a team too."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from exageo_py.arrays import Floats

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")
R = TypeVar("R")


class Team:
    def __init__(self, comm: "Intracomm | None" = None, threads: int = 1) -> None:
        self.comm = comm
        self.threads = threads
        self.rank = 0 if comm is None else comm.rank
        self.size = 1 if comm is None else comm.size

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        return value if self.comm is None else self.comm.bcast(value)

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        return [value] if self.comm is None else self.comm.allgather(value)

    def sum(self, array: Floats) -> Floats:
        if self.comm is None:
            return array
        total = np.empty(array.shape)
        self.comm.Allreduce(np.ascontiguousarray(array), total)
        return total

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> list[R]:
        """Runs on this rank's threads, which gains where `function` releases the GIL."""
        return list(map(function, items) if self.threads == 1 else self._pool.map(function, items))

    @cached_property
    def _pool(self) -> ThreadPoolExecutor:
        return ThreadPoolExecutor(self.threads)

    @contextmanager
    def together(self) -> Iterator[None]:
        """If the block fails on any rank, it raises on all. The block must not communicate."""
        error = None
        try:
            yield
        except Exception as caught:
            error = caught
        if self.sum(np.array([float(error is not None)]))[0]:
            rank, first = next((r, e) for r, e in enumerate(self.gather(error)) if e is not None)
            # The original keeps its traceback, which a copy from another rank has lost.
            raise error if error is not None and rank == self.rank else first

    def on_root(self, work: Callable[[], T]) -> T:
        """Rank 0 does the work, and every rank gets its result or its exception."""
        result = None
        with self.together():
            if self.rank == 0:
                result = work()
        return self.broadcast(result)  # type: ignore[return-value]
