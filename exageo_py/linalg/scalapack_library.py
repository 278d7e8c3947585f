"""Opens ScaLAPACK at run time, so that one build works with any cluster's own."""

import ctypes
import os
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any

from exageo_py.errors import InputError

_VARIABLE = "EXAGEO_SCALAPACK"
_VERSIONS = (".so", ".so.2.2", ".so.2.1", ".so.2", ".dylib")


@cache
def symbol(name: str) -> Callable[..., Any]:
    for library in _libraries():
        if hasattr(library, name):
            function: Callable[..., Any] = getattr(library, name)
            return function
    raise InputError(f"the libraries in {_VARIABLE} lack {name}: name ScaLAPACK and its BLACS")


def library_names() -> list[str]:
    return [str(library._name) for library in _libraries()]


@cache
def tune_pblas() -> None:
    """Before any ScaLAPACK is opened. csrc/pblas_tuning.c says why."""
    if (tuning := find_spec("exageo_py.linalg._pblas_tuning")) and tuning.origin:
        _open(tuning.origin)


@cache
def _libraries() -> list[ctypes.CDLL]:
    from mpi4py import MPI

    _open(MPI.__file__)  # MKL's BLACS is linked to no MPI, and looks for one among global symbols
    tune_pblas()
    if named := os.environ.get(_VARIABLE):
        try:
            libraries = [_open(name) for name in named.split(os.pathsep) if name]
        except OSError as error:
            raise InputError(f"{_VARIABLE} names a library that does not open: {error}") from None
    else:
        libraries = [_find("openmpi" if MPI.get_vendor()[0] == "Open MPI" else "mpich")]
    ours = _mpi_address(ctypes.CDLL(MPI.__file__))
    for library in libraries:
        if ours and _mpi_address(library) not in (None, ours):
            raise InputError(
                f"{library._name} was built for another MPI than the one that mpi4py uses "
                f"({MPI.get_vendor()[0]}). Set {_VARIABLE} to a ScaLAPACK built for that MPI"
            )
    return libraries


def _find(mpi: str) -> ctypes.CDLL:
    for stem in (f"libscalapack-{mpi}", "libscalapack"):
        for version in _VERSIONS:
            try:
                return _open(stem + version)
            except OSError:
                continue
    raise InputError(
        f"no ScaLAPACK was found. Install it (libscalapack-{mpi}-dev on Debian and Ubuntu), "
        f"or set {_VARIABLE} to its path"
    )


def _open(name: str) -> ctypes.CDLL:
    # ctypes.CDLL resolves every symbol at once, which MKL's interdependent libraries cannot bear.
    process = ctypes.CDLL(None)
    dlopen, dlerror = process.dlopen, process.dlerror
    dlopen.restype, dlerror.restype = ctypes.c_void_p, ctypes.c_char_p
    handle = dlopen(os.fsencode(name), os.RTLD_LAZY | os.RTLD_GLOBAL)
    if not handle:
        raise OSError(os.fsdecode(dlerror() or name))
    return ctypes.CDLL(name, handle=handle)


def _mpi_address(library: ctypes.CDLL) -> int | None:
    """Where the MPI that a library was linked against lies, if it was linked against one."""
    if not hasattr(library, "MPI_Init"):
        return None
    return ctypes.cast(library.MPI_Init, ctypes.c_void_p).value
