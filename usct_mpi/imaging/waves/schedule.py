"""Which frequencies and transmitters each level uses, from low frequencies to high."""

from dataclasses import dataclass

import numpy as np

from usct_mpi.core.settings import Settings
from usct_mpi.imaging import defaults
from usct_mpi.kernels.waves.packs import WIDTH

_FEWEST_TRANSMITTERS = 32


@dataclass(frozen=True)
class Band:
    """What one level fits: this many `transmitters` at each of the `frequencies`, which increase."""

    frequencies: tuple[float, ...]
    transmitters: int
    iterations: int
    settled: float


def plan_bands(
    frequencies: list[float], transmitters: int, effort: defaults.Effort, settings: Settings
) -> list[Band]:
    """Each level reaches higher than the last, and keeps some lower frequencies. There are at least two."""
    ordered, tops = np.sort(frequencies), [0]
    while tops[-1] < len(ordered) - 1:
        reached = int(np.searchsorted(ordered, defaults.FREQUENCY_HOP * ordered[tops[-1]] * (1 + 1e-9))) - 1
        tops.append(max(reached, tops[-1] + 1))
    most = settings.shots or defaults.LAST_SHOTS
    kinds = [
        (0, defaults.FIRST_SHOTS, effort.first),
        *((top, defaults.MIDDLE_SHOTS, effort.middle) for top in tops[1:-1]),
        (tops[-1], most, effort.last),
    ]
    return [
        Band(
            *_shots(ordered[: top + 1], transmitters, min(shots, most)),
            settings.iterations or limit,
            0 if settings.iterations else effort.settled,
        )
        for top, shots, limit in kinds
    ]


def _shots(available: np.ndarray, transmitters: int, shots: int) -> tuple[tuple[float, ...], int]:
    """Evenly spread frequencies that include the highest, and how many transmitters to take at each."""
    count = min(len(available), -(-shots // min(transmitters, _FEWEST_TRANSMITTERS)))
    chosen = available[np.linspace(len(available) - 1, 0, count).round().astype(int)[::-1]]
    each = WIDTH * -(-shots // (count * WIDTH))
    # Leaving out a few transmitters would save little, and leave gaps.
    return tuple(chosen.tolist()), transmitters if transmitters < 1.5 * each else each
