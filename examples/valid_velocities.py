"""Maps the cross-velocities for which a cross-advection is a valid model. Needs `make petsc`.

Two variables each ride their own wind, and their cross-covariance rides a third. No formula says
which third winds are allowed, so each is tried: the model is valid on the points where the smallest
eigenvalue of K is positive.
"""

import numpy as np
from harness import cases, options, publish, run, unit_square
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

import exageo_py as xg

OWN = [0.12, 0.05], [0.04, -0.03]
REACH = 0.3  # of the map, about the mean of the two


def model(cross, correlation):
    field = {
        "kind": "matern",
        "range": 0.23,
        "smoothness": 0.5,
        "variance": [1, 1],
        "correlation": [[1, correlation], [correlation, 1]],
    }
    motion = {
        "kind": "cross-advection",
        "velocity": [[OWN[0], cross], [cross, OWN[1]]],
        "velocity_cov": np.tile(0.01 * np.eye(2), (2, 2, 1, 1)).tolist(),
    }
    return {"variables": ["a", "b"], "component": [{"field": field, "motion": motion}]}


def offsets(steps):
    return np.linspace(-REACH, REACH, steps)


def check_a_row(correlation, row, steps, side, comm):
    points = unit_square(side, 5).assign(a=lambda at: at.x, b=lambda at: at.y)  # any values do
    for east in offsets(steps):
        cross = (np.mean(OWN, axis=0) + np.array([east, offsets(steps)[row]])).tolist()
        found = xg.check(points, model(cross, correlation), comm=comm)
        yield {"east": cross[0], "north": cross[1], "eigenvalue": found["smallest_eigenvalue_k"]}


def draw(table):
    groups = table.groupby("correlation")
    figure = Figure((1 + 3.2 * len(groups), 3.4), layout="constrained")
    panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    colours = CenteredNorm(halfrange=table.eigenvalue.max())
    for panel, (correlation, rows) in zip(panels, groups, strict=True):
        values = rows.pivot(index="north", columns="east", values="eigenvalue")
        surface = values.columns, values.index, values
        image = panel.pcolormesh(*surface, cmap="RdBu", norm=colours)
        panel.contour(*surface, [0], colors="black")
        panel.plot(*np.transpose(OWN), "k+")
        panel.set(title=f"correlation {correlation}", xlabel="cross-velocity, x", aspect=1)
    panels[0].set_ylabel("cross-velocity, y")
    figure.colorbar(image, ax=panels, extend="min", label="smallest eigenvalue of K")
    return figure


def main():
    args = options(
        __doc__, full={"side": 12, "steps": 31}, side=6, steps=15, correlation=[0.1, 0.3]
    )
    every = cases(
        correlation=args.correlation, row=range(args.steps), steps=args.steps, side=args.side
    )
    table = run(check_a_row, every, args.out / "valid_velocities")
    shares = table.assign(valid=table.eigenvalue > 0).groupby("correlation")[["valid"]].mean()
    publish(args.out / "valid_velocities.png", draw(table), shares)


if __name__ == "__main__":
    main()
