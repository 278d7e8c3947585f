"""Any number of ranks, on a block-cyclic matrix and ScaLAPACK."""

from collections.abc import Callable
from typing import Any

import numpy as np

from exageo_py.linalg import block_cyclic
from exageo_py.linalg.fortran import call
from exageo_py.linalg.matrix import Block, Engine, Pointer
from exageo_py.linalg.room import require_indices, require_memory
from exageo_py.linalg.scalapack_library import symbol
from exageo_py.parallel.team import Team

_DENSE = 1  # ScaLAPACK's code for this kind of descriptor


class ScalapackEngine(Engine):
    name = "scalapack"

    def __init__(
        self, team: Team, block_size: int | None = None, grid: tuple[int, int] | None = None
    ) -> None:
        assert team.comm is not None
        self.team = team
        self.block_size = block_size or block_cyclic.DEFAULT_BLOCK
        self.grid = grid or block_cyclic.default_grid(team.size)
        with team.together():
            start_grid = symbol("blacs_gridinit_")
            self.routine("dpotrf")
        # The Fortran BLACS takes a communicator's Fortran handle, and leaves its context there.
        self.context = np.array([team.comm.py2f()], np.int32)
        call(start_grid, self.context, "R", *self.grid)
        self.place = divmod(team.rank, self.grid[1])

    def panel(self, size: int) -> int:
        return self.block_size

    def require_room(self, size: int) -> None:
        share = block_cyclic.largest_share(size, self.block_size, self.grid)
        require_memory(size, share, self.team.ranks_on_node)
        require_indices(size, self.block_size, self.grid)

    def allocate(self, rows: int, columns: int) -> Block:
        return _CyclicBlock(self, rows, columns)

    def routine(self, name: str) -> Callable[..., Any]:
        return symbol(f"p{name}_")

    def as_factor(self, wide: Pointer, rows: int, columns: int) -> tuple[str, Pointer]:
        """As a tall one. Given a wide one, pdsyrk sums whole blocks of its result over ranks."""
        tall = self.allocate(columns, rows).at(0, 0)
        call(symbol("pdtran_"), columns, rows, 1.0, *wide, 0.0, *tall)
        return "N", tall

    def close(self) -> None:
        call(symbol("blacs_gridexit_"), self.context)


class _CyclicBlock(Block):
    def __init__(self, engine: ScalapackEngine, rows: int, columns: int) -> None:
        block = engine.block_size
        self.rows = block_cyclic.owned(rows, block, engine.place[0], engine.grid[0])
        self.columns = block_cyclic.owned(columns, block, engine.place[1], engine.grid[1])
        self.local = np.empty((len(self.rows), len(self.columns)), order="F")
        stride = max(1, len(self.rows))
        self._descriptor = np.array(
            [_DENSE, engine.context[0], rows, columns, block, block, 0, 0, stride], np.int32
        )

    def at(self, row: int, column: int) -> Pointer:
        return self.local, row + 1, column + 1, self._descriptor
