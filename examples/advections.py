"""What does a forecast lose by taking two advected variables apart, or by giving them one wind?

After section 4 of Salvaña, Lenzi and Genton (2022), and section 3 of its supplement. The two
velocities have the same mean and variance, so they differ only by chance. Each fit has five times,
and starts from the truth. Its error at the sixth is the exact mean square under the true model.
"""

import numpy as np
from harness import cases, options, publish, run, two_advections, unit_square
from matplotlib.figure import Figure

import exageo_py as xg

VELOCITY = [0.1, 0.1]


def rivals(truth):
    """The paper's M1, M2 and M3, as near to the truth as each can be."""
    (component,) = truth["component"]
    field, joint = component["field"], np.array(component["motion"]["velocity_cov"])
    one = {"kind": "advection", "velocity": VELOCITY, "velocity_cov": joint[:2, :2].tolist()}
    alone = [
        {"kind": "matern", "range": field["range"], "smoothness": field["smoothness"][i]}
        | {"variance": np.eye(2)[i].tolist(), "fixed": [f"variance[{1 - i}]"]}
        for i in range(2)
    ]
    return {
        "separate": truth | {"component": [{"field": each, "motion": one} for each in alone]},
        "single": truth | {"component": [{"field": field, "motion": one}]},
        "multiple": truth,
    }


def forecast(side, spread, coupling, rho, seed, comm):
    truth = two_advections([VELOCITY, VELOCITY], rho=rho, coupling=coupling, spread=spread)
    points = unit_square(side, 6)
    targets = points[points.time == 5]
    data = xg.simulate(truth, points[points.time < 5], seed=seed, comm=comm)
    best = xg.predict(data, truth, targets, mean="zero", comm=comm)[["a_sd", "b_sd"]] ** 2
    for name, start in rivals(truth).items():
        fit = xg.fit(data, start, mean="zero", comm=comm)
        loss = xg.compare(data, model=fit, truth=truth, targets=targets, comm=comm)
        error = best.to_numpy() * (1 + loss[["a_loe", "b_loe"]].to_numpy())
        row = {"model": name, "converged": fit.converged, "mse": error.mean()}
        row["excess"] = 100 * (error.mean() / best.to_numpy().mean() - 1)
        yield row | (over_truth(fit, truth) if name == "single" else {})


def over_truth(fit, truth):
    """The single advection's estimates, each as a multiple of its true value."""
    field, motion = (truth["component"][0][part] for part in ("field", "motion"))
    true_values = {
        "range": field["range"],
        "smoothness[0]": field["smoothness"][0],
        "smoothness[1]": field["smoothness"][1],
        "correlation[0][1]": field["correlation"][0][1] or np.nan,
        "velocity[0]": VELOCITY[0],
        "velocity_cov[0][0]": motion["velocity_cov"][0][0],
    }
    return {name: fit.estimates.estimate[name] / value for name, value in true_values.items()}


def draw(excess):
    spreads, couplings = (excess.index.unique(level) for level in ("spread", "coupling"))
    figure = Figure((3.3 * len(couplings), 2.4 * len(spreads) + 0.4), layout="constrained")
    panels = figure.subplots(len(spreads), len(couplings), sharex=True, sharey="row", squeeze=False)
    scenarios = excess.groupby(["spread", "coupling"], sort=False)
    for panel, ((spread, coupling), own) in zip(panels.flat, scenarios, strict=True):
        panel.plot(own.index.unique("rho"), own, "o-", label=list(own.columns))
        panel.set_title(f"k = {spread:g}, velocities' correlation {coupling:g}", fontsize=10)
    figure.supxlabel("correlation of the variables")
    figure.supylabel("mean square error beyond the true model's, %")
    panels[0, 0].legend()
    return figure


if __name__ == "__main__":
    flags = options(
        __doc__,
        side=8,
        seeds=3,
        spread=[0.001, 0.1, 1.0],
        coupling=[0.9, 0.0, -0.9],
        rho=[0.0, 0.3, 0.6],
        full={"side": 20, "seeds": 100, "rho": [-0.75, -0.6, -0.3, 0.0, 0.3, 0.6, 0.75]},
    )
    design = {"spread": flags.spread, "coupling": flags.coupling, "rho": flags.rho}
    todo = cases(side=flags.side, seed=range(flags.seeds), **design)
    rows = run(forecast, todo, flags.out / "advections")
    excess = rows.pivot_table("excess", list(design), "model", aggfunc="mean", sort=False)
    single = rows.query("model == 'single' and rho != 0").groupby(list(design), sort=False)
    bias = single[list(rows.loc[:, "range":].columns)].median()
    converged = rows.groupby("model").converged.agg(fits="size", converged="sum")
    publish(flags.out / "advections.png", draw(excess), excess, bias, converged)
