"""The ends of a spectrum, by SLEPc's eigensolvers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from exageo_py.arrays import Floats
from exageo_py.errors import NotConvergedError, NotPositiveDefiniteError
from exageo_py.linalg.matrix import SymmetricMatrix
from exageo_py.linalg.petsc.library import session
from exageo_py.linalg.petsc.shell import Operator, Space
from exageo_py.parallel.team import Team

_ACCURACY = 1e-9  # relative
_ROUND = 1e-3  # the share of its distance from the shift to which one round finds an eigenvalue
_WIDENING = 100  # of a gap below the spectrum that proved too narrow
_BASIS, _MOST_RESTARTS = 30, 200


class Pencil(NamedTuple):
    """C x = λ B x, for a positive definite B."""

    matrix: SymmetricMatrix
    fill: Callable[[float], None]  # writes C − σB into it
    times_b: Operator
    rounding: float  # eigenvalues closer than this cannot be told apart

    def factor(self, shift: float) -> bool:
        """Whether C − σB has a Cholesky factor, which proves that every λ lies above σ."""
        self.fill(shift)
        try:
            self.matrix.factor()
        except NotPositiveDefiniteError:
            return False
        return True


def largest_eigenvalue(
    operator: Operator, size: int, team: Team, tolerance: float = _ACCURACY
) -> float:
    """Collective."""
    if size <= _BASIS:  # the Krylov space would be the whole space
        return team.broadcast(float(np.linalg.eigvalsh(operator(np.eye(size)))[-1]))
    with session(team, slepc=True) as run:
        space, eps = Space(run, team, (size, 1)), run.own(run.slepc.EPS().create(run.comm))
        eps.setOperators(space.matrix(operator))
        eps.setProblemType(run.slepc.EPS.ProblemType.HEP)
        eps.setWhichEigenpairs(run.slepc.EPS.Which.LARGEST_REAL)
        eps.setDimensions(1, _BASIS)
        eps.setTolerances(tolerance, _MOST_RESTARTS)
        eps.setInitialSpace(space.vector(np.random.default_rng(0).normal(size=(size, 1))))
        eps.setFromOptions()
        errors: list[float] = []
        eps.setMonitor(lambda *state: errors.append(state[-1][0]))
        eps.solve()
        if not eps.getConverged():
            raise NotConvergedError(
                f"the eigensolver did not converge: after {eps.getIterationNumber()} restart(s) "
                f"its relative residual is {errors[-1] if errors else np.nan:.1e}, where "
                f"{tolerance:.0e} is needed. Allow more, with PETSC_OPTIONS='-eps_max_it 2000 "
                "-eps_ncv 100'"
            )
        return team.broadcast(float(eps.getEigenvalue(0).real))


def smallest_eigenvalue(pencil: Pencil, *, is_factored: bool) -> float:
    """By shift and invert, since the small eigenvalues crowd together just above the nugget.

    Each round moves the shift up to just below what the last one found. With `is_factored`, the
    matrix already holds the factor of C; without, C is known to have none.
    """
    matrix, team = pencil.matrix, pencil.matrix.engine.team

    def inverted(block: Floats) -> Floats:
        return matrix.solve(pencil.times_b(matrix.solve(block, transposed=True)))

    ceiling, gap = 0.0, 0.0 if is_factored else 1e3 * pencil.rounding
    while True:
        while gap and not pencil.factor(ceiling - gap):
            gap *= _WIDENING
            if gap > 1e30 * pencil.rounding:
                raise NotPositiveDefiniteError
        distance = 1 / largest_eigenvalue(inverted, matrix.size, team, _ROUND)
        ceiling, gap = ceiling - gap + distance, 2 * _ROUND * distance
        # An eigenvalue's error is about the square of its vector's, or else it lies in a cluster.
        if gap <= max(1e2 * _ACCURACY * abs(ceiling), pencil.rounding):
            return ceiling
