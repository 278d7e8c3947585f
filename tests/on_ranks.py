"""Runs the tests marked `mpi` on the ranks that it was launched on. Only rank 0 reports a pass."""

import contextlib
import io
import re
import sys
from pathlib import Path

import pytest
from mpi4py import MPI

OPTIONS = ["-q", "-x", "--color=no", "--only-mpi", "-m", "mpi", "-p", "no:cacheprovider"]
MARKED = re.compile(r"mark\.mpi|on_any_ranks")

if __name__ == "__main__":
    world, report = MPI.COMM_WORLD, io.StringIO()
    # Collecting the other files would take each rank longer than these tests do.
    every = sorted(Path(__file__).parent.rglob("test_*.py"))
    files = [str(path) for path in every if MARKED.search(path.read_text(encoding="utf-8"))]
    with contextlib.redirect_stdout(sys.stdout if world.rank == 0 else report):
        status = pytest.main([*OPTIONS, *(sys.argv[1:] or files)])
    if status:  # the other ranks may be waiting in a test that this one has left
        print(f"rank {world.rank} of {world.size} failed\n{report.getvalue()}", flush=True)
        world.Abort(status)
