"""Starts PETSc and SLEPc, and turns their errors into plain messages."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any, NamedTuple, TypeVar

import numpy as np

from exageo_py.errors import InputError
from exageo_py.linalg.scalapack_library import tune_pblas
from exageo_py.parallel.team import Team, abort

T = TypeVar("T")
HOW_TO_GET_IT = "Run `make petsc` in the checkout, or see docs/petsc.md"
# Set where standard output holds a result for a program, which PETSc's reports would spoil.
REPORTS_TO_STDERR = "EXAGEO_PETSC_STDERR"


class Session(NamedTuple):
    """PETSc on a team's ranks."""

    petsc: Any
    comm: Any
    objects: ExitStack

    @property
    def slepc(self) -> Any:
        return sys.modules["slepc4py.SLEPc"]

    def own(self, made: T) -> T:
        """Destroys it at the end, on all ranks at once, which garbage collection would not."""
        self.objects.callback(made.destroy)  # type: ignore[attr-defined]
        return made


@contextmanager
def session(team: Team, *, slepc: bool = False) -> Iterator[Session]:
    """Collective."""
    petsc = start(team, slepc=slepc)
    comm = petsc.COMM_SELF if team.comm is None else team.comm
    with ExitStack() as objects:
        try:
            yield Session(petsc, comm, objects)
        except petsc.Error as error:
            if not team.all_arrive():  # the others are waiting within PETSc
                abort(RuntimeError(_plain(error)))
            raise InputError(_plain(error)) from None


def start(team: Team, *, slepc: bool = False) -> Any:
    """Collective. Returns petsc4py's module."""
    is_running = any(team.gather(_is_running()))
    with team.together():
        _import("petsc4py")
        if slepc:
            _import("slepc4py")
    if not _is_running():
        _start_petsc(alone=is_running or team.comm is None, ranks=team.size)
    if slepc:
        sys.modules["slepc4py"].init([])  # which does nothing a second time
    petsc = sys.modules["petsc4py.PETSc"]
    if np.dtype(petsc.ScalarType) != np.float64:
        raise InputError(
            f"this PETSc computes in {np.dtype(petsc.ScalarType)}, and exageo needs real doubles. "
            "Point PETSC_DIR at such a build, and install petsc4py again"
        )
    return petsc


def exported(petsc: Any) -> ctypes.CDLL:
    """The C functions of PETSc, and of the libraries that it was linked to."""
    return ctypes.CDLL(petsc.__file__)


def _is_running() -> bool:
    petsc = sys.modules.get("petsc4py.PETSc")
    return bool(petsc and petsc.Sys.isInitialized())


def _import(name: str) -> None:
    """Opens the compiled module too, so that a library that is missing shows now."""
    try:
        from mpi4py import MPI  # noqa: F401  (it starts MPI, and so outlives PETSc)

        tune_pblas()
        compiled = import_module(f"{name}.lib")
        (compiled.ImportPETSc if name == "petsc4py" else compiled.ImportSLEPc)()
    except (ImportError, RuntimeError) as error:
        raise InputError(
            "--engine petsc, --likelihood iterative and `check` need PETSc and SLEPc, with "
            f"mpi4py, petsc4py and slepc4py ({str(error).splitlines()[0]}). {HOW_TO_GET_IT}"
        ) from None


def _start_petsc(*, alone: bool, ranks: int) -> None:
    """On all ranks, for one -log_view of them all; but a part cannot wait for the others."""
    from mpi4py import MPI

    is_world = not alone and ranks == MPI.COMM_WORLD.size
    petsc = sys.modules["petsc4py.PETSc"]
    try:
        # Its handlers would end a fit that is only being asked to save its state.
        arguments = ["exageo", "-no_signal_handler"]
        sys.modules["petsc4py"].init(arguments, comm=None if is_world else MPI.COMM_SELF)
    except petsc.Error as error:
        raise InputError(_plain(error)) from None
    if os.environ.get(REPORTS_TO_STDERR):
        fdopen = ctypes.CDLL(None).fdopen
        fdopen.restype = ctypes.c_void_p
        ctypes.c_void_p.in_dll(exported(petsc), "PETSC_STDOUT").value = fdopen(2, b"w")


def _plain(error: Exception) -> str:
    """Its text is a code, a line for each C function on the way, and then the cause."""
    lines = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
    causes = [line for line in lines if line and "() at " not in line and "http" not in line]
    options = os.environ.get("PETSC_OPTIONS", "").strip()
    advice = f". Check its options: {options}" if options else ""
    return f"PETSc failed: {'; '.join(causes).rstrip('.') or error}{advice}"
