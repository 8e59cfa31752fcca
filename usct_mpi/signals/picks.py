"""From one slice's traces to calibrated travel times."""

from dataclasses import dataclass, replace

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan, is_reciprocal
from usct_mpi.parallel.world import Comm
from usct_mpi.signals.arrivals import Arrivals
from usct_mpi.signals.calibration import Calibration, calibrate_on_object
from usct_mpi.signals.drift import follow_drift
from usct_mpi.signals.pickers import PICKERS
from usct_mpi.signals.screening import cycle_skips
from usct_mpi.signals.traces import Clock


@dataclass(frozen=True)
class Picks:
    """`scan` has travel times, their quality, and the fitted positions and faces, beside its traces.

    `calibration` is the scanner's state during this slice. `tone` is the frequency of any continuous tone
    that was removed, and `clipped_receivers` marks those whose traces are mostly clipped.
    """

    scan: Scan
    calibration: Calibration
    cycle_skips: int
    clipped_traces: int
    clipped_receivers: np.ndarray
    tone: float

    @property
    def water_speed(self) -> float:
        """The speed that the travel times refer to: the stated one if any, and else the measured one."""
        assert self.scan.water_speed is not None
        return self.scan.water_speed

    @property
    def excess(self) -> np.ndarray:
        """Each travel time less that through water."""
        return np.asarray(self.scan.travel_times - self.calibration.timing.distances / self.water_speed)


def pick_slice(scan: Scan, calibration: Calibration | None, comm: Comm, picker: str = PICKERS[0]) -> Picks:
    """Pick one slice, or a 3D scan. Collective.

    A `calibration`, from a water shot or from another slice, brings its own picker. A `water_speed` that the
    scan states is kept: the times are the object's delays added to those of that water.
    """
    if calibration is None:
        calibration, arrivals = calibrate_on_object(scan, picker, comm)
    else:
        calibration, arrivals = follow_drift(scan, calibration, comm)
    timing, period = calibration.timing, calibration.survey.pulse.period / Clock.of(scan).rate
    excess = arrivals.picks(calibration.phases) - calibration.pick_bias - timing.times
    excess[calibration.dead[0]] = excess[:, calibration.dead[1]] = np.nan
    skipped = cycle_skips(excess, scan.transmitters, scan.receivers, period)
    excess[skipped] = np.nan
    if np.isnan(excess).all():
        raise InputError(
            "no pick agrees with its neighbours; check the positions and the order of the elements"
        )
    speed = scan.water_speed or timing.speed
    picked = replace(
        calibration.survey.face_size.on(scan),
        transmitters=timing.transmitters,
        receivers=timing.receivers,
        travel_times=timing.distances / speed + excess,
        pick_quality=_quality(excess, arrivals, calibration.phases, period, is_reciprocal(scan)),
        water_speed=speed,
    )
    mostly_clipped = arrivals.clipped.sum(0) > np.isfinite(arrivals.onset).sum(0) / 2
    return Picks(
        picked, calibration, int(skipped.sum()), int(arrivals.clipped.sum()), mostly_clipped, arrivals.tone
    )


def _quality(
    excess: np.ndarray, arrivals: Arrivals, phases: np.ndarray, period: float, reciprocal: bool
) -> np.ndarray:
    """σ₀² / (σ₀² + σ²), where σ is a pick's own error, and σ₀ what diffraction leaves in the best of them."""
    variance = (3 * arrivals.jitter) ** 2
    variance += (arrivals.slip(phases) / 2) ** 2 + arrivals.clipped * (period / 10) ** 2
    if reciprocal:
        variance += np.nan_to_num(excess - excess.T) ** 2 / 2
    return np.where(np.isfinite(excess), 1 / (1 + variance / (period / 25) ** 2), 0).astype(np.float32)
