"""What does Gneiting's model lose on a transported field, and a Lagrangian one on Gneiting's?

After section 4 of Salvaña and Genton (2021). The loss is that of a forecast one step ahead, by
Stein's criteria: MLOE is the relative excess of its mean square error, and MMOM is how far off the
error that it claims is. The nonstationary fits hold the surfaces at the truth: see --surfaces.
"""

import numpy as np
from harness import cases, options, publish, run, unit_square
from matplotlib.figure import Figure

import exageo_py as xg

# exp(−5‖h‖²). On a grid it is singular to rounding, so all models here have a small, known nugget.
GAUSSIAN = {"kind": "gaussian", "range": 0.1**0.5, "variance": 1.0}
NUGGET = 1e-4
DEPARTURES = {"rho": [0.0, 0.5, 0.9], "y_variance": [2.0, 4.0], "mean": [0.1, 0.3, 0.5]}


def model(field, motion):
    component = {"field": field, "motion": motion}
    return {"variables": ["z"], "nugget": NUGGET, "fixed": ["nugget"], "component": [component]}


def gneiting(time_range):
    shape = {"time_smoothness": 1.0, "interaction": 1.0}
    return {"kind": "gneiting", "time_range": time_range, **shape, "fixed": list(shape)}


def lagrangian(unit, rho=0.0, y_variance=1.0, mean=0.0):
    spread = unit * np.array([[1, rho], [rho, y_variance]])
    return {"kind": "advection", "velocity": [mean, mean], "velocity_cov": spread.tolist()}


def varying_field(surfaces):
    """The local kernels of the paper's Figure 1, whose λ are the logarithms of squared ranges."""
    landmarks = unit_square(4, 1)[["x", "y"]].to_numpy()
    x, y = (landmarks - 0.5).T
    log_range = np.array([-3 - 6 * x**2 - 7 * y**2, -5 + x**2 - 4 * y**2]) / 2
    varying = {
        "landmarks": landmarks.tolist(),
        "log_range": [(log_range + 2).tolist()],
        "angle": [(x + 2 * y + y**2).tolist()],
        "fixed": ["log_range", "angle"] if surfaces == "held" else [],
        "penalty": float(surfaces == "penalised"),
    }
    matern = {"kind": "matern", "range": np.exp(-2), "smoothness": 1.0, "variance": 1.0}
    return matern | {"varying": varying}


def misfit(truth, start, side, times, seed, comm):
    points = unit_square(side, times)
    is_last = points.time == times - 1
    data = xg.simulate(truth, points[~is_last], seed=seed, comm=comm)
    fit = xg.fit(data, start, mean="zero", comm=comm)
    loss = xg.compare(data, model=fit, truth=truth, targets=points[is_last], comm=comm).attrs
    return fit, {"converged": fit.converged, "mloe": loss["mloe"], "mmom": loss["mmom"]}


def stationary(departure, by, **size):
    truth = model(GAUSSIAN, lagrangian(GAUSSIAN["range"] ** 2, **{departure: by}))
    fit, row = misfit(truth, model(GAUSSIAN, gneiting(1.0)), **size)
    yield row | {"velocity variance": fit.estimates.estimate["time_range"] ** -2}


def nonstationary(truth, rho, surfaces, **size):
    field = varying_field(surfaces)
    moving = model(field, lagrangian(0.01, rho) | {"nodes": 7})
    still = model(field, gneiting(field["range"] / 0.1))  # it spreads as fast
    yield misfit(*((moving, still) if truth == "Lagrangian" else (still, moving)), **size)[1]


def draw(plain, varying):
    figure = Figure((11, 6), layout="constrained")
    panels = figure.subplots(3, 4, sharex="col")
    for column, departure in zip(panels.T, DEPARTURES, strict=False):
        own = plain[plain.departure == departure]
        for panel, name in zip(column, ["velocity variance", "mloe", "mmom"], strict=True):
            boxes(panel, own.groupby("by")[name])
        column[-1].set_xlabel(departure)
    for panel, name in zip(panels[1:, 3], ["mloe", "mmom"], strict=True):
        labels = "ρ = " + varying.rho.astype(str)
        boxes(panel, varying.groupby(labels.where(varying.truth == "Lagrangian", "Gneiting"))[name])
    for panel, label in zip(panels[:, 0], ["estimate of σ²", "MLOE", "MMOM"], strict=True):
        panel.set_ylabel(label)
    panels[0, 1].set_title("stationary: Gneiting's model, fitted to a Lagrangian field")
    panels[0, 3].set_axis_off()
    panels[1, 3].set_title("nonstationary:\neach fitted by the other")
    panels[2, 3].set_xlabel("the true model")
    panels[2, 3].tick_params("x", labelsize=8)
    return figure


def boxes(panel, groups):
    panel.boxplot([own for _, own in groups], sym=".", manage_ticks=False)
    panel.set_xticks(range(1, len(groups) + 1), list(groups.groups))


if __name__ == "__main__":
    flags = options(
        __doc__,
        side=10,
        times=10,
        seeds=[30, 8],  # for the stationary models, and for the others
        surfaces=("held", "fitted", "penalised"),
        full={"seeds": [100, 100], "surfaces": "fitted"},
    )
    size = {"side": flags.side, "times": flags.times, "seed": range(flags.seeds[0])}
    todo = [c for name, by in DEPARTURES.items() for c in cases(departure=name, by=by, **size)]
    plain = run(stationary, todo, flags.out / "misspecification")
    size |= {"seed": range(flags.seeds[-1]), "surfaces": flags.surfaces}
    todo = cases(truth="Lagrangian", rho=DEPARTURES["rho"], **size)
    todo += cases(truth="Gneiting", rho=0.0, **size)
    varying = run(nonstationary, todo, flags.out / "misspecification")

    summary = {"converged": "mean", "mloe": "median", "mmom": "median"}
    publish(
        flags.out / "misspecification.png",
        draw(plain, varying),
        plain.groupby(["departure", "by"]).agg(summary | {"velocity variance": "median"}),
        varying.groupby(["truth", "rho"]).agg(summary),
    )
