"""The matrix operations that prediction and validation add, with junk above the diagonal."""

import numpy as np
import pytest

from exageo_py.linalg.engines import open_engine
from exageo_py.parallel.team import Team
from tests.linalg.test_matrix import distributed


def check_against_numpy(engine, size):
    random = np.random.default_rng(size)
    root, wide = random.normal(size=(size, size + 3)), random.normal(size=(size, 23))
    whole = root @ root.T / size + np.eye(size)
    factor, matrix = np.linalg.cholesky(whole), distributed(engine, whole)

    members = np.sort(random.permutation(size)[: size - size // 10])
    part = matrix.submatrix(members)
    part.factor()
    expected = np.diag(np.linalg.inv(whole[np.ix_(members, members)]))
    np.testing.assert_allclose(part.inverse_diagonal(), expected, atol=1e-12)

    matrix.factor()
    np.testing.assert_allclose(matrix.times_factor(wide), factor @ wide, atol=1e-12)
    for transposed, triangle in ((False, factor), (True, factor.T)):
        block = engine.allocate(*wide.shape)
        mine = np.ix_(block.rows, block.columns)
        block.local[:] = wide[mine]
        matrix.solve_in_place(block, 23, transposed=transposed)
        np.testing.assert_allclose(block.local, np.linalg.solve(triangle, wide)[mine], atol=1e-12)
        matrix.times_factor_in_place(block, 23, transposed=transposed)
        np.testing.assert_allclose(block.local, wide[mine], atol=1e-12)


@pytest.mark.parametrize("size", [1, 96, 97, 400])
def test_lapack(size):
    with open_engine("lapack", Team(threads=2)) as engine:
        check_against_numpy(engine, size)


@pytest.mark.mpi
@pytest.mark.parametrize(("size", "block"), [(1, 4), (37, 5), (301, 70)])
def test_scalapack_on_every_grid(comm, size, block):
    for rows in (each for each in range(1, comm.size + 1) if comm.size % each == 0):
        with open_engine("scalapack", Team(comm), block, (rows, comm.size // rows)) as engine:
            check_against_numpy(engine, size)
