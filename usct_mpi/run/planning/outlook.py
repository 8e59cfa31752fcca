"""Before any long work: refusing waves that cannot fit, and saying how long they will take."""

import logging
import math

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import Scan
from usct_mpi.core.settings import Settings
from usct_mpi.core.units import format_duration, format_frequency, format_size
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.memory import BASE_BYTES
from usct_mpi.parallel.world import Comm
from usct_mpi.run.planning.object_size import ObjectSize, size_from_times
from usct_mpi.run.planning.waves import WaveCost, usable_frequencies

_log = logging.getLogger(__name__)

# Few enough to take a fraction of a second.
_TIMED_NODES = 150_000
# The object's size is only an estimate here. A job that is this close is left to the solver's exact check.
_DOUBT = 1.3
_MOST_RANKS, _NARROWEST = 2**14, 0.04


def look_ahead(scan: Scan, settings: Settings, comm: Comm, *, after_rays: bool) -> None:
    """For the waves of one slice or 3D scan with fields. Collective."""
    with together(comm):
        if comm.rank > 0 or not (usable := usable_frequencies(scan, settings)):
            return
        size = ObjectSize(from_water=not after_rays) if scan.travel_times is None else size_from_times(scan)
        cost, allowed = WaveCost(scan, settings, size, _TIMED_NODES), settings.memory or math.inf
        needed = BASE_BYTES + cost.bytes(comm.size, 0)[0]
        if needed > allowed * (1 if settings.extent else _DOUBT):
            mends = ", or ".join(_mends(scan, settings, size, comm.size))
            raise InputError(
                f"{cost} needs about {format_size(needed)} of memory a rank, and there is "
                f"{format_size(allowed)}. It would fit with {mends}"
            )
        if settings.method == "fwi" and _log.isEnabledFor(logging.INFO):
            rounded = float(f"{cost.demand(comm.size, 0).seconds(comm.size):.1g}")
            _log.info(
                f"Waves up to {format_frequency(max(usable))} should take about "
                f"{format_duration(rounded).replace('.0 ', ' ')}{' a slice' * (scan.ndim == 2)}; "
                f"--max-frequency shortens that{', and --stop-after rays skips it' * after_rays}."
            )


def _mends(scan: Scan, settings: Settings, size: ObjectSize, ranks: int) -> list[str]:
    """The least change of each kind that makes the job fit."""

    def needed(ranks: int = ranks, **changes: float | None) -> float:
        return BASE_BYTES + WaveCost(scan, settings.model_copy(update=changes), size).bytes(ranks, 0)[0]

    assert settings.memory is not None
    counts = [ranks * 2**n for n in range(1, 15) if ranks * 2**n <= _MOST_RANKS]
    lower = [math.ceil(each / 1e3) for each in sorted(usable_frequencies(scan, settings))[-2::-1]]
    widths = range(round(100 * (settings.extent or size.width or 0.2)) - 1, round(100 * _NARROWEST) - 1, -1)
    kinds = (
        ((f"{count} ranks", needed(count)) for count in counts),
        ((f"--max-frequency {top}kHz", needed(max_frequency=1e3 * top)) for top in lower),
        (
            (f"--extent {10 * width}mm if that holds the object", needed(extent=width / 100))
            for width in widths
        ),
        ((text, needed(spacing=None)) for text in ["no --spacing"] if settings.spacing),
    )
    found = (next((text for text, size in kind if size <= settings.memory), None) for kind in kinds)
    return [*filter(None, found), f"--memory {math.ceil(needed() / 1e8) / 10:g}GB if a rank can have that"]
