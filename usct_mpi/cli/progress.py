"""A progress bar on a terminal, plain lines in a batch log, and the closing summary."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from usct_mpi.core.image import Image, doubts_of, failed_slices, grid_of, warnings_of
from usct_mpi.core.stages import format_misfit, held_out_misfits, result_stage
from usct_mpi.core.units import format_duration, format_size
from usct_mpi.imaging.task import Step
from usct_mpi.parallel.launch import writes_to_terminal
from usct_mpi.parallel.world import Comm
from usct_mpi.run.monitoring import Display

log = logging.getLogger(__name__)

# Seconds between the lines of a long stage, so that hundreds of quick iterations do not flood a log.
_LINE_INTERVAL = 2.0
_ALWAYS_SHOWN = 20


@contextmanager
def progress_display(shown: bool) -> Iterator[Display]:
    if not shown:
        yield Display()
    elif not writes_to_terminal():
        yield _Lines()
    else:
        from rich import progress

        columns = (
            "{task.description}",
            progress.BarColumn(),
            "{task.fields[note]}",
            progress.TimeElapsedColumn(),
        )
        # Drawing takes the first rank's time, for which the others wait.
        with progress.Progress(*columns, transient=True, refresh_per_second=1) as bars:
            yield _Bars(bars)


def summarise(image: Image, output: Path) -> None:
    record, failed = image.record, len(failed_slices(image))
    unusable = f", {failed} of its slices unusable" if failed else ""
    log.info(f"Wrote {output}: {grid_of(image)}, in water of {image.water_speed:.1f} m/s{unusable}.")
    if image.history and "slices" not in record:
        # The result is not the last stage's image if that stage made it worse.
        row = max(np.flatnonzero(image.history["stage"] == result_stage(image)), default=-1)
        last = {name: column[row] for name, column in image.history.items()}
        misfit = format_misfit(last["misfit"], last["stage"])
        log.info(f"  {len(image.history['misfit'])} iterations, misfit {misfit}, weight {last['weight']:.3g}")
    for name, text in held_out_misfits(image).items():
        log.info(f"  {name}: {text}")
    log.info(f"  {format_duration(record['seconds'])}, at most {format_size(record['peak_memory'])} a rank")
    if count := len(warnings_of(image)):
        log.info(f"  {count} warning{'s' * (count > 1)}, kept in the file for `usct info`")
    # Said again, since the first time may be hundreds of lines up in a batch log.
    for text in doubts_of(image):
        log.warning(f"{output}: {text}")


class _Lines(Display):
    """In a stack, the first slice shows its iterations and the others one line each."""

    def __init__(self) -> None:
        self._start = self._last_line = time.monotonic()
        self._slices = self._done = 0

    def slices(self, count: int) -> None:
        self._slices = count

    def step(self, stage: str, step: Step, image: Callable[[], Image], comm: Comm) -> None:
        now = time.monotonic()
        if not self._done and (step.iteration <= _ALWAYS_SHOWN or now - self._last_line > _LINE_INTERVAL):
            print(f"{stage} {step.iteration:3d}: {_note(stage, step)}, {now - self._start:.1f} s", flush=True)
            self._last_line = now

    def slice_done(self, index: int) -> None:
        self._done += 1
        # Only this rank's group reports, so naming its slices would suggest that the others were skipped.
        print(f"slices: {_outlook(self._done, self._slices, self._start)}", flush=True)
        # The iterations of a volume that follows the slices are shown again.
        self._done %= self._slices


class _Bars(Display):
    def __init__(self, bars: Any) -> None:
        self._bars, self._start = bars, time.monotonic()
        self._stage_bar = bars.add_task("preparing", total=None, note="")
        self._stack_bar = self._slices = self._done = 0

    def slices(self, count: int) -> None:
        self._slices, self._stack_bar = count, self._bars.add_task("slices", total=count, note="")

    def step(self, stage: str, step: Step, image: Callable[[], Image], comm: Comm) -> None:
        self._bars.update(
            self._stage_bar,
            description=stage,
            completed=step.iteration,
            total=step.limit + 1,
            note=_note(stage, step),
        )

    def slice_done(self, index: int) -> None:
        self._done += 1
        self._bars.update(self._stack_bar, advance=1, note=_outlook(self._done, self._slices, self._start))


def _outlook(done: int, count: int, start: float) -> str:
    left = format_duration((time.monotonic() - start) * (count / done - 1))
    return f"{done / count:.0%} done" + (f", about {left} left" if done < count else "")


def _note(stage: str, step: Step) -> str:
    frequency = f"{step.frequency / 1e3:,.0f} kHz, " if step.frequency else ""
    return f"{frequency}misfit {format_misfit(step.misfit, stage)}, weight {step.weight:.3g}"
