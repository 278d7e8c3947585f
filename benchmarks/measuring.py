"""The yardstick, and ways to measure a call or a whole process."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from statistics import median
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf

# Lets Open MPI start as root, as in a container.
OPEN_MPI = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
# A child's peak memory starts from its parent's, so a small process stands between the two.
_LAUNCHER = """
import os, sys, time
begun = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
open(sys.argv[1], "w").write(f"{time.perf_counter() - begun} {usage.ru_maxrss}")
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float  # the peak resident size of the largest rank
    output: str


def seconds_of(work: Callable[[], object]) -> float:
    begun = time.perf_counter()
    work()
    return time.perf_counter() - begun


def cholesky_time(n: int, repeats: int = 1) -> float:
    """SciPy's dpotrf on all cores, in place, in memory that is already mapped."""

    def once() -> float:
        matrix = np.full((n, n), 0.5, order="F")
        np.fill_diagonal(matrix, 1.0)
        return seconds_of(lambda: dpotrf(matrix, lower=True, clean=False, overwrite_a=True))

    return median(once() for _ in range(repeats))


def run_python(*arguments: object, ranks: int = 0) -> Run:
    """A whole process, from launch to exit. With `ranks`, under mpirun."""
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    with tempfile.NamedTemporaryFile("r") as record:
        command = [*launcher, sys.executable, *map(str, arguments)]
        done = subprocess.run(
            [sys.executable, "-S", "-c", _LAUNCHER, record.name, *command],
            env=os.environ | OPEN_MPI,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
        seconds, peak = map(float, record.read().split())
    return Run(seconds, peak * (1e-6 if sys.platform == "darwin" else 1024e-6), done.stdout)


def run_exageo(*arguments: object, ranks: int = 0) -> Run:
    return run_python("-m", "exageo_py", *arguments, ranks=ranks)


def memory_allowance(n: int, ranks: int) -> float:
    """In MB: 1.25 × a rank's share of one matrix, plus 250."""
    return 1.25 * 8e-6 * n**2 / max(ranks, 1) + 250
