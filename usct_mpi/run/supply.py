"""Supplying each stage of a chain with the measurement that it inverts, made from traces if need be."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan, one_slice, slice_count, with_faces
from usct_mpi.core.settings import Settings
from usct_mpi.imaging.methods import METHODS
from usct_mpi.parallel.world import Comm

if TYPE_CHECKING:
    from usct_mpi.signals.calibration import Calibration
    from usct_mpi.signals.picks import Picks


class Supply:
    """Calibrates once for all slices, and picks each slice once. Collective.

    A measurement that the scan holds is used as it is. Nothing is imported that the scan does not need.
    """

    def __init__(self, water: Scan | None, comm: Comm) -> None:
        self._water, self._comm = water, comm
        self._calibration: Calibration | None = None
        self._latest: tuple[Scan, Picks] | None = None

    def for_stage(self, scan: Scan, settings: Settings) -> Scan | None:
        """One slice, ready for this method; None, after a warning, if its traces give no fields."""
        from usct_mpi.signals.order import in_array_order

        if METHODS[settings.method].data == "travel_times":
            return in_array_order(self._with_times(scan, settings))
        given = self._with_fields(scan, settings)
        return None if given is None else in_array_order(given)

    def element_height(self, scan: Scan, settings: Settings) -> float:
        """The elements' height in m, as the scan states it or else as a sample of its traces shows."""
        scan = _as_stated(scan, settings)
        if scan.element_size is not None or scan.fields is not None:
            return (scan.element_size or (0.0, 0.0))[1]
        from usct_mpi.signals.survey import survey

        traces = scan if self._water is None else self._water
        middle = replace(one_slice(traces, slice_count(traces) // 2), elevation_focus=scan.elevation_focus)
        # A fault in these traces is reported when they are picked, and then costs only this slice.
        with suppress(InputError):
            return survey(middle, self._comm, in_water=self._water is not None).face_size.height
        return 0.0

    def picked_stack(self, scan: Scan, settings: Settings) -> Scan:
        """All slices with their faces and the water's speed; picked now if they have no fields."""
        scan = _as_stated(scan, settings)
        if scan.fields is not None and scan.water_speed is not None:
            return scan
        from usct_mpi.run.pick import only_traces, pick_middle

        traces, calibration = only_traces(scan), self._water_calibration(scan)
        picked = pick_middle(
            traces, calibration, self._comm, fields=scan.fields is None, max_frequency=settings.max_frequency
        )
        if scan.fields is not None:
            return replace(scan, water_speed=picked.middle.water_speed)
        stack = replace(picked.in_memory(self._comm), traces=scan.traces)
        if scan.travel_times is None:
            return stack
        return replace(stack, travel_times=scan.travel_times, pick_quality=scan.pick_quality)

    def picks(self, scan: Scan, settings: Settings, *, quietly: bool = False) -> "Picks":
        """The picks of one slice. The latest slice's are kept, so that it is picked only once."""
        from usct_mpi.signals.picks import pick_slice
        from usct_mpi.signals.report import announce

        if self._latest is None or self._latest[0] is not scan:
            stated = _as_stated(scan, settings)
            self._latest = scan, pick_slice(stated, self._water_calibration(stated), self._comm)
            if not quietly:
                announce(self._latest[1])
        return self._latest[1]

    def _with_times(self, scan: Scan, settings: Settings) -> Scan:
        if scan.travel_times is not None:
            return scan
        from usct_mpi.signals.report import with_record
        from usct_mpi.signals.surface import with_surface

        picks = self.picks(scan, settings)
        return with_surface(with_record(picks.scan, picks), picks, self._comm)

    def _with_fields(self, scan: Scan, settings: Settings) -> Scan | None:
        from usct_mpi.signals.fields import with_fields
        from usct_mpi.signals.positions import self_calibrated
        from usct_mpi.signals.report import with_record
        from usct_mpi.signals.stack import as_plane

        if scan.fields is None:
            picks = self.picks(scan, settings)
            scan = with_record(with_fields(picks, self._comm, max_frequency=settings.max_frequency), picks)
        else:
            speed = scan.water_speed or self.picks(scan, settings).water_speed
            scan = replace(_as_stated(scan, settings), water_speed=speed)
        return None if scan.fields is None else self_calibrated(as_plane(scan), self._comm)

    def _water_calibration(self, scan: Scan) -> "Calibration | None":
        from usct_mpi.signals.calibration import calibrate_on_water
        from usct_mpi.signals.pickers import PICKERS

        if self._water is not None and self._calibration is None:
            self._calibration = calibrate_on_water(scan, self._water, PICKERS[0], self._comm)
        return self._calibration


def calibrations(scan: Scan) -> dict[str, Any]:
    """What an image should record of how its scan was calibrated."""
    names = ("calibration", "self_calibration", "unpicked_slices", "plane")
    return {name: scan.record[name] for name in names if name in scan.record}


def _as_stated(scan: Scan, settings: Settings) -> Scan:
    return with_faces(scan, settings.element_size, settings.elevation_focus)
