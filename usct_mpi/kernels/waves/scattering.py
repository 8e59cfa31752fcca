"""The Lippmann-Schwinger equation, u − G(O u) = u_inc, with O = k² − k₀² the object function."""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.lanes import total
from usct_mpi.kernels.waves.convolution import Convolution, convolution_bytes, convolve, plan_convolution
from usct_mpi.kernels.waves.green import node_kernel
from usct_mpi.kernels.waves.layers import Layers
from usct_mpi.kernels.waves.packs import (
    WIDTH,
    empty_packs,
    get,
    minus,
    plus,
    put,
    squared,
    times,
    times_conjugate,
    zero,
)
from usct_mpi.kernels.waves.sweep import Sweep, plan_sweep, sweep

MAX_ITERATIONS = 500
_WORK_FIELDS = 7
_PACK = 2 * WIDTH  # In numbers
# A sweep helps while |k/k₀ − 1| stays under this, and once the medium turns phases by this many radians.
_SWEPT_CONTRAST, _SWEPT_PHASE = 0.25, 1.0
# It needs a field that goes one way: its mean wave vector is at least this share of the wavenumber.
_ONE_WAY = 0.5
# A sweep that has not converged in this many iterations is given up.
_SWEPT_ITERATIONS = 40


class NotConvergedError(InputError):
    """The medium scatters too strongly for the iterative solver."""


class _Axis(NamedTuple):
    """The operators on layers across one axis."""

    layers: Layers
    convolution: Convolution
    sweep: Sweep
    inside: np.ndarray


class Scattering:
    """Fields at one frequency, at the nodes of `grid` that `mask` selects; elsewhere O is zero.

    Fields are complex64 arrays (sources, nodes), and are solved for one at a time. `applications` counts the
    convolutions that the solves have taken.
    """

    def __init__(self, grid: Grid, mask: np.ndarray, wavenumber: float) -> None:
        # Only offsets between nodes matter, so the water around them is cut away.
        (box,) = ndimage.find_objects(mask.view(np.uint8)) or [(slice(1),) * mask.ndim]
        self._grid, self._mask, self._wavenumber = grid, mask[box], wavenumber
        self._axes: dict[int, _Axis] = {}
        self._weights: np.ndarray | None = None
        self._neighbours = _neighbours(self._mask)
        self.applications = 0

    @staticmethod
    def bytes_needed(grid: Grid) -> float:
        return grid.ndim * (convolution_bytes(grid) + 28 * grid.size) + 8 * (_WORK_FIELDS + 4) * grid.size

    def radiate(self, sources: np.ndarray) -> np.ndarray:
        """G w: the field in water of each row of source densities."""
        layers, convolution, _, inside = self._axis(0)
        fields, work = np.empty_like(sources), empty_packs(2, *layers.shape)
        for source, field in zip(sources, fields, strict=True):
            layers.pack(source, work[0])
            convolve(convolution, inside, work[0], work[1])
            layers.unpack(work[1], field)
        return fields

    def solve(
        self, potential: np.ndarray, incident: np.ndarray, tolerance: float, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """The total fields for O = `potential`, to a residual of `tolerance` times each incident field."""
        phases, fields = self._phases(potential), np.array(incident if guess is None else guess, np.complex64)
        ways = [(0, 0.0) if phases is None else self._way(field) for field in incident]
        for number in {number for number, _ in ways}:
            layers, convolution, marcher, inside = self._axis(number)
            medium = layers.packed(potential)
            screens, work = (
                medium if phases is None else layers.packed(phases),
                empty_packs(_WORK_FIELDS, *layers.shape),
            )
            for row in (row for row, way in enumerate(ways) if way[0] == number):
                attempts = [(ways[row][1], min(_SWEPT_ITERATIONS, MAX_ITERATIONS))] if ways[row][1] else []
                for slant, limit in [*attempts, (0.0, MAX_ITERATIONS)]:
                    work[0] = work[1] = 0
                    layers.pack(fields[row], work[0])
                    layers.pack(incident[row], work[1])
                    system = _System(convolution, marcher, medium, screens, inside, np.float32(slant))
                    converged, count = _bicgstab(system, work, tolerance, limit)
                    self.applications += count
                    if converged:
                        break
                else:
                    raise NotConvergedError(
                        f"the wave solver did not converge in {MAX_ITERATIONS} iterations, for the medium "
                        "scatters too strongly; check its speeds and their units, or use a lower frequency"
                    )
                layers.unpack(work[0], fields[row])
        return fields

    def _axis(self, number: int) -> _Axis:
        if number not in self._axes:
            if self._weights is None:
                self._weights = node_kernel(self._grid, self._wavenumber)[
                    tuple(map(slice, self._mask.shape))
                ].copy()
            layers = Layers(self._mask, number)
            self._axes[number] = _Axis(
                layers,
                plan_convolution(self._weights, layers),
                plan_sweep(layers, max(self._wavenumber * self._grid.spacing[0], 0.5)),
                layers.packed(np.ones(np.count_nonzero(self._mask), np.complex64)),
            )
        return self._axes[number]

    def _phases(self, potential: np.ndarray) -> np.ndarray | None:
        """(k − k₀) Δ at the nodes, or None where a sweep would not help."""
        grid, cell = self._grid, self._wavenumber * self._grid.spacing[0]
        if cell < 0.5 or not np.allclose(grid.spacing, grid.spacing[0]):
            return None
        half = (potential / (2 * self._wavenumber**2)).astype(np.complex64)
        change, size = half * (1 - half / 2), abs(half)
        if size.max() > _SWEPT_CONTRAST or cell * size.mean() * len(size) ** (1 / grid.ndim) < _SWEPT_PHASE:
            return None
        return np.asarray(cell * change)

    def _way(self, field: np.ndarray) -> tuple[int, float]:
        """The axis along which a field mostly goes, and the signed secant of its angle, or else 0."""
        here = field[self._neighbours[0]]
        flow = (field[self._neighbours[1:]] * here.conj()).imag.sum(axis=1)
        cell, size = self._wavenumber * self._grid.spacing[0], np.linalg.norm(flow)
        if size <= _ONE_WAY * np.sin(cell) * np.vdot(here, here).real:
            return 0, 0.0
        axis = int(np.argmax(abs(flow)))
        return axis, float(size / flow[axis])


def _neighbours(mask: np.ndarray) -> np.ndarray:
    """The numbers of some nodes, and in further rows those of the next node along each axis."""
    inside = np.flatnonzero(mask)
    chosen = inside[:: len(inside) // 2000 + 1]
    strides = np.cumprod([1, *mask.shape[:0:-1]])[::-1]
    wanted = chosen + np.append(0, strides)[:, None]
    numbers = np.minimum(np.searchsorted(inside, wanted), len(inside) - 1)
    return np.asarray(numbers[:, (inside[numbers] == wanted).all(axis=0)])


class _System(NamedTuple):
    convolution: Convolution
    sweep: Sweep
    potential: np.ndarray
    phases: np.ndarray
    inside: np.ndarray
    slant: np.float32  # Negative for a sweep backward, and zero for none.


@kernel
def _bicgstab(system: _System, work: np.ndarray, tolerance: float, limit: int) -> tuple[bool, int]:
    """BiCGStab (van der Vorst, 1992) from the guess work[0], for the incident field work[1].

    It is preconditioned on the right. Returns whether it converged, and the number of convolutions.
    """
    u, r, shadow, p, v, t, swept = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    packs, count = u.size // _PACK, 1
    goal = tolerance**2 * _products(r, r)[1]
    plan, potential, inside, slant = system.convolution, system.potential, system.inside, system.slant
    convolve(plan, potential, u, t)
    _subtract_from(u, t, inside)
    _add(r, -1 + 0j, t)
    for n in range(packs):
        put(shadow, n, get(r, n))
        put(p, n, get(r, n))
    rho, error = _products(r, shadow)
    for _ in range(limit):
        if not error > goal:
            break
        direction = swept if slant else p
        if slant:
            sweep(system.sweep, system.phases, abs(slant), slant < 0, p, swept)
        convolve(plan, potential, direction, v)
        _subtract_from(direction, v, inside)
        alpha, count = _ratio(rho, _products(v, shadow)[0]), count + 1
        _add(u, alpha, direction)
        error = _add(r, -alpha, v)
        if not error > goal:
            break
        direction = swept if slant else r
        if slant:
            sweep(system.sweep, system.phases, abs(slant), slant < 0, r, swept)
        convolve(plan, potential, direction, t)
        _subtract_from(direction, t, inside)
        overlap, length = _products(t, r)
        omega, count = _ratio(np.conj(overlap), length + 0j), count + 1
        _add(u, omega, direction)
        error = _add(r, -omega, t)
        next_rho = _products(r, shadow)[0]
        beta, turn = _single(_ratio(next_rho, rho) * _ratio(alpha, omega)), _single(omega)
        rho = next_rho
        for n in range(packs):
            put(p, n, plus(get(r, n), times(minus(get(p, n), times(get(v, n), turn)), beta)))
    return error <= goal, count


@kernel
def _subtract_from(x: np.ndarray, radiated: np.ndarray, inside: np.ndarray) -> None:
    """Replace G(O x) by x − G(O x) inside the mask, and by zero outside."""
    for n in range(x.size // _PACK):
        value, kept = minus(get(x, n), get(radiated, n)), get(inside, n)[0]
        put(radiated, n, (value[0] * kept, value[1] * kept))


@kernel
def _products(a: np.ndarray, b: np.ndarray) -> tuple[complex, float]:
    """Σ a · conj(b), and Σ |a|². Each layer is summed by itself, which keeps round-off small."""
    overlap, length, each = 0j, 0.0, a[0].size // _PACK
    for layer in range(len(a)):
        both, own = zero(), zero()[0]
        for n in range(layer * each, (layer + 1) * each):
            both = plus(both, times_conjugate(get(a, n), get(b, n)))
            own += squared(get(a, n))
        overlap, length = overlap + complex(total(both[0]), total(both[1])), length + total(own)
    return overlap, length


@kernel
def _add(x: np.ndarray, factor: complex, y: np.ndarray) -> float:
    """x += factor · y; returns Σ |x|²."""
    scale, length = _single(factor), zero()[0]
    for n in range(x.size // _PACK):
        value = plus(get(x, n), times(get(y, n), scale))
        put(x, n, value)
        length += squared(value)
    return float(total(length))


@inlined
def _single(value: complex) -> Any:
    return np.float32(value.real), np.float32(value.imag)


@inlined
def _ratio(a: complex, b: complex) -> complex:
    return a / b if b != 0 else 0j
