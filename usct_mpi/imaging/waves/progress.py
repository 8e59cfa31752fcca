"""How far a wave method has come, and when each of its stages is over."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image
from usct_mpi.imaging.task import State, Step, Task
from usct_mpi.imaging.waves.schedule import Stage

_CALM_ITERATIONS = 2
# A run that resumes inside a stage has lost the solver's history, and ends a little differently. Only in a
# long stage is that better than beginning it again.
LONG_STAGE_SECONDS = 300.0


@dataclass(frozen=True)
class Progress:
    """All that passes from one stage to the next, and so all that a resumed run needs."""

    grid: Grid
    unknown: np.ndarray
    stages_done: int = 0
    iteration: int = 0
    weight: float = 0.0
    misfit: float = 1.0
    iterations_in_stage: int = 0

    def state(self) -> State:
        return vars(self) | {"grid": np.array([self.grid.origin, self.grid.spacing])}

    @classmethod
    def restored(cls, state: State) -> "Progress":
        origin, spacing = map(tuple, np.asarray(state["grid"]).tolist())
        rest = {name: value for name, value in state.items() if name != "grid"}
        return cls(Grid(origin, spacing, state["unknown"].shape[1:]), **rest)


class Reporter:
    """Passes one stage's iterations to the monitor. The last, and those of a long stage, offer a state."""

    def __init__(
        self, task: Task, plan: list[Stage], start: Progress, render: Callable[[Progress], Image]
    ) -> None:
        self.progress, self.over = start, False
        self._task, self._render, self._stage = task, render, plan[start.stages_done]
        self._limit = sum(stage.iterations for stage in plan)
        self._long_from = time.monotonic() + LONG_STAGE_SECONDS
        self._calm, self._cost = 0, 0.5 * start.misfit**2

    def __call__(self, unknown: np.ndarray, misfit: float, cost: float, weight: float) -> bool:
        """Note an iteration's whole unknown, and say whether the stage is over. Collective."""
        change = np.linalg.norm(unknown - self.progress.unknown)
        settled = self._task.comm.bcast(change < self._stage.settled * np.linalg.norm(unknown))
        self._calm, self._cost = self._calm + 1 if settled else 0, cost
        self.progress = replace(self.progress, unknown=unknown.copy(), misfit=misfit, weight=weight)
        is_last = self.progress.iterations_in_stage + 1 >= self._stage.iterations
        self._note(self._calm == _CALM_ITERATIONS or is_last)
        return self.over

    def close(self) -> Progress:
        """A solver that gave up by itself has spent one more iteration, and not moved."""
        if not self.over:
            self._note(True)
        return self.progress

    def _note(self, over: bool) -> None:
        before, self.over = self.progress, over
        now = self.progress = replace(
            before,
            iteration=before.iteration + 1,
            stages_done=before.stages_done + over,
            iterations_in_stage=0 if over else before.iterations_in_stage + 1,
        )
        step = Step(
            now.iteration, self._limit, now.misfit, self._cost, now.weight, self._stage.frequencies[-1]
        )
        offered = over or time.monotonic() >= self._long_from
        self._task.monitor.step(step, lambda: self._render(now), now.state() if offered else None)
