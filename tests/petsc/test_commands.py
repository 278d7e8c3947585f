import json
import re

import pandas as pd
import pytest

from exageo_py.cli.petsc_options import pass_on_petsc_options
from tests.package.pages import ROOT
from tests.samples import cross_model, grid, paper_model, reference_loglik, scatter, simulate

MODEL = paper_model()
DATA = simulate(MODEL, scatter(20, 3))
ON_DATA = "data.csv", "--model", "model.json", "-q"
WITHOUT = """
import sys
sys.modules[sys.argv.pop(1)] = None
from exageo_py.cli.main import main
sys.exit(main())
"""


@pytest.fixture(autouse=True)
def _files(tmp_path):
    pd.DataFrame(DATA).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "model.json").write_text(json.dumps(MODEL))


def error_of(done):
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    return line


def test_the_log_shows_petscs_factorisation_and_spares_the_json(exageo):
    options = {"PETSC_OPTIONS": "-mat_scalapack_block_sizes 16,16 -mat_view ::ascii_info"}
    flags = "--engine", "petsc", "--json", "-log_view"
    done = exageo("loglik", *ON_DATA, *flags, ranks=2, environment=options)
    result = json.loads(done.stdout)
    assert result["loglik"] == pytest.approx(reference_loglik(DATA, MODEL), abs=1e-8)
    assert (result["engine"], result["ranks"]) == ("petsc", 2)
    assert len(re.findall(r"^MatChol\w+ +1 ", done.stderr, re.MULTILINE)) == 1
    assert "block sizes: 16,16" in done.stderr


def test_another_krylov_method(exageo):
    flags = "--likelihood", "iterative:8", "--json", "-ksp_type", "gmres", "-ksp_view"
    done = exageo("loglik", *ON_DATA, *flags)
    result = json.loads(done.stdout)
    assert abs(result["loglik"] - reference_loglik(DATA, MODEL)) < 4 * result["loglik_se"] < 1
    assert "type: gmres" in done.stderr


@pytest.mark.parametrize(
    ("ranks", "options", "expected"),
    [
        (
            3,
            "-ksp_max_it 2",
            r"after 2 step\(s\) its relative residual is \d\.\de-0\d.*iterative:120",
        ),
        (None, "-ksp_rtol 0.1", "did not converge"),
        (2, "-ksp_type nonesuch", "PETSc failed: .*nonesuch"),
    ],
)
def test_a_failure_is_one_plain_message(exageo, ranks, options, expected):
    flags = "--likelihood", "iterative:3", *options.split()
    assert re.search(expected, error_of(exageo("loglik", *ON_DATA, *flags, ranks=ranks)))


def test_an_invalid_model(exageo, tmp_path):
    pd.DataFrame(simulate(MODEL, grid(5, 4))).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "model.json").write_text(json.dumps(cross_model((-0.3, 0.2))))
    done = exageo("check", *ON_DATA)
    assert done.returncode == 0
    assert "not valid on these 200 values: C has a negative eigenvalue" in done.stdout
    # Three neighbours at a time are valid, so it is the Krylov method that must find out.
    refused = exageo("loglik", *ON_DATA, "--likelihood", "iterative:3", ranks=2)
    assert "cross-advection is not valid on these points" in error_of(refused)


@pytest.mark.parametrize(
    ("missing", "command"),
    [
        ("petsc4py", ["loglik", "--engine", "petsc"]),
        ("petsc4py", ["fit", "--likelihood", "iterative"]),
        ("slepc4py", ["check"]),
    ],
)
def test_without_the_extra(exageo, missing, command):
    assert "make petsc" in error_of(exageo(*command, *ON_DATA, program=("-c", WITHOUT, missing)))


def test_the_rest_needs_no_petsc(exageo):
    done = exageo("predict", *ON_DATA, "--at", "data.csv", program=("-c", WITHOUT, "petsc4py"))
    assert len(done.stdout.splitlines()) == 61


def test_petscs_options_are_told_from_ours(monkeypatch):
    environment = {"PETSC_OPTIONS": "-a_b"}
    monkeypatch.setattr("os.environ", environment)
    words = "fit my_data.csv -ofit_1.json -log_view :log.txt -ksp_monitor -q -options_left"
    assert pass_on_petsc_options(words.split()) == ["fit", "my_data.csv", "-ofit_1.json", "-q"]
    assert environment == {"PETSC_OPTIONS": "-a_b -log_view :log.txt -ksp_monitor -options_left"}


def test_an_iterative_fit_shows_its_error_and_ranks_beside_an_exact_one(exageo):
    held = "--fix", "velocity_cov", "--fix", "smoothness", "--fix", "nugget"
    done = exageo("fit", *ON_DATA, *held, "--likelihood", "iterative:20", "-o", "one.json")
    assert re.match(r"REML log-likelihood \S+ ± 0\.\d+ ", done.stdout)
    exageo("fit", *ON_DATA, *held, "-o", "other.json")
    rows = json.loads(exageo("compare", "one.json", "other.json", "--json").stdout)["ranking"]
    assert rows[0]["loglik"] == pytest.approx(rows[1]["loglik"], abs=0.2)


def test_the_example_finds_the_valid_velocities_around_the_variables_own(exageo, tmp_path):
    script = ROOT / "examples" / "valid_velocities.py"
    done = exageo("--side", 4, "--steps", 3, "--correlation", 0.3, program=[script])
    assert done.returncode == 0, done.stderr
    rows = pd.concat(map(pd.read_json, (tmp_path / "studies" / "valid_velocities").glob("*.json")))
    valid = rows[rows.eigenvalue > 0]
    assert [*valid.east, *valid.north] == pytest.approx([0.08, 0.01])
    assert (tmp_path / "studies" / "valid_velocities.png").stat().st_size
