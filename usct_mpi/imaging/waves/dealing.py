"""Cutting a level's work into pieces, and giving each rank the data of its own. All is collective."""

from dataclasses import replace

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
    every = _views_of_transmitters(recordings, band.frequencies[-1], centre, comm)
    count = len(band.frequencies)
    repeats = count * min(band.transmitters / len(recordings.elements[0]), 1)
    slots = _spread(len(every) * count, round(len(every) * repeats), 0)
    pairs = every[slots // count]
    # Neighbours start at different frequencies, and the first at the highest.
    rungs = count - 1 - (slots + slots // count) % count
    order = np.lexsort((rungs, pairs[:, 0], pairs[:, 1]))[my_share(len(slots), comm)]
    pieces = _read(recordings, band, np.column_stack([pairs, rungs])[order], centre, comm)
    return _at_least_one([piece for piece in pieces if piece], comm)


def deal_beats(recordings: Recordings, band: Band, centre: np.ndarray, comm: Comm) -> list[Piece]:
    """Likewise, but in twos: each view at both of the band's frequencies, with the same receivers."""
    every = _views_of_transmitters(recordings, band.frequencies[-1], centre, comm, band.transmitters)
    mine = every[np.lexsort(every.T)][my_share(len(every), comm)]
    wanted = np.column_stack([np.repeat(mine, 2, axis=0), np.tile([0, 1], len(mine))])
    read, pieces = _read(recordings, band, wanted, centre, comm), []
    for low, high in zip(read[::2], read[1::2], strict=True):
        if (
            low
            and high
            and len(shared := np.intersect1d(low.receivers, high.receivers)) >= views.FEWEST_PAIRS
        ):
            for piece in (low, high):
                kept = np.isin(piece.receivers, shared)
                pieces.append(
                    replace(piece, receivers=shared, data=piece.data[kept], water=piece.water[kept])
                )
    return _at_least_one(pieces, comm)


def _read(
    recordings: Recordings, band: Band, wanted: np.ndarray, centre: np.ndarray, comm: Comm
) -> list[Piece | None]:
    """A piece for each row of (transmitter, view, number of the frequency); None where too few pairs are."""
    sending, listening = (side.centres for side in recordings.elements)
    pieces: list[Piece | None] = [None] * len(wanted)
    with together(comm):
        for rung, frequency in enumerate(band.frequencies):
            own = np.flatnonzero(wanted[:, 2] == rung)
            numbers, rows = np.unique(wanted[own, 0], return_inverse=True)
            recording = recordings.read(frequency, numbers)
            for slot, row, (transmitter, view, _) in zip(own, rows, wanted[own].tolist(), strict=True):
                served = views.served(view, sending[transmitter], listening, centre)
                used = np.flatnonzero(served & (recording.data[row] != 0))
                if len(used) >= views.FEWEST_PAIRS:
                    fields = recording.data[row, used], recording.water[row, used]
                    pieces[slot] = Piece(view, recording.wavenumber, transmitter, used, *fields)
    return pieces


def _at_least_one(pieces: list[Piece], comm: Comm) -> list[Piece]:
    if not total(len(pieces), comm):
        raise InputError("no pair of elements hears waves that are scattered forward; give wave_model full")
    return pieces


def _views_of_transmitters(
    recordings: Recordings, frequency: float, centre: np.ndarray, comm: Comm, most: int | None = None
) -> np.ndarray:
    """Rows of (transmitter, view), for all transmitters or the `most` that are wanted."""
    sending, listening = (side.centres for side in recordings.elements)
    usable = recordings.transmitters(frequency)
    usable = usable[_spread(len(usable), most or len(usable), 0)]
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
