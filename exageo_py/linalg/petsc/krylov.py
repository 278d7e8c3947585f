"""Solves and square roots for a block of vectors, by PETSc's and SLEPc's Krylov methods."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from exageo_py.arrays import Floats
from exageo_py.errors import NotConvergedError, NotPositiveDefiniteError
from exageo_py.linalg.petsc.library import session
from exageo_py.linalg.petsc.shell import Operator, Shell, Space
from exageo_py.parallel.team import Team

MOST_STEPS = 200
_ROUNDING = 1e-5  # by which the true residual may exceed the one that a solver reached
_ROOT_TOLERANCE, _ROOT_RESTART = 1e-9, 8
ADVICE = (
    "Give the preconditioner more neighbours (--likelihood iterative:120), or the model a larger "
    "nugget; or use --likelihood exact or vecchia:60"
)


class Whitener(Protocol):
    """U, with U C Uᵀ near the identity."""

    def times(self, block: Floats) -> Floats: ...

    def transposed_times(self, block: Floats) -> Floats: ...


class Solution(NamedTuple):
    solved: Floats  # X
    # B − CX. With it, BᵀX + XᵀR gives BᵀC⁻¹B to the square of the solve's error.
    residual: Floats


def solve(
    operator: Operator, whitener: Whitener, right: Floats, tolerance: float, team: Team
) -> Solution:
    """C X = B, until each column of U(B − CX) is `tolerance` of that of UB. Collective."""
    sizes = np.linalg.norm(whitener.times(right), axis=0)
    if not sizes.any():
        return Solution(np.zeros_like(right), np.zeros_like(right))
    sizes[sizes == 0] = 1
    with session(team) as run:
        space, ksp = Space(run, team, right.shape), run.own(run.petsc.KSP().create(run.comm))
        ksp.setOperators(space.matrix(operator))
        ksp.setType("cg")
        pc = ksp.getPC()
        pc.setType("python")
        pc.setPythonContext(Shell(space, lambda r: whitener.transposed_times(whitener.times(r))))
        if run.petsc.Options().getString("ksp_type", "cg") == "cg":
            ksp.setNormType(run.petsc.KSP.NormType.NATURAL)
        ksp.setTolerances(rtol=tolerance / np.sqrt(len(sizes)), max_it=MOST_STEPS)
        ksp.setFromOptions()
        answer = space.vector(np.zeros_like(right))
        ksp.solve(space.vector(right / sizes), answer)
        solved, steps = space.read(answer) * sizes, ksp.getIterationNumber()
        reason = _name_of(ksp.getConvergedReason(), run.petsc.KSP.ConvergedReason)
    if reason == "DIVERGED_INDEFINITE_MAT":
        raise NotPositiveDefiniteError
    # The solver's own residual drifts from the true one, and its options may have loosened it.
    residual = right - operator(solved)
    worst = team.broadcast(float((np.linalg.norm(whitener.times(residual), axis=0) / sizes).max()))
    if not worst <= max(2 * tolerance, _ROUNDING if reason.startswith("CONVERGED") else 0):
        raise NotConvergedError(
            f"the iterative solve did not converge: after {steps} step(s) its relative residual is "
            f"{worst:.1e}, where {tolerance:.0e} is needed (PETSc says {reason}). {ADVICE}"
        )
    return Solution(solved, residual)


def times_root(operator: Operator, block: Floats, team: Team) -> Floats:
    """The symmetric square root of a well-conditioned operator, times a block. Collective."""

    def checked(vectors: Floats) -> Floats:
        products = operator(vectors)
        quotients = np.einsum("ij,ij->j", vectors, products)
        if team.broadcast(not np.all(quotients >= 0)):
            raise NotPositiveDefiniteError
        return products

    with session(team, slepc=True) as run:
        space, mfn = Space(run, team, block.shape), run.own(run.slepc.MFN().create(run.comm))
        mfn.setOperator(space.matrix(checked))
        mfn.getFN().setType(run.slepc.FN.Type.SQRT)
        # It tests for convergence only when it restarts.
        mfn.setDimensions(min(_ROOT_RESTART, block.size))
        mfn.setTolerances(_ROOT_TOLERANCE, MOST_STEPS // _ROOT_RESTART)
        mfn.setFromOptions()
        answer = space.vector(np.zeros_like(block))
        mfn.solve(space.vector(block), answer)
        root = space.read(answer)
    # The square of a true root's length is zᵀAz, whatever the solver's options were.
    expected = np.einsum("ij,ij->j", block, operator(block))
    worst = team.broadcast(float(np.abs(np.einsum("ij,ij->j", root, root) / expected - 1).max()))
    if not worst <= _ROUNDING:
        raise NotConvergedError(
            f"the matrix square root did not converge: its relative residual is {worst:.1e}. "
            f"{ADVICE}"
        )
    return root


def _name_of(reason: int, reasons: Any) -> str:
    return next((name for name, code in vars(reasons).items() if code == reason), str(reason))
