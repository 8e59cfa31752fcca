"""The Green's operator from node to node, by zero-padded FFTs of one field."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from usct_mpi.core.grid import Grid
from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.waves import lines, planes
from usct_mpi.kernels.waves.layers import Layers
from usct_mpi.kernels.waves.packs import WIDTH, empty_packs, get, packed, put, times, zero


class Convolution(NamedTuple):
    """What `convolve` needs. Each layer is transformed as a plane, and then each wavenumber across them."""

    plane_transform: planes.PlaneTransform
    passes: np.ndarray
    twiddles: np.ndarray
    kernel: np.ndarray  # Its spectrum, (a plane's packs, half a line), since it is even.
    mirrored: np.ndarray  # For each place of a line, the place in that half.
    spectra: np.ndarray  # Work space: the layers' spectra, (eighths of a plane's packs, layers, 8),
    plane: np.ndarray
    line: np.ndarray


def padded_shape(sizes: tuple[int, ...]) -> tuple[int, ...]:
    """For layers of these sizes. Offsets of half the length, forward and back, have the same weight."""
    return lines.fast_length(2 * sizes[0] - 2), *planes.fast_shape([2 * size - 2 for size in sizes[1:]])


def plan_convolution(weights: np.ndarray, layers: Layers) -> Convolution:
    """With the `weights` of `green.node_kernel`."""
    length, *shape = padded = padded_shape(layers.sizes)
    extra = [(0, whole // 2 + 1 - size) for whole, size in zip(padded, layers.sizes, strict=True)]
    # The kernel is even, so a cosine transform gives all that differs in its spectrum.
    folded = scipy.fft.dctn(np.pad(weights.transpose(layers.order), extra), type=1) / math.prod(padded)
    transform, frequencies = planes.plan_plane(tuple(shape), 0.5)
    places = np.rint(abs(frequencies.T) * shape).astype(int).T
    spectrum = empty_packs(places.shape[1], len(folded))
    for number, layer in enumerate(folded):
        spectrum[:, number] = packed(layer[tuple(places)])
    return Convolution(
        transform,
        lines.radices(length),
        lines.twiddles(length),
        spectrum,
        length // 2 - abs(length // 2 - lines.spectrum_order(length)),
        empty_packs(len(spectrum) // WIDTH, layers.shape[0], WIDTH),
        empty_packs(len(spectrum)),
        empty_packs(length),
    )


def convolution_bytes(grid: Grid) -> float:
    """Of one plan, half of which is work space."""
    return 8.0 * math.prod(padded_shape(grid.shape))


@kernel
def convolve(plan: Convolution, factor: np.ndarray, field: np.ndarray, out: np.ndarray) -> None:
    """out = G (factor · field), on all packs of the layers."""
    transform, plane, spectra, work = (
        plan.plane_transform,
        plan.plane,
        plan.spectra,
        plan.plane_transform.work,
    )
    count, strips, rows = field.shape[:3]
    pitch, packs = len(transform.row_twiddles), len(plane)
    for layer in range(count):
        for strip in range(strips):
            node = (layer * strips + strip) * rows
            for row in range(rows):
                put(plane, strip * pitch + row, times(get(field, node + row), get(factor, node + row)))
            _clear(plane, strip * pitch + rows, (strip + 1) * pitch)
            planes.start_transform(transform, plane, strip)
        if layer == 0:
            _clear(plane, strips * pitch, packs)
        for first in range(0, packs, len(work)):
            size = min(len(work), packs - first)
            planes.finish_transform(transform, plane, first, size)
            for at in range(size):
                put(spectra, _place(first + at, layer, count), get(work, at))
    _convolve_lines(plan, count)
    for layer in range(count):
        for first in range(0, packs, len(work)):
            size = min(len(work), packs - first)
            for at in range(size):
                put(work, at, get(spectra, _place(first + at, layer, count)))
            planes.start_inverse(transform, plane, first, size)
        for strip in range(strips):
            planes.finish_inverse(transform, plane, strip)
            for row in range(rows):
                put(out, (layer * strips + strip) * rows + row, get(plane, strip * pitch + row))


@inlined
def _convolve_lines(plan: Convolution, count: int) -> None:
    spectra, line, spectrum, mirrored = plan.spectra, plan.line, plan.kernel, plan.mirrored
    for pack in range(len(spectrum)):
        start = _place(pack, 0, count)
        for layer in range(count):
            put(line, layer, get(spectra, start + layer * WIDTH))
        _clear(line, count, len(line))
        lines.forward(line, 0, len(line), plan.passes, plan.twiddles)
        for at in range(len(line)):
            put(line, at, times(get(line, at), get(spectrum, pack * spectrum.shape[1] + mirrored[at])))
        lines.inverse(line, 0, len(line), plan.passes, plan.twiddles)
        for layer in range(count):
            put(spectra, start + layer * WIDTH, get(line, layer))


@inlined
def _place(pack: int, layer: int, count: int) -> int:
    return (pack // WIDTH * count + layer) * WIDTH + pack % WIDTH


@inlined
def _clear(line: np.ndarray, start: int, stop: int) -> None:
    for at in range(start, stop):
        put(line, at, zero())
