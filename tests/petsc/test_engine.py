import numpy as np
import pytest

import exageo_py as xg
from exageo_py.linalg.engines import open_engine
from exageo_py.linalg.matrix import SymmetricMatrix
from exageo_py.parallel.launch import find_team
from tests.likelihood.test_values import check_case
from tests.linalg.test_matrix import check_against_numpy, check_refusals, distributed
from tests.prediction.dense import anywhere, assert_kriged
from tests.samples import CASES, FURTHER_CASES, one_variable, scatter, simulate

pytestmark = pytest.mark.usefixtures("on_any_ranks")


def test_reference_values():
    for name in CASES:
        check_case(name, engine="petsc", block_size=7)
    case = FURTHER_CASES["deformation"]
    found = xg.loglik(case["data"], case["model"], mean="linear", engine="petsc")
    assert found == pytest.approx(case["expected"]["reml_linear_mean"], abs=1e-7)


@pytest.mark.parametrize(("size", "block"), [(1, 4), (5, 2), (37, 5), (130, None)])
def test_the_algebra_on_every_grid(size, block):
    team = find_team()
    for rows in (each for each in range(1, team.size + 1) if team.size % each == 0):
        with open_engine("petsc", team, block, (rows, team.size // rows)) as engine:
            assert engine.layout.grid == (rows, team.size // rows)
            check_against_numpy(engine, size)


def test_what_is_not_positive_definite_is_refused():
    with open_engine("petsc", find_team(), 4) as engine:
        check_refusals(engine)


def test_petsc_holds_the_entries_that_were_written():
    team, root = find_team(), np.random.default_rng(0).normal(size=(24, 24))
    with open_engine("petsc", team, 5) as engine:
        matrix = SymmetricMatrix(engine, 24)
        matrix.local[:] = root[np.ix_(matrix.rows, matrix.columns)]
        ones, sums = matrix._block.mat.createVecs()
        ones.set(1)
        matrix._block.mat.mult(ones, sums)
        np.testing.assert_allclose(np.concatenate(team.gather(sums.array)), root.sum(axis=1))
        np.testing.assert_allclose(
            distributed(engine, root + root.T).times(root[:, :2]), (root + root.T) @ root[:, :2]
        )


def test_fit_and_prediction():
    model = one_variable({"kind": "frozen", "velocity": [0.1, 0.05]})
    data, targets = simulate(model, scatter(30, 3)), anywhere(9)
    assert_kriged(xg.predict(data, model, targets, engine="petsc"), model, data, targets)
    ours, theirs = (xg.fit(data, model, engine=name).to_dict() for name in ("petsc", "lapack"))
    assert ours["fit"]["engine"] == "petsc"
    assert ours["fit"]["loglik"] == pytest.approx(theirs["fit"]["loglik"], abs=1e-6)
