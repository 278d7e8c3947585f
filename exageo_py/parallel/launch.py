"""Finds the ranks and cores that this process was started with."""

import os
import sys
from typing import TYPE_CHECKING

from exageo_py.errors import InputError, warn
from exageo_py.parallel.node import core_quota, usable_cores
from exageo_py.parallel.team import Team

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Open MPI, MPICH and its kin, MVAPICH and srun. SLURM_NTASKS is not among them, because a batch
# script has it too, where a bare command runs alone.
_SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "SLURM_PROCID")
_NODE_VARIABLES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_LOCAL_SIZE")
# The most ranks that any communicator has shown on this node, and on this rank's cores.
_CROWD = {"ranks": 1, "sharers": 1}


def find_team(comm: "Intracomm | None" = None, *, need_mpi: bool = False) -> Team:
    """The ranks of `comm`, or else all that were launched. Starts MPI only where it is needed."""
    if comm is None and (need_mpi or _launched_size() > 1 or running_world() is not None):
        comm = _start_mpi()
    return Team(comm)


def with_threads(team: Team, wanted: int | None) -> Team:
    """The same ranks, each with its share of the node's cores, or with `wanted` if fewer."""
    cores, ranks_on_node = _share_of_node(team)
    if wanted is None:
        wanted = min(cores, _first_number(("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")) or cores)
    elif wanted > cores:
        warn(f"{wanted} threads were asked for, but a rank has {cores} core(s); using {cores}")
    return Team(team.comm, min(wanted, cores), ranks_on_node)


def _launched_size() -> int:
    # In a shell that `srun --pty` opened, the step's other tasks are not running this command.
    is_shell = "SLURM_PTY_PORT" in os.environ
    return _first_number(_SIZE_VARIABLES[:-1] if is_shell else _SIZE_VARIABLES) or 1


def launched_rank() -> int:
    """This process's rank by the launcher's word, which holds even where MPI cannot start."""
    return (_first_number(_RANK_VARIABLES) or 0) if _launched_size() > 1 else 0


def running_world() -> "Intracomm | None":
    """MPI's world, if MPI has been started."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None


def _start_mpi() -> "Intracomm":
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"several ranks, and the scalapack engine, need MPI and mpi4py ({cause}). "
            "Run `make mpi` in the checkout, or see docs/install.md"
        ) from None
    if MPI.COMM_WORLD.size == 1 < _launched_size():
        raise InputError(
            f"{_launched_size()} processes were launched, but each is alone: the launcher does not "
            f"belong to the MPI that mpi4py uses ({MPI.get_vendor()[0]}). Use that MPI's mpirun, "
            "or srun with --mpi=pmix"
        )
    return MPI.COMM_WORLD


def _share_of_node(team: Team) -> tuple[int, int]:
    """This rank's cores, and the ranks on its node, of which the team may be only some."""
    mine = usable_cores()
    if team.comm is not None:
        from mpi4py import MPI

        node = team.comm.Split_type(MPI.COMM_TYPE_SHARED)
        _CROWD["ranks"] = max(_CROWD["ranks"], node.size)
        sharers = sum(bool(mine & theirs) for theirs in node.allgather(mine))
        _CROWD["sharers"] = max(_CROWD["sharers"], sharers)
        node.Free()
    ranks = max(_CROWD["ranks"], _first_number(_NODE_VARIABLES) or 1)
    sharers = max(_CROWD["sharers"], ranks * len(mine) // (os.cpu_count() or len(mine)))
    return max(1, int(min(len(mine) / sharers, core_quota() / ranks))), ranks


def _first_number(variables: tuple[str, ...]) -> int | None:
    values = (os.environ.get(name, "") for name in variables)
    return next((int(value) for value in values if value.isdecimal()), None)
