import numpy as np
import pytest
from scipy import signal, special

from usct_mpi.core.elements import point_field
from usct_mpi.core.grid import Grid
from usct_mpi.core.scan import distances
from usct_mpi.kernels.waves.green import Coupling, node_kernel
from usct_mpi.kernels.waves.scattering import Scattering

WAVENUMBER = 1300.0


def grid_and_mask(shape):
    grid = Grid((0.003, -0.01, 0.002)[: len(shape)], (1e-3, 0.8e-3, 0.9e-3)[: len(shape)], shape)
    mask = np.random.default_rng(0).random(shape) < 0.8
    mask[..., 1, :] = False
    return grid, mask


def noise(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)).astype(np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("shape", [(2, 1), (16, 32), (17, 27), (50, 7), (3, 10, 24), (1, 4, 5)])
def test_pruned_ffts_equal_a_plain_convolution(shape):
    grid, mask = grid_and_mask(shape)
    sources = noise(11, mask.sum())
    weights = np.pad(node_kernel(grid, WAVENUMBER), [(count - 1, 0) for count in shape], "reflect")
    for source, field in zip(sources, Scattering(grid, mask, WAVENUMBER).radiate(sources), strict=True):
        dense = np.zeros(shape, complex)
        dense[mask] = source
        expected = signal.fftconvolve(dense, weights, "valid")[mask]
        np.testing.assert_allclose(field, expected, atol=2e-6 * abs(expected).max())


def test_a_gaussian_source_radiates_its_closed_form():
    grid, width = Grid((-0.012, -0.015), (1e-3, 1e-3), (40, 56)), 1.8e-3
    radius = np.hypot(*grid.mesh()).ravel()
    source = np.exp(-0.5 * (radius / width) ** 2) / (2 * np.pi * width**2)
    field = Scattering(grid, np.ones(grid.shape, bool), WAVENUMBER).radiate(source[None].astype(np.complex64))
    far = radius > 7 * width
    exact = 0.25j * special.hankel1(0, WAVENUMBER * radius[far]) * np.exp(-0.5 * (WAVENUMBER * width) ** 2)
    np.testing.assert_allclose(field[0, far], exact, rtol=1e-4)


def test_each_source_meets_the_tolerance_whatever_shares_its_call():
    grid, mask = grid_and_mask((20, 31))
    scattering, potential = Scattering(grid, mask, WAVENUMBER), np.float32(0.2 * WAVENUMBER**2) * mask[mask]
    incident = noise(10, mask.sum()) * np.array([1e-4, 0, 1e4, *np.ones(7)], np.float32)[:, None]
    fields = scattering.solve(potential, incident, 1e-3)
    residual = fields - scattering.radiate(potential * fields) - incident
    assert (np.linalg.norm(residual, axis=1) <= 1.01e-3 * np.linalg.norm(incident, axis=1)).all()
    np.testing.assert_array_equal(scattering.solve(potential, incident[2:3], 1e-3), fields[2:3])
    np.testing.assert_array_equal(scattering.solve(potential, incident, 2e-3, guess=fields), fields)


@pytest.mark.parametrize("shape", [(60, 70), (12, 15, 20)])
@pytest.mark.parametrize("memory", [0, 1e5, 1e9])
def test_coupling_is_the_greens_function_however_much_of_it_is_kept(shape, memory):
    grid, mask = grid_and_mask(shape)
    elements = np.random.default_rng(2).uniform(-0.09, -0.02, (5, len(shape)))
    nodes = np.column_stack([np.broadcast_to(along, shape)[mask] for along in grid.mesh()])
    exact = point_field(len(shape), WAVENUMBER, distances(elements, nodes))
    coupling = Coupling(elements, grid, mask, WAVENUMBER, memory=memory)
    sources, strengths = noise(11, len(nodes)), noise(11, 5)
    np.testing.assert_array_equal(coupling.measure(sources[1:]), coupling.measure(sources)[1:])
    for found, expected in (
        (coupling.measure(sources), sources @ exact.T),
        (coupling.radiate(strengths), strengths @ exact),
    ):
        assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize("shape", [(9, 9), (9, 9, 9)])
def test_an_element_on_a_node_gets_a_finite_field(shape):
    grid, mask = Grid((0.0,) * len(shape), (1e-3,) * len(shape), shape), np.ones(shape, bool)
    row = Coupling(np.zeros((1, len(shape))), grid, mask, WAVENUMBER).rows()[0]
    assert abs(row[1]) < abs(row[0]) < 3 * abs(row[1])
