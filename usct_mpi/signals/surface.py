"""How far the object's surface is from the elements of a 2D array, by its first echo."""

from dataclasses import replace

import numpy as np

from usct_mpi.core.scan import Scan, distances
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm, my_share
from usct_mpi.signals.echoes import Echoes
from usct_mpi.signals.picks import Picks

# So many transmitters are used at most, each with so many of the receivers beside it.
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
    echoes, (senders, listeners) = Echoes(picks, tilt=0.0), (picks.scan.transmitters, picks.scan.receivers)
    live = np.flatnonzero(echoes.live[0])
    chosen, rows = live[:: -(-len(live) // _TRANSMITTERS) or 1], []
    with together(comm):
        for transmitter in chosen[my_share(len(chosen), comm)].tolist():
            apart = distances(senders[[transmitter]], listeners)[0]
            usable = np.flatnonzero(echoes.live[1] & (apart > _NEAREST * echoes.wavelength))
            near = usable[np.argsort(apart[usable], kind="stable")[:_RECEIVERS]]
            envelopes = np.abs(echoes.of(transmitter, near, np.ones(len(near))))
            paths = _first_echoes(envelopes) / echoes.rate * picks.water_speed
            heard = paths > apart[near]
            ranges = np.sqrt(paths[heard] ** 2 - apart[near[heard]] ** 2) / 2
            rows += (
                np.column_stack([(senders[transmitter] + listeners[near[heard]]) / 2, ranges])
                .round(6)
                .tolist()
            )
    rows = [row for part in comm.allgather(rows) for row in part]
    return replace(scan, record=scan.record | {"surface": rows}) if rows else scan


def _first_echoes(envelopes: np.ndarray) -> np.ndarray:
    """The sample of each row's first clear peak, or 0."""
    level = np.maximum(_WEAKEST_SHARE * envelopes.max(axis=1), _NOISE_MARGIN * np.median(envelopes, axis=1))
    inner = envelopes[:, 1:-1]
    peaks = (inner > level[:, None]) & (inner > envelopes[:, :-2]) & (inner >= envelopes[:, 2:])
    return np.where(peaks.any(axis=1), peaks.argmax(axis=1) + 1, 0)
