import numpy as np
import pytest
import pywt

from usct_mpi import InputError
from usct_mpi.core.domain import Domain
from usct_mpi.core.grid import Grid
from usct_mpi.core.settings import Settings
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import ALONE
from usct_mpi.priors.wavelet import Wavelet, WaveletBasis


def prior_on(*spacing, name="db2"):
    grid = Grid.covering(np.zeros(len(spacing)), (0.064, 0.048, 0.016)[: len(spacing)], spacing)
    domain = Domain(grid, np.ones(grid.shape, bool), 0.064, 0.002)
    return Wavelet(Layout(grid.shape, ALONE), domain, name, 1e-3)


@pytest.mark.parametrize("name", ["haar", "db2", "db5", "sym8"])
@pytest.mark.parametrize("shape", [(32, 16), (37, 50), (5, 11, 14)])
def test_the_transform_is_a_tight_frame_on_any_grid(name, shape):
    random, basis = np.random.default_rng(0), WaveletBasis(Layout(shape, ALONE), name, 3)
    image = random.normal(size=(2, *shape))
    coefficients = basis.analyse(image)
    other = [random.normal(size=level.shape) for level in coefficients]
    np.testing.assert_allclose(basis.synthesise(coefficients), image, atol=1e-9)
    assert sum(map(np.vdot, coefficients, other)) == pytest.approx(np.vdot(image, basis.synthesise(other)))


def test_the_coefficients_are_those_of_pywavelets():
    image = np.random.default_rng(0).normal(size=(32, 48))
    expected, _ = pywt.coeffs_to_array(pywt.wavedecn(image, "db2", "periodization", 3))
    found = np.zeros_like(image)
    for level in WaveletBasis(Layout(image.shape, ALONE), "db2", 3).analyse(image):
        found[tuple(map(slice, level.shape))] += level
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("spacing", [(1e-3, 1.3e-3), (2e-3, 2e-3, 3e-3)])
def test_the_gradient_passes_the_taylor_test(spacing):
    prior = prior_on(*spacing)
    x, direction = np.random.default_rng(1).normal(0, 0.01, (2, *prior.domain.grid.shape))
    slope, steps = np.vdot(prior.at(x).gradient(), direction), np.array([1e-2, 1e-3, 1e-4])
    left = [abs(prior.at(x + t * direction).value - prior.at(x).value - t * slope) for t in steps]
    assert np.polyfit(np.log(steps), np.log(left), 1)[0] == pytest.approx(2, abs=0.05)


def test_a_weight_keeps_its_meaning_on_any_grid():
    values = []
    for step in (1e-3, 0.7e-3, 0.25e-3):
        prior = prior_on(step, step)
        x, y = prior.domain.grid.mesh()
        values.append(prior.at(0.03 * np.exp(-((x - 0.03) ** 2 + (y - 0.02) ** 2) / 0.008**2)).value)
    assert max(values) < 1.25 * min(values)


@pytest.mark.parametrize("name", ["bior2.2", "morl", "db99", 2])
def test_only_orthogonal_wavelets_are_accepted(name):
    with pytest.raises(InputError, match="no orthogonal wavelet; use haar, db1"):
        Settings.checked({"wavelet": name})
