"""A scan's fields, checked and calibrated, for the transmitters that a rank asks for."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from usct_mpi.core.elements import Faces, directivity, faces
from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan, array_centre, distances, elements
from usct_mpi.core.units import format_frequency
from usct_mpi.imaging.waves.held_out import HeldOut
from usct_mpi.kernels.waves.beams import beam_fields, faces_of
from usct_mpi.kernels.waves.strengths import quotient, row_power
from usct_mpi.operators.waves.recording import Recording
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm, my_share, total
from usct_mpi.signals.gains import agreements, alive, at_power, calibrated, coherence

# Real elements are no point sources to their neighbours: those within 45° on a ring are left out.
_NEAREST_CHORD = 0.38
_WATER_SPEEDS = (1380.0, 1620.0)
# Rows this near each other, in values, are read together with those between them.
_READ_GAP = 2**14


@dataclass(frozen=True)
class _Survey:
    """One frequency's usable `transmitters` and `alive` receivers; and all fields, once `calibrated`."""

    transmitters: np.ndarray
    alive: np.ndarray
    pairs: float
    calibrated: np.ndarray | None


class Recordings:
    """The fields of one slice or 3D scan, less the pairs `held_out`, for a field of view of this `width`."""

    def __init__(self, scan: Scan, width: float, comm: Comm, held_out: HeldOut | None = None) -> None:
        assert scan.frequencies is not None
        self._scan, self._width, self._comm = scan, width, comm
        self._indices = {float(frequency): index for index, frequency in enumerate(scan.frequencies)}
        self._surveys: dict[float, _Survey] = {}
        self.elements: tuple[Faces, Faces] = faces_of(scan)
        self._held_out, self._gives_held_out = held_out, False

    def held_out(self) -> "Recordings | None":
        """Those of the pairs that these leave out."""
        if self._held_out is None or not self._held_out.transmitters.any():
            return None
        others = copy(self)
        others._gives_held_out = True
        return others

    def transmitters(self, frequency: float) -> np.ndarray:
        """The numbers of those with data. Collective, and needed before the other methods."""
        if frequency not in self._surveys:
            self._surveys[frequency] = self._survey(frequency)
        usable = self._surveys[frequency].transmitters
        if self._held_out and self._gives_held_out:
            return np.asarray(usable[self._held_out.transmitters[usable]])
        return usable

    @property
    def heard_share(self) -> float:
        """The largest share of all pairs that is used at a frequency seen so far."""
        pairs = max(survey.pairs for survey in self._surveys.values())
        return pairs / (len(self._scan.transmitters) * len(self._scan.receivers))

    def heard(self, frequency: float, numbers: np.ndarray) -> np.ndarray:
        """Which pairs of these transmitters, in rising order, are used."""
        return np.asarray(self._measured(frequency, numbers) != 0)

    def read(self, frequency: float, numbers: np.ndarray) -> Recording:
        """Their fields, with every source at the strength that it has in water, so that all count alike."""
        measured = self._measured(frequency, numbers)
        water = self._water(frequency, numbers, measured != 0)
        sending, listening = self.elements
        wavenumber, data = self.wavenumber(frequency), at_power(measured, water)
        return Recording(frequency, wavenumber, self._scan.beam, sending[numbers], listening, data, water)

    def wavenumber(self, frequency: float) -> float:
        assert self._scan.water_speed is not None
        return 2 * np.pi * frequency / self._scan.water_speed

    def _survey(self, frequency: float) -> _Survey:
        """Each rank reads its share of the transmitters. Only calibrating by a water shot needs all."""
        scan, comm, index = self._scan, self._comm, self._indices[frequency]
        share = my_share(len(scan.transmitters), comm)
        mine, whole = np.arange(len(scan.transmitters))[share], None
        given = {"fields": scan.fields, "incident_fields": scan.incident_fields}
        with together(comm):
            tables = {
                name: _rows(values, index, mine) for name, values in given.items() if values is not None
            }
        water = self._water(frequency, mine, _apart_enough(scan, mine), points=len(tables) == 1)
        used = np.all([water != 0, *(values != 0 for values in tables.values())], axis=0)
        for name, values in tables.items():
            _check_convention(name, values * used, water, frequency, comm)
        measured = tables["fields"] * used
        pairs = float(total(used.sum(), comm))
        if len(tables) == 2 and pairs:
            parts = (np.concatenate(comm.allgather(values * used)) for values in (*tables.values(), water))
            offsets = _offsets(scan)
            crossing = (offsets * sum(_radii(scan)) < self._width) & (scan.beam == "point")
            whole = calibrated(*parts, offsets, crossing)  # type: ignore[call-arg]
            measured = whole[share]
        powers = total([row_power(each.T)[:, 0] for each in (at_power(measured, water), water * used)], comm)
        hearing = alive(np.sqrt(quotient(*powers)))
        # One pair says nothing once its source's strength is unknown.
        usable = mine[np.count_nonzero(measured * hearing, axis=1) > 1]
        return _Survey(np.concatenate(comm.allgather(usable)), hearing, pairs, whole)

    def _measured(self, frequency: float, numbers: np.ndarray) -> np.ndarray:
        scan, survey = self._scan, self._surveys[frequency]
        if survey.calibrated is not None:
            values = survey.calibrated[numbers]
        else:
            values = _rows(scan.fields, self._indices[frequency], numbers) * _apart_enough(scan, numbers)
        if self._held_out:
            values = values * (self._held_out.pairs(numbers) == self._gives_held_out)
        return np.asarray(values * survey.alive)

    def _water(
        self, frequency: float, numbers: np.ndarray, used: np.ndarray, points: bool = False
    ) -> np.ndarray:
        """The fields of the `used` pairs in water; with `points`, as if the faces had no size."""
        scan, wavenumber, (sending, listening) = self._scan, self.wavenumber(frequency), self.elements
        water = _finite(beam_fields(*_as_points(sending[numbers], listening), wavenumber, scan.beam)) * used
        if (sending.width or sending.height) and used.any() and not points:
            water[used] *= directivity(sending[numbers], listening, np.nonzero(used), wavenumber)
        return np.asarray(water)


def water_speed_from_fields(scan: Scan) -> float:
    """The speed at which one slice's phases agree best with water's, on the pairs that pass furthest out."""
    assert scan.frequencies is not None
    index = int(np.argmin(scan.frequencies))
    omega = 2 * np.pi * scan.frequencies[index]
    rows = slice(None, None, max(len(scan.transmitters) // 32, 1))
    measured = _finite((scan.fields if scan.incident_fields is None else scan.incident_fields)[index, rows])
    measured *= _apart_enough(scan, rows)
    if scan.incident_fields is None and measured.any():
        offsets = _offsets(scan)[rows]
        measured *= offsets >= np.quantile(offsets[measured != 0], 0.7)

    sending, listening = faces(scan)

    def disagreement(speed: float) -> float:
        water = _finite(beam_fields(*_as_points(sending[rows], listening), omega / speed, scan.beam))
        # The other time convention is named later, and needs the right speed for that.
        return -max(coherence(water, measured), coherence(water, measured.conj()))

    turns = omega * np.ptp(elements(scan), axis=0).max() * (1 / _WATER_SPEEDS[0] - 1 / _WATER_SPEEDS[1])
    speeds = np.linspace(*_WATER_SPEEDS, int(np.clip(turns, 16, 1000)))
    best = int(np.argmin([disagreement(speed) for speed in speeds]))
    if not 0 < best < len(speeds) - 1 or disagreement(speeds[best]) > -0.6:
        raise InputError("the water's speed cannot be told from these fields; give water_speed, in m/s")
    return float(optimize.minimize_scalar(disagreement, bounds=speeds[[best - 1, best + 1]]).x)


def _as_points(sending: Faces, listening: Faces) -> tuple[Faces, Faces]:
    return replace(sending, width=0.0, height=0.0), replace(listening, width=0.0, height=0.0)


def _rows(values: np.ndarray, index: int, numbers: np.ndarray) -> np.ndarray:
    runs = np.split(numbers, np.flatnonzero((np.diff(numbers) - 1) * values.shape[2] > _READ_GAP) + 1)
    found = [values[index, run[0] : run[-1] + 1][run - run[0]] for run in runs if len(run)]
    return _finite(np.concatenate([np.empty((0, values.shape[2])), *found]))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0).astype(complex)


def _apart_enough(scan: Scan, rows: np.ndarray | slice) -> np.ndarray:
    sending, receiving = _radii(scan)
    nearest = _NEAREST_CHORD * (sending[rows] + receiving) if scan.beam == "point" else 0
    return distances(scan.transmitters[rows], scan.receivers) >= nearest


def _radii(scan: Scan) -> tuple[np.ndarray, np.ndarray]:
    centre = array_centre(scan)[None]
    return distances(scan.transmitters, centre), distances(centre, scan.receivers)


def _offsets(scan: Scan) -> np.ndarray:
    """How far from the array's centre each pair's line passes, from 0 through it to 1 along its rim."""
    sending, receiving = _radii(scan)
    chord = distances(scan.transmitters, scan.receivers)
    along = (sending**2 - receiving**2 + chord**2) / np.maximum(2 * chord, 1e-12)
    return np.sqrt(np.maximum(sending**2 - along**2, 0)) / np.maximum((sending + receiving) / 2, 1e-12)


def _check_convention(name: str, values: np.ndarray, water: np.ndarray, frequency: float, comm: Comm) -> None:
    sums = [agreements(water, each).sum() for each in (values, values.conj())]
    ours, other, rows, pairs = total([*sums, values.any(axis=1).sum(), np.count_nonzero(values)], comm)
    chance = rows * np.sqrt(rows / max(pairs, 1))
    if other > 1.3 * ours and other > 1.5 * chance:
        raise InputError(
            f"{name} at {format_frequency(frequency)} fit the time convention exp(+iωt), "
            "and a scan holds exp(−iωt); store their complex conjugate"
        )
