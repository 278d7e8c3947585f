"""Draws docs/images/flow.png: a moving field, and its forecast from scattered stations.

python examples/readme_picture.py
"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import exageo_py as xg

FIELD = {"kind": "matern", "range": 9.0, "smoothness": 2.0, "variance": 1.0}
MOTION = {"kind": "advection", "velocity": [12.0, 5.0], "velocity_cov": [[1.5, 0], [0, 1.5]]}
TRUTH = {"variables": ["q"], "nugget": 0.001, "component": [{"field": FIELD, "motion": MOTION}]}
SIDE, HOURS, STATIONS, WIDTH = 40, 4, 150, 100.0

axis = np.linspace(0, WIDTH, SIDE)
everywhere = pd.MultiIndex.from_product([range(HOURS), axis, axis], names=["time", "y", "x"])
field = xg.simulate(TRUTH, everywhere.to_frame(index=False), seed=4).drop(columns="replicate")
is_station = np.random.default_rng(0).permutation(SIDE**2) < STATIONS
seen = field[np.tile(is_station, HOURS) & (field.time < HOURS - 1)]
last = field[field.time == HOURS - 1]

fit = xg.fit(seen, "advection")
forecast = fit.predict(last[["x", "y", "time"]])
velocity = np.array(fit.model.to_dict()["component"][0]["motion"]["velocity"])

figure = Figure((11, 2.75), layout="constrained")
panels = figure.subplots(1, HOURS + 1)
colours = {"cmap": "RdYlBu_r", "vmin": -2.3, "vmax": 2.3}
square = {"origin": "lower", "extent": (0, WIDTH, 0, WIDTH), "interpolation": "bicubic"}
for (hour, frame), panel in zip(seen.groupby("time"), panels, strict=False):
    hidden = field.q[field.time == hour].to_numpy().reshape(SIDE, SIDE)
    panel.imshow(hidden, alpha=0.3, **colours, **square)
    panel.scatter(frame.x, frame.y, 26, frame.q, edgecolors="#333", linewidths=0.4, **colours)
    panel.set_title(f"stations, hour {hour:.0f}")
for panel, frame, title in zip(panels[-2:], (forecast, last), ("forecast", "truth"), strict=True):
    panel.imshow(frame.q.to_numpy().reshape(SIDE, SIDE), **colours, **square)
    panel.set_title(f"{title}, hour {HOURS - 1}")
panels[-2].set_xlabel("fitted velocity ({:.1f}, {:.1f})".format(*velocity))
panels[-1].set_xlabel("true velocity ({:.1f}, {:.1f})".format(*MOTION["velocity"]))
panels[-2].arrow(6, 6, *velocity, width=0.7, head_width=3.5, color="k", length_includes_head=True)
for panel in panels:
    panel.set(xticks=[], yticks=[], xlim=(0, WIDTH), ylim=(0, WIDTH))

target = Path(__file__).parents[1] / "docs" / "images" / "flow.png"
figure.savefig(target, dpi=130, bbox_inches="tight")
Image.open(target).convert("RGB").quantize(256, kmeans=5).save(target, optimize=True)
