"""Real processes are stopped, killed and starved of disk, and lose no more than one step."""

import json
import re
import shutil
import signal
import time
from pathlib import Path

import numpy as np
import pytest

import exageo_py as xg
from exageo_py.cli.fit import duration
from tests.cluster.conftest import FIT, FIT_FROM_START, maximum, patched, table, wait_for
from tests.samples import reference_loglik

# Makes each gradient of the exact likelihood take this long, inside a call that no signal ends.
SLOW = """
import ctypes, json
from exageo_py.linalg.matrix import SymmetricMatrix
invert = SymmetricMatrix.invert
def steps():
    return len(json.load(open("fit.json.checkpoint"))["checkpoint"]["position"]["path"])
def slow(matrix):
    if matrix.size == 280 and steps() >= {after}:
        open("busy", "w").close()
        end = time.monotonic() + {seconds}
        while time.monotonic() < end:
            ctypes.CDLL(None).usleep(10000)
    invert(matrix)
SymmetricMatrix.invert = slow
"""
KILLED_IN_A_WRITE = """
calls, fsync = [], os.fsync
def dying(file):
    calls.append(file)
    if len(calls) == {write}:
        os.ftruncate(os.open(f"/proc/self/fd/{{file}}", os.O_WRONLY), 100)
        os.kill(os.getpid(), signal.SIGKILL)
    fsync(file)
os.fsync = dying
"""
# From the second write on, a file may not grow beyond 200 bytes: the kernel's own full disk.
FULL_DISK = """
import resource
fsync = os.fsync
def filling(file):
    fsync(file)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))
os.fsync = filling
"""


def position(folder):
    return json.loads((folder / "fit.json.checkpoint").read_text())["checkpoint"]["position"]


def check_stopped(folder):
    fit = xg.load(folder / "fit.json")
    assert not fit.converged
    assert fit.loglik == pytest.approx(reference_loglik(table(), fit.model.to_dict()), abs=1e-6)
    return fit


def check_resumes(exageo, folder, command=FIT, ranks=None):
    before = position(folder)["path"]
    done = exageo(*command, "--resume", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert "resuming from" in done.stderr
    assert "finding starting values" not in done.stderr
    fit = xg.load(folder / "fit.json")
    assert fit.loglik == pytest.approx(maximum(command), abs=2e-3)
    assert fit.to_dict()["fit"]["path"][: len(before)] == pytest.approx(before, abs=1e-7)
    assert not list(folder.glob("*.checkpoint*"))


def test_kills_at_random_moments(exageo, launch, tmp_path):
    checkpoint = tmp_path / "fit.json.checkpoint"
    for delay in np.random.default_rng(1).uniform(0, 0.05, 3):
        before = checkpoint.exists() and checkpoint.read_text()
        process = launch(*FIT, "--resume", program=patched(SLOW.format(after=0, seconds=0.2)))
        wait_for(lambda before=before: checkpoint.exists() and checkpoint.read_text() != before)
        time.sleep(delay)
        process.kill()
        assert process.wait() == -signal.SIGKILL
    check_resumes(exageo, tmp_path, ranks=2)


def test_a_kill_during_a_write_leaves_the_checkpoint_before(exageo, tmp_path):
    done = exageo(*FIT, program=patched(KILLED_IN_A_WRITE.format(write=3)))
    assert done.returncode == -signal.SIGKILL
    check_resumes(exageo, tmp_path)


@pytest.mark.parametrize(
    ("number", "ranks"), [(signal.SIGTERM, None), (signal.SIGINT, None), (signal.SIGUSR1, 2)]
)
def test_a_signal_gives_the_best_so_far(exageo, launch, tmp_path, number, ranks):
    process = launch(*FIT_FROM_START, ranks=ranks, program=patched(SLOW.format(after=0, seconds=1)))
    wait_for((tmp_path / "busy").exists)
    process.send_signal(number)
    out, err = process.communicate(timeout=30)
    assert process.returncode == 3, err
    assert "NOT converged" in out
    assert "stopped early" in err
    check_stopped(tmp_path)
    if ranks:
        check_resumes(exageo, tmp_path, FIT_FROM_START)


def test_a_long_step_does_not_hold_the_result_back(launch, tmp_path):
    code = (
        SLOW.format(after=1, seconds=600) + "import exageo_py.cli.stopping as s; s._SHORT_GRACE = 1"
    )
    process = launch(*FIT_FROM_START, ranks=2, program=patched(code))
    wait_for((tmp_path / "busy").exists)
    process.send_signal(signal.SIGUSR1)
    err = process.communicate(timeout=30)[1]
    assert process.returncode == 3
    assert "stopped within a step" in err
    assert check_stopped(tmp_path).estimates.se["range"] > 0


def test_a_time_limit_before_the_first_step(exageo, tmp_path):
    done = exageo(*FIT, "--time-limit", "0.01")
    assert done.returncode == 3
    assert check_stopped(tmp_path).estimates.se.isna().all()
    check_resumes(exageo, tmp_path)


def test_a_signal_while_mpi_starts(exageo, tmp_path):
    code = """
import exageo_py.cli.main as main
find_team = main.find_team
main.find_team = lambda: os.kill(os.getpid(), signal.SIGUSR1) or find_team()
"""
    assert exageo(*FIT, program=patched(code)).returncode == 3
    check_stopped(tmp_path)


def test_a_full_disk_costs_neither_the_fit_nor_its_result(exageo, tmp_path):
    done = exageo(*FIT_FROM_START, program=patched(FULL_DISK))
    assert done.returncode == 1
    assert done.stderr.count("The fit goes on") == 1
    logged = json.loads(done.stderr.partition("The result follows:")[2])
    assert logged["fit"]["loglik"] == pytest.approx(maximum(FIT_FROM_START), abs=2e-3)
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {"data.csv", "start.json", "fit.json.checkpoint"}


def test_a_result_that_cannot_be_saved_goes_to_the_temporary_folder(exageo, tmp_path):
    (tmp_path / "scratch").mkdir()
    flags = "--model", "spatial", "-o", "/dev/full"
    done = exageo("fit", "data.csv", *flags, environment={"TMPDIR": str(tmp_path / "scratch")})
    assert done.returncode == 1
    assert xg.load(re.search(r"no space left.* is in (\S+) instead", done.stderr)[1]).converged


@pytest.fixture
def stopped(tmp_path):
    path = tmp_path / "state"
    with pytest.warns(xg.ExageoWarning, match="did not converge"):
        xg.fit(table(), "spatial", checkpoint=path, max_iterations=0)
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": table().assign(a=lambda t: t.a + (t.index == 5))}, "other data"),
        ({"model": "gneiting"}, "another model"),
        ({"fix": "smoothness=1"}, "another model"),
        ({"mean": "linear"}, "another mean"),
        ({"method": "ml"}, "another method"),
        ({"likelihood": "window:1"}, "another likelihood"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused(stopped, change, message):
    before = stopped.read_text()
    with pytest.raises(xg.InputError, match=message):
        xg.fit(**{"data": table(), "model": "spatial"} | change, checkpoint=stopped, resume=True)
    assert stopped.read_text() == before


def test_a_damaged_checkpoint_is_refused(stopped):
    text = stopped.read_text()
    # First digits, since a number's seventeenth can change and leave it the same number.
    digits = [match.start(1) for match in re.finditer(r"[ \[]-?(\d)", text)]
    assert len(digits) > 20
    altered = [f"{text[:at]}{int(text[at]) % 9 + 1}{text[at + 1 :]}" for at in digits]
    for damaged in ("", text[:200], "[]", '{"format": 1}', "\0", *altered[1:]):
        stopped.write_text(damaged)
        with pytest.raises(xg.InputError, match=r"damaged.*Delete it"):
            xg.fit(table(), "spatial", checkpoint=stopped, resume=True)
    stopped.write_text(altered[0])
    with pytest.raises(xg.InputError, match=r"has format 2\. Upgrade"):
        xg.fit(table(), "spatial", checkpoint=stopped, resume=True)


def test_resuming_with_no_checkpoint_starts_afresh(tmp_path):
    fit = xg.fit(table(), "advection", checkpoint=tmp_path / "state", resume=True)
    assert fit.loglik == pytest.approx(maximum(), abs=1e-9)
    with pytest.raises(xg.InputError, match="needs a checkpoint"):
        xg.fit(table(), "advection", resume=True)


def test_stored_files_of_format_1_still_open(tmp_path):
    stored = Path(__file__).parents[1] / "stored"
    fit, data = xg.load(stored / "fit-1.json"), stored / "data.csv"
    assert fit.to_dict() == json.loads((stored / "fit-1.json").read_text())
    assert xg.loglik(data, fit) == pytest.approx(fit.loglik, abs=1e-8)
    checkpoint = shutil.copy(stored / "checkpoint-1.json", tmp_path)
    again = xg.fit(data, "advection", checkpoint=checkpoint, resume=True)
    assert again.loglik == pytest.approx(fit.loglik, abs=2e-3)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90", 90), ("1.5h", 5400), ("10m", 600), ("02:30", 150), ("1-01:00:05", 90005)],
)
def test_durations(text, seconds):
    assert duration(text) == seconds
