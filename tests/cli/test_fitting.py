"""fit, loglik and init, run as users run them."""

import json
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import exageo_py as xg
from exageo_py.cli.main import main
from tests.samples import CASES, grid, one_variable, reference_loglik, simulate

CASE = CASES["multiple-advections"]
FROZEN = {"kind": "frozen", "velocity": [0.25, 0]}
ERA5 = "--var q@100 --var q@120 --select time=0..4 --stride 3 --transform log --mean linear"
# Stands in for a machine that has no MPI.
WITHOUT_MPI = "import sys; sys.modules['mpi4py'] = None; import exageo_py.__main__"


@pytest.fixture(autouse=True)
def files(tmp_path):
    pd.DataFrame(CASE["data"]).to_csv(tmp_path / "data.csv", index=False)
    text = xg.Model.from_dict(CASE["model"]).to_toml()
    (tmp_path / "model.toml").write_text(text)
    (tmp_path / "misspelt.toml").write_text(text.replace("\nrange =", "\nrnage ="))
    on_grid = pd.DataFrame(simulate(one_variable(FROZEN), grid(5, 3)))
    on_grid.assign(flat=1.0, twice=2 * on_grid.x).to_csv(tmp_path / "grid.csv", index=False)
    (tmp_path / "singular.json").write_text(json.dumps(one_variable(FROZEN, nugget=None)))


@pytest.mark.parametrize("ranks", [None, 2])
def test_era5_reaches_the_reference_maximum(exageo, real_data, tmp_path, ranks):
    options = [*ERA5.split(), "--model", "multi-advection", "-o", "fit.json"]
    done = exageo("fit", real_data / "era5_q.nc", *options, ranks=ranks)
    assert done.returncode == 0, done.stderr
    fit = json.loads((tmp_path / "fit.json").read_text())
    assert fit["fit"]["loglik"] == pytest.approx(2202.53, abs=0.005)
    assert done.stdout.count("std. error") == 2
    assert re.search(r"q@100 +1\.[78]\d +-[23]\.\d\d +3\.\d\d +1\d\d° SSE", done.stdout)
    assert "step 1: log-likelihood" in done.stderr
    again = exageo("loglik", "--model", "fit.json", "--json")
    assert json.loads(again.stdout)["loglik"] == pytest.approx(fit["fit"]["loglik"], abs=1e-7)


@pytest.mark.parametrize(
    ("ranks", "flags", "engine"),
    [
        (None, "", "lapack"),
        (None, "--engine scalapack", "scalapack"),
        (3, "--grid 3x1 --block-size 16", "scalapack"),
        (2, "--engine lapack", "lapack"),
    ],
)
def test_loglik(exageo, ranks, flags, engine):
    command = f"loglik data.csv --model model.toml --mean linear --json {flags}"
    result = json.loads(exageo(*command.split(), ranks=ranks).stdout)
    assert result["loglik"] == pytest.approx(CASE["expected"]["reml_linear_mean"], abs=1e-8)
    assert (result["n"], result["engine"]) == (90, engine)
    assert result["ranks"] == (3 if ranks == 3 else 1)
    assert set(result["seconds"]) == {"generate", "factor", "total"}


def test_init_fit_and_resume_need_no_mpi(exageo, tmp_path):
    def run(command):
        return exageo(*command.split(), program=("-c", WITHOUT_MPI))

    start = run("init data.csv --model advection --fix smoothness=1.5").stdout
    assert "# the way the pattern moves" in start
    assert tomllib.loads(start)["component"][0]["field"]["fixed"] == ["smoothness"]
    (tmp_path / "start.toml").write_text(start)

    stopped = run("fit data.csv --model start.toml --method ml --max-iterations 1 -o fit.json")
    assert stopped.returncode == 3
    assert "NOT converged" in stopped.stdout
    early = xg.load(tmp_path / "fit.json")

    done = run("fit --model fit.json --json -o fit.json")
    assert done.returncode == 0
    fit = xg.load(tmp_path / "fit.json")
    assert json.loads(done.stdout) == fit.to_dict()
    assert fit.loglik > early.loglik
    assert fit.loglik == pytest.approx(
        reference_loglik(CASE["data"], fit.model.to_dict(), method="ml")
    )

    refused = run("loglik data.csv --model model.toml --engine scalapack")
    assert refused.returncode == 2
    assert "need MPI and mpi4py" in refused.stderr


BAD_INPUT = {
    "fit nowhere.csv": "nowhere.csv does not exist",
    "fit data.csv --var c": "'c'",
    "fit data.csv --model misspelt.toml": "'rnage'; did you mean 'range'",
    "fit data.csv --model nowhere.toml": "nowhere.toml does not exist",
    "fit data.csv --fix smoothness=-1": "smoothness .* out of range",
    "fit data.csv --transform log": "log",
    "fit data.csv --stats 3": "unrecognized arguments: --stats",
    "fit data.csv -o no/such/folder/fit.json": "no/such/folder",
    "fit data.csv --likelihood vecchia": "no likelihood 'vecchia'",
    "fit data.csv -o ./data.csv": "would replace its own input",
    "fit grid.csv --var flat": "flat is constant",
    "fit grid.csv --var a --covariate twice --mean linear": "twice is collinear",
    "loglik grid.csv --model singular.json": "not positive definite.*frozen shift.*nugget",
    "fit grid.csv --model singular.json": "not positive definite.*frozen shift.*nugget",
}


@pytest.mark.parametrize("command", BAD_INPUT)
def test_bad_input_gets_one_message(tmp_path, monkeypatch, capfd, command):
    monkeypatch.chdir(tmp_path)
    status = main([*command.split(), "--quiet"])
    out, err = capfd.readouterr()
    assert (status, out) == (2, "")
    assert re.fullmatch(f"exageo: error: .*{BAD_INPUT[command]}.*\n", err)


# One for each place where it is found: the parser, rank 0 alone, a factor and a search.
@pytest.mark.parametrize(
    "command", [each for each in BAD_INPUT if re.search("--stats|nowhere.csv|singular", each)]
)
def test_bad_input_gets_one_message_from_two_ranks(exageo, command):
    done = exageo(*command.split(), "--quiet", ranks=2)
    assert (done.returncode, done.stdout) == (2, "")
    assert re.fullmatch(f"exageo: error: .*{BAD_INPUT[command]}.*\n", done.stderr)


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        ({"PMI_SIZE": "4", "PMI_RANK": "0"}, "launcher does not belong"),
        ({"EXAGEO_SCALAPACK": "libnothing.so"}, "does not open"),
        ({"EXAGEO_SCALAPACK": "libm.so.6"}, "lack blacs_gridinit_"),
    ],
)
def test_a_broken_installation_is_named(exageo, environment, message):
    command = "loglik data.csv --model model.toml --engine scalapack"
    done = exageo(*command.split(), environment=environment)
    assert done.returncode == 2
    assert message in done.stderr


def test_importing_loads_neither_mpi_nor_the_heavy_libraries(exageo):
    code = "import sys, exageo_py.cli.main; print(*sys.modules)"
    loaded = set(exageo(program=("-c", code)).stdout.split())
    assert "numpy" in loaded
    assert not loaded & {"mpi4py", "scipy", "pandas", "xarray", "matplotlib", "jinja2"}


def test_the_demo_recovers_its_truth(exageo):
    done = exageo(program=(Path(__file__).parents[2] / "examples" / "demo.py",))
    rows = re.findall(r"^velocity\[\d\]\[\d\] +(\S+) +(\S+) +(\S+)", done.stdout, re.MULTILINE)
    assert len(rows) == 4
    for truth, estimate, error in rows:
        assert abs(float(estimate) - float(truth)) < 3.5 * float(error)
