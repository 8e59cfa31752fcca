"""Which frequencies and transmitters each stage uses, from low frequencies to high."""

from dataclasses import dataclass

import numpy as np

from usct_mpi.core.settings import Settings
from usct_mpi.kernels.waves.packs import WIDTH

# An image that fits one frequency is close enough, in phase, to start from at this multiple of it.
_HOP = 1.5
# Transmitters times frequencies. Neighbouring transmitters see nearly the same, so a few find the
# object and its outline, and more are needed only against noise.
_FIRST_SHOTS, _MIDDLE_SHOTS, _LAST_SHOTS = 32, 64, 128
_FEWEST_TRANSMITTERS = 32


@dataclass(frozen=True)
class Effort:
    """A method's most iterations in each kind of stage, and the relative change at which it stops."""

    first: int
    middle: int
    last: int
    settled: float


@dataclass(frozen=True)
class Stage:
    """`transmitters` of them at each of the `frequencies`, which increase."""

    frequencies: tuple[float, ...]
    transmitters: int
    iterations: int
    settled: float


def plan_stages(
    frequencies: list[float], transmitters: int, effort: Effort, settings: Settings
) -> list[Stage]:
    """Each stage reaches higher than the last, and keeps some lower frequencies. There are at least two."""
    ordered, tops = np.sort(frequencies), [0]
    while tops[-1] < len(ordered) - 1:
        reached = int(np.searchsorted(ordered, _HOP * ordered[tops[-1]] * (1 + 1e-9))) - 1
        tops.append(max(reached, tops[-1] + 1))
    most = settings.shots or _LAST_SHOTS
    kinds = [
        (0, _FIRST_SHOTS, effort.first),
        *((top, _MIDDLE_SHOTS, effort.middle) for top in tops[1:-1]),
        (tops[-1], most, effort.last),
    ]
    return [
        Stage(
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
