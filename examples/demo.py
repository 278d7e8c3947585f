"""Simulates two fields that drift opposite ways, fits them, and sets truth beside estimate."""

import numpy as np

import exageo_py as xg

FIELD = {
    "range": 0.23,
    "smoothness": [0.8, 1.5],
    "variance": [1.0, 1.0],
    "correlation": [[1.0, 0.6], [0.6, 1.0]],
}
MOTION = {
    "velocity": [[0.1, 0.1], [-0.2, -0.2]],
    "velocity_cov": (0.005 * np.eye(4)).tolist(),
}
NUGGET = [0.01, 0.01]

truth = {
    "variables": ["dust", "smoke"],
    "nugget": NUGGET,
    "component": [
        {"field": {"kind": "matern", **FIELD}, "motion": {"kind": "advection", **MOTION}}
    ],
}
fields = xg.simulate(truth, "x=0..1:0.08,y=0..1:0.08,time=0..4", seed=1)
data = xg.read(fields, variables=truth["variables"])
print(data.summary(), flush=True)
fit = xg.fit(data, "multi-advection", progress=True)

true_values = {
    name + "".join(f"[{i}]" for i in index): value
    for name, values in (FIELD | MOTION | {"nugget": NUGGET}).items()
    for index, value in np.ndenumerate(values)
}
table = fit.estimates
table.insert(0, "truth", table.index.map(true_values))
print(f"\n{table.to_string(float_format='{:.4f}'.format, na_rep='')}\n")
at_truth = xg.loglik(data, truth)
print(f"REML log-likelihood: {fit.loglik:.2f} at the estimates, {at_truth:.2f} at the truth")
