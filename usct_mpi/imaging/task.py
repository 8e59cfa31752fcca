"""What a method is given, and how it reports back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from usct_mpi.core.dictionary import Dictionary
from usct_mpi.core.image import Image
from usct_mpi.core.scan import Scan
from usct_mpi.core.settings import Settings
from usct_mpi.parallel.partition import Distributed
from usct_mpi.parallel.world import Comm
from usct_mpi.priors.public import Denoiser, Prior

# Numbers and arrays from which a method can go on. As it is offered, a large array is `Distributed`. As it is
# restored, only the first rank's holds the values, and `Partition.from_first` hands out the parts.
State = dict[str, Any]


def gathered(state: State) -> Iterator[tuple[str, Any]]:
    """An offered state's entries as the first rank stores them, one at a time. Collective, to the last."""
    for name, value in state.items():
        yield name, value.partition.on_first(value.part) if isinstance(value, Distributed) else value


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
        """Note an iteration, with any `state` to resume from. It may raise to stop the run.

        Collective, as is `image`.
        """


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
    custom_prior: Prior | Denoiser | None = None

    @property
    def water_speed(self) -> float:
        assert self.scan.water_speed is not None
        return self.scan.water_speed

    @property
    def memory(self) -> float:
        return self.settings.memory or float("inf")
