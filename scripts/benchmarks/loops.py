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
from usct_mpi.kernels.waves.convolution import convolve, plan_convolution
from usct_mpi.kernels.waves.packs import WIDTH, empty_packs
from usct_mpi.kernels.waves.products import add_projections
from usct_mpi.simulation.phantom import breast

RANDOM = np.random.default_rng(0)


def nanoseconds(function):
    return 1e9 * min(timeit.repeat(function, number=1, repeat=12))


def show(loop, figure):
    print(f"  {loop:<34}{figure}", flush=True)


def solved(ndim, count):
    """The fields of 16 neighbouring sources, after a row for the sweeps that gave them."""
    grid = Grid.covering([-0.07] * ndim, [0.07] * ndim, 0.14 / (count - 1))
    fields = TimeFields(grid)
    fields.set_medium(1500 / sample(breast(ndim, max(grid.spacing[0], 1e-3)), grid.axes), 1.0)
    updates = fields.solve(np.c_[ring(256, 0.068), np.full(256, -0.02)][:16, :ndim])
    tau = fields.tau.copy().reshape(-1, 16)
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


def wave_loops():
    for count in (32, 192):
        grid = Grid((0.0, 0.0), (1e-3, 1e-3), (count, count))
        plan, packs = plan_convolution(grid, np.ones(grid.shape, bool), 1500.0), empty_packs(2, grid.size)
        packs[0] = RANDOM.normal(size=packs[0].shape)
        # 5 n log₂ n for each of 3 × count lines of n = 2 × count, there and back.
        flops = WIDTH * 2 * 3 * count * 10 * count * np.log2(2 * count)
        rate = flops / nanoseconds(partial(convolve, plan, np.ones(grid.size, np.complex64), *packs))
        show(f"convolution, {count}^2", f"{rate:.0f} GFLOP/s")
    green, fields = (np.ones((rows, 20_000), np.complex64) for rows in (256, 64))
    couple = partial(add_projections, green, fields, 0, np.zeros((64, 256), np.complex64))
    show("coupling to the receivers", f"{8 * 64 * green.size / nanoseconds(couple):.0f} GFLOP/s")


if __name__ == "__main__":
    ray_loops()
    wave_loops()
    square = np.ones((1024, 1024), np.float32)
    show("peak: a BLAS matrix product", f"{2 * 1024**3 / nanoseconds(lambda: square @ square):.0f} GFLOP/s")
