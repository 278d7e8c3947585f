import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammaln, kv

from exageo_py.kernels import _tiles, tables
from tests.reference import matern

# From 0, through r² at the edge of the doubles, to where the Matérn underflows.
DISTANCES = np.concatenate([[0], np.logspace(-150, 3, 1500), np.linspace(0.01, 60, 1500)])
INSTRUCTION_SETS = _tiles.instruction_sets()


def span(x):
    return _tiles.Span(x[:, None].copy(), np.zeros(len(x)), np.arange(len(x)))


def kernel(instruction_set, smoothness, *both_tables):
    numbers = np.array([1, smoothness, 0, 1.0])
    return _tiles.Kernel(instruction_set, "independent", 1, numbers, *both_tables)


def look_up(kernel, r):
    tile = np.zeros((len(r), 1), order="F")
    kernel.add(span(r), span(np.zeros(1)), tile)
    return tile[:, 0]


@pytest.mark.parametrize("instruction_set", INSTRUCTION_SETS)
@pytest.mark.parametrize("smoothness", [0.05, 0.11, 0.5, 0.77, 1, 1.0001, 1.5, 2, 3.3, 9.1, 20])
def test_matern_agrees_with_scipy(instruction_set, smoothness):
    found = look_up(kernel(instruction_set, smoothness, tables.matern_table(smoothness)), DISTANCES)
    # The reference goes through logarithms, and itself loses digits where r^ν is tiny.
    r = DISTANCES[(DISTANCES > 0) & (DISTANCES**smoothness > 1e-250)]
    expected = np.ones(len(DISTANCES))
    scale = 2 ** (1 - smoothness) / np.exp(gammaln(smoothness))
    expected[np.isin(DISTANCES, r)] = scale * r**smoothness * kv(smoothness, r)
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-13)
    assert found[0] == 1
    assert found[1500] == 0
    assert np.all((found == 0) | (found > 1e-100)), "subnormal products would slow the factor"


@given(st.floats(np.log(0.05), np.log(60)).map(np.exp))
def test_any_smoothness(smoothness):
    r = np.geomspace(1e-3, 200, 300)
    found = look_up(kernel(INSTRUCTION_SETS[0], smoothness, tables.matern_table(smoothness)), r)
    np.testing.assert_allclose(found, matern(r, smoothness), rtol=0, atol=3e-13)


def test_half_integers_have_closed_forms():
    r = DISTANCES
    for smoothness, expected in [(0.5, np.exp(-r)), (2.5, (1 + r + r**2 / 3) * np.exp(-r))]:
        found = look_up(kernel("portable", smoothness, tables.matern_table(smoothness)), r)
        np.testing.assert_allclose(found, expected, rtol=0, atol=3e-15)


def test_gaussian():
    found = look_up(kernel(INSTRUCTION_SETS[0], 1, tables.gaussian_table()), DISTANCES)
    np.testing.assert_allclose(found, np.exp(-(DISTANCES**2) / 2), rtol=0, atol=3e-15)


@pytest.mark.parametrize("instruction_set", INSTRUCTION_SETS)
@pytest.mark.parametrize("nu", [0.05, 0.4, 1, 2.7, 20])
def test_derivatives(instruction_set, nu):
    r = np.geomspace(1e-12, 40, 400)
    loops = kernel(instruction_set, nu, tables.matern_table(nu), tables.matern_smoothness_table(nu))
    products = loops.multiply(span(r), span(np.zeros(1)), np.ones(1))
    step = 1e-4 * nu
    by_smoothness = (matern(r, nu + step) - matern(r, nu - step)) / (2 * step)
    by_shift = 2 ** (1 - nu) / np.exp(gammaln(nu)) * r**nu * kv(nu - 1, r)
    np.testing.assert_allclose(products[:, 1], by_smoothness, rtol=1e-6, atol=1e-8)
    np.testing.assert_allclose(products[:, 2], by_shift, rtol=1e-8, atol=1e-12)
