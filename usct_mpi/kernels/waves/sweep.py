"""A march along one axis of a grid, as an approximate inverse of the Lippmann-Schwinger operator.

It solves u − G⁺(O u) = r, where G⁺ keeps only the waves that go along the march. In each layer the
trapezoidal rule gives u = (a + r) / (1 − iσφ/2), where a is the field that arrives there, φ = (k − k₀) Δ,
and σ is the secant of the angle at which the waves mostly travel.
"""

from typing import Any, NamedTuple

import numpy as np

from usct_mpi.kernels.jit import kernel
from usct_mpi.kernels.waves import planes
from usct_mpi.kernels.waves.layers import Layers
from usct_mpi.kernels.waves.packs import WIDTH, empty_packs, get, plus, put, squared, times, zero
from usct_mpi.kernels.waves.propagator import Propagator, absorb, plan_propagator, propagate

# The absorbing rim in wavelengths. The iteration mends what a thin one lets through.
_RIM = 1.5
_ONE, _HALF = np.float32(1), np.float32(0.5)


class Sweep(NamedTuple):
    propagator: Propagator
    first_strip: int  # Where the layers lie in its plane
    first_row: int
    plane: np.ndarray
    spectrum: np.ndarray


def plan_sweep(layers: Layers, wavenumber: float) -> Sweep:
    """For cubic cells, and a `wavenumber` in radians a cell."""
    rim = int(np.ceil(_RIM * 2 * np.pi / wavenumber))
    sizes = np.array(layers.sizes[1:])
    shape = planes.fast_shape(sizes + 2 * rim)
    offset = (shape - sizes) // 2
    strips = min(round(offset[-1] / WIDTH), (shape[-1] - sizes[-1]) // WIDTH)
    strip, row = (strips, int(offset[0])) if len(shape) == 2 else (0, strips)
    propagator = plan_propagator(shape, wavenumber, 1.0, rim)
    return Sweep(
        propagator, strip, row, empty_packs(len(propagator.absorption)), empty_packs(len(propagator.phase))
    )


@kernel
def sweep(
    plan: Sweep, phases: np.ndarray, slant: Any, back: bool, right: np.ndarray, out: np.ndarray
) -> None:
    """out = u, for r = `right`, φ = `phases` and σ = `slant`; from the last layer to the first if `back`."""
    propagator, plane, spectrum = plan.propagator, plan.plane, plan.spectrum
    transform, absorption = propagator.transform, propagator.absorption
    count, strips, rows = right.shape[:3]
    pitch, half = len(transform.row_twiddles), _HALF * slant
    for at in range(len(plane)):
        put(plane, at, zero())
    for at in range(len(spectrum)):
        put(spectrum, at, zero())
    for turn in range(count):
        layer = count - 1 - turn if back else turn
        for strip in range(len(plane) // pitch):
            planes.finish_inverse(transform, plane, strip)
            low = high = strip * pitch
            if 0 <= strip - plan.first_strip < strips:
                low, node = low + plan.first_row, (layer * strips + strip - plan.first_strip) * rows
                high = low + rows
                for row in range(rows):
                    phase = get(phases, node + row)
                    conjugate = phase[1] * half + _ONE, phase[0] * half
                    size = _ONE / squared(conjugate)
                    arriving = plus(get(plane, low + row), get(right, node + row))
                    field = times(arriving, (conjugate[0] * size, conjugate[1] * size))
                    put(out, node + row, field)
                    put(plane, low + row, times(field, (zero()[0] - phase[1], phase[0])))
            absorb(absorption, plane, strip * pitch, low)
            absorb(absorption, plane, high, (strip + 1) * pitch)
            planes.start_transform(transform, plane, strip)
        propagate(propagator, plane, spectrum)
