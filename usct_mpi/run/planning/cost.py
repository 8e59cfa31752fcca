"""The model of time: work that ranks share, work that they do not, and messages."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

# Assumed of the network, since one process cannot measure it: seconds a hop, and bytes a second.
LATENCY, BANDWIDTH = 5e-6, 5e9
_ENOUGH_SECONDS = 0.02


@dataclass(frozen=True)
class Work:
    """On p ranks it takes ⌈pieces/p⌉·each + serial + collectives·α·⌈log₂ p⌉ + moved·(1 − 1/p)/β seconds.

    α is the latency and β the bandwidth. `moved` is the size in bytes of all the arrays that are gathered,
    scattered or summed.
    """

    pieces: int
    each: float
    serial: float = 0.0
    collectives: float = 0.0
    moved: float = 0.0

    def seconds(self, ranks: int) -> float:
        waiting = self.collectives * LATENCY * math.ceil(math.log2(ranks))
        sending = self.moved * (1 - 1 / ranks) / BANDWIDTH
        return -(-self.pieces // ranks) * self.each + self.serial + waiting + sending


@dataclass(frozen=True)
class Demand:
    """What one slice asks of a group. Bytes are the fullest rank's, beyond the bare process.

    It cannot run in less than `least_bytes`, and takes `peak_bytes` of what it is allowed.
    """

    work: Sequence[Work]
    least_bytes: float
    peak_bytes: float
    retraces_rays: bool = False

    def seconds(self, ranks: int) -> float:
        return sum(work.seconds(ranks) for work in self.work)


class StageCost(Protocol):
    """One stage of a chain. `result_bytes` is what a finished slice leaves in memory."""

    result_bytes: float

    def demand(self, ranks: int, allowed: float) -> Demand:
        """For a group of `ranks`, each `allowed` this many bytes beyond the bare process."""


def timed(action: Callable[[], object]) -> float:
    """The CPU seconds of one call, after a first that loads the code. Other processes hardly change them."""
    action()
    start, calls = time.process_time(), 0
    while (spent := time.process_time() - start) < _ENOUGH_SECONDS or not calls:
        action()
        calls += 1
    return spent / calls
