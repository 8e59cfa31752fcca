"""The Lippmann-Schwinger equation, u − G(O u) = u_inc, with O = k² − k₀² the object function."""

from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import Grid
from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.lanes import any_lane, maximum, select, store
from usct_mpi.kernels.waves.convolution import Convolution, convolution_bytes, convolve, plan_convolution
from usct_mpi.kernels.waves.packs import (
    NODE_BYTES,
    WIDTH,
    empty_packs,
    get,
    minus,
    pack,
    plus,
    put,
    squared,
    times,
    times_conjugate,
    unpack,
    zero,
)

MAX_ITERATIONS = 500
_WORK_FIELDS = 6
_TINY = np.float32(1e-36)


class NotConvergedError(InputError):
    """The medium scatters too strongly for the iterative solver."""


class Scattering:
    """Fields at one frequency, at the nodes of `grid` that `mask` selects; elsewhere O is zero.

    Fields are complex64 arrays (sources, nodes). No source's result depends on the others in its call.
    """

    def __init__(self, grid: Grid, mask: np.ndarray, wavenumber: float) -> None:
        self._plan = plan_convolution(grid, mask, wavenumber)
        self._work = empty_packs(_WORK_FIELDS, np.count_nonzero(mask))

    @staticmethod
    def bytes_needed(grid: Grid, nodes: int) -> float:
        return convolution_bytes(grid) + _WORK_FIELDS * NODE_BYTES * nodes

    def radiate(self, sources: np.ndarray) -> np.ndarray:
        """G w: the field in water of each row of source densities."""
        fields = np.empty_like(sources)
        ones = np.ones(sources.shape[1], np.complex64)
        for start in range(0, len(sources), WIDTH):
            pack(sources[start : start + WIDTH], 0, self._work[0])
            convolve(self._plan, ones, self._work[0], self._work[1])
            unpack(self._work[1], fields[start : start + WIDTH], 0)
        return fields

    def solve(
        self, potential: np.ndarray, incident: np.ndarray, tolerance: float, guess: np.ndarray | None = None
    ) -> np.ndarray:
        """The total fields for O = `potential`, to a residual of `tolerance` times each incident field."""
        potential = potential.astype(np.complex64)
        fields = np.empty_like(incident)
        left = np.zeros(WIDTH, np.float32)
        for start in range(0, len(incident), WIDTH):
            rows = slice(start, start + WIDTH)
            pack((incident if guess is None else guess)[rows], 0, self._work[0])
            pack(incident[rows], 0, self._work[1])
            _bicgstab(self._plan, potential, self._work, np.float32(tolerance), MAX_ITERATIONS, left)
            if not left.max() <= 1.01 * tolerance**2:
                raise NotConvergedError(
                    f"the wave solver did not converge in {MAX_ITERATIONS} iterations, for the medium "
                    "scatters too strongly; check its speeds and their units, or use a lower frequency"
                )
            unpack(self._work[0], fields[rows], 0)
        return fields


@kernel
def _bicgstab(
    plan: Convolution, potential: np.ndarray, work: np.ndarray, tolerance: Any, limit: int, left: np.ndarray
) -> None:
    """BiCGStab (van der Vorst, 1992) from the guess work[0], for the incident field work[1].

    A lane that has converged takes steps of zero. Leaves the squared relative residuals in `left`.
    """
    u, r, shadow, p, v, t = work[0], work[1], work[2], work[3], work[4], work[5]
    nodes = len(u)
    scale = error = zero()[0]
    convolve(plan, potential, u, t)
    for n in range(nodes):
        scale += squared(get(r, n))
        residual = plus(minus(get(r, n), get(u, n)), get(t, n))
        error += squared(residual)
        put(r, n, residual)
        put(shadow, n, residual)
        put(p, n, residual)
    goal = scale * tolerance * tolerance
    rho = error, zero()[1]
    for _ in range(limit):
        if not any_lane(error > goal):
            break
        alpha = _ratio(rho, _apply(plan, potential, p, v, shadow)[0], error > goal)
        error = _advance(u, r, alpha, p, v, shadow)[0]
        if not any_lane(error > goal):
            break
        overlap, length = _apply(plan, potential, r, t, r)
        omega = _ratio((overlap[0], zero()[1] - overlap[1]), (length, zero()[1]), error > goal)
        error, next_rho = _advance(u, r, omega, r, t, shadow)
        beta = times(_ratio(next_rho, rho, error > goal), _ratio(alpha, omega, error > goal))
        rho = next_rho
        for n in range(nodes):
            put(p, n, plus(get(r, n), times(beta, minus(get(p, n), times(omega, get(v, n))))))
    store(left, 0, error / maximum(scale, _TINY))


@inlined
def _apply(
    plan: Convolution, potential: np.ndarray, x: np.ndarray, out: np.ndarray, other: np.ndarray
) -> Any:
    """out = x − G(O x). Returns Σ out · conj(other), and |out|²."""
    convolve(plan, potential, x, out)
    overlap, length = zero(), zero()[0]
    for n in range(len(x)):
        value = minus(get(x, n), get(out, n))
        put(out, n, value)
        overlap = plus(overlap, times_conjugate(value, get(other, n)))
        length += squared(value)
    return overlap, length


@inlined
def _advance(
    u: np.ndarray, r: np.ndarray, step: Any, direction: np.ndarray, applied: np.ndarray, shadow: np.ndarray
) -> Any:
    """Step along `direction`. Returns |r|², and Σ r · conj(shadow)."""
    error, overlap = zero()[0], zero()
    for n in range(len(u)):
        put(u, n, plus(get(u, n), times(step, get(direction, n))))
        residual = minus(get(r, n), times(step, get(applied, n)))
        put(r, n, residual)
        error += squared(residual)
        overlap = plus(overlap, times_conjugate(residual, get(shadow, n)))
    return error, overlap


@inlined
def _ratio(a: Any, b: Any, active: Any) -> Any:
    """a / b in the active lanes, else zero. b is scaled first, since |b|² may underflow."""
    size = maximum(maximum(b[0], zero()[0] - b[0]) + maximum(b[1], zero()[0] - b[1]), _TINY)
    unit = b[0] / size, b[1] / size
    top, bottom = times_conjugate(a, unit), squared(unit) * size
    return select(active, top[0] / bottom, 0.0), select(active, top[1] / bottom, 0.0)
