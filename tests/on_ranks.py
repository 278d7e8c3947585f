"""Runs the tests marked `mpi` on the ranks that it was launched on. Only rank 0 reports a pass."""

import contextlib
import io
import sys

import pytest
from mpi4py import MPI

if __name__ == "__main__":
    world, report = MPI.COMM_WORLD, io.StringIO()
    with contextlib.redirect_stdout(sys.stdout if world.rank == 0 else report):
        status = pytest.main(["-q", "-x", "--only-mpi", "-m", "mpi", "-p", "no:cacheprovider"])
    if status:  # the other ranks may be waiting in a test that this one has left
        print(f"rank {world.rank} of {world.size} failed\n{report.getvalue()}", flush=True)
        world.Abort(status)
