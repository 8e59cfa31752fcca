"""Picking a whole scan: one slice, a 3D scan, or a stack whose slices the ranks share."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from usct_mpi.core.arguments import check_choice, check_type, face_lengths
from usct_mpi.core.errors import InputError, about
from usct_mpi.core.plane import flattened
from usct_mpi.core.plausibility import check_plausible
from usct_mpi.core.scan import Scan, height_key, measurements, one_slice, slice_count, with_faces
from usct_mpi.core.units import format_frequency
from usct_mpi.parallel.failure import aborting_if_alone
from usct_mpi.parallel.memory import memory_per_rank, require_memory
from usct_mpi.parallel.world import ALONE, Comm, all_items, world
from usct_mpi.signals.baseband import with_real_traces
from usct_mpi.signals.calibration import Calibration, calibrate_on_water
from usct_mpi.signals.fields import with_fields
from usct_mpi.signals.pickers import PICKERS
from usct_mpi.signals.picks import pick_slice
from usct_mpi.signals.report import announce, with_record
from usct_mpi.signals.surface import with_surface
from usct_mpi.signals.traces import Clock

_log = logging.getLogger(__name__)

# If none of this many slices around the middle can be picked, the whole scan is refused.
_MOST_TRIED = 5

Tables = dict[str, np.ndarray]


def pick(
    scan: Scan,
    water: Scan | None = None,
    *,
    picker: str = PICKERS[0],
    fields: bool = True,
    element_size: Sequence[float | str] | str | None = None,
    elevation_focus: float | str | None = None,
    comm: Comm | None = None,
) -> Scan:
    """Turn a scan's traces into calibrated travel times and fields, as `usct pick` does.

    The arrivals through water are fitted by t[i, j] = |x[i] − y[j]| / c + t₀ + a[i] + b[j], for the water's
    speed c, the delays of the system and of each element, and the positions. A travel time is the first
    arrival less those delays. A field is the gated trace's spectrum over the two elements' responses.

    Args:
        scan: Traces of one slice, a stack or a 3D array.
        water: Traces of water alone, from the same array. Without them, the pairs that pass beside the
            object calibrate the scanner.
        picker: "correlation", "first-break" or "aic".
        fields: Whether to make fields, which only the wave methods need.
        element_size: The width and the height of an element's face, in m or as in "1.6mm,24mm". By default
            as the scan states, or else estimated.
        elevation_focus: The distance at which a tall element is focused, in m; by default likewise.
        comm: The ranks that all call this, share the work and get the result; by default all.

    Returns:
        The scan without its traces, with `travel_times`, `pick_quality`, `fields`, the fitted positions and
        water speed, and record["calibration"].

    Example:
        >>> import numpy as np, usct_mpi
        >>> angle = np.linspace(0, 2 * np.pi, 24, endpoint=False)
        >>> ring = 0.05 * np.column_stack([np.cos(angle), np.sin(angle)])
        >>> arrival = np.linalg.norm(ring[:, None] - ring, axis=-1)[..., None] / 1490 + 5e-6
        >>> cycles = 1e6 * (np.arange(500) / 5e6 - arrival)
        >>> traces = np.exp(-(cycles**2)) * np.sin(2 * np.pi * cycles)
        >>> picked = usct_mpi.pick(usct_mpi.Scan(ring, ring, traces=traces, sample_rate=5e6))
        >>> picked, round(picked.water_speed)
        (<Scan 24×24 in 2D: travel_times, pick_quality, fields>, 1490)
    """
    check_type("scan", scan, Scan)
    check_type("water", water, Scan, optional=True)
    check_choice("picker", picker, PICKERS)
    check_type("fields", fields, bool)
    scan, comm = with_faces(only_traces(scan), *face_lengths(element_size, elevation_focus)), world(comm)
    with aborting_if_alone(comm):
        with about("the water shot"):
            water = water and only_traces(water)
        calibration = None if water is None else calibrate_on_water(scan, water, picker, comm)
        return pick_middle(scan, calibration, comm, picker=picker, fields=fields).in_memory(comm)


def only_traces(scan: Scan) -> Scan:
    """The scan's traces, checked and real. What an earlier picking left beside them is made anew."""
    Clock.of(scan)  # Refuses a scan without traces.
    others: dict[str, Any] = dict.fromkeys(measurements(scan).keys() - {"traces"} | {"frequencies"})
    scan = flattened(replace(scan, **others))
    check_plausible(scan)
    return with_real_traces(scan)


class PickedSlice(NamedTuple):
    """A slice's measurements and its echoes' ranges, or else the `fault` that kept it from being picked."""

    tables: Tables
    surface: list[list[float]] | None = None
    fault: str | None = None


@dataclass
class StackNotes:
    """What the slices add to a picked stack's record, under these names."""

    unpicked_slices: dict[int, str] = field(default_factory=dict)
    surfaces: dict[str, list[list[float]]] = field(default_factory=dict)


@dataclass(frozen=True)
class MiddlePicked:
    """A `scan` whose `middle` slice, at `index`, is picked. It settles the water's speed and frequencies."""

    scan: Scan
    middle: Scan
    index: int
    calibration: Calibration

    def rounds(self, comm: Comm) -> Iterator[PickedSlice | None]:
        """In each round every rank picks one slice. This yields this rank's, or None if none is left."""
        count = slice_count(self.scan)
        for index in range(comm.rank, comm.size * -(-count // comm.size), comm.size):
            yield self._picked(index) if index < count else None

    def filled(self, index: int, found: PickedSlice, notes: StackNotes) -> Tables:
        """All tables of slice `index`, blank where it has none. The rest of `found` goes into `notes`."""
        assert self.scan.slice_z is not None
        if found.fault is not None:
            _log.warning(f"slice {index} is left without picks: {found.fault}")
            notes.unpicked_slices[index] = found.fault
        if found.surface:
            notes.surfaces[height_key(self.scan.slice_z[index])] = found.surface
        blank = {
            name: np.full_like(like, 0 if name == "pick_quality" else np.nan)
            for name, like in measurements(self.middle).items()
            if name not in found.tables
        }
        return found.tables | blank

    def stacked(self, tables: dict[str, Any], notes: StackNotes) -> Scan:
        """The picked stack, from all slices' `tables`."""
        stale = ("surface", *vars(notes))
        record = {name: value for name, value in self.middle.record.items() if name not in stale}
        record |= {name: value for name, value in vars(notes).items() if value}
        return replace(self.middle, slice_z=self.scan.slice_z, record=record, **tables)

    def in_memory(self, comm: Comm) -> Scan:
        """The whole picked scan, on every rank. Collective."""
        if self.scan.slice_z is None:
            return self.middle
        count, like = slice_count(self.scan), measurements(self.middle)
        needed = count * sum(values.nbytes for values in like.values())
        mend = "pick it into a file with `usct pick` first, which is then read in parts"
        require_memory(needed, memory_per_rank(comm), "the picked stack", mend)
        tables = {name: np.empty((count, *values.shape), values.dtype) for name, values in like.items()}
        notes = StackNotes()
        results = (found for mine in self.rounds(comm) for _, found in all_items({comm.rank: mine}, comm))
        for index, found in enumerate(found for found in results if found is not None):
            for name, values in self.filled(index, found, notes).items():
                tables[name][index] = values
        return self.stacked(tables, notes)

    def _picked(self, index: int) -> PickedSlice:
        try:
            picked = self.middle if index == self.index else self._other_slice(index)
        except InputError as error:
            return PickedSlice({}, fault=str(error))
        return PickedSlice(measurements(picked), picked.record.get("surface"))

    def _other_slice(self, index: int) -> Scan:
        part = replace(one_slice(self.scan, index), water_speed=self.middle.water_speed)
        picks, frequencies = pick_slice(part, self.calibration, ALONE), self.middle.frequencies
        picked = picks.scan if frequencies is None else with_fields(picks, ALONE, frequencies=frequencies)
        return replace(with_surface(picked, picks, ALONE), traces=None)


def pick_middle(
    scan: Scan,
    calibration: Calibration | None,
    comm: Comm,
    *,
    picker: str = PICKERS[0],
    fields: bool = True,
    max_frequency: float | None = None,
) -> MiddlePicked:
    """Pick the middle slice on all ranks, or else the nearest that can be picked. Collective.

    Without a `calibration` from a water shot, that slice calibrates the others.
    """
    count, faults = slice_count(scan), []
    for index in sorted(range(count), key=lambda index: abs(index - count // 2))[:_MOST_TRIED]:
        try:
            picks = pick_slice(one_slice(scan, index), calibration, comm, picker)
            break
        except InputError as error:
            faults.append(error)
    else:
        raise faults[0]
    announce(picks)
    middle = with_fields(picks, comm, max_frequency=max_frequency) if fields else picks.scan
    middle = with_surface(middle, picks, comm)
    if middle.frequencies is not None:
        lowest, highest = map(format_frequency, middle.frequencies[[0, -1]])
        _log.info(f"Fields at {len(middle.frequencies)} frequencies from {lowest} to {highest}.")
    return MiddlePicked(
        scan, replace(with_record(middle, picks), traces=None), index, calibration or picks.calibration
    )
