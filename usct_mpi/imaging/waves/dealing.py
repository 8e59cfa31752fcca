"""Cutting a level's work into pieces, and giving each rank the data of its own. All is collective."""

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.imaging.waves.recordings import Recordings
from usct_mpi.imaging.waves.schedule import Band
from usct_mpi.operators.waves import views
from usct_mpi.operators.waves.marching import Piece
from usct_mpi.operators.waves.recording import Recording
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm, my_share, total


def deal_shots(recordings: Recordings, band: Band, comm: Comm) -> list[Recording]:
    """For the full equation: this rank's shots at each frequency, where other transmitters take turns."""
    chosen = []
    for turn, frequency in enumerate(band.frequencies):
        usable = recordings.transmitters(frequency)
        chosen.append(usable[_spread(len(usable), band.transmitters, turn / len(band.frequencies))])
    # A solve takes iterations in proportion to its frequency, so ranks get equal sums of those.
    costs = np.repeat(band.frequencies, [len(numbers) for numbers in chosen])
    owners = ((np.cumsum(costs) - costs / 2) / costs.sum() * comm.size).astype(int)
    with together(comm):
        return [
            recordings.read(frequency, numbers[owners[costs == frequency] == comm.rank])
            for frequency, numbers in zip(band.frequencies, chosen, strict=True)
        ]


def deal_marches(recordings: Recordings, band: Band, centre: np.ndarray, comm: Comm) -> list[Piece]:
    """For the march: this rank's pieces, in the order of their views.

    Each view of each transmitter is marched at the band's frequencies in turn, at as many of them as the
    band has shots for a transmitter.
    """
    sending, listening = (side.centres for side in recordings.elements)
    every = _views_of_transmitters(recordings, band.frequencies[-1], centre, comm)
    count = len(band.frequencies)
    repeats = count * min(band.transmitters / len(sending), 1)
    slots = _spread(len(every) * count, round(len(every) * repeats), 0)
    pairs = every[slots // count]
    # Neighbours start at different frequencies, and the first at the highest.
    rungs = count - 1 - (slots + slots // count) % count
    order = np.lexsort((rungs, pairs[:, 0], pairs[:, 1]))[my_share(len(slots), comm)]
    pieces: dict[int, Piece] = {}
    with together(comm):
        for rung, frequency in enumerate(band.frequencies):
            own = order[rungs[order] == rung]
            numbers, rows = np.unique(pairs[own, 0], return_inverse=True)
            recording = recordings.read(frequency, numbers)
            for slot, row, (transmitter, view) in zip(own, rows, pairs[own].tolist(), strict=True):
                served = views.served(view, sending[transmitter], listening, centre)
                used = np.flatnonzero(served & (recording.data[row] != 0))
                if len(used) >= views.FEWEST_PAIRS:
                    fields = recording.data[row, used], recording.water[row, used]
                    pieces[slot] = Piece(view, recording.wavenumber, transmitter, used, *fields)
    if not total(len(pieces), comm):
        raise InputError("no pair of elements hears waves that are scattered forward; give wave_model full")
    return [pieces[slot] for slot in order if slot in pieces]


def _views_of_transmitters(
    recordings: Recordings, frequency: float, centre: np.ndarray, comm: Comm
) -> np.ndarray:
    """Rows of (transmitter, view)."""
    sending, listening = (side.centres for side in recordings.elements)
    usable = recordings.transmitters(frequency)
    mine = usable[my_share(len(usable), comm)]
    with together(comm):
        found = [
            (number, view)
            for number, heard in zip(mine, recordings.heard(frequency, mine), strict=True)
            for view in views.choose_views(sending[number], listening[heard], centre)
        ]
    return np.concatenate(comm.allgather(np.array(found, int).reshape(-1, 2)))


def _spread(available: int, count: int, shift: float) -> np.ndarray:
    """At most `count` evenly spread numbers below `available`, moved on by `shift` times their spacing."""
    count = min(count, available)
    return ((np.arange(count) + shift) * available / max(count, 1)).astype(int)
