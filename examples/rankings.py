"""Do the papers' models rank on other real data as they did on theirs?

Give any of the three data sets. Each model is fitted by ML, and forecasts times that it never saw.

ERA5 specific humidity is from the Copernicus Climate Data Store; that of 31 August 2022 is in
tests/test_data/era5 of https://github.com/WAM2layers/WAM2layers. The Sydney radar images (Xu, Wikle
and Fox 2005) are in the R package STRbook: write them as a table of x, y, time and dbz. The Irish
wind speeds (Haslett and Raftery 1989) are in the R package gstat: write a table with the date and a
column for each station, and another with each station's site, lon and lat.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from harness import cases, options, publish, run
from matplotlib.figure import Figure

import exageo_py as xg

EXPECTED = {"form": "expectation"}
GNEITING = {"model": "gneiting", "fix": "decay=0"}
RANGES, DEFORMED = ({"vary": surface, "landmarks": 3} for surface in ("range", "deformation"))

# Each ranking is in its published order of AIC, the best first.
MULTIPLE_ADVECTIONS = {  # the talk on Salvaña, Lenzi and Genton (2022)
    "M4 vertical": {"model": "vertical"},
    "M3 multiple advections": {"model": "multi-advection"},
    "M2 single advection": {"model": "advection"},
    "M6 Gneiting": {"model": "gneiting"},
    "M5 LMC": {"model": "lmc"},
    "M1 separate": {"model": "separate"},
}
NONSTATIONARY = {  # Salvaña and Genton (2021)
    "M2 Lagrangian, ranges": {"model": "advection"} | RANGES,
    "M3 Lagrangian, deformed": {"model": "advection"} | DEFORMED,
    "M6 Gneiting, ranges, warp": GNEITING | RANGES | {"warp": True},
    "M1 Lagrangian": {"model": "advection"} | EXPECTED,
    "M5 Gneiting, ranges": GNEITING | RANGES,
    "M4 Gneiting": GNEITING,
}
REVIEW = {  # Salvaña and Genton (2020), with nothing varying
    "M4 LMC, two velocities": {"model": "lmc"} | EXPECTED,
    "M2 LMC, one velocity": {"model": "lmc-single"} | EXPECTED,
    "M8 separable + frozen": {"model": "gneiting-frozen", "fix": ["interaction=0", "decay=1"]},
    "M6 Lagrangian": {"model": "advection"} | EXPECTED,
    "M1 spatial": {"model": "spatial"},
}
# With one variable, an LMC is M6. Gneiting's model is not in the paper's ranking.
REVIEW_OF_ONE = {name: preset for name, preset in REVIEW.items() if "LMC" not in name} | {
    "(Gneiting)": {"model": "gneiting"},
    "(Gneiting + frozen)": {"model": "gneiting-frozen"},
}


class Trial(NamedTuple):
    seen: Any  # what is fitted
    longer: Any  # what is forecast at its last time
    mean: str = "constant"
    likelihood: str = "exact"


def era5(files, stride, times, comm):
    read = partial(xg.read, files, variables=["q@100", "q@120"], transform="log", comm=comm)
    seen, longer = (read(stride=stride, select=f"time=0..{k}") for k in (times - 1, times))
    return Trial(seen, longer, mean="linear")


def radar(files, stride, times, comm):
    read = partial(xg.read, files, stride=stride, comm=comm)
    return Trial(read(select=f"time=0..{times - 1}"), read(select=f"time=0..{times}"))


def irish(files, years, comm):
    """The years from 1971 are cut into episodes, and the last day of each is forecast."""
    read = partial(xg.read, files[0], sites=files[1], transform="sqrt", comm=comm)
    read = partial(read, anomaly=True, harmonic="1y:3")
    seen = read(select=f"date={1971 - years}-01..1970-12")
    return Trial(seen, read(select="date=1971-01..1978-12", episode=4), likelihood="window:3")


RANKINGS = {
    "ERA5, multiple advections": (era5, MULTIPLE_ADVECTIONS),
    "ERA5, review": (era5, REVIEW),
    "radar, nonstationary": (radar, NONSTATIONARY),
    "Irish wind, review": (irish, REVIEW_OF_ONE),
}


def with_warp(fit, data):
    """The fitted model, with a warp of time that changes nothing yet."""
    model, times = fit.model.to_dict(), data.to_frame().time.drop_duplicates().sort_values()
    hours = list((times - times.min()) / pd.Timedelta(hours=1))
    model["component"][0]["motion"]["warp"] = {"times": hours, "to": hours}
    return model


def judge(ranking, files, model, comm, **size):
    read, presets = RANKINGS[ranking]
    trial, preset = read(files, **size, comm=comm), presets[model].copy()
    settings = {"method": "ml", "mean": trial.mean, "likelihood": trial.likelihood, "comm": comm}
    is_warped = preset.pop("warp", False)
    fit = xg.fit(trial.seen, **preset, **settings)
    if is_warped:
        fit = xg.fit(trial.seen, with_warp(fit, trial.seen), **settings)
    scores = xg.validate(trial.longer, fit.model, "forecast:1", mean=trial.mean, comm=comm)
    yield {
        "converged": fit.converged,
        "values": fit.n,
        "parameters": fit.to_dict()["fit"]["parameters"],
        "aic": fit.aic,
        "bic": fit.bic,
        "mse / persistence": np.mean((scores.rmse / scores.persistence_rmse) ** 2),
        "log score": scores.log_score.mean(),
        "fitted": fit.model.to_dict(),
    }


def draw(tables):
    figure = Figure((9, 2.2 * len(tables)), layout="constrained")
    rows = figure.subplots(len(tables), 2, sharey="row", squeeze=False)
    for (left, right), (name, table) in zip(rows, tables.items(), strict=True):
        left.bar_label(left.barh(table.index, table.aic), fmt=" {:,.0f}")
        right.bar_label(right.barh(table.index, table["mse / persistence"]), fmt=" {:.2f}")
        left.set_title(f"{name}: AIC above the best", fontsize=10)
        right.set_title("forecast's MSE, over that of persistence", fontsize=10)
        left.margins(x=0.2)
        right.margins(x=0.2)
        left.invert_yaxis()
    figure.supylabel("in the published order, the best on top", fontsize=10)
    return figure


if __name__ == "__main__":
    flags = options(
        __doc__,
        files={
            "--era5": {"metavar": "Q.nc"},
            "--radar": {"metavar": "RADAR.csv"},
            "--irish": {"metavar": ("WIND.csv", "STATIONS.csv"), "nargs": 2},
        },
        strides=[3, 2],  # of ERA5, and of the radar
        times=4,
        years=10,
        full={"strides": [1, 1], "times": 5},
    )
    sizes = {
        era5: {"stride": flags.strides[0], "times": flags.times},
        radar: {"stride": flags.strides[-1], "times": flags.times},
        irish: {"years": flags.years},
    }
    tables = {}
    for ranking, (read, presets) in RANKINGS.items():
        if files := getattr(flags, read.__name__):
            folder = flags.out / "rankings" / np.ravel(files)[0].stem
            todo = cases(model=list(presets), **sizes[read])
            rows = run(partial(judge, ranking, files), todo, folder).set_index("model")
            table = rows.drop(columns=[*sizes[read], "fitted"]).rename_axis(ranking)
            table[["aic", "bic"]] -= table[["aic", "bic"]].min()
            tables[ranking] = table
    if not tables:
        raise SystemExit("give at least one of --era5, --radar and --irish")
    publish(flags.out / "rankings.png", draw(tables), *tables.values())
