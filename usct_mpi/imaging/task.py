"""What a method is given, and how it reports back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from usct_mpi.core.dictionary import Dictionary
from usct_mpi.core.image import Image
from usct_mpi.core.scan import Scan
from usct_mpi.core.settings import Settings
from usct_mpi.parallel.world import Comm

# Numbers and whole arrays, the same on every rank, from which a method can go on.
State = Mapping[str, Any]


@dataclass(frozen=True)
class Step:
    """One finished iteration, of at most `limit`. `misfit` is in seconds for times, relative for fields."""

    iteration: int
    limit: int
    misfit: float
    cost: float
    weight: float
    frequency: float = 0.0


class Monitor:
    """Progress, timing and checkpoints live outside the methods, behind this. By itself it does nothing."""

    def restore(self) -> State | None:
        """The state that an interrupted run of this stage last offered."""
        return None

    def step(self, step: Step, image: Callable[[], Image], state: State | None = None) -> None:
        """Note an iteration, with any `state` to resume from. Collective; it may raise to stop the run."""


@dataclass(frozen=True)
class Task:
    """One slice, or one 3D scan, for one group of ranks.

    The scan's `water_speed`, and the settings' `method`, `prior` and `memory`, are settled. Its
    measurements may be `Deferred`: a method indexes only this rank's transmitters.
    """

    scan: Scan
    settings: Settings
    comm: Comm
    monitor: Monitor = field(default_factory=Monitor)
    initial: Image | None = None
    dictionary: Dictionary | None = None

    @property
    def water_speed(self) -> float:
        assert self.scan.water_speed is not None
        return self.scan.water_speed

    @property
    def memory(self) -> float:
        return self.settings.memory or float("inf")
