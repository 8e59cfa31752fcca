"""How far the object's surface is from the elements of a 2D array, by its first echo."""

import math
from dataclasses import replace

import numpy as np

from usct_mpi.core.scan import Scan, distances
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm, my_share
from usct_mpi.signals.echoes import Echoes
from usct_mpi.signals.picks import Picks

# The most transmitters that are used, and the number of receivers beside each.
_TRANSMITTERS, _RECEIVERS = 128, 4
# In wavelengths: nearer receivers may be clipped by the direct wave.
_NEAREST = 3.0
# The first echo has this share of the strongest one's size, and this multiple of the trace's median.
_WEAKEST_SHARE, _NOISE_MARGIN = 0.35, 5.0


def with_surface(scan: Scan, picks: Picks, comm: Comm) -> Scan:
    """`scan` with record["surface"]: rows of x, y and the distance from there to the surface, in m.

    The point (x, y) lies midway between a transmitter and a receiver near it. Collective.
    """
    if scan.ndim != 2:
        return scan
    echoes = Echoes(picks, tilt=0.0)
    live = np.flatnonzero(echoes.live[0])
    chosen = live[:: max(math.ceil(len(live) / _TRANSMITTERS), 1)]
    with together(comm):
        mine = [_ranges(echoes, picks, each) for each in chosen[my_share(len(chosen), comm)].tolist()]
    rows = [row for part in comm.allgather(mine) for ranges in part for row in ranges.round(6).tolist()]
    return replace(scan, record=scan.record | {"surface": rows}) if rows else scan


def _ranges(echoes: Echoes, picks: Picks, transmitter: int) -> np.ndarray:
    """The rows of one transmitter."""
    source, receivers = picks.scan.transmitters[[transmitter]], picks.scan.receivers
    apart = distances(source, receivers)[0]
    usable = np.flatnonzero(echoes.live[1] & (apart > _NEAREST * echoes.wavelength))
    near = usable[np.argsort(apart[usable], kind="stable")[:_RECEIVERS]]
    envelopes = np.abs(echoes.of(transmitter, near, np.ones(len(near))))
    paths = _first_echoes(envelopes) / echoes.rate * picks.water_speed
    heard = paths > apart[near]
    ranges = np.sqrt(paths[heard] ** 2 - apart[near[heard]] ** 2) / 2
    return np.column_stack([(source + receivers[near[heard]]) / 2, ranges])


def _first_echoes(envelopes: np.ndarray) -> np.ndarray:
    """The sample of each row's first clear peak, or 0."""
    level = np.maximum(_WEAKEST_SHARE * envelopes.max(axis=1), _NOISE_MARGIN * np.median(envelopes, axis=1))
    inner = envelopes[:, 1:-1]
    peaks = (inner > level[:, None]) & (inner > envelopes[:, :-2]) & (inner >= envelopes[:, 2:])
    return np.where(peaks.any(axis=1), peaks.argmax(axis=1) + 1, 0)
