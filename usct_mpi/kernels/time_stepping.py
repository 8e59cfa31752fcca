"""The wave equation in time, by finite differences: every wave, echoes too, for all frequencies at once.

With q = p/√ρ and V = √ρ ∇²(1/√ρ), the pressure p in an absorbing medium obeys

    ∂²q/∂t² = c∞² (g − ε Σ wₗ rₗ) + source,    g = ∇²q − V q,    τₗ ∂rₗ/∂t = g − rₗ.

Two relaxations rₗ make the attenuation nearly proportional to frequency, with the dispersion that causality
demands. Leapfrog steps of length Δt treat the frequency ω as the equation treats (2/Δt) sin(ωΔt/2). The
source and the records are warped to match, which leaves no error from the step.

Around the grid lies a perfectly matched layer. It stretches each axis x by s = 1 + γ(x)/∂ₜ, which turns
∂²q/∂x² into s⁻² (∂²q/∂x² − γ′/(∂ₜ + γ) ∂q/∂x).
"""

import math

import numpy as np
from scipy import sparse, special

from usct_mpi.core.elements import Faces
from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.kernels.jit import inlined, kernel

# Down to so many points in a wavelength, the stencil has the speed right to about 0.005%.
POINTS_PER_WAVELENGTH = 3.0
# Nodes of the stencil on each side of its middle, and of the absorbing layer around the grid.
_REACH, _LAYER = 6, 12
# Likewise for the windowed sinc that places an element between nodes, and that window's Kaiser parameter.
_SINC_REACH, _KAISER = 5, 6.0
# How far a grid must go beyond its elements.
MARGIN = _REACH + _LAYER + _SINC_REACH
# The fields, the layer, and the temporaries with which the medium is made.
BYTES_PER_NODE = 100
# A wave that crosses the layer and comes back, at right angles, keeps exp(−this) of its amplitude.
_LAYER_NEPERS = 10.0
# The first derivative, to twelfth order.
_SLOPE = np.array([6 / 7, -15 / 56, 5 / 63, -1 / 56, 3 / 1155, -1 / 5544], np.float32)
# The relaxations' frequencies, in centre frequencies. Beyond this 1/Q they would turn unstable.
_RELAXATIONS, _MOST_LOSS = np.array([0.3, 2.2]), 0.5


class TimeStepper:
    """Shots through one medium, on a `grid` of equal spacings.

    `squared_slowness` is (k/ω)² at the `centre` frequency, and is complex where the medium absorbs.
    `potential` is V.
    """

    def __init__(
        self, grid: Grid, squared_slowness: np.ndarray, potential: np.ndarray, centre: float
    ) -> None:
        self._grid, spacing = grid, grid.spacing[0]
        loss = np.maximum(squared_slowness.imag / squared_slowness.real, 0)
        if squared_slowness.real.min() <= 0 or loss.max() > _MOST_LOSS:
            raise InputError(
                "the image's attenuation or contrast is far beyond tissue's, and too high for traces; "
                "check that its maps are in m/s and dB/(cm MHz)"
            )
        weights = _relaxation_weights()
        relaxed = float(weights @ (1 / (1 + _RELAXATIONS**-2)))
        stiffness = (1 + loss * relaxed) / squared_slowness.real
        self._stencil = _stencil()
        steepest = -grid.ndim * (2 * self._stencil @ (-1.0) ** np.arange(_REACH + 1) - self._stencil[0])
        highest = np.sqrt((stiffness * (steepest / spacing**2 + np.maximum(potential, 0))).max())
        self._step = 1.95 / float(highest)
        shape = (1,) * (3 - grid.ndim) + grid.shape
        maps = stiffness * (self._step / spacing) ** 2, potential * spacing**2, loss / (1 + loss * relaxed)
        self._medium = np.array(maps, np.float32).reshape(3, *shape)
        half_step = np.pi * centre * _RELAXATIONS * self._step
        self._relaxing = np.array([1 - half_step, half_step, weights * (1 + half_step)]) / (1 + half_step)
        crossed = self._step / spacing / float(np.sqrt(squared_slowness.real.flat[0]))
        self._runs, self._layer = _layer(shape, crossed)

    def coupling(self, faces: Faces) -> sparse.csr_matrix:
        """(elements, nodes): the mean of a field over each face."""
        points, weights = faces.points(POINTS_PER_WAVELENGTH * self._grid.spacing[0])
        mean = sparse.csr_matrix([weights])
        return sparse.vstack([mean @ _sincs(self._grid, each) for each in points], "csr", np.float32)

    def shot(
        self,
        source: sparse.csr_matrix,
        receivers: sparse.csr_matrix,
        frequencies: np.ndarray,
        pulse: np.ndarray,
        duration: float,
    ) -> np.ndarray:
        """What the `receivers` record over `duration` s, as spectra (receivers, frequencies).

        `pulse` is the source's spectrum at the evenly spaced `frequencies`, with the time factor exp(+iωt),
        as in a DFT. The result is that times the field of a unit source.
        """
        count, every = math.ceil(duration / self._step), max(int(0.4 / (frequencies[-1] * self._step)), 1)
        warped = 2 * np.arcsin(np.pi * frequencies * self._step)
        waves = np.exp(1j * np.outer(np.arange(count), warped))
        drive = 2 * (frequencies[1] - frequencies[0]) * (waves @ (pulse / np.cos(warped / 2))).real
        push = source.data * self._medium[0].ravel()[source.indices]
        push *= self._grid.spacing[0] ** (2 - self._grid.ndim)
        now, other, slow_memory, fast_memory = np.zeros((4, *self._medium.shape[1:]), np.float32)
        # Ahead of a wave the field would sink to denormal numbers, on which processors are very slow.
        now[:] = other[:] = 1e-12 * np.abs(push).max() * np.abs(drive).max()
        records = np.empty((-(-count // every), receivers.shape[0]), np.float32)
        constants = self._stencil.astype(np.float32), self._relaxing.astype(np.float32)
        filters = np.zeros((3, self._layer.shape[1]), np.float32)
        for index, value in enumerate(drive):
            if index % every == 0:
                records[index // every] = receivers @ now.ravel()
            _advance(now, other, slow_memory, fast_memory, self._medium, *constants)
            _absorb(
                now.ravel(),
                other.ravel(),
                self._medium[0].ravel(),
                self._runs,
                self._layer,
                filters,
                constants[0],
            )
            other.ravel()[source.indices] += value * push
            now, other = other, now
        return np.asarray(every * self._step * records.T @ waves[::every].conj())


def _stencil() -> np.ndarray:
    """Weights of the second derivative, from the middle outward, fitted to the speed over the band."""
    # Chebyshev's nodes make least squares nearly minimax.
    phases = 2 * np.pi / POINTS_PER_WAVELENGTH * np.cos(np.pi / 2 * (np.arange(64) + 0.5) / 64)
    offsets = np.arange(1, _REACH + 1)
    responses = (offsets * np.sinc(np.outer(phases, offsets) / (2 * np.pi))) ** 2
    outer = np.linalg.lstsq(responses, np.ones(len(phases)), rcond=None)[0]
    return np.concatenate([[-2 * outer.sum()], outer])


def _relaxation_weights() -> np.ndarray:
    """w in Σ wₗ ωτₗ / (1 + ω²τₗ²) ≈ 1, from a third of the centre frequency to nearly twice it."""
    ratios = np.linspace(0.33, 1.8, 32)[:, None] / _RELAXATIONS
    return np.asarray(np.linalg.lstsq(ratios / (1 + ratios**2), np.ones(len(ratios)), rcond=None)[0])


def _layer(shape: tuple[int, ...], crossed: float) -> tuple[np.ndarray, np.ndarray]:
    """The absorbing layer, for waves that cross this share of a cell in a step.

    It is given as runs of nodes along x, (runs, 3): each one's first node, its length, and the stride of the
    axis that it stretches. With them come γ and γ′ for the nodes of all runs, (2, nodes), in steps and cells.
    """
    depth = np.arange(1, _LAYER + 1) / _LAYER
    rising = 1.5 * _LAYER_NEPERS / _LAYER * crossed * np.array([depth**2, 2 * depth / _LAYER])
    inner = [np.arange(_REACH, count - _REACH) if count > 1 else np.zeros(1, int) for count in shape]
    runs, terms = [], []
    for axis in np.flatnonzero(np.array(shape) > 1):
        for end, profile in ((slice(_LAYER), rising[:, ::-1] * [[1], [-1]]), (slice(-_LAYER, None), rising)):
            z, y, x = (nodes[end] if along == axis else nodes for along, nodes in enumerate(inner))
            firsts = ((z[:, None] * shape[1] + y) * shape[2] + x[0]).ravel()
            runs.append(np.column_stack(np.broadcast_arrays(firsts, len(x), math.prod(shape[axis + 1 :]))))
            along_axis = np.moveaxis(profile[:, :, None, None], 1, 1 + axis).astype(np.float32)
            terms.append(np.broadcast_to(along_axis, (2, len(z), len(y), len(x))).reshape(2, -1))
    return np.concatenate(runs), np.ascontiguousarray(np.concatenate(terms, axis=1))


def _sincs(grid: Grid, points: np.ndarray) -> sparse.csr_matrix:
    """(points, nodes): interpolation by a windowed sinc."""
    nodes, weights = np.zeros((len(points), 1), np.int64), np.ones((len(points), 1))
    for place, count in zip(grid.fractional_index(points).T[::-1], grid.shape, strict=True):
        near = np.floor(place).astype(int)[:, None] + np.arange(1 - _SINC_REACH, _SINC_REACH + 1)
        offset = near - place[:, None]
        window = special.i0(_KAISER * np.sqrt(np.maximum(1 - (offset / _SINC_REACH) ** 2, 0)))
        along = np.sinc(offset) * window / special.i0(_KAISER)
        nodes = (count * nodes[..., None] + near[:, None]).reshape(len(points), -1)
        weights = (weights[..., None] * along[:, None]).reshape(len(points), -1)
    starts = nodes.shape[1] * np.arange(len(points) + 1)
    return sparse.csr_matrix((weights.ravel(), nodes.ravel(), starts), (len(points), grid.size))


@inlined
def _add_derivative(
    total: np.ndarray, field: np.ndarray, first: int, stride: int, stencil: np.ndarray
) -> None:
    """Add the stencil's outer terms along the axis with this `stride`, for the nodes from `first` on."""
    for offset in range(1, _REACH + 1, 2):
        # Slices, unlike sums of indices, cannot be negative, which lets the compiler use vectors.
        a, b = field[first - offset * stride :], field[first + offset * stride :]
        c, d = field[first - (offset + 1) * stride :], field[first + (offset + 1) * stride :]
        near, far = stencil[offset], stencil[offset + 1]
        for x in range(len(total)):
            total[x] += near * (a[x] + b[x]) + far * (c[x] + d[x])


@inlined
def _relax(force: np.ndarray, g: np.ndarray, memory: np.ndarray, loss: np.ndarray, terms: np.ndarray) -> None:
    """One relaxation, by the trapezoidal rule."""
    kept, taken, weight = terms[0], terms[1], terms[2]
    for x in range(len(g)):
        relaxed = memory[x] + taken * g[x]
        memory[x] = kept * relaxed + taken * g[x]
        force[x] -= weight * loss[x] * relaxed


@kernel
def _advance(
    now: np.ndarray,
    other: np.ndarray,
    slow_memory: np.ndarray,
    fast_memory: np.ndarray,
    medium: np.ndarray,
    stencil: np.ndarray,
    relaxing: np.ndarray,
) -> None:
    """Turn `other` from the field one step before `now` into that one step after."""
    nz, ny, nx = now.shape
    field, rim_z = now.ravel(), _REACH if nz > 1 else 0
    g, force = np.empty(nx - 2 * _REACH, np.float32), np.empty(nx - 2 * _REACH, np.float32)
    middle = np.float32(3 if nz > 1 else 2) * stencil[0]
    for z in range(rim_z, nz - rim_z):
        for y in range(_REACH, ny - _REACH):
            first, present, result = (z * ny + y) * nx + _REACH, now[z, y, _REACH:], other[z, y, _REACH:]
            stiffness, potential = medium[0, z, y, _REACH:], medium[1, z, y, _REACH:]
            for x in range(len(g)):
                g[x] = (middle - potential[x]) * present[x]
            _add_derivative(g, field, first, 1, stencil)
            _add_derivative(g, field, first, nx, stencil)
            if nz > 1:
                _add_derivative(g, field, first, nx * ny, stencil)
            for x in range(len(g)):
                force[x] = g[x]
            _relax(force, g, slow_memory[z, y, _REACH:], medium[2, z, y, _REACH:], relaxing[:, 0])
            _relax(force, g, fast_memory[z, y, _REACH:], medium[2, z, y, _REACH:], relaxing[:, 1])
            for x in range(len(g)):
                result[x] = present[x] + present[x] - result[x] + stiffness[x] * force[x]


@kernel
def _absorb(
    field: np.ndarray,
    following: np.ndarray,
    stiffness: np.ndarray,
    runs: np.ndarray,
    layer: np.ndarray,
    filters: np.ndarray,
    stencil: np.ndarray,
) -> None:
    """Add to the `following` field what the stretched axes change. `filters` remember each 1/(∂ₜ + γ)."""
    done, one = 0, np.uint64(1)
    for run in range(len(runs)):
        # Unsigned indices, like slices, let the compiler use vectors.
        first, stride = np.uint64(runs[run, 0]), np.uint64(runs[run, 2])
        for x in range(np.uint64(runs[run, 1])):
            node, n = first + x, np.uint64(done) + x
            curvature, slope, offset = stencil[0] * field[node], np.float32(0), np.uint64(0)
            for term in range(_REACH):
                offset += one
                ahead, behind = field[node + offset * stride], field[node - offset * stride]
                curvature += stencil[term + 1] * (ahead + behind)
                slope += _SLOPE[term] * (ahead - behind)
            rate = layer[0, n]
            taken = np.float32(1) / (np.float32(2) + rate)
            kept = (np.float32(2) - rate) * taken
            stretched, given = curvature, layer[1, n] * slope
            for stage in range(3):
                filtered = filters[stage, n] + taken * given
                filters[stage, n] = kept * filtered + taken * given
                stretched -= filtered
                given = rate * stretched
            following[node] += stiffness[node] * (stretched - curvature)
        done += runs[run, 1]
