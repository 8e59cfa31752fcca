"""The FFT of one plane of a field, with the vector lanes along space.

A plane of `rows` × `columns` samples is held as strips of eight columns: packs (strips, rows). Each strip is
transformed along its rows. Then eight rows at a time are transposed into a line of their own, and
transformed along the columns. Rows that hold only waves beyond a given wavenumber are left out of that.

In 2D the plane is a line, folded into rows of eight. The same steps with a twiddle between them are then
its transform (the four-step FFT).
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.lanes import load, store, transposed
from usct_mpi.kernels.waves import lines
from usct_mpi.kernels.waves.packs import WIDTH, empty_packs, get, packed, put, times, times_conjugate, zero

# This many packs stay in the first-level cache.
_CACHED_PACKS = 256


class PlaneTransform(NamedTuple):
    """What the kernels need. A spectrum is packs (len(kept) / 8, columns), with a kept row in each lane."""

    row_passes: np.ndarray
    row_twiddles: np.ndarray
    column_passes: np.ndarray
    column_twiddles: np.ndarray
    kept: np.ndarray  # The rows that are transformed along the columns,
    dropped: np.ndarray  # and the others.
    folding: np.ndarray  # The twiddles of a folded line, shaped as a spectrum; empty in 3D.
    work: np.ndarray


def fast_shape(counts: Iterable[float]) -> tuple[int, ...]:
    """The smallest plane of at least (rows, columns), or (samples,), that can be transformed."""
    first, *others = counts
    return (
        tuple(map(lines.fast_length, (first, *others)))
        if others
        else (WIDTH * lines.fast_length(first / WIDTH),)
    )


def plan_plane(shape: tuple[int, ...], band: float) -> tuple[PlaneTransform, np.ndarray]:
    """The transform for `shape`, (rows, columns) or (samples,), that keeps up to `band` cycles a sample.

    Also returns the frequencies in cycles a sample, (len(shape), packs of the spectrum, 8).
    """
    rows, columns = shape if len(shape) == 2 else (shape[0] // WIDTH, WIDTH)
    down, across = lines.spectrum_order(rows), lines.spectrum_order(columns)
    if len(shape) == 2:
        along_rows = np.fft.fftfreq(rows)[down]
        count = WIDTH * -(-np.count_nonzero(abs(along_rows) <= band) // WIDTH)
        kept = np.sort(np.argsort(abs(along_rows), kind="stable")[:count])
        parts = along_rows[kept].reshape(-1, 1, WIDTH), np.fft.fftfreq(columns)[across, None]
        frequencies, folding = np.array(np.broadcast_arrays(*parts)), np.empty((0, WIDTH))
    else:
        kept, down = np.arange(rows), down.reshape(-1, 1, WIDTH)
        frequencies = np.fft.fftfreq(shape[0])[down + rows * across[:, None]]
        folding = np.exp(-2j * np.pi / shape[0] * down * np.arange(columns)[:, None])
    transform = PlaneTransform(
        lines.radices(rows),
        lines.twiddles(rows),
        lines.radices(columns),
        lines.twiddles(columns),
        kept,
        np.setdiff1d(np.arange(rows), kept),
        packed(folding.reshape(-1, WIDTH)),
        empty_packs(columns * max(_CACHED_PACKS // columns, 1)),
    )
    return transform, frequencies.reshape(len(shape), -1, WIDTH)


def in_strips(values: np.ndarray) -> np.ndarray:
    """A plane (rows, columns) or a line (samples,), in the order of its packs: (strips · rows, 8)."""
    if values.ndim == 1:
        return values.reshape(-1, WIDTH)
    return values.reshape(len(values), -1, WIDTH).swapaxes(0, 1).reshape(-1, WIDTH)


@inlined
def start_transform(plan: PlaneTransform, plane: np.ndarray, strip: int) -> None:
    """The first half of the transform, in place on one strip."""
    rows = len(plan.row_twiddles)
    lines.forward(plane, strip * rows, (strip + 1) * rows, plan.row_passes, plan.row_twiddles)


@inlined
def finish_inverse(plan: PlaneTransform, plane: np.ndarray, strip: int) -> None:
    """The second half of the inverse, in place on one strip, and without the factor 1/samples."""
    rows, dropped = len(plan.row_twiddles), plan.dropped
    for index in range(len(dropped)):
        put(plane, strip * rows + dropped[index], zero())
    lines.inverse(plane, strip * rows, (strip + 1) * rows, plan.row_passes, plan.row_twiddles)


@kernel
def finish_transform(plan: PlaneTransform, plane: np.ndarray, first: int, count: int) -> None:
    """Put `count` packs of the spectrum, from pack `first` on, into `plan.work`. Both are whole lines."""
    work, kept, folding = plan.work, plan.kept, plan.folding
    rows, columns = len(plan.row_twiddles), len(plan.column_twiddles)
    at = first // columns * WIDTH
    for line in range(0, count, columns):
        r0, r1, r2, r3 = kept[at], kept[at + 1], kept[at + 2], kept[at + 3]
        r4, r5, r6, r7 = kept[at + 4], kept[at + 5], kept[at + 6], kept[at + 7]
        at += WIDTH
        for strip in range(columns // WIDTH):
            s, w = strip * rows, line + strip * WIDTH
            sources = s + r0, s + r1, s + r2, s + r3, s + r4, s + r5, s + r6, s + r7
            _transpose(plane, sources, work, (w, w + 1, w + 2, w + 3, w + 4, w + 5, w + 6, w + 7))
    if len(folding):
        for n in range(count):
            put(work, n, times(get(work, n), get(folding, first + n)))
    lines.forward(work, 0, count, plan.column_passes, plan.column_twiddles)


@kernel
def start_inverse(plan: PlaneTransform, plane: np.ndarray, first: int, count: int) -> None:
    """The reverse of `finish_transform`."""
    work, kept, folding = plan.work, plan.kept, plan.folding
    rows, columns = len(plan.row_twiddles), len(plan.column_twiddles)
    lines.inverse(work, 0, count, plan.column_passes, plan.column_twiddles)
    if len(folding):
        for n in range(count):
            put(work, n, times_conjugate(get(work, n), get(folding, first + n)))
    at = first // columns * WIDTH
    for line in range(0, count, columns):
        r0, r1, r2, r3 = kept[at], kept[at + 1], kept[at + 2], kept[at + 3]
        r4, r5, r6, r7 = kept[at + 4], kept[at + 5], kept[at + 6], kept[at + 7]
        at += WIDTH
        for strip in range(columns // WIDTH):
            s, w = strip * rows, line + strip * WIDTH
            targets = s + r0, s + r1, s + r2, s + r3, s + r4, s + r5, s + r6, s + r7
            _transpose(work, (w, w + 1, w + 2, w + 3, w + 4, w + 5, w + 6, w + 7), plane, targets)


@inlined
def _transpose(
    source: np.ndarray, sources: tuple[int, ...], out: np.ndarray, targets: tuple[int, ...]
) -> None:
    for part in range(2):
        columns = transposed(
            (
                load(source, 2 * sources[0] + part, WIDTH),
                load(source, 2 * sources[1] + part, WIDTH),
                load(source, 2 * sources[2] + part, WIDTH),
                load(source, 2 * sources[3] + part, WIDTH),
                load(source, 2 * sources[4] + part, WIDTH),
                load(source, 2 * sources[5] + part, WIDTH),
                load(source, 2 * sources[6] + part, WIDTH),
                load(source, 2 * sources[7] + part, WIDTH),
            )
        )
        for lane in range(WIDTH):
            store(out, 2 * targets[lane] + part, columns[lane])
