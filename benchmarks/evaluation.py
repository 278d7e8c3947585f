"""`exageo loglik` at n = 12,000, from launch to exit."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.designs import grid, paper_model
from benchmarks.measuring import cholesky_time, memory_allowance, run_exageo

TURNS = 3


def main() -> None:
    table = grid(40, 30)
    table[["a", "b"]] = np.random.default_rng(1).normal(size=(len(table), 2))
    n = 2 * len(table)
    with tempfile.TemporaryDirectory() as folder:
        data, model = Path(folder, "data.csv"), Path(folder, "model.json")
        table.to_csv(data, index=False)
        model.write_text(json.dumps(paper_model()))
        print(f"loglik, n = {n:,}   seconds  generate  factor  dpotrf  Cholesky-times  MB  allowed")
        for ranks in (0, 2) * TURNS:
            before = cholesky_time(n)
            run = run_exageo("loglik", data, "--model", model, "--json", ranks=ranks)
            unit = (before + cholesky_time(n)) / 2
            phases = json.loads(run.output)["seconds"]
            print(
                f"{f'{ranks} ranks' if ranks else 'alone':18} {run.seconds:8.2f} "
                f"{phases['generate']:9.2f} {phases['factor']:7.2f} {unit:7.2f} "
                f"{run.seconds / unit:12.2f} {run.megabytes:7.0f} {memory_allowance(n, ranks):7.0f}"
            )


if __name__ == "__main__":
    main()
