"""The PETSc engine beside ScaLAPACK's, and the iterative likelihood beside the exact one.

Name parts to run only those: engine, sizes, large. The last needs 14 GB and seven minutes.
"""

import json
import sys
import tempfile
from pathlib import Path
from statistics import median

import exageo_py as xg
from benchmarks.designs import grid, paper_model
from benchmarks.measuring import Run, run_exageo

TURNS = 3


def write_problem(folder: str, columns: int, rows: int) -> list[object]:
    """Gives the arguments of `loglik`, for 10 values a site."""
    data, model = Path(folder, "data.csv"), Path(folder, "model.json")
    table = xg.simulate(paper_model(), grid(columns, rows), seed=1, likelihood="iterative")
    table.drop(columns="replicate").to_csv(data, index=False)
    model.write_text(json.dumps(paper_model()))
    return ["loglik", data, "--model", model, "--json"]


def engine(folder: str) -> None:
    command = write_problem(folder, 32, 25)
    print("n = 8,000, two ranks    ScaLAPACK, s    PETSc, s    ratio    MB    MB")
    ratios = []
    for _ in range(2 * TURNS - 1):
        one, other = (run_exageo(*command, "--engine", e, ranks=2) for e in ("scalapack", "petsc"))
        ratios.append((other.seconds / one.seconds, _work(other) / _work(one)))
        print(
            f"{one.seconds:36.2f} {other.seconds:11.2f} {ratios[-1][0]:8.2f} "
            f"{one.megabytes:5.0f} {other.megabytes:5.0f}"
        )
    whole, work = map(median, zip(*ratios, strict=True))
    print(f"median ratio: {whole:.2f} from launch to exit, {work:.2f} for the evaluation itself")


def sizes(folder: str) -> None:
    for columns, rows in (20, 20), (32, 25), (40, 40):
        compare(write_problem(folder, columns, rows))


def large(folder: str) -> None:
    """SciPy's dpotrf crashes on two threads at this size, so our own factorisation is the unit."""
    runs = compare(write_problem(folder, 80, 50))
    unit = json.loads(runs["exact"].output)["seconds"]["factor"]
    print(f"Cholesky {unit:.0f} s: iterative takes {runs['iterative'].seconds / unit:.2f} of that")


def compare(command: list[object]) -> dict[str, Run]:
    print("likelihood         n   seconds      MB    log-likelihood   its error")
    runs = {}
    for likelihood in "iterative", "vecchia:60", "exact":
        run = runs[likelihood] = run_exageo(*command, "--likelihood", likelihood)
        result = json.loads(run.output)
        error = f"{result['loglik_se']:11.2f}" if "loglik_se" in result else ""
        print(
            f"{likelihood:12} {result['n']:7,} {run.seconds:9.1f} {run.megabytes:7.0f} "
            f"{result['loglik']:17.2f} {error}",
            flush=True,
        )
    return runs


def _work(run: Run) -> float:
    return float(json.loads(run.output)["seconds"]["total"])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (engine, sizes, large)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](scratch)
