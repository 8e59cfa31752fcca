"""Picking a whole scan file, one slice or a stack, into another."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from usct_mpi.core.deferred import Deferred
from usct_mpi.core.errors import InputError, about
from usct_mpi.core.plausibility import check_plausible
from usct_mpi.core.scan import Scan, flattened, measurements, one_slice, slice_count
from usct_mpi.core.units import format_frequency
from usct_mpi.io.atomic import PathLike, check_writable
from usct_mpi.io.scan_file import open_scan, write_scan
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import MPI, Comm
from usct_mpi.signals.calibration import Calibration, calibrate, check_same_scanner
from usct_mpi.signals.fields import fields_from_traces
from usct_mpi.signals.pick import announce, pick
from usct_mpi.signals.traces import Clock

_log = logging.getLogger(__name__)


def pick_file(
    source: PathLike, water: PathLike | None, output: PathLike, *, picker: str, fields: bool, comm: Comm
) -> None:
    """Write the travel times of `source`, and its `fields` if asked. Collective.

    The middle slice of a stack settles the water's speed and the frequencies for all.
    """
    with ExitStack() as files:
        with together(comm):
            check_writable(output, source, water)
            scan = _open_traces(source, files)
            shot = None if water is None else _open_traces(water, files)
            if shot is not None:
                with about(water):
                    check_same_scanner(scan, shot)
        with about(water):
            calibration = None if shot is None else calibrate(shot, picker=picker, comm=comm)
        with about(source):
            result = pick(one_slice(scan, slice_count(scan) // 2), calibration, picker=picker, comm=comm)
            announce(result)
            result = fields_from_traces(result, calibration, comm=comm) if fields else result
        if result.frequencies is not None:
            _log.info(f"Fields at {', '.join(map(format_frequency, result.frequencies))}.")
        if scan.slice_z is not None:
            slices = _picked_slices(replace(scan, water_speed=result.water_speed), result, calibration, comm)
            result = _stacked(slices, result, scan.slice_z, Path(output), files, comm)
        with together(comm):
            if comm.rank == 0:
                write_scan(output, replace(result, traces=None))


def _open_traces(path: PathLike, files: ExitStack) -> Scan:
    """The file's traces alone: what an earlier picking left in it is made anew."""
    scan = files.enter_context(open_scan(path))
    with about(path):
        Clock.of(scan)
        others: dict[str, Any] = dict.fromkeys(measurements(scan).keys() - {"traces"} | {"frequencies"})
        scan = flattened(replace(scan, **others))
        check_plausible(scan)
    return scan


def _picked_slices(
    scan: Scan, middle: Scan, calibration: Calibration | None, comm: Comm
) -> Iterator[list[dict[str, np.ndarray] | str]]:
    """Rounds of one slice a rank. Rank 0 gets each slice's tables, or why it has none."""
    picker = middle.record["calibration"]["picker"]
    for first in range(0, slice_count(scan), comm.size):
        index = first + comm.rank
        found: dict[str, np.ndarray] | str | None = None
        try:
            if index < slice_count(scan):
                part = pick(one_slice(scan, index), calibration, picker=picker, comm=MPI.COMM_SELF)
                if middle.frequencies is not None:
                    part = fields_from_traces(
                        part, calibration, frequencies=middle.frequencies, comm=MPI.COMM_SELF
                    )
                found = measurements(replace(part, traces=None))
        except InputError as error:
            found = str(error)
        yield [each for each in comm.gather(found) or [] if each is not None]


def _stacked(
    rounds: Iterator[list[dict[str, np.ndarray] | str]],
    middle: Scan,
    slice_z: np.ndarray,
    output: Path,
    files: ExitStack,
    comm: Comm,
) -> Scan:
    """The stack, whose tables wait on rank 0's disk so that their size does not matter."""
    like = measurements(replace(middle, traces=None))
    spools: dict[str, IO[bytes]] = {}
    failed: dict[int, str] = {}
    for number, results in enumerate(rounds):
        with together(comm):
            for index, tables in enumerate(results, number * comm.size):
                if isinstance(tables, str):
                    _log.warning(f"slice {index} is left without picks: {tables}")
                    failed[index], tables = tables, {}
                try:
                    for name, model in like.items():
                        if name not in spools:
                            spools[name] = files.enter_context(tempfile.TemporaryFile(dir=output.parent))  # noqa: SIM115
                        blank = np.full_like(model, 0 if name == "pick_quality" else np.nan)
                        spools[name].write(tables.get(name, blank).tobytes())
                        spools[name].flush()
                except OSError as error:
                    raise InputError(f"{output}: cannot be written ({error}); free some space") from None
    if comm.rank:
        return middle
    stacks: dict[str, Any] = {name: _spooled(spools[name], len(slice_z), like[name]) for name in like}
    record = middle.record | ({"unpicked_slices": failed} if failed else {})
    return replace(middle, slice_z=slice_z, traces=None, record=record, **stacks)


def _spooled(spool: IO[bytes], count: int, model: np.ndarray) -> Deferred:
    shape = (count, *model.shape)
    return Deferred(
        shape, model.dtype, lambda at: np.array(np.memmap(spool, model.dtype, "r", shape=shape)[at])
    )
