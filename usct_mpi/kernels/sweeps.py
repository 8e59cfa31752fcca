"""The factored eikonal equation by fast sweeping, for a batch of sources at once, one in each lane.

With T = s₀r + τ, where r is the distance to the source and s₀ the slowness there, |∇T| = s is solved
for τ, which is smooth at the source and zero in a uniform medium (Fomel, Luo and Zhao 2009). Along an
axis of spacing h, with p = s₀ ∂r/∂x, the upwind neighbours count as a₁ = τ₋₁ − ph and a₂ = τ₋₂ − 2ph, and

    ∂T/∂x = (τ − a₁)/h,   or   (τ − (4a₁ − a₂)/3)/(2h/3)   where a₂ < a₁.

A node is visited only while something upwind of it changes, so the sweeps end by themselves once they
have converged. A lane is written only where it changes, so its result does not depend on the other lanes.

Arrays have `PAD` extra nodes on every side. Vectors of coordinates always run x, y, z, with z = 0 in 2D.
"""

from typing import Any

import numpy as np
from numba import types

from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.lanes import any_lane, intrinsic, load, maximum, minimum, select, sqrt, store

PAD = 2
# Sources in a batch, by dimension. A node's update waits for its neighbour's, and in 2D it takes two vectors
# to fill that wait. In 3D one is enough, and halves the memory.
BATCH = {2: 16, 3: 8}
# Nodes within this many of the widest cells from the source get the straight ray's time.
SOURCE_RADIUS = 1.75
_UNREACHED = 1e30
# The switch between orders can make a few nodes alternate for ever. After this many rounds through
# all directions, times may only fall, which must end.
_FREE_ROUNDS = 6


@intrinsic
def _lanes(_: Any, slowness: Any) -> Any:
    """The size of a batch on the grid of `slowness`, as a constant of the compiled code."""
    size = BATCH[slowness.ndim]
    return types.literal(size)(slowness), lambda context, *_: context.get_constant(types.intp, size)


@kernel
def sweep(
    tau: np.ndarray,
    stale: np.ndarray,
    slowness: np.ndarray,
    spacing: np.ndarray,
    sources: np.ndarray,
    tolerance: float,
) -> int:
    """Fill `tau` (nodes, lanes) for `sources` (rows x, y, z, s₀); returns the number of node updates."""
    tau[:] = _UNREACHED
    stale[:] = 0
    ny, nx = slowness.shape[-2:]
    nz = slowness.size // (nx * ny)
    stale_rows = np.zeros(nz * ny, np.uint8)
    _seed(tau, stale, stale_rows, slowness, spacing, sources)
    z_pad = PAD if slowness.ndim == 3 else 0
    directions = 2**slowness.ndim
    least = np.float32(0.9) * slowness.min()
    updates, count, busy = 0, 0, True
    while busy:
        # A Gray code: each sweep reverses one axis.
        turn = count % directions
        reverse = turn ^ (turn >> 1)
        rise = tolerance if count < _FREE_ROUNDS * directions else _UNREACHED
        busy = False
        for layer in range(z_pad, nz - z_pad):
            k = nz - 1 - layer if reverse & 4 else layer
            for line in range(PAD, ny - PAD):
                j = ny - 1 - line if reverse & 2 else line
                if stale_rows[k * ny + j]:
                    stale_rows[k * ny + j] = 0
                    busy = True
                    visited, changed = _sweep_row(
                        tau, stale, slowness, spacing, sources, j, k, reverse & 1, tolerance, rise, least
                    )
                    updates += visited
                    if changed:
                        _mark_rows(stale_rows, k * ny + j, ny if z_pad else 0)
        count += 1
    return updates


@kernel
def separate_lanes(tau: np.ndarray, slowness: np.ndarray) -> None:
    """Reorder (rows, x, lanes) into (rows, lanes, x) in place, so that one source's nodes lie together."""
    nx, lanes = np.uint64(tau.shape[1]), _lanes(slowness)
    row = np.empty((tau.shape[1], lanes), np.float32)
    for n in range(len(tau)):
        for i in range(nx):
            store(row, i, load(tau[n], i, lanes))
        separated = tau[n].reshape(-1)
        for i in range(nx):
            for lane in range(np.uint64(lanes)):
                separated[lane * nx + i] = row[i, lane]


@inlined
def _sweep_row(
    tau: np.ndarray,
    stale: np.ndarray,
    slowness: np.ndarray,
    spacing: np.ndarray,
    sources: np.ndarray,
    j: int,
    k: int,
    backwards: int,
    fall: float,
    rise: float,
    least: float,
) -> tuple[int, bool]:
    """Update the stale nodes of one row; returns how many there were, and whether any changed."""
    ny, nx = slowness.shape[-2:]
    flat_slowness, lanes = slowness.reshape(-1), _lanes(slowness)
    hx, hy, hz = spacing[0], spacing[1], spacing[2]
    widest = max(hx, hy, hz)
    s0 = load(sources, 3, lanes)
    dy = np.float32(j) * hy - load(sources, 1, lanes)
    dz = np.float32(k) * hz - load(sources, 2, lanes)
    across = dy * dy + dz * dz + 1e-12
    row = (k * ny + j) * nx
    visited, row_changed = 0, False
    for place in range(PAD, nx - PAD):
        i = nx - 1 - place if backwards else place
        node = row + i
        if not stale[np.uint64(node)]:
            continue
        stale[np.uint64(node)] = 0
        visited += 1
        s = flat_slowness[np.uint64(node)]
        dx = np.float32(i) * hx - load(sources, 0, lanes)
        r = sqrt(dx * dx + across)
        slope = s0 / r
        ax, wx, lx, west, east = _upwind(tau, lanes, node, 1, slope * dx * hx, hx)
        ay, wy, ly, south, north = _upwind(tau, lanes, node, nx, slope * dy * hy, hy)
        if slowness.ndim == 3:
            az, wz, lz, below, above = _upwind(tau, lanes, node, nx * ny, slope * dz * hz, hz)
            new = _solve_3d(s, ax, wx, lx, ay, wy, ly, az, wz, lz)
        else:
            below, above = south, north
            new = _solve_2d(s, ax, wx, lx, ay, wy, ly)
        # Nothing outruns the fastest medium. At a wild contrast near a source, τ could else fall for ever.
        new = maximum(new, (least - s0) * r)
        old = load(tau, node, lanes)
        moved = maximum(old - new - fall, new - old - rise) > 0
        moved &= (r > SOURCE_RADIUS * widest) & (new < 0.5 * _UNREACHED)
        if not any_lane(moved):
            continue
        store(tau, node, select(moved, new, old))
        row_changed = True
        # Only later neighbours depend on this node. They see it through their own p, hence the slack.
        later = select(moved, minimum(new, old) - slope * (2 * widest * widest), 4 * _UNREACHED)
        _mark(stale, node, -1, any_lane(west > later))
        _mark(stale, node, 1, any_lane(east > later))
        _mark(stale, node, -nx, any_lane(south > later))
        _mark(stale, node, nx, any_lane(north > later))
        if slowness.ndim == 3:
            _mark(stale, node, -nx * ny, any_lane(below > later))
            _mark(stale, node, nx * ny, any_lane(above > later))
    return visited, row_changed


@inlined
def _upwind(
    tau: np.ndarray, lanes: int, node: int, stride: int, ph: Any, h: float
) -> tuple[Any, Any, Any, Any, Any]:
    """a, 1/l² and l such that |∂T/∂x| = (τ − a)/l along one axis, and a₁ of either side."""
    before = load(tau, node - stride, lanes) - ph
    after = load(tau, node + stride, lanes) + ph
    a1 = minimum(before, after)
    a2 = select(
        before < after,
        load(tau, node - 2 * stride, lanes) - 2 * ph,
        load(tau, node + 2 * stride, lanes) + 2 * ph,
    )
    second = a2 < a1
    a = a1 + maximum(a1 - a2, 0) * (1 / 3)
    return a, select(second, 2.25 / (h * h), 1 / (h * h)), select(second, h / 1.5, h), before, after


@inlined
def _solve_2d(s: float, ax: Any, wx: Any, lx: Any, ay: Any, wy: Any, ly: Any) -> Any:
    """The τ with Σ w·max(τ − a, 0)² = s². Capping each a at an upper bound of τ saves the branches."""
    bound = minimum(ax + s * lx, ay + s * ly)
    bx, by = minimum(ax - bound, 0), minimum(ay - bound, 0)
    w = wx + wy
    root = sqrt(maximum(w * (s * s) - wx * wy * ((bx - by) * (bx - by)), 0))
    return bound + (wx * bx + wy * by + root) * (1 / w)


@inlined
def _solve_3d(
    s: float, ax: Any, wx: Any, lx: Any, ay: Any, wy: Any, ly: Any, az: Any, wz: Any, lz: Any
) -> Any:
    """As `_solve_2d`; the bound is the solution without the axis whose neighbour is latest."""
    y_latest = ay > maximum(ax, az)
    x_latest = select(y_latest, az, ax) > az
    bound = _solve_2d(
        s,
        select(x_latest, az, ax),
        select(x_latest, wz, wx),
        select(x_latest, lz, lx),
        select(y_latest, az, ay),
        select(y_latest, wz, wy),
        select(y_latest, lz, ly),
    )
    bx, by, bz = minimum(ax - bound, 0), minimum(ay - bound, 0), minimum(az - bound, 0)
    w = wx + wy + wz
    xy, xz, yz = bx - by, bx - bz, by - bz
    root = sqrt(maximum(w * (s * s) - wx * wy * (xy * xy) - wx * wz * (xz * xz) - wy * wz * (yz * yz), 0))
    return bound + (wx * bx + wy * by + wz * bz + root) * (1 / w)


@inlined
def _mark(stale: np.ndarray, node: int, stride: int, affected: bool) -> None:
    stale[np.uint64(node + stride)] |= np.uint8(affected)
    stale[np.uint64(node + 2 * stride)] |= np.uint8(affected)


@inlined
def _mark_rows(stale_rows: np.ndarray, row: int, layer_stride: int) -> None:
    for reach in range(-PAD, PAD + 1):
        stale_rows[row + reach] = 1
        stale_rows[row + reach * layer_stride] = 1


@inlined
def _seed(
    tau: np.ndarray,
    stale: np.ndarray,
    stale_rows: np.ndarray,
    slowness: np.ndarray,
    spacing: np.ndarray,
    sources: np.ndarray,
) -> None:
    """Set the nodes around each source by the trapezoidal rule, and mark those around them."""
    ny, nx = slowness.shape[-2:]
    nz = slowness.size // (nx * ny)
    flat_slowness = slowness.reshape(-1)
    widest = max(spacing[0], spacing[1], spacing[2])
    reach = (SOURCE_RADIUS + PAD) * widest
    for lane in range(tau.shape[1]):
        x, y, z, s0 = sources[0, lane], sources[1, lane], sources[2, lane], sources[3, lane]
        for k in _nodes_near(z, reach, spacing[2], nz, PAD if slowness.ndim == 3 else 0):
            for j in _nodes_near(y, reach, spacing[1], ny, PAD):
                stale_rows[k * ny + j] = 1
                for i in _nodes_near(x, reach, spacing[0], nx, PAD):
                    node = (k * ny + j) * nx + i
                    stale[node] = 1
                    r = np.sqrt(
                        (i * spacing[0] - x) ** 2 + (j * spacing[1] - y) ** 2 + (k * spacing[2] - z) ** 2
                    )
                    # A hair wider than the sweeps' own test, so that rounding leaves no node out.
                    if r <= 1.001 * SOURCE_RADIUS * widest:
                        tau[node, lane] = 0.5 * r * (flat_slowness[node] - s0)


@inlined
def _nodes_near(centre: float, reach: float, h: float, count: int, pad: int) -> range:
    return range(max(int((centre - reach) / h), pad), min(int((centre + reach) / h) + 2, count - pad))
