"""The driver of every iterative method: a sequence of levels, each started from the last one's image.

Rays go from a coarse grid to a fine one, and waves from low frequencies to high.
"""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

import numpy as np

from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image
from usct_mpi.imaging.released_states import upgraded
from usct_mpi.imaging.task import State, Step, Task
from usct_mpi.parallel.partition import Distributed
from usct_mpi.solvers.tao import Solver


@dataclass(frozen=True)
class Estimate:
    """The whole unknown on a grid."""

    grid: Grid
    unknown: np.ndarray


@dataclass
class Progress:
    """How far a run has come: `iteration` counts all levels' steps, and its `level` may be `done`.

    `estimate` is the latest image, if there is one. A level that is resumed also gets back the `region` of
    that grid, and the `state` that it offered. From one level to the next, only the state's numbers pass.
    """

    level: int = 0
    done: bool = False
    iteration: int = 0
    iterations_in_level: int = 0
    estimate: Estimate | None = None
    region: np.ndarray | None = None
    state: State = field(default_factory=dict)


class Level(ABC):
    """One minimisation, of at most `limit` iterations, with its rules for the weight and the end."""

    solver: Solver
    limit: int
    frequency = 0.0

    @abstractmethod
    def choose_weight(self) -> float:
        """For the next step."""

    @abstractmethod
    def is_done(self) -> bool:
        """Asked once after each step."""

    @abstractmethod
    def result(self) -> Image:
        """The last level's image, with the values that were chosen for open settings in its `record`."""

    def misfit_and_cost(self) -> tuple[float, float]:
        return self.solver.point.data.misfit, self.solver.point.cost(self.solver.weight)

    def state(self) -> State:
        """What the rules remember."""
        return {}


class Continuation(ABC):
    """A method's `count` levels, with at most `limit` iterations in all. Collective."""

    task: Task
    count: int
    limit: int

    @abstractmethod
    def grid(self, level: int) -> Grid:
        """The level's grid, before any cut around the object."""

    @abstractmethod
    def open(self, progress: Progress) -> AbstractContextManager[Level]:
        """The level that `progress` is at, with its solver at the estimate."""

    @abstractmethod
    def image(self, estimate: Estimate) -> Image:
        """Serial."""

    def run(self) -> Image:
        progress = self._restored()
        while True:
            if progress.done and progress.level < self.count - 1:
                numbers = {name: value for name, value in progress.state.items() if np.isscalar(value)}
                progress = Progress(
                    progress.level + 1, False, progress.iteration, 0, progress.estimate, None, numbers
                )
            with self.open(progress) as level:
                progress.estimate = None
                self._solve(level, progress)
                if progress.level == self.count - 1:
                    return level.result()
                progress.estimate = _estimate(level.solver)
            # Its arrays must be gone before the next level's are made.
            del level

    def _solve(self, level: Level, progress: Progress) -> None:
        solver = level.solver
        solver.restore(progress.state)
        solver.weight = progress.state.get("weight", 0.0)

        def update() -> None:
            solver.weight = level.choose_weight()

        def judge(tao_ends: bool) -> bool:
            progress.iteration += 1
            progress.iterations_in_level += 1
            progress.done = level.is_done() or tao_ends or progress.iterations_in_level >= level.limit
            progress.state = _state(level, progress)
            step = Step(
                progress.iteration, self.limit, *level.misfit_and_cost(), solver.weight, level.frequency
            )
            self.task.monitor.step(step, lambda: self.image(_estimate(solver)), progress.state)
            return progress.done

        if not progress.done and progress.iterations_in_level < level.limit:
            solver.minimise(update, judge, progress.iterations_in_level)
        progress.done = True

    def _restored(self) -> Progress:
        saved, comm = self.task.monitor.restore(), self.task.comm
        if saved is None:
            return Progress()
        state = upgraded(saved, self.count)
        unknown, region = comm.bcast(
            [state[name][...] if name in state and comm.rank == 0 else None for name in ("unknown", "region")]
        )
        if "grid" in state:
            origin, spacing = map(tuple, np.asarray(state["grid"]).tolist())
            grid = Grid(origin, spacing, unknown.shape[-len(origin) :])
        else:
            grid = self.grid(state["level"])
        return Progress(*(state[name] for name in _COUNTERS), Estimate(grid, unknown), region, state)  # type: ignore[call-arg]


_COUNTERS = ("level", "done", "iteration", "iterations_in_level")


def _estimate(solver: Solver) -> Estimate:
    return Estimate(solver.problem.penalty.domain.grid, solver.layout.on_all(solver.point.x))


def _state(level: Level, progress: Progress) -> State:
    solver, penalty = level.solver, level.solver.problem.penalty
    return {
        **{name: getattr(progress, name) for name in _COUNTERS},
        "weight": solver.weight,
        "grid": np.array([penalty.domain.grid.origin, penalty.domain.grid.spacing]),
        "region": Distributed(solver.layout, penalty.domain.region[solver.layout.box]),
        "unknown": Distributed(solver.layout, solver.point.x),
        **level.state(),
        **solver.state(),
        **penalty.state(),
    }
