import numpy as np
import pytest

from usct_mpi.core.grid import Grid
from usct_mpi.core.scan import distances
from usct_mpi.kernels.eikonal import TimeFields
from usct_mpi.kernels.rays import Workspace, cells_touching, trace_rays

GRIDS = {
    2: Grid((0.01, -0.07), (0.8e-3, 1e-3), (61, 93)),
    3: Grid((0.01, -0.07, 0.2), (1.6e-3, 2e-3, 1.8e-3), (23, 31, 47)),
}


def lens(grid):
    squares = sum(
        (x - (axis[0] + 0.45 * np.ptp(axis))) ** 2 for x, axis in zip(grid.mesh(), grid.axes, strict=True)
    )
    return 1 + 0.05 * np.exp(-squares / 0.012**2)


def scattered(grid, count, seed):
    spans = np.array([np.ptp(axis) for axis in grid.axes])
    return grid.origin + spans * np.random.default_rng(seed).uniform(0.03, 0.97, (count, grid.ndim))


def traced(grid, slowness, sources, receivers, kept=None):
    fields = TimeFields(grid)
    fields.set_medium(slowness, 1.0)
    fields.solve(sources)
    kept = np.ones(grid.shape, bool) if kept is None else kept
    return trace_rays(fields, [receivers] * len(sources), kept), fields.at(receivers).ravel()


def integrals(rays, image):
    return rays.integrate(Workspace(image.shape).readable(image))


@pytest.mark.parametrize("ndim", [2, 3])
def test_rays_in_water_are_straight_along_axes_diagonals_and_edges(ndim):
    grid = Grid((0.0,) * ndim, (1e-3,) * ndim, (21,) * ndim)
    points = np.array(list(np.ndindex((3,) * ndim)), float) * 0.01
    sources = points[[0, 1, 2, 4, 5, 8, -5, len(points) // 2]]
    rays, _ = traced(grid, np.ones(grid.shape), sources, points)
    assert np.abs(rays.lengths - distances(sources, points).ravel()).max() < 2e-5
    x_of_middles = (sources[:, None, 0] + points[:, 0]).ravel() / 2
    ramp = np.broadcast_to(grid.mesh()[0], grid.shape)
    assert np.abs(integrals(rays, ramp) - x_of_middles * rays.lengths).max() < 0.03 * 0.02**2


@pytest.mark.parametrize("ndim", [2, 3])
def test_slowness_along_the_rays_adds_up_to_the_times(ndim):
    grid = GRIDS[ndim]
    rays, times = traced(grid, lens(grid), scattered(grid, 5, 0), scattered(grid, 37, 1))
    assert np.abs(integrals(rays, lens(grid)) - times).max() < 0.05 * min(grid.spacing)


@pytest.mark.parametrize("ndim", [2, 3])
def test_rows_are_the_derivative_of_the_times(ndim):
    grid = GRIDS[ndim]
    sources, receivers = scattered(grid, 5, 0), scattered(grid, 37, 1)
    change = 0.004 * np.broadcast_to(np.sin(150 * grid.mesh()[0]) * np.cos(110 * grid.mesh()[1]), grid.shape)
    rays, _ = traced(grid, lens(grid), sources, receivers)
    ahead, behind = (traced(grid, lens(grid) + sign * change, sources, receivers)[1] for sign in (1, -1))
    derivative = (ahead - behind) / 2
    assert np.linalg.norm(integrals(rays, change) - derivative) < 0.06 * np.linalg.norm(derivative)


@pytest.mark.parametrize("ndim", [2, 3])
def test_products_are_adjoint(ndim):
    grid, random = GRIDS[ndim], np.random.default_rng(2)
    rays, _ = traced(grid, lens(grid), scattered(grid, 5, 0), scattered(grid, 37, 1))
    image, values = random.normal(size=grid.shape), random.uniform(0.5, 2, len(rays.steps))
    (spread, fused), space = np.zeros((2, *grid.shape)), Workspace(grid.shape)
    with space.adding_to(spread) as sums:
        rays.spread(values, sums)
    assert np.vdot(spread, image) == pytest.approx(values @ integrals(rays, image), 1e-4)
    with space.adding_to(fused) as sums:
        rays.integrate_and_spread(space.readable(image), values, sums)
    assert np.vdot(fused, image) == pytest.approx(values @ integrals(rays, image) ** 2, 1e-4)


def test_rays_end_and_stay_on_the_grid_in_a_wild_medium():
    grid = GRIDS[2]
    slowness = np.random.default_rng(3).choice([0.3, 1.0, 4.0], grid.shape)
    sources, receivers = scattered(grid, 16, 4), scattered(grid, 50, 5)
    rays, _ = traced(grid, slowness, sources, receivers)
    assert rays.cells.max() < grid.size - grid.shape[1] - 1
    assert (rays.lengths > 0.99 * distances(sources, receivers).ravel()).all()
    assert np.isfinite(rays.lengths).all()


def test_dropping_samples_outside_a_region_changes_nothing_inside():
    grid = GRIDS[2]
    region = lens(grid) > 1.01
    pair = scattered(grid, 5, 0), scattered(grid, 37, 1)
    whole, _ = traced(grid, lens(grid), *pair)
    cut, _ = traced(grid, lens(grid), *pair, kept=cells_touching(region))
    image = np.random.default_rng(6).normal(size=grid.shape) * region
    assert len(cut.cells) < len(whole.cells) / 2
    np.testing.assert_allclose(integrals(cut, image), integrals(whole, image), atol=1e-8)
