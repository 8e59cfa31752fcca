"""Supplying each stage of a chain with the measurement that it inverts, made from traces if need be."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from usct_mpi.core.scan import Scan
from usct_mpi.core.settings import Settings
from usct_mpi.imaging.methods import METHODS
from usct_mpi.parallel.world import Comm

if TYPE_CHECKING:
    from usct_mpi.signals.calibration import Calibration


class Supply:
    """Calibrates once for all slices, and picks each slice once. Collective.

    A measurement that the scan holds is used as it is. Nothing is imported that the scan does not need.
    """

    def __init__(self, water: Scan | None, comm: Comm) -> None:
        self._water, self._comm = water, comm
        self._calibration: Calibration | None = None
        self._latest: tuple[Scan, Scan] | None = None

    def for_stage(self, scan: Scan, settings: Settings) -> Scan | None:
        """One slice, ready for this method; None, after a warning, if its traces give no fields."""
        if METHODS[settings.method].data == "travel_times":
            return scan if scan.travel_times is not None else self._picked(scan)
        from usct_mpi.signals.positions import self_calibrated

        if scan.fields is None:
            from usct_mpi.signals.fields import fields_from_traces

            picked = self._picked(scan)
            scan = fields_from_traces(
                picked, self._calibration, max_frequency=settings.max_frequency, comm=self._comm
            )
        elif scan.water_speed is None:
            scan = replace(scan, water_speed=self._picked(scan).water_speed)
        return None if scan.fields is None else self_calibrated(scan, self._comm)

    def _picked(self, scan: Scan) -> Scan:
        from usct_mpi.signals.calibration import calibrate, check_same_scanner
        from usct_mpi.signals.pick import announce, pick

        if self._water is not None and self._calibration is None:
            check_same_scanner(scan, self._water)
            self._calibration = calibrate(self._water, comm=self._comm)
        if self._latest is None or self._latest[0] is not scan:
            self._latest = scan, pick(scan, self._calibration, comm=self._comm)
            announce(self._latest[1])
        return self._latest[1]


def calibrations(scan: Scan) -> dict[str, Any]:
    """What an image should record of how its scan was calibrated."""
    return {name: scan.record[name] for name in ("calibration", "self_calibration") if name in scan.record}
