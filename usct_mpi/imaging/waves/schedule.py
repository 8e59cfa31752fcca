"""Which frequencies and transmitters each level uses, from low frequencies to high."""

import math
from dataclasses import dataclass

import numpy as np

from usct_mpi.core.settings import Settings
from usct_mpi.imaging import defaults

_FEWEST_TRANSMITTERS = 32


@dataclass(frozen=True)
class Band:
    """What one level fits: this many `transmitters` at each of the `frequencies`, which increase.

    A level of the bridge has a prior's `pull` of its own, and may fit the `beats` of its two frequencies.
    """

    frequencies: tuple[float, ...]
    transmitters: int
    iterations: int
    settled: float
    pull: float | None = None
    beats: bool = False

    @property
    def shots(self) -> int:
        return self.transmitters * len(self.frequencies)


def plan_bands(
    frequencies: list[float], transmitters: int, settings: Settings, *, marched: bool
) -> list[Band]:
    """Each level reaches higher than the last, and keeps some lower frequencies. There are at least two."""
    ordered = np.sort(frequencies)
    effort = defaults.EFFORT["march" if marched and settings.method == "fwi" else settings.method]
    tops = _hops(ordered)
    if marched:
        most = settings.shots or max(transmitters, min(2 * transmitters, defaults.MOST_REPEATED_SHOTS))
        first = middle = transmitters
    else:
        first, middle, most = (
            defaults.FIRST_SHOTS,
            defaults.MIDDLE_SHOTS,
            settings.shots or defaults.LAST_SHOTS,
        )
    kinds = [
        (tops[0], first, effort.first),
        *((top, middle, effort.middle) for top in tops[1:-1]),
        (tops[-1], most, effort.last),
    ]
    return [
        Band(
            *(_marches if marched else _solves)(ordered[: top + 1], transmitters, min(shots, most)),
            settings.iterations or limit,
            0 if settings.iterations else effort.settled,
        )
        for top, shots, limit in kinds
    ]


def _hops(ordered: np.ndarray) -> list[int]:
    """The top frequency of each level. They are laid out from the highest down, where levels cost most."""
    tops = [len(ordered) - 1]
    while tops[0] > 0:
        reached = int(np.searchsorted(ordered, ordered[tops[0]] / defaults.FREQUENCY_HOP * (1 - 1e-9)))
        tops.insert(0, min(reached, tops[0] - 1))
    return tops


def _solves(available: np.ndarray, transmitters: int, shots: int) -> tuple[tuple[float, ...], int]:
    """Evenly spread frequencies that include the highest, and how many transmitters to take at each."""
    count = min(len(available), -(-shots // min(transmitters, _FEWEST_TRANSMITTERS)))
    each = math.ceil(shots / count)
    # Leaving out a few transmitters would save little, and leave gaps.
    return _spread(available, count), transmitters if transmitters < 1.5 * each else each


def _marches(available: np.ndarray, transmitters: int, shots: int) -> tuple[tuple[float, ...], int]:
    """Likewise. The frequencies share one grid, so only those near the top are worth their cost."""
    near = available[available >= defaults.MARCHED_BAND * available[-1]]
    needed = math.ceil(shots / transmitters)
    chosen = (
        _spread(near, defaults.MARCHED_FREQUENCIES)
        if needed <= min(len(near), defaults.MARCHED_FREQUENCIES)
        else tuple(available[-needed:].tolist())
    )
    return chosen, min(math.ceil(shots / len(chosen)), transmitters)


def _spread(available: np.ndarray, count: int) -> tuple[float, ...]:
    places = np.linspace(len(available) - 1, 0, min(count, len(available))).round().astype(int)
    return tuple(available[places[::-1]].tolist())
