"""The field that a medium scatters forward, by a split-step Fourier march, with its derivative and adjoint.

Only the scattered field u is marched. From plane n to the next,

    u ← P (u + Q w),    w = t (u + u_inc) − a u,

where P = exp(i kₓ Δ) and Q = k₀/kₓ act on the plane's spectrum, t is the medium's screen, and a the
absorbing rim. P and Q are symmetric, so the transpose is the same march run backward.
"""

from typing import Any, NamedTuple

import numpy as np

from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.lanes import load, total
from usct_mpi.kernels.waves import planes, screens
from usct_mpi.kernels.waves.packs import WIDTH, empty_packs, get, plus, put, times, zero
from usct_mpi.kernels.waves.propagator import Propagator, absorb, propagate
from usct_mpi.kernels.waves.window import CARRIER, PLANE_TAPS, Listeners, Window

_FIELD, _CHANGE, _ADJOINT = range(3)


class _Shot(NamedTuple):
    spans: np.ndarray
    first_pack: int  # The frame's first, in the window's plane
    planes: int
    source: np.ndarray  # See `screens.incident`, from the frame's first node; the last row is the centre.
    units: np.ndarray  # In wavelengths: a step, a row's rise, a row's way across, and a lane.
    loss_scale: np.float32
    carrier: np.ndarray  # At each plane


class March:
    """One transmitter at one wavenumber, heard by some `receivers` of a window.

    Elements are points (elements, points, ndim) with weights (points,). The medium is a turned one, and
    its two channels x give δ = k/k₀ − 1 = x₀ + i · loss_scale · x₁.
    """

    def __init__(
        self,
        window: Window,
        wavenumber: float,
        loss_scale: float,
        transmitter: tuple[np.ndarray, np.ndarray],
        receivers: "Receivers",
    ) -> None:
        frame, wavelength = window.frame, 2 * np.pi / wavenumber
        points, weights = transmitter
        places = (np.vstack([points, weights @ points]) - frame.origin) @ frame.axes.T / wavelength
        if frame.grid.ndim == 2:
            places = np.insert(places, 1, 0, axis=1)
            units, first_pack = (
                [frame.step, 0, WIDTH * frame.spacing, frame.spacing],
                window.offset[0] // WIDTH,
            )
            strength = np.exp(0.25j * np.pi) / (4 * np.pi)
        else:
            units = [frame.step, frame.spacing, 0, frame.spacing]
            first_pack = window.offset[1] // WIDTH * window.shape[0] + window.offset[0]
            strength = 1 / (4 * np.pi * wavelength)
        turn = CARRIER * wavenumber * frame.step
        self._shot = _Shot(
            frame.spans,
            int(first_pack),
            window.planes,
            np.column_stack([places, np.append(weights, 0)]).astype(np.float32),
            (np.array(units) / wavelength).astype(np.float32),
            np.float32(loss_scale),
            np.exp(-1j * turn * np.arange(window.planes)).astype(np.complex64),
        )
        self.frame, self._propagator, self._receivers = frame, window.propagator(wavenumber), receivers
        self._gains = (strength * receivers.weights * np.exp(1j * turn * receivers.depths)).astype(
            np.complex64
        )

    def scattered(self, medium: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The scattered field at the receivers.

        `kept`, of twice the frame's `packs`, gets t and (u + u_inc) dt/dδ, which the other methods need.
        """
        return self._heard(_FIELD, medium, kept)

    def change(self, change: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """The derivative of `scattered` along a turned `change` of the medium."""
        return self._heard(_CHANGE, change, kept)

    def add_gradient(self, returned: np.ndarray, kept: np.ndarray, gradient: np.ndarray) -> None:
        """Add the turned gradient of Re Σ returned · scattered to `gradient`."""
        self._run(_ADJOINT, gradient, kept, (self._gains * returned[:, None]).astype(np.complex64).ravel())

    def _heard(self, mode: int, medium: np.ndarray, kept: np.ndarray) -> np.ndarray:
        values = np.zeros(self._gains.shape, np.complex64)
        self._run(mode, medium, kept, values.reshape(-1))
        return np.asarray((values * self._gains).sum(axis=1, dtype=complex))

    def _run(self, mode: int, medium: np.ndarray, kept: np.ndarray, values: np.ndarray) -> None:
        propagator, receivers = self._propagator, self._receivers
        plane, spectrum = empty_packs(len(propagator.absorption)), empty_packs(len(propagator.phase))
        _march(
            mode,
            self._shot,
            propagator,
            receivers.listeners,
            receivers.order,
            receivers.starts,
            medium,
            kept,
            values,
            plane,
            spectrum,
        )


class Receivers:
    """Elements in a window, for any of its wavenumbers."""

    def __init__(self, window: Window, points: np.ndarray, weights: np.ndarray) -> None:
        self.weights, self.depths = weights, window.frame.indices(points)[..., 0]
        self.listeners = window.listeners(points.reshape(-1, points.shape[-1]))
        self.order = np.argsort(self.listeners.planes, kind="stable")
        self.starts = np.searchsorted(
            self.listeners.planes[self.order], np.arange(1 - PLANE_TAPS, window.planes + 1)
        )


@kernel
def _march(
    mode: int,
    shot: _Shot,
    propagator: Propagator,
    listeners: Listeners,
    order: np.ndarray,
    starts: np.ndarray,
    medium: np.ndarray,
    kept: np.ndarray,
    values: np.ndarray,
    plane: np.ndarray,
    spectrum: np.ndarray,
) -> None:
    transform, absorption, spans = propagator.transform, propagator.absorption, shot.spans
    rows, back = len(transform.row_twiddles), mode == _ADJOINT
    strips, first_strip = len(plane) // rows, shot.first_pack // rows
    place = 0
    if back:
        place = np.sum(spans[:, :, 1] - spans[:, :, 0])
    for count in range(shot.planes):
        n = shot.planes - 1 - count if back else count
        here = order[starts[n] : starts[n + PLANE_TAPS]]
        # Listeners need the whole plane at once; else a strip stays in the cache from inverse to transform.
        listening = len(here) > 0
        if listening and not back:
            for strip in range(strips):
                planes.finish_inverse(transform, plane, strip)
            _listen(listeners, here, n, shot.carrier[n], plane, values, False)
        for turn in range(strips):
            strip = strips - 1 - turn if back else turn
            if back or not listening:
                planes.finish_inverse(transform, plane, strip)
            low = high = strip * rows
            if n < spans.shape[1] and 0 <= strip - first_strip < len(spans):
                first, last = spans[strip - first_strip, n, 0], spans[strip - first_strip, n, 1]
                low = shot.first_pack + (strip - first_strip) * rows + first
                high = low + last - first
                place -= (last - first) * back
                _scatter(mode, shot, n, strip - first_strip, medium, kept, place, plane, low)
                place += (last - first) * (not back)
            absorb(absorption, plane, strip * rows, low)
            absorb(absorption, plane, high, (strip + 1) * rows)
            if not (back and listening):
                planes.start_transform(transform, plane, strip)
        if listening and back:
            _listen(listeners, here, n, shot.carrier[n], plane, values, True)
            for strip in range(strips):
                planes.start_transform(transform, plane, strip)
        propagate(propagator, plane, spectrum)


@inlined
def _scatter(
    mode: int,
    shot: _Shot,
    n: int,
    strip: int,
    medium: np.ndarray,
    kept: np.ndarray,
    place: int,
    plane: np.ndarray,
    at: int,
) -> None:
    """Replace the field by its sources, on one span of the medium."""
    first, last = shot.spans[strip, n, 0], shot.spans[strip, n, 1]
    node, loss_scale = (n * medium.shape[1] + strip) * medium.shape[2] + first, shot.loss_scale
    if mode == _FIELD:
        source, centre = shot.source[:-1], len(shot.source) - 1
        step, rise, run, lane = shot.units[0], shot.units[1], shot.units[2], shot.units[3]
        depth, thickness = np.float32(n) * step, np.float32(2 * np.pi) * step
        ahead, level, middle = depth - shot.source[centre, 0], shot.source[centre, 1], shot.source[centre, 2]
        lanes = (screens.lane_numbers() + np.float32(strip * WIDTH)) * lane
        # Two short loops overlap their long chains of operations better than one long loop does.
        for k in range(last - first):
            row = np.float32(first + k)
            field = screens.incident(source, depth, row * rise, lanes + row * run, run != 0)
            put(plane, at + k, plus(get(plane, at + k), field))
        for k in range(last - first):
            row = np.float32(first + k)
            slant = screens.secant(ahead, row * rise - level, lanes + (row * run - middle))
            sources, slope = screens.screen(_delta(medium, node + k, loss_scale), slant, thickness)
            field = get(plane, at + k)
            put(kept, 2 * (place + k), sources)
            put(kept, 2 * (place + k) + 1, times(slope, field))
            put(plane, at + k, times(sources, field))
        return
    for k in range(last - first):
        field, sensitivity = get(plane, at + k), get(kept, 2 * (place + k) + 1)
        sources = times(get(kept, 2 * (place + k)), field)
        if mode == _CHANGE:
            sources = plus(sources, times(sensitivity, _delta(medium, node + k, loss_scale)))
        else:
            slope = times(sensitivity, field)
            put(medium, node + k, plus(get(medium, node + k), (slope[0], slope[1] * -loss_scale)))
        put(plane, at + k, sources)


@inlined
def _delta(medium: np.ndarray, node: int, loss_scale: Any) -> Any:
    slowness, loss = get(medium, node)
    return slowness, loss * loss_scale


@kernel
def _listen(
    listeners: Listeners,
    here: np.ndarray,
    n: int,
    carrier: Any,
    plane: np.ndarray,
    values: np.ndarray,
    back: bool,
) -> None:
    """Add plane `n`'s share to the `values` of the points `here`, or with `back`, the transpose of that."""
    packs, by_row, by_lane = listeners.packs, listeners.by_row, listeners.by_lane
    for point in here:
        factor = carrier * listeners.by_plane[point, n - listeners.planes[point]]
        sent, sums = factor * values[point], zero()
        for side in range(2):
            lanes = load(by_lane, 2 * point + side, WIDTH)
            for row in range(by_row.shape[1]):
                at, weights = packs[point, side] + row, lanes * by_row[point, row]
                field = get(plane, at)
                if back:
                    put(plane, at, (field[0] + weights * sent.real, field[1] + weights * sent.imag))
                else:
                    sums = sums[0] + weights * field[0], sums[1] + weights * field[1]
        if not back:
            values[point] += factor * np.complex64(complex(total(sums[0]), total(sums[1])))
