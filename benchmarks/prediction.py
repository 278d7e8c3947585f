"""Prediction and leave-one-out in Cholesky-times, their memory, and the same kriging in GSTools.

python -m benchmarks.prediction [--n 8000] [--targets 1000000]
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import exageo_py as xg
from benchmarks.designs import grid, paper_model
from benchmarks.measuring import cholesky_time, run_exageo, seconds_of

TURNS = 3


def write_data(folder: Path, n: int) -> tuple[object, ...]:
    """Two variables at five times. Returns the arguments that name them and their model."""
    table = grid(n // 200, 20)
    table[["a", "b"]] = np.random.default_rng(1).normal(size=(len(table), 2))
    table.to_csv(folder / "data.csv", index=False)
    (folder / "model.json").write_text(json.dumps(paper_model()))
    return folder / "data.csv", "--model", folder / "model.json"


def write_targets(path: Path, count: int) -> Path:
    random = np.random.default_rng(2)
    x, y = random.random((2, count)).round(6)
    pd.DataFrame({"x": x, "y": y, "time": random.integers(0, 7, count)}).to_csv(path, index=False)
    return path


def benchmark_time(folder: Path, n: int) -> None:
    """Whole processes, from launch to exit; and the Python call alone."""
    problem, at = write_data(folder, n), write_targets(folder / "at.csv", n // 2)
    data, model = xg.read(problem[0]), paper_model()
    tasks = {
        f"{n:,} predictions": (
            ("predict", *problem, "--at", at, "-o", folder / "out.csv"),
            lambda: xg.predict(data, model, at),
        ),
        "leave-one-out": (("validate", *problem), lambda: xg.validate(data, model)),
        "sites:10": (
            ("validate", *problem, "--scheme", "sites:10"),
            lambda: xg.validate(data, model, "sites:10"),
        ),
    }
    print(f"n = {n:,}, in Cholesky-times      call  command  on 2 ranks  (dpotrf, s)")
    for name, (command, call) in tasks.items():
        turns = []
        for _ in range(TURNS):
            before = cholesky_time(n)
            seconds = [seconds_of(call), *(run_exageo(*command, ranks=r).seconds for r in (0, 2))]
            unit = (before + cholesky_time(n)) / 2
            turns.append([*np.divide(seconds, unit), unit])
        print("{:30} {:7.2f} {:8.2f} {:11.2f} {:12.2f}".format(name, *np.median(turns, axis=0)))


def benchmark_memory(folder: Path, n: int, most: int) -> None:
    problem = write_data(folder, n)
    print(f"\nn = {n:,}, peak MB   {most // 100:,} targets   {most:,} targets   (seconds)")
    for kind in ("grid", "table"):
        runs = []
        for count in (most // 100, most):
            at: object = f"x=0.01..1:0.01,y=0..1:{1 / (count // 100 - 1)},lead=1"
            if kind == "table":
                at = write_targets(folder / "at.csv", count)
            runs.append(run_exageo("predict", *problem, "--at", at, "-o", folder / "out.nc"))
        few, many = runs
        print(f"{kind:18} {few.megabytes:16.0f} {many.megabytes:19.0f} {many.seconds:11.1f}")


def benchmark_gstools(n: int) -> None:
    """Ordinary kriging of one Matérn field, which both can do, with as many targets as values."""
    import gstools

    random = np.random.default_rng(3)
    sites, targets = random.random((2, 2, n))
    values, range_, smoothness, nugget = random.normal(size=n), 0.1, 1.3, 0.05
    field = {"kind": "matern", "range": range_, "smoothness": smoothness, "variance": 1.0}
    component = {"field": field, "motion": {"kind": "independent"}}
    model = {"variables": ["a"], "nugget": nugget, "component": [component]}
    results = []

    def ours() -> None:
        data = {"x": sites[0], "y": sites[1], "a": values}
        found = xg.predict(data, model, {"x": targets[0], "y": targets[1]})
        results.append([found["a"], found["a_sd"]])

    def theirs() -> None:
        scale = range_ * np.sqrt(smoothness)
        matern = gstools.Matern(dim=2, nu=smoothness, len_scale=scale, nugget=nugget)
        # Its default, a pseudo-inverse, is slower still.
        value, variance = gstools.krige.Ordinary(matern, sites, values, pseudo_inv=False)(targets)
        results.append([value, np.sqrt(variance - nugget)])

    own, other = seconds_of(ours), seconds_of(theirs)
    print(
        f"\nordinary kriging, {n:,} values and targets: {own:.2f} s, and {other:.1f} s in GSTools "
        f"{gstools.__version__} ({other / own:.0f} times as long). "
        f"They differ by {np.abs(np.subtract(*results)).max():.0e} at most."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description="Benchmark prediction and validation.")
    parser.add_argument("--n", type=int, default=8000, help="values; a multiple of 200")
    parser.add_argument("--targets", type=int, default=10**6, help="in the test of memory")
    parser.add_argument("--memory-n", type=int, default=1000, help="values in the test of memory")
    parser.add_argument("--gstools-n", type=int, default=4000, help="its time grows as the cube")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        benchmark_time(Path(folder), args.n)
        benchmark_memory(Path(folder), args.memory_n, args.targets)
    benchmark_gstools(args.gstools_n)


if __name__ == "__main__":
    main()
