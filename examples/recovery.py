"""Do ML and REML give the parameters back, and do their 95% intervals cover?

The design is that of section 3 of Salvaña, Lenzi and Genton (2022). No fit is told the truth: REML
starts from the preset `multi-advection`, and ML from there.
"""

import numpy as np
import pandas as pd
from harness import cases, options, publish, run, two_advections, unit_square
from matplotlib.figure import Figure

import exageo_py as xg

TRUTH = two_advections([[0.1, 0.1], [-0.2, -0.2]], rho=0.6)
BETA = 0.5  # each coefficient of the mean
POSITIVE = r"range|smoothness|variance|velocity_cov(\[\d\])\1"


def recover(side, seed, comm):
    data = xg.simulate(TRUTH, unit_square(side, 5), seed=seed, comm=comm).drop(columns="replicate")
    for name in TRUTH["variables"]:
        data[name] += BETA * (1 + data.x + data.y)
    start = "multi-advection"
    for method in ("reml", "ml"):
        settings = {"mean": "linear", "method": method, "comm": comm}
        start = fit = xg.fit(data, start, fix="nugget=0", **settings)
        lead = fit.loglik - xg.loglik(data, TRUTH, **settings)
        for row in beside_truth(fit):
            yield {"method": method, "converged": fit.converged, "lead": lead, **row}


def beside_truth(fit):
    (component,) = TRUTH["component"]
    true_values = {
        key + "".join(f"[{i}]" for i in index): value
        for key, values in (component["field"] | component["motion"]).items()
        for index, value in np.ndenumerate(values)
    }
    for name, row in fit.estimates.query("note != 'fixed'").iterrows():
        yield {"parameter": name, "truth": true_values[name], **row}
    for (variable, term), row in fit.mean.iterrows():
        yield {"parameter": f"mean[{variable}][{term}]", "truth": BETA, **row}


def outcomes(rows):
    fits = rows.groupby(["method", "seed"]).first().groupby("method")
    return pd.DataFrame(
        {
            "fits": fits.size(),
            "converged": fits.converged.sum(),
            "below the truth": fits.lead.agg(lambda lead: (lead < 0).sum()),
            "least lead": fits.lead.min(),
            "mean lead": fits.lead.mean(),
        }
    )


def accuracy(rows):
    """An estimate with no standard error has no interval, and counts as a miss.

    `plain` is the coverage of estimate ± 1.96 se. In `coverage`, a parameter that must be positive
    has that interval about its logarithm instead.
    """
    error = rows.estimate - rows.truth
    positive = rows[rows.parameter.str.match(POSITIVE)]
    in_logs = positive.estimate * np.log(positive.estimate / positive.truth)
    plain, covers = (each.abs() <= 1.96 * rows.se for each in (error, in_logs.combine_first(error)))
    return (
        rows.assign(bias=error, plain=plain, covers=covers)
        .groupby(["method", "parameter"], sort=False)
        .agg(
            truth=("truth", "first"),
            bias=("bias", "mean"),
            sd=("estimate", "std"),
            se=("se", "median"),
            intervals=("se", "count"),
            plain=("plain", "mean"),
            coverage=("covers", "mean"),
        )
    )


def draw(rows, table):
    figure = Figure((11, 6), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    names = rows.parameter.unique()
    spread = rows.groupby("parameter").estimate.transform("std")
    rows = rows.assign(scaled=(rows.estimate - rows.truth) / spread)
    for k, (method, own) in enumerate(rows.groupby("method")):
        at = np.arange(len(names)) + 0.36 * k - 0.18
        errors = [own.scaled[own.parameter == name] for name in names]
        style = {"boxprops": {"facecolor": f"C{k}"}, "medianprops": {"color": "k"}}
        above.boxplot(errors, positions=at, widths=0.3, patch_artist=True, sym=".", **style)
        below.plot(at, table.coverage[method][names], "o", color=f"C{k}", label=method.upper())
    above.axhline(0, color="grey", linewidth=0.8)
    above.set_ylabel("error, in standard deviations")
    below.axhspan(0.9, 0.98, color="0.9")
    below.set(ylabel="coverage of 95% intervals", ylim=(-0.05, 1.05))
    below.set_xticks(range(len(names)), names, rotation=60, ha="right", rotation_mode="anchor")
    below.legend()
    return figure


if __name__ == "__main__":
    flags = options(__doc__, side=10, seeds=100, full={"side": 20})
    rows = run(recover, cases(side=flags.side, seed=range(flags.seeds)), flags.out / "recovery")
    table = accuracy(rows)
    publish(flags.out / "recovery.png", draw(rows, table), outcomes(rows), table)
