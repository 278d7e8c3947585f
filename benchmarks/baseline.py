"""A whole fit beside ExaGeoStat's recipe: a Bessel call per entry, dpotrf and BOBYQA.

The recipe is written here, for the 22-parameter model. It has the advantage of starting where
`exageo init` does, and stops as soon as it is within 0.1 of the maximum that `exageo fit` found.
"""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import combinations_with_replacement, product
from typing import Any

import nlopt
import numpy as np
import pandas as pd
from scipy.linalg import LinAlgError, cholesky, solve_triangular
from scipy.special import gamma, kv
from threadpoolctl import threadpool_info, threadpool_limits

import exageo_py as xg
from benchmarks.designs import paper_data
from exageo_py.arrays import Floats

SIDE, TIMES = 8, 5
MOST_EVALUATIONS = 6000
SPEED = 0.1  # makes the velocities of order 1


def to_vector(model: dict[str, Any]) -> Floats:
    field, motion = model["component"][0]["field"], model["component"][0]["motion"]
    positive = [field["range"], *field["smoothness"], *field["variance"], *model["nugget"]]
    root = np.linalg.cholesky(np.array(motion["velocity_cov"]) + 1e-12 * np.eye(4))
    flow = np.append(motion["velocity"], root[np.tril_indices(4)]) / SPEED
    return np.array([*np.log(positive), np.arctanh(field["correlation"][0][1]), *flow])


def covariance(vector: Floats, sites: Floats, pool: ThreadPoolExecutor) -> Floats:
    """The lower triangle of blocks, by variable and time."""
    range_, (smoothness, variance, nugget) = np.exp(vector[0]), np.exp(vector[1:7]).reshape(3, 2)
    velocity, root = SPEED * vector[8:12].reshape(2, 2), np.zeros((4, 4))
    root[np.tril_indices(4)] = SPEED * vector[12:]
    lags, m = sites[:, None] - sites, len(sites)
    matrix = np.zeros((2, TIMES, m, 2, TIMES, m))

    def fill(block: tuple[tuple[int, int], tuple[int, int]]) -> None:
        (j, t2), (i, t1) = block
        spread = t1 * root[2 * i : 2 * i + 2] - t2 * root[2 * j : 2 * j + 2]
        metric = range_**2 * np.eye(2) + spread @ spread.T
        whitened = (lags - velocity[i] * t1 + velocity[j] * t2) @ np.linalg.inv(cholesky(metric))
        r, nu = np.maximum(np.linalg.norm(whitened, axis=-1), 1e-12), smoothness[[i, j]].mean()
        size = np.sqrt(variance[i] * variance[j]) * (1 if i == j else np.tanh(vector[7]))
        size *= range_**2 / np.sqrt(np.linalg.det(metric)) * 2 ** (1 - nu) / gamma(nu)
        matrix[i, t1, :, j, t2] = size * r**nu * kv(nu, r)

    list(pool.map(fill, combinations_with_replacement(product(range(2), range(TIMES)), 2)))
    return matrix.reshape(2 * TIMES * m, -1) + np.diag(np.repeat(nugget, TIMES * m))


def loglik(vector: Floats, table: pd.DataFrame, pool: ThreadPoolExecutor) -> float:
    """ML with a linear mean."""
    places = table[["x", "y"]].to_numpy()
    try:
        factor = cholesky(covariance(vector, places[: SIDE**2], pool), lower=True)
    except LinAlgError:
        return -1e4
    design = np.kron(np.eye(2), np.column_stack([np.ones(len(places)), places]))
    whiten = partial(solve_triangular, factor, lower=True)
    squares = np.linalg.lstsq(whiten(design), whiten(np.append(table.a, table.b)))[1][0]
    return float(-(len(factor) * np.log(2 * np.pi) + squares) / 2 - np.log(np.diag(factor)).sum())


def main() -> None:
    table = paper_data(SIDE, seed=1)
    begun = time.perf_counter()
    fit = xg.fit(table, mean="linear", method="ml")
    ours = time.perf_counter() - begun
    start = to_vector(xg.init(table, mean="linear").to_dict())

    cores = max(each["num_threads"] for each in threadpool_info())
    # Idle BLAS threads would spin on the cores that the Bessel calls need.
    with ThreadPoolExecutor(cores) as pool, threadpool_limits(1):
        gap = loglik(to_vector(fit.model.to_dict()), table, pool) - fit.loglik
        assert abs(gap) < 1e-4, f"the two likelihoods differ by {gap}"
        optimiser = nlopt.opt(nlopt.LN_BOBYQA, len(start))
        optimiser.set_max_objective(lambda vector, _: loglik(vector, table, pool))
        optimiser.set_lower_bounds(start - np.where(np.isin(range(22), [1, 2]), 1.5, 15))
        optimiser.set_upper_bounds(start + np.where(np.isin(range(22), [1, 2]), 1.5, 15))
        optimiser.set_initial_step(0.2)
        optimiser.set_stopval(fit.loglik - 0.1)
        optimiser.set_maxeval(MOST_EVALUATIONS)
        begun = time.perf_counter()
        with suppress(nlopt.RoundoffLimited):
            optimiser.optimize(start)
        theirs = time.perf_counter() - begun

    print(f"fit, n = {fit.n}       seconds  log-likelihood  factorisations")
    rows = {
        "exageo-py": (ours, fit.loglik, fit.to_dict()["fit"]["factorizations"]),
        "kv and BOBYQA": (theirs, optimiser.last_optimum_value(), optimiser.get_numevals()),
    }
    for name, (seconds, height, factorisations) in rows.items():
        print(f"{name:16} {seconds:10.1f} {height:15.2f} {factorisations:15}")
    print(f"times faster     {theirs / ours:10.0f}")


if __name__ == "__main__":
    main()
