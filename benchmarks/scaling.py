"""Sweeps n, ranks and threads, and writes a table and plots of an evaluation and a gradient step.

python -m benchmarks.scaling --n 20000 40000 --ranks 1 4 16 --threads 1 2 --launcher srun
"""

import argparse
import json
import os
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.measuring import OPEN_MPI

PHASES = ["generate", "factor", "solve", "gradient"]


def launched(launcher: str, ranks: int, threads: int) -> list[str]:
    if launcher == "srun":
        return ["srun", "--kill-on-bad-exit", f"--ntasks={ranks}", f"--cpus-per-task={threads}"]
    return ["mpirun", "-n", str(ranks), "--map-by", f"slot:PE={threads}"] if ranks > 1 else []


def measure(n: int, ranks: int, threads: int, args: argparse.Namespace) -> dict[str, Any]:
    one = [
        sys.executable,
        "-m",
        "benchmarks.step",
        str(n),
        str(threads),
        *["--no-gradient"] * args.no_gradient,
    ]
    command = [*launched(args.launcher, ranks, threads), *one]
    done = subprocess.run(command, env=os.environ | OPEN_MPI, stdout=subprocess.PIPE, check=True)
    return dict(json.loads(done.stdout.splitlines()[-1]))


def summarise(runs: list[dict[str, Any]]) -> pd.DataFrame:
    """Efficiency is the speed of a core, over that of the sweep's first run."""
    table = pd.DataFrame(runs).groupby(["sweep", "n", "ranks", "threads"], sort=False).median()
    table = table.reset_index()
    table["cores"] = table.ranks * table.threads
    table["evaluation"] = table[PHASES[:3]].sum(axis=1)
    table["step"] = table.evaluation + table.gradient
    table["gflops"] = table.n.astype(float) ** 3 / 3e9 / table.factor
    for work in ("evaluation", "step"):
        speed = table.n.astype(float) ** 3 / table[work] / table.cores
        table[f"{work}_efficiency"] = speed / speed.groupby(table.sweep).transform("first")
    return table.drop(columns="sweep")


def plot(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(max(9, 1.4 * len(table)), 7), layout="constrained")
    (phases, speed), (efficiency, memory) = figure.subplots(2, 2)
    named = table.set_axis([f"{r.n:,}\n{r.ranks} × {r.threads}" for r in table.itertuples()])
    bars = {"kind": "bar", "rot": 0, "xlabel": "n, and ranks × threads"}
    named[PHASES].plot(ax=phases, stacked=True, title="Seconds, by phase", **bars)
    named.gflops.plot(ax=speed, title="GFLOP/s of the factorisation", **bars)
    both = named[["evaluation_efficiency", "step_efficiency"]].set_axis(
        ["evaluation", "step"], axis=1
    )
    both.plot(ax=efficiency, title="Parallel efficiency", **bars)
    both = named[["mb_per_rank", "plan_mb"]].set_axis(["measured", "planned"], axis=1)
    both.plot(ax=memory, title="Peak MB of a rank", **bars)
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--n", type=int, nargs="+", default=[12_000])
    add("--ranks", type=int, nargs="+", default=[1, 2])
    add("--threads", type=int, nargs="+", default=[1, 2], help="for each rank")
    add("--weak", action="store_true", help="grow n with the ranks, to keep a rank's memory")
    add("--no-gradient", action="store_true")
    add("--turns", type=int, default=1, help="of the whole sweep; the table has the medians")
    add("--launcher", choices=("mpirun", "srun"), default="mpirun")
    add("--cores", type=int, default=os.cpu_count(), help="the most that mpirun may use")
    add("--output", type=Path, default=Path("scaling"), help="gets .csv and .png")
    args = parser.parse_args()

    runs = []
    for _, n, ranks, threads in product(range(args.turns), args.n, args.ranks, args.threads):
        if args.launcher == "mpirun" and ranks * threads > args.cores:
            continue
        size = round(n * ranks**0.5) if args.weak else n
        runs.append({"sweep": n} | measure(size, ranks, threads, args))
        print(runs[-1], file=sys.stderr, flush=True)
        summarise(runs).to_csv(f"{args.output}.csv", index=False)  # kept if the job runs out
    table = summarise(runs)
    plot(table).savefig(f"{args.output}.png", dpi=110)
    print(table.to_string(index=False, float_format="{:.2f}".format))


if __name__ == "__main__":
    main()
