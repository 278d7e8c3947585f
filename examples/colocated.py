"""The correlation of two variables at one place and two times, under multiple advections.

This is Figure 2 of Salvaña, Lenzi and Genton (2022).
"""

import pandas as pd
from harness import cases, options, publish, run, two_advections
from matplotlib.figure import Figure

import exageo_py as xg

TIMES = range(-5, 6)


def correlations(eastward, coupling, comm):
    """With unit variances, the prediction from a lone value is that value times the correlation.

    Replicates are independent, so each holds one such value.
    """
    model = two_advections([[0.1, 0.1], [eastward, 0.1]], rho=0.5, coupling=coupling)
    lone = pd.DataFrame(cases(variable=["a", "b"], time=TIMES, x=0.0, y=0.0))
    lone = lone.assign(replicate=lone.index, value=1.0 + lone.index)
    given = lone[lone.variable == "b"]
    targets = pd.DataFrame(cases(replicate=list(given.replicate), time=TIMES, x=0.0, y=0.0))
    found = xg.predict(lone, model, targets, mean="zero", comm=comm)
    for target, value in zip(targets.itertuples(), found.a, strict=True):
        source = given.loc[target.replicate]
        yield {"t1": target.time, "t2": int(source.time), "correlation": value / source.value}


def draw(rows):
    figure = Figure((8, 7), layout="constrained")
    panels = figure.subplots(3, 3, sharex=True, sharey=True)
    scenarios = rows.groupby(["eastward", "coupling"], sort=False)
    for panel, ((eastward, coupling), own) in zip(panels.flat, scenarios, strict=True):
        heat = own.pivot(index="t2", columns="t1", values="correlation")
        mesh = panel.pcolormesh(TIMES, TIMES, heat, vmin=0, vmax=0.5)
        panel.set_title(f"E V₂ = ({eastward}, 0.1), corr {coupling:g}", fontsize=10)
        panel.set(xlabel="t₁", ylabel="t₂")
        panel.label_outer()
    figure.colorbar(mesh, ax=panels, label="correlation of Z₁(s, t₁) and Z₂(s, t₂)", shrink=0.6)
    return figure


if __name__ == "__main__":
    flags = options(__doc__, full={})
    todo = cases(eastward=[0.1, 0.2, 0.3], coupling=[0.9, 0.0, -0.9])
    rows = run(correlations, todo, flags.out / "colocated")
    together = rows.query("t1 == t2 >= 0").set_index(["eastward", "coupling", "t1"])
    publish(flags.out / "colocated.png", draw(rows), together.correlation.unstack())
