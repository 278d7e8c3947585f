import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, sqrtm

import exageo_py as xg
from tests import reference
from tests.prediction.dense import in_replicates
from tests.samples import cross_model, grid, one_variable, random_problem, scatter, stack


def with_noise(columns, names="ab"):
    random = np.random.default_rng(0)
    return columns | {name: random.normal(size=len(columns["time"])) for name in names}


def by_numpy(model, *replicates):
    of_c, of_k = [], []
    for columns in replicates:
        data = stack(columns, model["variables"])
        c = reference.covariance(model, *data[:3])
        own = (c[np.ix_(*[data.variable == i] * 2)] for i in np.unique(data.variable))
        root = np.linalg.inv(block_diag(*map(sqrtm, own)))
        of_c += list(np.linalg.eigvalsh(c))
        of_k += list(np.linalg.eigvalsh(root @ c @ root))
    return {
        "valid": min(of_c) > 0,
        "smallest_eigenvalue": min(of_c),
        "largest_eigenvalue": max(of_c),
        "condition_number": max(of_c) / min(of_c) if min(of_c) > 0 else None,
        "smallest_eigenvalue_k": min(of_k),
        "n": len(of_c),
    }


def assert_close(found, expected):
    assert found.keys() == expected.keys()
    for key, value in expected.items():
        assert found[key] == (pytest.approx(value, rel=1e-7) if isinstance(value, float) else value)


@pytest.mark.usefixtures("on_any_ranks")
@pytest.mark.parametrize(("cross", "valid"), [((0.1, 0.05), True), ((-0.3, 0.2), False)])
def test_eigenvalues_are_numpys(cross, valid):
    model, data = cross_model(cross), with_noise(grid(4, 4))
    found = xg.check(data, model, block_size=16)
    assert found["valid"] is valid
    assert (found["smallest_eigenvalue"] > 0) is valid is (found["smallest_eigenvalue_k"] > 0)
    assert_close(found, by_numpy(model, data))


@pytest.mark.mpi
def test_on_the_petsc_engine():
    model, data = cross_model((-0.3, 0.2)), with_noise(scatter(7, 3))
    assert_close(xg.check(data, model, engine="petsc"), by_numpy(model, data))


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_random_models(seed):
    model, columns = random_problem(seed)
    assert_close(xg.check(columns, model), by_numpy(model, columns))


def test_replicates_are_blocks():
    model, parts = cross_model(), [with_noise(scatter(sites, 3, sites)) for sites in (2, 9, 9)]
    assert_close(xg.check(in_replicates(*parts), model), by_numpy(model, *parts))


def test_a_crowd_of_eigenvalues_at_the_nugget():
    model = one_variable({"kind": "independent"}, nugget=1e-4, kind="gaussian", range=0.5)
    del model["component"][0]["field"]["smoothness"]
    data = with_noise(scatter(200, 1), "a")
    assert_close(xg.check(data, model), by_numpy(model, data))


def test_a_singular_model_is_an_answer():
    model = one_variable({"kind": "frozen", "velocity": [0.25, 0]}, nugget=None)
    found = xg.check(with_noise(grid(5, 3), "a"), model)
    assert found["valid"] is False
    assert found["smallest_eigenvalue"] == pytest.approx(0, abs=1e-11)
    assert found["condition_number"] is found["smallest_eigenvalue_k"] is None
