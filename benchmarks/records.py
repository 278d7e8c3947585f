"""Long records: replicates, time windows, and a whole fit of the papers' 16.4 million values."""

import json
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import exageo_py as xg
from benchmarks.designs import grid, paper_model
from benchmarks.measuring import cholesky_time, run_exageo

TURNS = 5
VELOCITY = [0.06, -0.03]
ADVECTION = {
    "variables": ["a"],
    "nugget": 0.01,
    "component": [
        {
            "field": {"kind": "matern", "range": 0.1, "smoothness": 0.8, "variance": 1},
            "motion": {
                "kind": "advection",
                "velocity": VELOCITY,
                "velocity_cov": [[0.002, 0.0005], [0.0005, 0.001]],
            },
        }
    ],
}
COLUMNS, ROWS, HOURS, YEARS, REACH = 25, 22, 744, 40, 5
WINDOW = COLUMNS * ROWS * (REACH + 1)


def evaluation_seconds(folder: Path, data: str, model: dict[str, Any], *flags: str) -> np.ndarray:
    """The evaluation's own, and the same with the search for what is alike."""
    (folder / "model.json").write_text(json.dumps(model))
    run = run_exageo("loglik", folder / data, "--model", folder / "model.json", "--json", *flags)
    result = json.loads(run.output)
    return np.cumsum([result["seconds"]["total"], result["seconds_preparing"]])


def replicates(folder: Path) -> None:
    for count in (1, 100):
        table = pd.concat([grid(20, 20).assign(replicate=each) for each in range(count)])
        table[["a", "b"]] = np.random.default_rng(1).normal(size=(len(table), 2))
        table.to_csv(folder / f"{count}.csv", index=False)
    ratios = [
        evaluation_seconds(folder, "100.csv", paper_model())
        / evaluation_seconds(folder, "1.csv", paper_model())
        for _ in range(TURNS)
    ]
    own, prepared = np.median(ratios, axis=0)
    print(f"100 replicates at n = 4,000: {own:.2f} × one; {prepared:.2f} × with the preparation")


def write_record(path: Path, years: int) -> None:
    axes = {"time": np.arange(HOURS), "y": np.linspace(0, 1, ROWS), "x": np.linspace(0, 1, COLUMNS)}
    likelihood = f"window:{REACH}"
    record = xg.simulate(
        ADVECTION, xr.Dataset(coords=axes), replicates=years, seed=1, likelihood=likelihood
    )
    (record + 0.5).to_netcdf(path)


def one_month(folder: Path) -> None:
    write_record(folder / "month.nc", 1)
    ratios = [
        evaluation_seconds(folder, "month.nc", ADVECTION, "--likelihood", f"window:{REACH}")
        / cholesky_time(WINDOW, 5)
        for _ in range(TURNS)
    ]
    own, prepared = np.median(ratios, axis=0)
    print(
        f"550 sites × 744 hours, window:{REACH}: {own:.2f} Cholesky-times of a window; "
        f"{prepared:.2f} with the preparation"
    )


def forty_years(folder: Path) -> None:
    write_record(folder / "years.nc", YEARS)
    before = cholesky_time(WINDOW, 9)
    flags = "--model", "advection", "--likelihood", f"window:{REACH}", "--json"
    run = run_exageo("fit", folder / "years.nc", *flags)
    unit, fit = median([before, cholesky_time(WINDOW, 9)]), json.loads(run.output)
    print(
        f"A fit of {fit['fit']['n']:,} values: {run.seconds:.0f} s, {run.seconds / unit:.0f} "
        f"Cholesky-times, {run.megabytes / 1000:.2f} GB, {fit['fit']['iterations']} steps, "
        f"converged: {fit['fit']['converged']}"
    )
    found = (fit[key]["component"][0]["motion"]["velocity"] for key in ("model", "standard_errors"))
    for truth, estimate, error in zip(VELOCITY, *found, strict=True):
        print(f"  velocity {truth}: {estimate:.6f} ± {1.96 * error:.6f}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for benchmark in (replicates, one_month, forty_years):
            benchmark(Path(folder))


if __name__ == "__main__":
    main()
