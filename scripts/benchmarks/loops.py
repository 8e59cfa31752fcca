"""The hot loops, each at its usual size and at one that fits the caches, beside the core's peak rate."""

import timeit
from dataclasses import replace
from functools import partial

import numpy as np

from usct_mpi.core.arrays import ring
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import sample
from usct_mpi.kernels.eikonal import TOLERANCE, TimeFields
from usct_mpi.kernels.rays import Workspace, trace_rays
from usct_mpi.kernels.sweeps import sweep
from usct_mpi.kernels.waves.frames import Frame, outline
from usct_mpi.kernels.waves.march import March, Receivers
from usct_mpi.kernels.waves.packs import empty_packs
from usct_mpi.kernels.waves.products import add_projections
from usct_mpi.kernels.waves.scattering import Scattering
from usct_mpi.kernels.waves.window import Window
from usct_mpi.simulation.phantom import breast

RANDOM = np.random.default_rng(0)


def nanoseconds(function):
    return 1e9 * min(timeit.repeat(function, number=1, repeat=12))


def show(loop, figure):
    print(f"  {loop:<34}{figure}", flush=True)


def solved(ndim, count):
    """The fields of one batch of neighbouring sources, after a row for the sweeps that gave them."""
    grid = Grid.covering([-0.07] * ndim, [0.07] * ndim, 0.14 / (count - 1))
    fields = TimeFields(grid)
    fields.set_medium(1500 / sample(breast(ndim, max(grid.spacing[0], 1e-3)), grid.axes), 1.0)
    lanes = fields.tau.shape[-2]
    updates = fields.solve(np.c_[ring(256, 0.068), np.full(256, -0.02)][:lanes, :ndim])
    tau = fields.tau.copy().reshape(-1, lanes)
    medium = fields._stale, fields._slowness, fields.spacing, fields.sources
    each = nanoseconds(partial(sweep, tau, *medium, np.float32(TOLERANCE))) / updates
    show(f"sweep, {count}^{ndim}", f"{each:.1f} ns an update, {updates / grid.size:.1f} updates a node")
    return fields


def ray_loops():
    solved(2, 64), solved(3, 20), solved(3, 100)
    fields = solved(2, 256)
    shape = fields.grid.shape
    trace = partial(trace_rays, fields, [ring(256, 0.068)[17:145]] * 16, np.ones(shape, bool))
    rays, read, write = trace(), Workspace(shape).readable(np.ones(shape)), np.zeros((fields.grid.size, 4))
    show("tracing", f"{nanoseconds(trace) / len(rays.cells):.1f} ns a sample")
    for label, rows in (("", rays), (", in the first cache", replace(rays, cells=rays.cells % 256))):
        product = partial(rows.integrate_and_spread, read, np.ones(len(rows.steps)), write)
        show(f"ray product{label}", f"{nanoseconds(product) / len(rows.cells):.1f} ns a sample")


def march_loops(radius, array):
    """A ball of this radius in an array of that one, in wavelengths, seen along a tilted direction."""
    for direction in np.array([0.8, -0.6]), np.array([-0.48, 0.64, 0.6]):
        ndim = len(direction)
        grid = Grid.covering([-radius] * ndim, [radius] * ndim, 1 / 3, margin=2)
        mask = sum(along**2 for along in grid.mesh()) < radius**2
        points = RANDOM.normal(size=(1000 if ndim == 3 else 256, ndim))
        points *= array / np.linalg.norm(points, axis=1, keepdims=True)
        points = points[points @ direction > 0.3 * array]
        frame, medium = Frame(grid, outline(grid, mask), direction), np.float32([0.02 * mask, 0 * mask])
        window, one = Window(frame, points, 1, 1), np.ones(1)
        source = -array * direction[None], one
        march = March(window, 2 * np.pi, 1, source, Receivers(window, points[:, None], one))
        turned, kept = frame.turn(medium), empty_packs(2 * frame.packs)
        # 5 n log₂ n for each plane, there and back.
        flops, size = 10 * np.log2(np.prod(window.shape)), "×".join(map(str, (window.planes, *window.shape)))
        for name, run in (
            ("march", partial(march.scattered, turned, kept)),
            ("adjoint", partial(march.add_gradient, np.ones(len(points)), kept, frame.zeros())),
        ):
            each = nanoseconds(run) / window.size
            show(f"{name}, {size}", f"{each:.1f} ns a node, {flops / each:.0f} GFLOP/s")
        there, back = partial(frame.turn, medium), partial(frame.add_turned_back, turned, 0 * medium)
        show(
            "turning, there and back",
            f"{(nanoseconds(there) + nanoseconds(back)) / mask.sum():.0f} ns a node",
        )


def wave_loops():
    march_loops(12, 21), march_loops(24, 36)
    for shape in (32, 32), (192, 192), (48, 64, 64):
        grid = Grid((0.0,) * len(shape), (1e-3,) * len(shape), shape)
        field = RANDOM.normal(size=(8, grid.size)).astype(np.complex64)
        radiate = partial(Scattering(grid, np.ones(shape, bool), 1500.0).radiate, field)
        show(
            f"convolution, {'×'.join(map(str, shape))}", f"{nanoseconds(radiate) / field.size:.0f} ns a node"
        )
    green, fields = (np.ones((rows, 20_000), np.complex64) for rows in (256, 64))
    couple = partial(add_projections, green, fields, 0, np.zeros((64, 256), np.complex64))
    show("coupling to the receivers", f"{8 * 64 * green.size / nanoseconds(couple):.0f} GFLOP/s")


if __name__ == "__main__":
    ray_loops()
    wave_loops()
    square = np.ones((1024, 1024), np.float32)
    show("peak: a BLAS matrix product", f"{2 * 1024**3 / nanoseconds(lambda: square @ square):.0f} GFLOP/s")
