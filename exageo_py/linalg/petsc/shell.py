"""A symmetric operator as a PETSc shell matrix.

Making the tiles is the cost, so one product serves a whole block of vectors. PETSc's solvers take
one vector at a time, so they are given the block as one long vector, and the shell is C ⊗ I.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from exageo_py.arrays import Floats
from exageo_py.linalg.petsc.library import Session
from exageo_py.parallel.team import Team

# Collective, from a block to a block, both whole on every rank.
Operator = Callable[[Floats], Floats]


class Space:
    """Blocks of one shape, as PETSc vectors of which each rank holds some rows."""

    def __init__(self, run: Session, team: Team, shape: tuple[int, ...]) -> None:
        self._run, self._team, self._shape = run, team, shape
        self._mine = team.share_of(shape[0])
        self._sizes = (self._mine.stop - self._mine.start) * shape[1], shape[0] * shape[1]

    def vector(self, block: Floats) -> Any:
        vector = self._run.own(self._run.petsc.Vec().createMPI(self._sizes, comm=self._run.comm))
        self.write(vector, block)
        return vector

    def write(self, vector: Any, block: Floats) -> None:
        vector.setArray(block[self._mine].ravel())

    def read(self, vector: Any) -> Floats:
        block = np.zeros(self._shape)
        block[self._mine] = vector.array_r.reshape(-1, self._shape[1])
        return self._team.sum(block)

    def matrix(self, operator: Operator) -> Any:
        petsc, context = self._run.petsc, Shell(self, operator)
        mat = petsc.Mat().createPython([self._sizes] * 2, context, comm=self._run.comm)
        self._run.own(mat).setUp()
        mat.setOption(petsc.Mat.Option.SYMMETRIC, True)
        return mat


class Shell:
    """What PETSc calls back, as a matrix or as a preconditioner."""

    def __init__(self, space: Space, operator: Operator) -> None:
        self._space, self._operator = space, operator

    def mult(self, _: Any, given: Any, result: Any) -> None:
        self._space.write(result, self._operator(self._space.read(given)))

    apply = multTranspose = applyTranspose = mult
