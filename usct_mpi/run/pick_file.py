"""Picking a whole scan file, one slice or a stack, into another."""

import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from usct_mpi.core.deferred import Deferred
from usct_mpi.core.errors import about
from usct_mpi.core.scan import Scan, measurements, slice_count, with_faces
from usct_mpi.io.atomic import PathLike, check_writable, write_faults
from usct_mpi.io.scan_file import open_scan, write_scan
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import Comm, sent_to_first
from usct_mpi.run.pick import MiddlePicked, StackNotes, only_traces, pick_middle
from usct_mpi.signals.calibration import calibrate_on_water


def pick_file(
    source: PathLike,
    water: PathLike | None,
    output: PathLike,
    comm: Comm,
    *,
    picker: str,
    fields: bool,
    element_size: tuple[float, float] | None,
    elevation_focus: float | None,
) -> None:
    """Write the travel times of `source`, and its `fields` if asked. Collective."""
    with ExitStack() as files:
        with together(comm):
            check_writable(output, source, water)
            scan = with_faces(_open_traces(source, files), element_size, elevation_focus)
            shot = None if water is None else _open_traces(water, files)
        with about(water):
            calibration = None if shot is None else calibrate_on_water(scan, shot, picker, comm)
        with about(source):
            picked = pick_middle(scan, calibration, comm, picker=picker, fields=fields)
        result = picked.middle if scan.slice_z is None else _on_disk(picked, Path(output), files, comm)
        with together(comm):
            if comm.rank == 0:
                write_scan(output, result)


def _open_traces(path: PathLike, files: ExitStack) -> Scan:
    with about(path):
        return only_traces(files.enter_context(open_scan(path)))


def _on_disk(picked: MiddlePicked, output: Path, files: ExitStack, comm: Comm) -> Scan:
    """The picked stack, on rank 0. Its tables are in temporary files, as they may be large. Collective."""
    spools: dict[str, IO[bytes]] = {}
    notes = StackNotes()
    for number, mine in enumerate(picked.rounds(comm)):
        for sender in range(comm.size):
            found = sent_to_first(mine, sender, comm)
            with together(comm), write_faults(output):
                tables = {} if found is None else picked.filled(number * comm.size + sender, found, notes)
                for name, table in tables.items():
                    if name not in spools:
                        spools[name] = files.enter_context(tempfile.TemporaryFile(dir=output.parent))  # noqa: SIM115
                    spools[name].write(table.tobytes())
                    spools[name].flush()
    if comm.rank:
        return picked.middle
    count, like = slice_count(picked.scan), measurements(picked.middle)
    return picked.stacked({name: _spooled(spools[name], count, like[name]) for name in like}, notes)


def _spooled(spool: IO[bytes], count: int, like: np.ndarray) -> Deferred:
    shape = (count, *like.shape)
    return Deferred(
        shape, like.dtype, lambda at: np.array(np.memmap(spool, like.dtype, "r", shape=shape)[at])
    )
