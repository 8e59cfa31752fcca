"""A start for the wave methods from a scan's fields alone, where a start from water would skip cycles."""

import logging
from contextlib import suppress

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image
from usct_mpi.core.scan import Scan, distances
from usct_mpi.core.settings import Settings
from usct_mpi.core.units import format_frequency
from usct_mpi.imaging import methods
from usct_mpi.imaging.task import Task
from usct_mpi.imaging.waves.recordings import Recordings
from usct_mpi.imaging.waves.region import FieldOfView
from usct_mpi.operators.waves.recording import Recording
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm
from usct_mpi.signals.unwrapping import unwrapped_phases

_log = logging.getLogger(__name__)

# In cycles. Water leads the waves astray from half of one, and unwrapping tends to fall short.
_SAFE_SHIFT = 0.3
_MOST_TRANSMITTERS = 256
_FEWEST_CELLS = 32


def start_from_phases(scan: Scan, settings: Settings, comm: Comm) -> Image | None:
    """The ray image of the lowest frequency's unwrapped phases, or None where water will do. Collective."""
    shifts = phase_shifts(scan, settings, comm)
    if shifts is None or not needs_a_start(shifts[1]):
        return None
    (recording, cycles), width = shifts, FieldOfView(scan, settings.extent).width
    assert scan.water_speed is not None
    ends = recording.transmitters.centres, recording.receivers.centres
    times = distances(*ends) / scan.water_speed + cycles / recording.frequency
    rays = Settings(
        method="gauss-newton",
        prior="tv",
        spacing=min(np.pi / recording.wavenumber, width / _FEWEST_CELLS),
        **settings.model_dump(include={"extent", "min_speed", "max_speed", "memory"}),
    )
    # Waves can use arrays, and contrasts, that rays refuse.
    with suppress(InputError):
        image = methods.run(Task(Scan(*ends, times, water_speed=scan.water_speed), rays, comm))
        _log.info(
            f"The object shifts {format_frequency(recording.frequency)} by {_largest(cycles):.1f} cycles, "
            "so the waves start from a ray image of the unwrapped phases."
        )
        return image
    return None


def phase_shifts(scan: Scan, settings: Settings, comm: Comm) -> tuple[Recording, np.ndarray] | None:
    """The lowest usable frequency, and the cycles by which the object delays each pair. Collective."""
    recording = _lowest_recording(scan, settings, comm) if scan.beam == "point" else None
    if recording is None:
        return None
    return (recording, comm.bcast(_cycles(recording) if comm.rank == 0 else None))


def needs_a_start(cycles: np.ndarray) -> bool:
    return _largest(cycles) >= _SAFE_SHIFT


def _largest(cycles: np.ndarray) -> float:
    return 0.0 if np.isnan(cycles).all() else float(np.nanquantile(np.abs(cycles), 0.99))


def _lowest_recording(scan: Scan, settings: Settings, comm: Comm) -> Recording | None:
    assert scan.frequencies is not None
    recordings = Recordings(scan, FieldOfView(scan, settings.extent).width, comm)
    for frequency in np.sort(scan.frequencies).tolist():
        if frequency > (settings.max_frequency or np.inf) * (1 + 1e-9):
            break
        if len(usable := recordings.transmitters(frequency)):
            with together(comm):
                return recordings.read(frequency, usable[:: -(-len(usable) // _MOST_TRANSMITTERS)])
    return None


def _cycles(recording: Recording) -> np.ndarray:
    ratios = recording.data / np.where(recording.water != 0, recording.water, 1)
    return unwrapped_phases(ratios, recording.transmitters.centres, recording.receivers.centres) / (2 * np.pi)
