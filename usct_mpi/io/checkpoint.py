"""Checkpoints: a folder beside the output, with one file for each slice that has been started."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from usct_mpi.core.deferred import Deferred
from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image
from usct_mpi.io import hdf5
from usct_mpi.io.atomic import PathLike
from usct_mpi.io.checksum import check_checksum, write_checksum
from usct_mpi.io.image_file import load_history, load_image, store_history, store_image

log = logging.getLogger(__name__)

_OURS = ("slice-*.h5", ".draft-*-slice-*.h5", "stop")
# An entry of a state with at most this many numbers is read at once.
_SMALL = 64


@dataclass
class SliceProgress:
    """A slice's finished stages as `images`, the `state` of its current stage, and all iterations so far.

    A loaded state's large arrays are `Deferred`, since together they may not fit in memory.
    """

    images: dict[str, Image] = field(default_factory=dict)
    state: dict[str, Any] = field(default_factory=dict)
    history: list[dict[str, Any]] = field(default_factory=list)


def saved_identity(output: PathLike) -> dict[str, Any] | None:
    """The inputs and settings that the output's checkpoint was made with, if it has one."""
    for path in sorted(Path(f"{output}.checkpoint").glob(_OURS[0]))[:1]:
        with hdf5.reading(path, "checkpoint") as file:
            return hdf5.read_record(file)
    return None


class Checkpoints:
    """`identity` holds the job's inputs and settings; a checkpoint of others is refused. Uses no MPI."""

    def __init__(self, output: PathLike, identity: dict[str, Any]) -> None:
        self.folder = Path(f"{output}.checkpoint")
        self._previous = Path(f"{output}.checkpoint.old")
        self._identity = identity

    def begin(self, resume: bool) -> None:
        """Check what is there, or set it aside. For one rank, before any other call."""
        files = sorted(self.folder.glob(_OURS[0]))
        if resume:
            for path in files:
                self._check(path)
            log.info(
                f"Resuming from {self.folder}." if files else "There is nothing to resume; starting afresh."
            )
        try:
            if files and not resume:
                _remove(self._previous)
                self.folder.rename(self._previous)
                log.warning(
                    f"starting afresh, as --resume is not given; the checkpoint is now {self._previous}"
                )
            self.folder.mkdir(exist_ok=True)
            _remove(self.folder, _OURS[1:], keep_folder=True)
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot hold checkpoints ({error.strerror}); move it away"
            ) from None

    def load(self, index: int) -> SliceProgress:
        if not self._path(index).exists():
            return SliceProgress()
        with hdf5.reading(self._path(index), "checkpoint") as file:
            columns = {name: column.tolist() for name, column in load_history(file).items()}
            return SliceProgress(
                {name: load_image(node) for name, node in file.get("images", {}).items()},
                {name: self._entry(index, name, node) for name, node in file.get("state", {}).items()},
                [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
            )

    def save(self, index: int, progress: SliceProgress, state: Iterable[tuple[str, Any]]) -> None:
        """A failure leaves the last checkpoint as it was, and is no reason to give up the run."""
        try:
            with hdf5.writing(self._path(index), "checkpoint") as file:
                hdf5.write_record(file, self._identity)
                store_history(file, as_columns(progress.history))
                for name, image in progress.images.items():
                    store_image(file.create_group(f"images/{name}"), image)
                for name, value in state:
                    file[f"state/{name}"] = value
                write_checksum(file)
        except InputError as error:
            log.warning(f"going on without a checkpoint: {error}")

    def discard(self) -> None:
        """For one rank, once the result is safe."""
        _remove(self.folder)
        _remove(self._previous)

    def tidy(self) -> None:
        """Leave no empty folder behind after a run that saved nothing."""
        with suppress(OSError):
            self.folder.rmdir()

    def _entry(self, index: int, name: str, node: Any) -> Any:
        def read(at: tuple[Any, ...]) -> np.ndarray:
            with hdf5.reading(self._path(index), "checkpoint") as file:
                return np.asarray(hdf5.array(file["state"], name)[at])

        if node.size > _SMALL:
            return Deferred(node.shape, node.dtype, read)
        array = hdf5.array(node.parent, name)
        return array if array.ndim else array.item()

    def _path(self, index: int) -> Path:
        return self.folder / f"slice-{index:04d}.h5"

    def _check(self, path: Path) -> None:
        with hdf5.reading(path, "checkpoint") as file:
            check_checksum(file, "leave out --resume to start afresh")
            saved = hdf5.read_record(file)
        # The run may go on after a fault in the user's prior has been corrected, and then only warns.
        saved.pop("prior_file", None)
        # Settings that the checkpoint lacks are newer than the release that wrote it.
        changed = [name for name, value in saved.items() if self._identity.get(name) != value]
        if changed:
            what = "another scan" if "scan" in changed else f"other settings ({', '.join(changed)})"
            raise InputError(
                f"{self.folder}: is a checkpoint of {what}; "
                "give the same as before, or leave out --resume to start afresh"
            )


def as_columns(rows: list[dict[str, Any]]) -> dict[str, np.ndarray]:
    return {name: np.array([row[name] for row in rows]) for name in (rows[0] if rows else ())}


def _remove(folder: Path, patterns: tuple[str, ...] = _OURS, *, keep_folder: bool = False) -> None:
    """Only what we put there; a folder that holds anything else stays."""
    for pattern in patterns:
        for path in folder.glob(pattern):
            path.unlink(missing_ok=True)
    if not keep_folder:
        with suppress(OSError):
            folder.rmdir()
