"""Traces of a made-up scanner with known faults, in water or through a ball that only delays and absorbs."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import fft

from usct_mpi.core.arrays import ring
from usct_mpi.core.scan import Scan, distances

WATER = 1493.0


def circle(count, radius=0.05):
    return ring(count, radius) + np.array([0.004, -0.007])


def waveform(shape, cycles):
    """A pulse that starts at 0, over time in periods."""
    after = np.maximum(cycles, 0)
    return {
        "gaussian": np.exp(-0.5 * ((cycles - 2) / 0.55) ** 2) * np.sin(2 * np.pi * cycles),
        "ringing": after**2 * np.exp(-1.3 * after) * np.sin(2 * np.pi * after),
        "burst": np.clip(np.minimum(after, 7 - after), 0, 1) * np.sin(2 * np.pi * after),
        "chirp": np.clip(np.minimum(after, 16 - after) / 3, 0, 1)
        * np.sin(2 * np.pi * (0.6 * after + 0.025 * after**2)),
    }[shape]


@dataclass
class Scanner:
    transmitters: np.ndarray = field(default_factory=lambda: circle(48))
    receivers: np.ndarray | None = None
    shape: str = "gaussian"
    frequency: float = 1e6
    rate: float = 6e6
    delay: float = 3.3e-6
    start_time: float = 0.0
    noise: float = 0.01
    position_error: float = 0.0
    directivity: float = 0.0
    absorption: float = 0.0  # dB/(cm MHz)
    crosstalk: float = 0.0
    width: float = 0.0
    strips: int = 24
    height: float = 0.0
    focus: float = np.inf

    def __post_init__(self):
        self.random = np.random.default_rng(3)
        shared = self.receivers is None
        self.receivers = self.transmitters if shared else self.receivers
        sides = self.transmitters, self.receivers
        self.true = [side + self.random.normal(0, self.position_error, side.shape) for side in sides]
        self.true[1] = self.true[0] if shared else self.true[1]
        self.delays = [self.random.normal(0, 40e-9, len(side)) for side in sides]
        self.gains = [np.exp(self.random.normal(0, 0.15, len(side))) for side in sides]
        self.centre = np.vstack(sides).mean(0)

    def path_in_ball(self):
        """Each pair's path, weighted by a smooth bump of 25 mm radius that lies off the centre."""
        start, end = (side - self.centre - [0.005, 0.002, 0][: side.shape[1]] for side in self.true)
        length = np.maximum(distances(start, end), 1e-9)
        along = -np.einsum("td,trd->tr", start, end - start[:, None]) / length
        missed_by = ((start**2).sum(1)[:, None] - along**2) / 0.025**2
        return 0.03 * np.maximum(1 - missed_by, 0) ** 1.5 * (along > 0) * (along < length)

    def excess(self, ball):
        return self.path_in_ball() * (1 / ball - 1 / WATER)

    def faces_on_a_ring(self, waves, ndim):
        """The mean over the `strips` of each face, for so many `waves` a metre. It depends on j − i."""
        count, places = len(self.receivers), (np.arange(self.strips) + 0.5) / self.strips - 0.5
        radius = np.linalg.norm(self.receivers[0] - self.centre)
        up = self.height * places
        across = radius - up**2 / (2 * self.focus) + 1j * self.width * places
        filters = np.ones((count, len(waves)), "c8")
        for step in range(1, count // 2 + 1):
            turn = np.exp(2j * np.pi * step / count)
            paths, straight = (
                np.hypot(abs(across[:, None] - across * turn), up[:, None] - up),
                radius * abs(1 - turn),
            )
            detours, where = np.unique(np.round(paths - straight, 6), return_inverse=True)
            sizes = np.bincount(where.ravel(), (straight / paths.ravel()) ** ((ndim - 1) / 2)) / paths.size
            filters[[step, -step]] = np.exp(-2j * np.pi * np.outer(waves, detours)) @ sizes
        return filters[np.arange(count) - np.arange(count)[:, None]]

    def scan(self, ball=None, *, water=WATER, late=0.0):
        """In water alone, or with a `ball` of that speed; `late` is added to the pairs' times."""
        distance = distances(*self.true)
        span = 1.05 * distance.max() / WATER + self.delay + 22 / self.frequency - self.start_time
        count = int(span * self.rate)
        size = 2 * count
        f = np.fft.rfftfreq(size, 1 / self.rate).astype("f4")
        pulse = waveform(self.shape, np.arange(size) * self.frequency / self.rate)
        times = distance / water + self.delay + np.add.outer(*self.delays) + late - self.start_time
        loss = 0 * distance
        if ball:
            times, loss = times + self.excess(ball), self.absorption * self.path_in_ball() * 1e-4 / 8.686
        ndim = 3 if self.height else self.transmitters.shape[1]
        spread = (0.1 / np.maximum(distance, 2e-3)) ** ((ndim - 1) / 2)
        size_of_pair = np.outer(*self.gains) * spread * (distance / distance.max()) ** self.directivity
        exponent = (-2j * np.pi * times - loss).astype("c8")[..., None] * f
        spectra = np.exp(exponent) * np.fft.rfft(pulse / np.abs(pulse).max()).astype("c8")
        if self.width or self.height:
            spectra *= self.faces_on_a_ring(f / water, ndim)
        traces = fft.irfft(spectra, size)[..., :count] * size_of_pair[..., None].astype("f4")
        traces += self.crosstalk * pulse[:count] + self.noise * self.random.standard_normal(
            traces.shape, "f4"
        )
        return Scan(
            self.transmitters,
            self.receivers,
            traces=traces,
            sample_rate=self.rate,
            start_time=self.start_time,
        )


def baseband(scan, frequency, step):
    """The scan mixed down by this frequency and filtered, with every `step`th sample kept."""
    count = scan.traces.shape[-1]
    mixed = (
        2
        * scan.traces
        * np.exp(-2j * np.pi * frequency * (scan.start_time + np.arange(count) / scan.sample_rate))
    )
    passed = 1 / (1 + (fft.fftfreq(2 * count) * step / 0.42) ** 24)
    traces = fft.ifft(fft.fft(mixed.astype("c8"), 2 * count) * passed.astype("f4"))[..., :count:step]
    return replace(scan, traces=traces, sample_rate=scan.sample_rate / step, demodulation_frequency=frequency)


def digitised(traces, full_scale, dtype=np.int16):
    """Twelve bits, about mid-range if unsigned."""
    counts = np.clip(np.rint(traces / full_scale * 2048), -2048, 2047)
    return (counts + (2048 if np.dtype(dtype).kind == "u" else 0)).astype(dtype)
