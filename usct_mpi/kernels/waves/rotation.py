"""Resampling of an image on a turned grid, and the exact transpose of that.

A rotation in 3D is made of rotations about one axis. All nodes along that axis share their weights, so
they go into the vector lanes. In 2D the lanes hold one point's weights instead.
"""

from typing import Any, NamedTuple

import numpy as np

from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.lanes import load, load_from, store, store_from, total, transposed
from usct_mpi.kernels.waves.packs import WIDTH, empty_packs, zero
from usct_mpi.kernels.waves.taps import tap_weights

TAPS = 6
_FRACTIONS = 1024
# An image has three nodes or more in a wavelength, and the march sees detail down to about a wavelength.
_WEIGHTS = np.pad(tap_weights((np.arange(_FRACTIONS) + 0.5) / _FRACTIONS, TAPS, 0.36), ((0, 0), (0, 2)))


class Source(NamedTuple):
    """The layout of an array of two channels, whose last axis j is contiguous."""

    shape: tuple[int, int, int]  # Lanes, i and j
    strides: tuple[int, int, int]  # Of channels, lanes and i, in numbers


class Rotation(NamedTuple):
    """From a source (channels, lanes, i, j) to a target (planes, rows, channels, lanes), in any layout.

    Point (plane, row) lies at (i, j) = places[0] + plane · places[1] + row · places[2]. The lanes are taken
    in strips of eight. Only the rows spans[strip, plane, 0] to spans[strip, plane, 1] are written or read.
    """

    source: Source
    places: np.ndarray
    spans: np.ndarray
    target_strides: tuple[int, int, int, int]  # Of strips, planes, rows and channels, in vectors.


def rotate(plan: Rotation, source: np.ndarray, target: np.ndarray, back: bool) -> None:
    """Write `target` from `source`, or with `back`, add the transpose of that to `source`."""
    _, height, width = plan.source.shape
    strip = empty_packs(height + 2 * TAPS, width + 2 * TAPS)
    _rotate(plan, _WEIGHTS, source.reshape(-1), strip, target.reshape(-1), back)


def rotate_image(
    places: np.ndarray, spans: np.ndarray, image: np.ndarray, out: np.ndarray, back: bool
) -> None:
    """Likewise in 2D, from (channels, i, j) to (planes, 1, rows, channels, 8); a row is eight points."""
    _rotate_image(places, spans[0], _WEIGHTS, image, out, back)


@kernel
def _rotate(
    plan: Rotation, weights: np.ndarray, source: np.ndarray, strip: np.ndarray, target: np.ndarray, back: bool
) -> None:
    places, spans = plan.places, plan.spans
    by_strip, by_plane, by_row, by_channel = plan.target_strides
    height, width, channels, _ = strip.shape
    for number in range(len(spans)):
        if back:
            strip[:] = 0
        else:
            _repack(plan, number, source, strip, False)
        for plane in range(spans.shape[1]):
            for row in range(spans[number, plane, 0], spans[number, plane, 1]):
                i, down = _first_tap(places[0, 0] + plane * places[1, 0] + row * places[2, 0] + TAPS)
                j, across = _first_tap(places[0, 1] + plane * places[1, 1] + row * places[2, 1] + TAPS)
                inside = 0 <= i <= height - TAPS and 0 <= j <= width - TAPS
                for channel in range(channels):
                    at = number * by_strip + plane * by_plane + row * by_row + channel * by_channel
                    corner = (i * width + j) * channels + channel
                    if back and inside:
                        value = load(target, at, WIDTH)
                        _spread(strip, corner, width * channels, channels, weights, down, across, value)
                    elif inside:
                        store(
                            target,
                            at,
                            _gather(strip, corner, width * channels, channels, weights, down, across),
                        )
                    elif not back:
                        store(target, at, zero()[0])
        if back:
            _repack(plan, number, source, strip, True)


@inlined
def _first_tap(place: float) -> tuple[int, np.uintp]:
    """And the row of the weights."""
    fine = int(np.floor(place * _FRACTIONS))
    return fine // _FRACTIONS - (TAPS // 2 - 1), np.uintp(fine % _FRACTIONS)


@inlined
def _gather(
    strip: np.ndarray, at: int, pitch: int, step: int, weights: np.ndarray, down: int, across: int
) -> Any:
    value = zero()[0]
    for i in range(TAPS):
        along = zero()[0]
        for j in range(TAPS):
            along += load(strip, at + i * pitch + j * step, WIDTH) * weights[across, j]
        value += along * weights[down, i]
    return value


@inlined
def _spread(
    strip: np.ndarray, at: int, pitch: int, step: int, weights: np.ndarray, down: int, across: int, value: Any
) -> None:
    w = weights
    w0, w1, w2, w3, w4, w5 = (
        w[across, 0],
        w[across, 1],
        w[across, 2],
        w[across, 3],
        w[across, 4],
        w[across, 5],
    )
    for i in range(TAPS):
        along, first = value * weights[down, i], at + i * pitch
        _add(strip, first, along * w0)
        _add(strip, first + step, along * w1)
        _add(strip, first + 2 * step, along * w2)
        _add(strip, first + 3 * step, along * w3)
        _add(strip, first + 4 * step, along * w4)
        _add(strip, first + 5 * step, along * w5)


@inlined
def _add(array: np.ndarray, at: int, value: Any) -> None:
    store(array, at, load(array, at, WIDTH) + value)


@kernel
def _repack(plan: Rotation, number: int, source: np.ndarray, strip: np.ndarray, back: bool) -> None:
    """Copy eight lanes of the source into the middle of `strip`, or add them back."""
    lanes, height, width = plan.source.shape
    by_channel, by_lane, by_i = plan.source.strides
    count, channels = min(lanes - number * WIDTH, WIDTH), strip.shape[2]
    whole = width - width % WIDTH if count == WIDTH else 0
    for i in range(height):
        for channel in range(channels):
            start = channel * by_channel + number * WIDTH * by_lane + i * by_i
            first = ((i + TAPS) * strip.shape[1] + TAPS) * channels + channel
            for j in range(0, whole, WIDTH):
                at = (first + j * channels) * WIDTH
                if back:
                    block = _block(strip, at, channels * WIDTH)
                    for lane in range(WIDTH):
                        to = start + j + lane * by_lane
                        store_from(source, to, load_from(source, to, WIDTH) + block[lane])
                else:
                    block = _block(source, start + j, by_lane)
                    for lane in range(WIDTH):
                        store_from(strip, at + lane * channels * WIDTH, block[lane])
            for j in range(whole, width):
                for lane in range(WIDTH):
                    if not back:
                        strip[i + TAPS, j + TAPS, channel, lane] = (
                            source[start + j + lane * by_lane] if lane < count else 0
                        )
                    elif lane < count:
                        source[start + j + lane * by_lane] += strip[i + TAPS, j + TAPS, channel, lane]


@inlined
def _block(array: np.ndarray, at: int, pitch: int) -> Any:
    """The transpose of eight rows of eight numbers."""
    return transposed(
        (
            load_from(array, at, WIDTH),
            load_from(array, at + pitch, WIDTH),
            load_from(array, at + 2 * pitch, WIDTH),
            load_from(array, at + 3 * pitch, WIDTH),
            load_from(array, at + 4 * pitch, WIDTH),
            load_from(array, at + 5 * pitch, WIDTH),
            load_from(array, at + 6 * pitch, WIDTH),
            load_from(array, at + 7 * pitch, WIDTH),
        )
    )


@kernel
def _rotate_image(
    places: np.ndarray, spans: np.ndarray, weights: np.ndarray, image: np.ndarray, out: np.ndarray, back: bool
) -> None:
    channels, height, width = image.shape
    for plane in range(len(spans)):
        for lane in range(WIDTH):  # Outside the rows, so that successive points do not overlap.
            for row in range(spans[plane, 0], spans[plane, 1]):
                point = row * WIDTH + lane
                i, down = _first_tap(places[0, 0] + plane * places[1, 0] + point * places[2, 0])
                j, across = _first_tap(places[0, 1] + plane * places[1, 1] + point * places[2, 1])
                along = load(weights, across, WIDTH)
                inside = 0 <= i <= height - TAPS and 0 <= j <= width - WIDTH
                for channel in range(channels):
                    at = (channel * height + i) * width + j
                    value = out[plane, 0, np.uintp(row), channel, lane] if back else np.float32(0)
                    if inside and back:
                        for tap in range(TAPS):
                            more = along * (value * weights[down, tap])
                            store_from(image, at, load_from(image, at, WIDTH) + more)
                            at += width
                    elif inside:
                        sums = zero()[0]
                        for tap in range(TAPS):
                            sums += load_from(image, at + tap * width, WIDTH) * weights[down, tap]
                        value = total(sums * along)
                    else:
                        for a in range(max(-i, 0), min(height - i, TAPS)):
                            for b in range(max(-j, 0), min(width - j, TAPS)):
                                weight = weights[down, a] * weights[across, b]
                                if back:
                                    image[channel, i + a, j + b] += weight * value
                                else:
                                    value += weight * image[channel, i + a, j + b]
                    if not back:
                        out[plane, 0, np.uintp(row), channel, lane] = value
