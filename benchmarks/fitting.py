"""`exageo fit` on the paper's design, n = 5,290 and 22 parameters, from launch to exit."""

import json
import tempfile
from pathlib import Path

import exageo_py as xg
from benchmarks.designs import paper_data, paper_model
from benchmarks.measuring import cholesky_time, memory_allowance, run_exageo

SEEDS = (1, 2, 3)


def main() -> None:
    print("fit, n = 5,290    seconds  Cholesky-times  steps  factors  over truth    MB  allowed")
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "data.csv")
        for seed in SEEDS:
            table = paper_data(23, seed)
            table.to_csv(data, index=False)
            truth, n = xg.loglik(table, paper_model(), mean="linear"), 2 * len(table)
            for ranks in (0, 2):
                before = cholesky_time(n, 3)
                run = run_exageo("fit", data, "--mean", "linear", "--json", ranks=ranks)
                unit = (before + cholesky_time(n, 3)) / 2
                fit = json.loads(run.output)["fit"]
                name = f"seed {seed}, {f'{ranks} ranks' if ranks else 'alone'}"
                print(
                    f"{name:16} {run.seconds:8.1f} {run.seconds / unit:15.1f} "
                    f"{fit['iterations']:6} {fit['factorizations']:8} "
                    f"{fit['loglik'] - truth:11.2f} {run.megabytes:5.0f} "
                    f"{memory_allowance(n, ranks):8.0f}"
                )


if __name__ == "__main__":
    main()
