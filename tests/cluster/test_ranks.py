"""Many ranks, groups of ranks, and ranks on two hosts."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

import exageo_py as xg
from tests.cluster.conftest import FIT_FROM_START, MOTION, maximum, patched, table
from tests.conftest import OPEN_MPI
from tests.samples import CASES, one_variable, reference_loglik

TELL_SHARE = """
from exageo_py.linalg.matrix import SymmetricMatrix
factor = SymmetricMatrix.factor
def telling(matrix):
    open(f"share-{matrix.engine.team.rank}", "w").write(str(matrix.local.size))
    return factor(matrix)
SymmetricMatrix.factor = telling
"""


@pytest.mark.parametrize("ranks", [1, 2, 6, 16])
def test_the_same_likelihood_on_any_number_of_ranks(exageo, tmp_path, ranks):
    (tmp_path / "model.json").write_text(json.dumps(one_variable(MOTION)))
    command = "loglik data.csv --model model.json --engine scalapack --block-size 6 --json"
    done = exageo(*command.split(), ranks=ranks, program=patched(TELL_SHARE))
    expected = reference_loglik(table(), one_variable(MOTION))
    assert json.loads(done.stdout)["loglik"] == pytest.approx(expected, abs=1e-8)
    shares = [int(path.read_text()) for path in tmp_path.glob("share-*")]
    np.testing.assert_allclose(shares, [280**2 / ranks] * ranks, rtol=0.2)


@pytest.mark.mpi
@pytest.mark.parametrize("groups", [None, 2])
def test_independent_work_goes_side_by_side(comm, groups):
    names = ["lmc", "frozen", "gneiting"]

    def work(name, group):
        case = CASES[name]
        return xg.loglik(case["data"], case["model"], mean="linear", comm=group), group.size

    values, sizes = zip(*xg.side_by_side(work, names, groups=groups, comm=comm), strict=True)
    assert values == pytest.approx([CASES[name]["expected"]["reml_linear_mean"] for name in names])
    assert sum(sizes[: min(groups or 3, comm.size)]) == comm.size


@pytest.mark.mpi
def test_an_error_in_one_group_is_raised_in_all(comm):
    def work(name, group):
        return xg.loglik(CASES["frozen"]["data"], name or CASES["frozen"]["model"], comm=group)

    with pytest.raises(xg.InputError, match="did you mean 'spatial'"):
        xg.side_by_side(work, [None, "spatail"], comm=comm)


@pytest.mark.mpi
def test_starts_and_folds_do_not_depend_on_the_groups():
    model, data = one_variable({"kind": "independent"}), table()[:140]
    alone, grouped = (xg.fit(data, model, starts=2, engine=each) for each in ("lapack", "auto"))
    assert grouped.loglik == pytest.approx(alone.loglik, abs=1e-7)
    alone, grouped = (
        xg.validate(data, alone, "sites:2", refit=True, engine=each) for each in ("lapack", "auto")
    )
    np.testing.assert_allclose(grouped, alone, atol=1e-6)


@pytest.fixture
def two_hosts():
    """Network namespaces of the test's own, joined by a veth pair."""
    hosts = {f"10.213.0.{number}": f"exageo{os.getpid()}-{number}" for number in (1, 2)}
    first, second = hosts.values()

    def ip(words):
        return subprocess.run(["ip", *words.split()], capture_output=True).returncode

    assert shutil.which("ip"), "iproute2 is missing"
    try:
        pair = f"link add link0 netns {first} type veth peer name link0 netns {second}"
        if ip(f"netns add {first}") or ip(f"netns add {second}") or ip(pair):
            pytest.skip("this machine does not allow network namespaces")
        for address, name in hosts.items():
            for words in (
                f"addr add {address}/24 dev link0",
                "link set link0 up",
                "link set lo up",
            ):
                assert ip(f"-n {name} {words}") == 0
        yield hosts
    finally:
        for name in hosts.values():
            ip(f"netns delete {name}")


def test_a_fit_across_two_hosts(two_hosts, tmp_path):
    (here, first), (there, second) = two_hosts.items()
    agent = tmp_path / "agent"  # stands in for ssh
    agent.write_text(
        f'#!/bin/sh\nshift\nexec ip netns exec {second} unshare --uts sh -c "hostname second; $*"\n'
    )
    agent.chmod(0o755)
    settings = {"plm_rsh_agent": agent, "pml": "ob1", "btl": "tcp,self"}
    options = [word for key, value in settings.items() for word in ("--mca", key, value)]
    mpirun = ["mpirun", *options, "--bind-to", "none", "--host", f"{here},{there}", "-n", "2"]
    code = "from mpi4py import MPI; open(f'host-{MPI.Get_processor_name()}', 'w').close()"
    done = subprocess.run(
        [
            "ip",
            "netns",
            "exec",
            first,
            *mpirun,
            sys.executable,
            *patched(code),
            *FIT_FROM_START,
            "--threads=1",
        ],
        cwd=tmp_path,
        env=os.environ | OPEN_MPI,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    assert len(list(tmp_path.glob("host-*"))) == 2
    fit = xg.load(tmp_path / "fit.json")
    assert fit.to_dict()["fit"]["ranks"] == 2
    assert fit.loglik == pytest.approx(maximum(FIT_FROM_START), abs=1e-4)
