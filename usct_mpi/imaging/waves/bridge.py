"""Two levels that lead from a start that is out of phase to one from which the waves skip no cycle."""

from dataclasses import replace

import numpy as np

from usct_mpi.imaging import defaults
from usct_mpi.imaging.waves.recordings import Recordings
from usct_mpi.imaging.waves.schedule import Band


def bridge_to(
    first: Band, recordings: Recordings, frequencies: list[float], iterations: int | None
) -> list[Band]:
    """The beat of the two lowest frequencies that are far enough apart, and then `first` under a firm prior.

    The beat finds the large delays. The firm prior then lets the skin grow as one layer; a weak one explains
    the waves that run along it by a slow stripe, a whole cycle late. Collective.
    """
    beat, firm = defaults.BEAT_LEVEL, defaults.FIRM_LEVEL
    levels = [replace(first, iterations=iterations or firm.iterations, pull=firm.pull)]
    lowest, (least, best, most) = first.frequencies[0], defaults.BEAT_RATIOS
    second = min(frequencies, key=lambda each: abs(np.log(each / lowest / best)))
    if least <= second / lowest <= most and len(recordings.transmitters(second)):
        transmitters = min(first.transmitters, defaults.BEAT_TRANSMITTERS)
        limit = iterations or beat.iterations
        levels.insert(0, Band((lowest, second), transmitters, limit, first.settled, beat.pull, beats=True))
    return levels
