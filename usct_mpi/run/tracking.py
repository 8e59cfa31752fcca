"""Following a slice's iterations: its history, its checkpoints, and requests to stop."""

import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import asdict, dataclass, replace

from usct_mpi.core.image import Image
from usct_mpi.core.stopping import Stopped, StopRequest
from usct_mpi.imaging.task import Monitor, State, Step
from usct_mpi.io.checkpoint import Checkpoints, SliceProgress
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm

# Checkpoints are spaced so that writing them takes at most this share of the time.
_CHECKPOINT_SHARE = 0.03


class Observer:
    """Is told how a run goes, on every rank. By itself it does nothing."""

    def slices(self, count: int) -> None:
        """This rank's group has `count` slices to do."""

    def step(self, stage: str, step: Step, image: Callable[[], Image]) -> None:
        pass

    def slice_done(self, index: int) -> None:
        pass


@dataclass(frozen=True)
class Tracking:
    observer: Observer
    checkpoints: Checkpoints | None = None
    stop: StopRequest | None = None


class SliceTracker(Monitor):
    """One slice's monitor, through all its stages. The group's first rank reads and writes. Collective."""

    def __init__(self, index: int, level: int, comm: Comm, tracking: Tracking) -> None:
        self._index, self._level, self._comm, self._tracking = index, level, comm, tracking
        self._checkpoints = tracking.checkpoints if comm.rank == 0 else None
        progress = SliceProgress()
        with together(comm):
            if self._checkpoints:
                progress = self._checkpoints.load(index)
        self.progress: SliceProgress = comm.bcast(progress)
        # Iterations after the last offered state will be done again by a resumed run.
        self._resumable_rows = len(self.progress.history)
        self._stage, self._last_step, self._next_save = "", 0.0, 0.0

    def begin(self, stage: str) -> None:
        self._stop_if_asked()
        self._stage, self._last_step = stage, time.perf_counter()

    def restore(self) -> State | None:
        return self.progress.state or None

    def step(self, step: Step, image: Callable[[], Image], state: State | None = None) -> None:
        now = time.perf_counter()
        row = {"stage": self._stage, "slice": self._level, **asdict(step), "seconds": now - self._last_step}
        del row["limit"]
        self.progress.history.append(row)
        self._last_step = now
        if state is not None and self._checkpoints:
            # Copied, since the method goes on working in these arrays.
            self.progress.state, self._resumable_rows = deepcopy(dict(state)), len(self.progress.history)
            if now >= self._next_save:
                self._save()
        self._tracking.observer.step(self._stage, step, image)
        self._stop_if_asked()

    def finish(self, image: Image) -> None:
        self.progress.images[self._stage], self.progress.state = image, {}
        self._resumable_rows = len(self.progress.history)
        self._save()

    def _save(self) -> None:
        if self._checkpoints:
            start = time.perf_counter()
            history = self.progress.history[: self._resumable_rows]
            self._checkpoints.save(self._index, replace(self.progress, history=history))
            self._next_save = start + (time.perf_counter() - start) / _CHECKPOINT_SHARE

    def _stop_if_asked(self) -> None:
        if self._tracking.stop is None:
            return
        asked = self._tracking.stop.received or bool(self._checkpoints and self._checkpoints.stop_requested())
        if any(self._comm.allgather(asked)):
            if self._checkpoints:
                self._checkpoints.request_stop()
                self._save()
            # A rank that ended long before the first would take it for hung, and abort its write.
            self._comm.Barrier()
            raise Stopped
