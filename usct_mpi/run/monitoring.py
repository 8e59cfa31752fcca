"""Following a slice's iterations: its history, its checkpoints, and requests to stop."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np

from usct_mpi.core.deferred import Deferred
from usct_mpi.core.image import Image
from usct_mpi.core.stopping import Stopped, StopRequest
from usct_mpi.imaging.task import Monitor, State, Step, gathered
from usct_mpi.io.checkpoint import Checkpoints, SliceProgress
from usct_mpi.parallel.failure import Alarm, together
from usct_mpi.parallel.world import MPI, Comm, broadcast, total

# Checkpoints are spaced so that writing them takes at most this share of the time.
_CHECKPOINT_SHARE = 0.03


class Display:
    """Shows how a run goes, to a person or to their callback. By itself it does nothing."""

    def slices(self, count: int) -> None:
        """This rank's group has `count` slices to do."""

    def step(self, stage: str, step: Step, image: Callable[[], Image], comm: Comm) -> None:
        """`image` is collective on `comm`, the ranks that made the step."""

    def slice_done(self, index: int) -> None:
        pass


@dataclass(frozen=True)
class Monitoring:
    """Who follows a run. The `alarm` passes a stop or a fault on to the other groups of ranks."""

    display: Display
    checkpoints: Checkpoints | None = None
    stop: StopRequest | None = None
    alarm: Alarm | None = None


class SliceMonitor(Monitor):
    """One slice's monitor, through all its stages. The group's first rank reads and writes. Collective."""

    def __init__(self, index: int, z_index: int, comm: Comm, monitoring: Monitoring) -> None:
        self._index, self._z_index, self._comm, self._monitoring = index, z_index, comm, monitoring
        self._checkpoints = monitoring.checkpoints if comm.rank == 0 else None
        progress = SliceProgress()
        with together(comm):
            if self._checkpoints:
                progress = self._checkpoints.load(index)
        shapes = {name: _shape_only(value) for name, value in progress.state.items()}
        shared = broadcast(replace(progress, state=shapes), comm)
        self.progress: SliceProgress = progress if comm.rank == 0 else shared
        self._stage, self._last_step, self._next_save = "", 0.0, 0.0

    def begin(self, stage: str) -> None:
        self._save_or_stop(None)
        self._stage, self._last_step = stage, time.perf_counter()

    def restore(self) -> State | None:
        return {name: _restored(value) for name, value in self.progress.state.items()} or None

    def step(self, step: Step, image: Callable[[], Image], state: State | None = None) -> None:
        now = time.perf_counter()
        row = {"stage": self._stage, "slice": self._z_index, **asdict(step), "seconds": now - self._last_step}
        del row["limit"]
        self.progress.history.append(row)
        self._last_step = now
        self._monitoring.display.step(self._stage, step, image, self._comm)
        self._save_or_stop(state)

    def finish(self, image: Image) -> None:
        self.progress.images[self._stage], self.progress.state = image, {}
        self._save({})

    def _save_or_stop(self, state: State | None) -> None:
        stop, alarm = self._monitoring.stop, self._monitoring.alarm
        asked = bool(stop and stop.received)
        if self._comm.rank == 0:
            asked |= bool(stop and stop.is_on_file()) or bool(alarm and alarm.is_heard())
        due = bool(self._checkpoints) and time.perf_counter() >= self._next_save
        asked, due = total([asked, due], self._comm, MPI.MAX)
        if asked and alarm and self._comm.rank == 0:
            alarm.sound()
        if state is not None and (asked or due):
            self._save(state)
        if asked:
            # Wait for the first rank's write, which the others would otherwise take for a hang, and abort.
            self._comm.Barrier()
            raise Stopped

    def _save(self, state: State) -> None:
        if self._monitoring.checkpoints is None:
            return
        start, entries = time.perf_counter(), gathered(state)
        if self._checkpoints:
            self._checkpoints.save(self._index, self.progress, entries)
        # The other ranks send their parts here. The first has entries left only if its write failed.
        for _ in entries:
            pass
        self._next_save = start + (time.perf_counter() - start) / _CHECKPOINT_SHARE


class _Shape(NamedTuple):
    """All that the other ranks learn of a large array in the first one's checkpoint."""

    shape: tuple[int, ...]
    dtype: np.dtype


def _shape_only(value: object) -> object:
    return _Shape(value.shape, value.dtype) if isinstance(value, Deferred) else value


def _restored(value: object) -> object:
    return np.broadcast_to(value.dtype.type(0), value.shape) if isinstance(value, _Shape) else value
