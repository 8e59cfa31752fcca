import numpy as np
import pytest

from usct_mpi.core.arrays import ring
from usct_mpi.core.grid import Grid
from usct_mpi.core.scan import distances
from usct_mpi.kernels import eikonal
from usct_mpi.kernels.eikonal import TimeFields, first_arrivals

# Off-centre, non-square and unequally spaced, so that swapped axes fail.
GRIDS = {
    2: Grid((0.013, -0.071), (0.9e-3, 1.2e-3), (71, 113)),
    3: Grid((0.013, -0.071, 0.2), (1.8e-3, 2.4e-3, 2e-3), (25, 36, 57)),
}
SLOPE = np.array([900.0, -1500.0, 700.0])


def box(grid):
    return np.array([axis[0] for axis in grid.axes]), np.array([axis[-1] for axis in grid.axes])


def points_in(grid, count, seed, margin=0.0):
    low, high = box(grid)
    return low + (high - low) * np.random.default_rng(seed).uniform(margin, 1 - margin, (count, grid.ndim))


def sloped_speed(grid, coordinates):
    return 1500 + sum(g * (x - start) for g, x, start in zip(SLOPE, coordinates, grid.origin, strict=False))


def sloped_times(grid, sources, receivers):
    """Rays in a constant gradient of speed are arcs of circles."""
    g = np.linalg.norm(SLOPE[: grid.ndim])
    speeds = np.outer(sloped_speed(grid, sources.T), sloped_speed(grid, receivers.T))
    return np.arccosh(1 + (g * distances(sources, receivers)) ** 2 / (2 * speeds)) / g


def sloped_error(grid, solver="sweep"):
    sources, receivers = points_in(grid, 5, 1, 0.1), points_in(grid, 60, 2, 0.1)
    times = first_arrivals(grid, 1 / sloped_speed(grid, grid.mesh()), sources, receivers, solver)
    return np.sqrt(np.mean((times - sloped_times(grid, sources, receivers)) ** 2))


@pytest.mark.parametrize("ndim", [2, 3])
def test_water_is_exact_wherever_the_elements_sit(ndim, monkeypatch):
    monkeypatch.setattr(eikonal, "TOLERANCE", 1e-5)
    grid = GRIDS[ndim]
    (low, high), step = box(grid), np.array(grid.spacing)
    node = low + 7 * step
    on_edge = np.where(np.arange(ndim) == 0, high, node)
    points = np.array(
        [node, node + step / 2, np.nextafter(node, 1), np.nextafter(node, -1), on_edge, low, high]
    )
    # One slow node, which no ray needs, keeps the solver from taking its short cut for a uniform medium.
    slowness = np.full(grid.shape, 1 / 1500)
    slowness[(-1,) * (ndim - 1) + (0,)] *= 1.001
    times = first_arrivals(grid, slowness, points, points)
    assert np.abs(times - distances(points, points) / 1500).max() < 0.5e-9


@pytest.mark.parametrize(
    ("ndim", "solver", "limit"),
    [(2, "sweep", 3e-9), (3, "sweep", 8e-9), (2, "scikit-fmm", 60e-9), (3, "scikit-fmm", 150e-9)],
)
def test_a_gradient_of_speed_gives_the_closed_form(ndim, solver, limit):
    assert sloped_error(GRIDS[ndim], solver) < limit


def test_the_error_falls_at_second_order(monkeypatch):
    monkeypatch.setattr(eikonal, "TOLERANCE", 1e-5)
    sources, receivers = points_in(GRIDS[2], 5, 1, 0.1), points_in(GRIDS[2], 60, 2, 0.1)

    def times(spacing):
        grid = Grid.covering(*box(GRIDS[2]), spacing)
        x, y = grid.mesh()
        return first_arrivals(grid, 1 / (1500 + 60 * np.sin(70 * x) * np.cos(60 * y)), sources, receivers)

    exact = times(0.25e-3)
    coarse, fine = (np.sqrt(np.mean((times(spacing) - exact) ** 2)) for spacing in (4e-3, 2e-3))
    assert np.log2(coarse / fine) > 1.7


def test_times_wind_through_a_maze_as_fast_marching_does():
    """Four walls at a fifth of the speed turn the rays round more often than any fixed number of sweeps."""
    grid = Grid((0.0, 0.0), (0.5e-3, 0.5e-3), (161, 201))
    speed = np.full(grid.shape, 1500.0)
    for wall, column in enumerate(range(35, 170, 40)):
        speed[slice(0, 130) if wall % 2 else slice(30, None), column : column + 12] = 150
    sources, receivers = np.array([[0.005, 0.07]]), points_in(grid, 80, 3)
    ours, reference = (
        first_arrivals(grid, 1 / speed, sources, receivers, s) for s in ("sweep", "scikit-fmm")
    )
    assert reference.max() > 2 * distances(sources, receivers).max() / 1500
    assert np.abs(ours / reference - 1).max() < 0.02


def test_a_source_does_not_depend_on_its_batch():
    grid = GRIDS[2]
    slowness = 1 / np.random.default_rng(0).uniform(1400, 1650, grid.shape)
    points = points_in(grid, 21, 4)
    together = first_arrivals(grid, slowness, points, points)
    alone = np.vstack([first_arrivals(grid, slowness, point[None], points) for point in points[::5]])
    assert np.abs(together[::5] - alone).max() < 1e-10


def test_converged_nodes_are_left_alone():
    grid = GRIDS[2]
    fields = TimeFields(grid)
    fields.set_medium(1500 / sloped_speed(grid, grid.mesh()), 1 / 1500)
    assert grid.size * 0.9 < fields.solve(points_in(grid, 1, 5)) < 3 * grid.size


def test_batches_lie_close_together_in_any_order():
    sources = np.random.default_rng(0).permutation(ring(256, 0.1))
    groups = eikonal.batches(sources)
    assert sorted(np.concatenate(groups)) == list(range(256))
    assert max(distances(sources[group], sources[group]).max() for group in groups) < 0.06
