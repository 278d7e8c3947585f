import pytest

import exageo_py as xg
from exageo_py.parallel.launch import with_threads
from exageo_py.parallel.team import Team
from tests.samples import CASES, grid, one_variable, simulate

pytestmark = pytest.mark.mpi


def test_a_failure_on_the_last_rank_is_raised_on_all(comm):
    def fail_on_last():
        with Team(comm).together():
            if comm.rank == comm.size - 1:
                raise KeyError("lost")

    with pytest.raises(KeyError, match="lost"):
        fail_on_last()


def test_bad_input_is_raised_on_all_ranks(comm):
    with pytest.raises(xg.InputError, match="does not exist"):
        xg.read("no-such-file.csv")
    with pytest.raises(xg.InputError, match="did you mean 'advection'"):
        xg.fit(CASES["frozen"]["data"], "advecton")
    with pytest.raises(xg.InputError, match="needs 35 ranks"):
        xg.loglik(CASES["frozen"]["data"], CASES["frozen"]["model"], grid=(5, 7))


def test_a_singular_start_ends_a_fit_on_all_ranks(comm):
    motion = {"kind": "frozen", "velocity": [0.125, 0], "fixed": ["velocity"]}
    columns = simulate(one_variable(motion), grid(9, 2))
    with pytest.raises(xg.NotPositiveDefiniteError, match="frozen shift"):
        xg.fit(columns, one_variable(motion, nugget=None), block_size=16)


def test_communicators_of_ones_own(comm):
    half = comm.Split(comm.rank % 2)
    case = CASES[["lmc", "vertical"][comm.rank % 2]]
    found = xg.loglik(case["data"], case["model"], mean="linear", comm=half, block_size=8)
    half.Free()
    assert found == pytest.approx(case["expected"]["reml_linear_mean"], abs=1e-8)


def test_ranks_share_the_cores(comm):
    import os

    cores = set().union(*comm.allgather(os.sched_getaffinity(0)))
    threads = comm.allreduce(with_threads(Team(comm), None).threads)
    assert comm.size <= threads <= max(comm.size, len(cores))
