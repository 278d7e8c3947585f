"""What the studies share: their flags, cases that run side by side and are kept, and the output."""

import argparse
import itertools
import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

import exageo_py as xg


def options(doc, *, full, files=None, **defaults):
    """A flag for each default. `--full` takes those in `full` instead, and a given flag wins.

    A tuple holds a flag's choices, with the default first.
    """
    parser = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    if full:
        parser.add_argument("--full", action="store_true", help="the papers' size, or all the data")
    parser.add_argument("--out", type=Path, default="studies", help="a folder (default: studies)")
    for name, value in defaults.items():
        choices = value if isinstance(value, tuple) else None
        value, many = choices[0] if choices else value, isinstance(value, list)
        larger = f"; with --full: {full[name]}" if name in full else ""
        parser.add_argument(
            f"--{name}",
            type=type(value[0] if many else value),
            nargs="+" if many else None,
            choices=choices,
            default=value,
            help=f"default: {value}{larger}",
        )
    for name, contents in (files or {}).items():
        parser.add_argument(name, type=Path, **contents)
    if full and parser.parse_args().full:
        parser.set_defaults(**full)
    return parser.parse_args()


def cases(**choices):
    """Every combination of the lists and ranges. Any other value is the same in all."""
    lists = [each if isinstance(each, list | range) else [each] for each in choices.values()]
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*lists)]


def run(work, all_cases, folder):
    """A table of the rows that `work(**case, comm=...)` gives for each case.

    Each case is kept in the folder as it ends, so a study that was stopped goes on from there.
    """

    def path(case):
        return folder / f"{','.join(f'{key}={value}' for key, value in case.items())}.json"

    def keep(case, rows, seconds):
        draft = path(case).with_suffix(".part")
        draft.write_text(json.dumps([case | row for row in rows]))
        draft.replace(path(case))
        print(f"{seconds:6.1f} s  {path(case).stem}", file=sys.stderr, flush=True)

    def run_one(case, comm):
        begun = time.perf_counter()
        rows = list(work(**case, comm=comm))
        if is_first(comm):
            keep(case, rows, time.perf_counter() - begun)

    def missing():
        folder.mkdir(parents=True, exist_ok=True)
        return [case for case in all_cases if not path(case).exists()]

    def table():
        return pd.DataFrame([row for c in all_cases for row in json.loads(path(c).read_text())])

    try:
        xg.side_by_side(run_one, once(missing))
    except xg.InputError as error:
        raise SystemExit(f"error: {error}") from None
    return once(table)


def is_first(comm):
    return comm is None or comm.rank == 0


def once(work):
    """One rank does the work, and all get its result or its error.

    The second item is idle. It splits the ranks into groups, and groups share their results.
    """
    return xg.side_by_side(
        lambda is_mine, comm: is_mine and is_first(comm) and work(), [True, False]
    )[0]


def publish(path, figure, *tables):
    """Prints the tables, and writes the figure."""

    def write():
        for table in tables:
            print(table.to_string(float_format="{:.4g}".format), end="\n\n")
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=100)
        print(f"wrote {path}")

    once(write)


def unit_square(side, times):
    axis = np.linspace(0, 1, side)
    index = pd.MultiIndex.from_product([range(times), axis, axis], names=["time", "y", "x"])
    return index.to_frame(index=False)


def two_advections(velocity, *, rho, coupling=0.0, spread=0.1):
    """The bivariate Matérn of Salvaña, Lenzi and Genton (2022), which has no nugget.

    `coupling` is the correlation of the two velocities. `spread` is the variance of each of their
    components, in squared ranges, as the paper counts it.
    """
    range_ = 0.23
    field = {
        "kind": "matern",
        "range": range_,
        "smoothness": [0.5, 1.5],
        "variance": [1.0, 1.0],
        "correlation": [[1.0, rho], [rho, 1.0]],
    }
    joint = spread * range_**2 * np.kron([[1, coupling], [coupling, 1]], np.eye(2))
    motion = {"kind": "advection", "velocity": velocity, "velocity_cov": joint.tolist()}
    return {"variables": ["a", "b"], "component": [{"field": field, "motion": motion}]}
