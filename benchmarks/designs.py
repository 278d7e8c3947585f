"""The simulation design of Salvaña, Lenzi and Genton (2022), with a small nugget."""

from typing import Any

import numpy as np
import pandas as pd

import exageo_py as xg


def paper_model(smoothness: tuple[float, float] = (0.6, 1.3)) -> dict[str, Any]:
    """The paper's smoothness is (0.5, 1.5), which has closed forms that a benchmark must avoid."""
    field = {
        "kind": "matern",
        "range": 0.23,
        "smoothness": list(smoothness),
        "variance": [1, 1],
        "correlation": [[1, 0.6], [0.6, 1]],
    }
    motion = {
        "kind": "advection",
        "velocity": [[0.1, 0.1], [-0.2, -0.2]],
        "velocity_cov": (0.00529 * np.eye(4)).tolist(),
    }
    component = {"field": field, "motion": motion}
    return {"variables": ["a", "b"], "nugget": [0.01, 0.01], "component": [component]}


def grid(columns: int, rows: int, times: int = 5) -> pd.DataFrame:
    axes = {"time": range(times), "y": np.linspace(0, 1, rows), "x": np.linspace(0, 1, columns)}
    return pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)


def paper_data(side: int, seed: int, model: dict[str, Any] | None = None) -> pd.DataFrame:
    """A side of 23 gives n = 5,290."""
    table = pd.DataFrame(xg.simulate(model or paper_model(), grid(side, side), seed=seed))
    for name in ("a", "b"):
        table[name] += 0.5 * (1 + table.x + table.y)
    return table.drop(columns="replicate")
