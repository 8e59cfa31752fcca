"""Tracing rays from the receivers down the time gradient, `LANES` at once, as samples one cell apart.

A sample is the flat index of its cell's first node, and a code for its place in the cell: a number
in base `PLACE_BINS[ndim]` with x as the lowest digit. Coordinates are those of `sweeps`.
"""

from typing import Any

import numpy as np

from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.lanes import (
    LANES,
    any_lane,
    flat_index,
    floor,
    gather_pairs,
    load,
    maximum,
    minimum,
    select,
    sqrt,
    store,
)
from usct_mpi.kernels.sweeps import PAD

# By dimension; as fine as keeps the table of interpolation weights in the first-level cache.
PLACE_BINS = (1, 1, 16, 8)


@kernel
def trace(
    tau: np.ndarray,
    lane: int,
    spacing: np.ndarray,
    source: np.ndarray,
    receivers: np.ndarray,
    kept: np.ndarray,
    room: int,
    cells: np.ndarray,
    places: np.ndarray,
    counts: np.ndarray,
    steps: np.ndarray,
) -> int:
    """Trace the rays of source number `lane` of `tau`, for at most `room` steps; returns the samples' number.

    Samples in the `kept` cells go into `cells` and `places`, ray after ray. `counts` gets each ray's
    number of those, and `steps` the length that one of its samples stands for.
    """
    bundle = np.empty((3, LANES), np.float32)
    bundle_cells, bundle_places = np.empty((room, LANES), np.int32), np.empty((room, LANES), np.int32)
    filled = np.uint64(0)
    for first in range(0, len(receivers), LANES):
        for n in range(LANES):
            for axis in range(3):
                bundle[axis, n] = receivers[min(first + n, len(receivers) - 1), axis]
        _descend(tau, lane, spacing, source, bundle, bundle_cells, bundle_places)
        for n in range(min(LANES, len(receivers) - first)):
            taken, start = np.uint64(bundle[0, n]), filled
            for step in range(taken):
                cell = np.uint64(bundle_cells[step, n])
                cells[filled], places[filled] = cell, bundle_places[step, n]
                filled += np.uint64(kept[cell])
            counts[first + n], steps[first + n] = filled - start, bundle[1, n] / bundle[0, n]
    return int(filled)


@inlined
def _descend(
    tau: np.ndarray,
    lane: int,
    spacing: np.ndarray,
    source: np.ndarray,
    bundle: np.ndarray,
    cells: np.ndarray,
    places: np.ndarray,
) -> None:
    """Walk from the points in `bundle`, whose first two rows then get the rays' sample counts and lengths."""
    solid = tau.ndim == 4
    nz, ny, nx = tau.shape[0], tau.shape[-3], tau.shape[-1]
    bins = PLACE_BINS[tau.ndim - 1]
    per_x, per_y, per_z = np.float32(1) / spacing[0], np.float32(1) / spacing[1], np.float32(1) / spacing[2]
    x, y, z = load(bundle, 0, LANES), load(bundle, 1, LANES), load(bundle, 2, LANES)
    taken = length = k = fz = gz = x * 0
    moving = taken < 1
    for step in range(len(cells) + 1):
        i, fx = _locate(x * per_x, nx)
        j, fy = _locate(y * per_y, ny)
        if solid:
            k, fz = _locate(z * per_z, nz)
        dx, dy, dz = x - source[0], y - source[1], z - source[2]
        r = sqrt(dx * dx + dy * dy + dz * dz)
        if step:
            row = j - PAD + (k - PAD) * (ny - 2 * PAD) if solid else j - PAD
            store(cells, step - 1, flat_index(row, nx - 2 * PAD, i - PAD))
            store(places, step - 1, flat_index(floor(fz * bins) * bins + floor(fy * bins), bins, fx * bins))
            taken = select(moving, step, taken)
            store(bundle, 0, taken)
            store(bundle, 1, select(moving, length + r, load(bundle, 1, LANES)))
            moving &= r > 1
            if not any_lane(moving):
                break
        # A ray that wanders, as one may along a ridge of the time field, heads straight for its source.
        if 2 * step < len(cells):
            corner = flat_index(k * ny + j, tau.shape[-2] * nx, i)
            low, gx, gy = _in_plane(tau, corner, lane * nx, fx, fy)
            if solid:
                high, high_x, high_y = _in_plane(tau, corner, (lane + tau.shape[-2] * ny) * nx, fx, fy)
                gx, gy, gz = gx + fz * (high_x - gx), gy + fz * (high_y - gy), high - low
            # r·∇T, which points the same way as ∇T and needs no division.
            dx = source[3] * dx + r * per_x * gx
            dy = source[3] * dy + r * per_y * gy
            dz = source[3] * dz + r * per_z * gz
        # Samples sit at the middle of their steps, so the first move is half as long.
        move = minimum(r, 1) * (1.0 if step else 0.5)
        length += move
        scale = move / sqrt(dx * dx + dy * dy + dz * dz + 1e-20)
        x, y, z = x - scale * dx, y - scale * dy, z - scale * dz


@inlined
def _locate(index: Any, count: int) -> tuple[Any, Any]:
    """The cell, and the place in it, of the nearest point that is on the grid."""
    inside = minimum(maximum(index, PAD), (count - PAD - 1) * (1 - 1e-6))
    cell = floor(inside)
    return cell, inside - cell


@inlined
def _in_plane(tau: np.ndarray, corner: Any, offset: int, fx: Any, fy: Any) -> tuple[Any, Any, Any]:
    """The bilinear interpolant and its two derivatives, per cell."""
    south_west, south_east = gather_pairs(tau, corner, offset)
    north_west, north_east = gather_pairs(tau, corner, offset + tau.shape[-2] * tau.shape[-1])
    south_slope, north_slope = south_east - south_west, north_east - north_west
    south = south_west + fx * south_slope
    rise = north_west + fx * north_slope - south
    return south + fy * rise, south_slope + fy * (north_slope - south_slope), rise
