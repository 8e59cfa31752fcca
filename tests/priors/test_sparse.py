import numpy as np
import pytest
from scipy.signal import convolve2d, correlate2d

from usct_mpi import InputError
from usct_mpi.core.dictionary import Dictionary, resampling
from usct_mpi.core.domain import Domain
from usct_mpi.core.grid import Grid
from usct_mpi.parallel.world import ALONE
from usct_mpi.priors.sparse.coding import SparseCode
from usct_mpi.priors.sparse.convolution import Convolution, padded_shape
from usct_mpi.priors.sparse.learning import Learner, tile_side
from usct_mpi.priors.sparse.synthesis import Synthesis


@pytest.fixture
def random():
    return np.random.default_rng(3)


def unit(atoms):
    return atoms / np.linalg.norm(atoms, axis=(1, 2), keepdims=True)


def domain(*spacing, size=(0.04, 0.03, 0.004)):
    grid = Grid.covering(np.zeros(len(spacing)), size[: len(spacing)], spacing)
    x, y, *_ = grid.mesh()
    return Domain(grid, np.broadcast_to((x > 0.0059) & (y < 0.0241), grid.shape), 0.04, 0.002)


def test_the_fft_convolves_each_atom_with_its_coefficients(random):
    atoms, coefficients = random.normal(size=(3, 4, 5)), np.zeros((3, 12, 15))
    coefficients[:, :9, :11] = random.normal(size=(3, 9, 11))
    direct = sum(map(convolve2d, coefficients[:, :9, :11], atoms))
    np.testing.assert_allclose(Convolution(atoms, (12, 15)).apply(coefficients), direct, atol=1e-4)


@pytest.mark.parametrize("spacing", [(1e-3, 1e-3), (0.4e-3, 0.7e-3), (1.5e-3, 1e-3, 2e-3)])
def test_synthesis_passes_the_dot_product_test(random, spacing):
    space = domain(*spacing)
    phi = Synthesis(Dictionary(random.normal(size=(4, 6, 8)), 1e-3), slice(1, 4), space)
    a, image = random.normal(size=phi.shape), random.normal(size=space.grid.shape)
    assert np.vdot(phi.apply(a), image) == pytest.approx(np.vdot(a, phi.apply_transpose(image)), rel=1e-4)


@pytest.mark.parametrize("step", [0.5e-3, 1e-3, 2e-3])
def test_an_atom_keeps_its_size_and_its_norm_on_any_grid(step):
    axis = np.arange(24) - 11.5
    atom = np.exp(-(axis**2) / (2 * 3.0**2) - axis[:, None] ** 2 / (2 * 2.0**2))
    space = domain(step, step)
    phi = Synthesis(Dictionary(atom[None], 1e-3), slice(1), space)
    a = np.zeros(phi.shape)
    a[0, 0, 0, round(0.004 / phi.spacing)] = 1
    image = phi.apply(a)
    widths = [
        np.cov(np.broadcast_to(along, image.shape).ravel(), aweights=image.ravel() ** 2, ddof=0)
        for along in space.grid.mesh()
    ]
    np.testing.assert_allclose(np.sqrt(2 * np.array(widths)), [3e-3, 2e-3], rtol=0.04)
    assert np.linalg.norm(image) * step == pytest.approx(phi.spacing, rel=0.02)


def test_a_grid_too_coarse_for_the_atoms_is_refused(random):
    with pytest.raises(InputError, match="too coarse"):
        Synthesis(Dictionary(random.normal(size=(2, 8, 8)), 1e-4), slice(2), domain(1e-3, 1e-3))


def test_resampling_keeps_slow_waves_and_drops_those_that_would_alias():
    matrix, fine, coarse = resampling(120, 1.0, 3.0), np.arange(120) - 59.5, 3 * (np.arange(40) - 19.5)
    np.testing.assert_allclose((matrix @ np.sin(0.2 * fine))[3:-3], np.sin(0.2 * coarse)[3:-3], atol=0.02)
    assert np.abs(matrix @ np.sin(1.9 * fine))[3:-3].max() < 0.02


def test_a_code_meets_the_optimality_conditions_of_the_lasso(random):
    atoms, image, weight = unit(random.normal(size=(3, 4, 4))), random.normal(size=(14, 17)), 0.8
    phi = Convolution(atoms, padded_shape(image.shape, (4, 4)))
    code = SparseCode(image, phi, weight, 0.3)
    code.improve(phi, 1500)
    a, pull = code.coefficients, phi.apply_transpose(image - code.approximation(phi))
    assert 0 < np.count_nonzero(a) < image.size
    np.testing.assert_allclose(pull[a != 0], weight * np.sign(a[a != 0]), atol=2e-3)
    assert np.abs(pull).max() < weight + 2e-3


def test_learning_finds_the_atoms_that_made_the_tiles(random):
    planted = np.zeros((2, 5, 5))
    planted[0, 2] = planted[0, :3, 4] = 1
    planted[1] = np.eye(5) - np.eye(5, k=2)
    planted, side = unit(planted), tile_side(8)
    spikes = 5 * (random.random((12, 2, side, side)) < 0.01) * random.normal(size=(12, 2, side, side))
    tiles = [sum(convolve2d(a, atom, "same") for a, atom in zip(own, planted, strict=True)) for own in spikes]
    learner = Learner(tiles, 4, 8, 0.4, ALONE)
    energies = [learner.step() for _ in range(60)]
    assert energies[-1] < 0.7 * energies[3]
    for atom in planted:
        assert max(np.abs(correlate2d(found, atom)).max() for found in learner.atoms) > 0.97
