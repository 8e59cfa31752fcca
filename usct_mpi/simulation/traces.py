"""The traces that a scanner would record of a known medium, or of water alone."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from usct_mpi.core.elements import Faces, directivity, faces, point_field
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image
from usct_mpi.core.scan import Scan, distances, slice_count
from usct_mpi.core.units import format_frequency
from usct_mpi.kernels import time_stepping
from usct_mpi.kernels.waves import medium
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.memory import memory_per_rank, require_memory
from usct_mpi.parallel.world import Comm, my_share, share
from usct_mpi.simulation.times import wave_setups

log = logging.getLogger(__name__)

_SAMPLES_PER_PERIOD = 6
# Shares of the spectrum's peak. The band ends at the first, and the grid resolves it down to the second.
_FAINTEST, _RESOLVED = 0.003, 0.1
# The pulse's peak comes this many standard deviations of its envelope after the trigger.
_PULSE_DELAY = 6.0
# Traces last this many times as long as an echo from the image's middle takes, to catch those from beyond.
_RECORDED_PATHS = 1.15
# Wavelengths of water between a 3D array's ends and the absorbing layer, which reflects waves that graze it.
_HEADROOM = 1.5


@dataclass(frozen=True)
class Scanner:
    """A sine of the `centre` frequency under a Gaussian, and what the elements and the digitiser add to it.

    `bandwidth` is the spectrum's width at half its height, as a share of the centre. `noise` is a share of
    the peak that the longest pairs record in water. The elements' gains differ by the share `spread`, and
    their delays by that share of half a period.
    """

    centre: float
    bandwidth: float
    noise: float = 0.0
    spread: float = 0.0
    seed: int = 0

    @property
    def rate(self) -> float:
        return _SAMPLES_PER_PERIOD * self.centre

    @property
    def delay(self) -> float:
        return _PULSE_DELAY / (2 * np.pi * self._deviation)

    def highest(self, level: float) -> float:
        """The frequency above which the spectrum stays under this share of its peak."""
        return self.centre + self._deviation * math.sqrt(-2 * math.log(level))

    def pulse(self, frequencies: np.ndarray) -> np.ndarray:
        """The spectrum, as in a DFT."""
        upper, lower = (
            np.exp(-0.5 * ((frequencies - centre) / self._deviation) ** 2)
            for centre in (self.centre, -self.centre)
        )
        return np.asarray(-1j * (upper - lower) * np.exp(-2j * np.pi * frequencies * self.delay))

    def responses(self, side: int, count: int, frequencies: np.ndarray) -> np.ndarray:
        """(elements, frequencies), for the transmitters if `side` is 0, and for the receivers if it is 1."""
        gains, delays = self.spread * np.random.default_rng([self.seed, side]).standard_normal((2, count, 1))
        return np.asarray(np.exp(gains - 1j * np.pi * delays * frequencies / self.centre))

    @property
    def _deviation(self) -> float:
        return self.bandwidth * self.centre / math.sqrt(8 * math.log(2))


def with_traces(
    image: Image, scan: Scan, scanner: Scanner, spacing: float | None, comm: Comm, *, in_water: bool
) -> Scan:
    """The scan with traces, on every rank. `in_water` takes the object out of the bath. Collective.

    The same arguments give the same clock, scale and elements with the object and without it.
    """
    arrays = [(part, *faces(array)) for part, array in wave_setups(image, scan)]
    recorder = _Recorder(scanner, *arrays[0][1:], image.water_speed, _longest_path(image, scan))
    if in_water:
        scan, arrays = replace(scan, slice_z=None), arrays[:1]
    senders = len(scan.transmitters)
    shape = (slice_count(scan) * senders, len(scan.receivers), recorder.samples)
    size, memory = 4.0 * math.prod(shape), memory_per_rank(comm)
    mend = "give fewer elements or slices, or a lower frequency"
    require_memory(size, memory, f"holding traces of shape {shape}", mend)
    grids = [None if in_water else _grid_for(*array, scanner, spacing) for array in arrays]
    if largest := max(filter(None, grids), key=lambda grid: grid.size, default=None):
        needed = size + time_stepping.BYTES_PER_NODE * largest.size
        require_memory(needed, memory, f"a wave grid of {largest}", "lower the frequency")
        centre = format_frequency(scanner.centre)
        log.info(f"Simulating {shape[0]:,} shots of a pulse of {centre}, each on a grid of {largest}.")
    traces, mine = np.empty(shape, np.float32), range(shape[0])[my_share(shape[0], comm)]
    with together(comm):
        for index, (array, grid) in enumerate(zip(arrays, grids, strict=True)):
            shots = [shot for shot in mine if shot // senders == index]
            numbers = [shot % senders for shot in shots]
            spectra = (
                map(recorder.in_water, numbers) if grid is None else recorder.through(*array, grid, numbers)
            )
            for shot, spectrum in zip(shots, spectra, strict=True):
                random = np.random.default_rng([scanner.seed, 2 + in_water, shot])
                traces[shot] = recorder.recorded(shot % senders, spectrum, random)
    for rank in range(comm.size):
        for shot_traces in traces[share(shape[0], rank, comm.size)]:
            comm.Bcast(shot_traces, rank)
    stacked = traces if scan.slice_z is None else traces.reshape(-1, senders, *shape[1:])
    return replace(scan, traces=stacked, sample_rate=scanner.rate, water_speed=image.water_speed)


class _Recorder:
    """Spectra (receivers, frequencies) of one transmitter's shot, and the traces that they become."""

    def __init__(
        self, scanner: Scanner, sending: Faces, listening: Faces, water_speed: float, longest_path: float
    ) -> None:
        self._scanner, self._sending, self._listening, self._speed = scanner, sending, listening, water_speed
        self._distances = distances(sending.centres, listening.centres)
        duration = _RECORDED_PATHS * longest_path / water_speed + 2 * scanner.delay
        self.samples = math.ceil(duration * scanner.rate)
        self._length = fft.next_fast_len(math.ceil(1.3 * self.samples), real=True)
        frequencies = fft.rfftfreq(self._length, 1 / scanner.rate)
        self._band = (frequencies > 0) & (frequencies < scanner.highest(_FAINTEST))
        self._frequencies = frequencies[self._band]
        self._pulse = scanner.pulse(self._frequencies)
        self._sent, self._heard = (
            scanner.responses(side, len(each), self._frequencies)
            for side, each in enumerate((sending, listening))
        )
        self._scale = 1 / np.abs(self._in_time(self._longest_pair())).max()

    def in_water(self, number: int) -> np.ndarray:
        """The shot of transmitter `number` in water alone, in closed form."""
        wavenumbers, ndim = 2 * np.pi * self._frequencies / self._speed, self._sending.centres.shape[1]
        others = np.flatnonzero(self._distances[number])
        fields = np.zeros((len(self._listening), len(wavenumbers)), complex)
        fields[others] = np.transpose(
            [point_field(ndim, k, self._distances[number, others]) for k in wavenumbers]
        )
        if self._sending.width or self._sending.height:
            pairs = np.full(len(others), number), others
            fields[others] *= directivity(self._sending, self._listening, pairs, wavenumbers).T
        return np.asarray(self._pulse * fields.conj())

    def through(
        self, image: Image, sending: Faces, listening: Faces, grid: Grid, numbers: list[int]
    ) -> Iterator[np.ndarray]:
        if not numbers:
            return
        squared_slowness = (1 + medium.contrast_on(image, grid)) / image.water_speed**2
        potential = medium.density_term(image, grid)
        stepper = time_stepping.TimeStepper(grid, squared_slowness, potential, self._scanner.centre)
        del squared_slowness, potential
        receivers = stepper.coupling(listening)
        # Cutting a record short makes it ring, which has died down where the traces end.
        duration = self.samples / self._scanner.rate + self._scanner.delay
        for number in numbers:
            source = stepper.coupling(sending[number : number + 1])
            yield stepper.shot(source, receivers, self._frequencies, self._pulse, duration)

    def recorded(self, number: int, spectra: np.ndarray, random: np.random.Generator) -> np.ndarray:
        traces = self._scale * self._in_time(spectra * self._sent[number] * self._heard)
        # An element does not listen while it sends.
        traces[self._distances[number] == 0] = 0
        return np.asarray(traces + self._scanner.noise * random.standard_normal(traces.shape))

    def _longest_pair(self) -> np.ndarray:
        number, receiver = np.unravel_index(self._distances.argmax(), self._distances.shape)
        return np.asarray(self.in_water(int(number))[receiver, None])

    def _in_time(self, spectra: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(spectra), len(self._band)), complex)
        whole[:, self._band] = spectra
        return np.asarray(fft.irfft(whole, self._length)[:, : self.samples])


def _longest_path(image: Image, scan: Scan) -> float:
    """From a transmitter to a receiver by way of the image's middle."""
    middle = np.array([[(axis[0] + axis[-1]) / 2 for axis in image.axes[: scan.ndim]]])
    return float(sum(distances(side, middle).max() for side in (scan.transmitters, scan.receivers)))


def _grid_for(
    image: Image, sending: Faces, listening: Faces, scanner: Scanner, spacing: float | None
) -> Grid | None:
    """A grid around the array and the object, or None for water alone. One ring needs only a slab of it."""
    if (box := medium.object_box(image)) is None:
        return None
    slowest = min(float(image.sound_speed.min()), image.water_speed)
    highest = scanner.highest(_RESOLVED)
    spacing = spacing or slowest / highest / time_stepping.POINTS_PER_WAVELENGTH
    medium.require_fine_enough(spacing, slowest, highest)
    wavelength = image.water_speed / scanner.centre
    points = np.vstack([side.points(wavelength)[0].reshape(-1, len(box[0])) for side in (sending, listening)])
    low, high = points.min(axis=0), points.max(axis=0)
    low[2:] -= _HEADROOM * wavelength
    high[2:] += _HEADROOM * wavelength
    whole = slice(2 if np.ptp(np.vstack([sending.centres, listening.centres])[:, -1]) == 0 else 3)
    low[whole], high[whole] = np.minimum(low, box[0])[whole], np.maximum(high, box[1])[whole]
    return Grid.covering(low, high, spacing, time_stepping.MARGIN)
