"""From training files to a dictionary."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import groupby
from pathlib import Path

import numpy as np

from usct_mpi.core.dictionary import Dictionary, resampling
from usct_mpi.core.errors import InputError
from usct_mpi.io.training import TrainingFile, open_training
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.memory import memory_per_rank, require_memory
from usct_mpi.parallel.world import Comm, my_share
from usct_mpi.priors.sparse.learning import Learner, bytes_to_learn, tile_side

_log = logging.getLogger(__name__)

_REPORTS = 10
# A slice is named by its file's number and its own.
Slice = tuple[int, int]


@dataclass(frozen=True)
class Training:
    """As the flags of `usct learn`."""

    atoms: int = 20
    size: int = 16
    spacing: float = 1e-3
    weight: float = 0.4
    iterations: int = 150
    tiles: int = 96


def learn(paths: Sequence[Path], training: Training, comm: Comm) -> Dictionary:
    """Learn from tiles cut out of the files' slices. A rank reads only its share of them. Collective."""
    needed = bytes_to_learn(-(-training.tiles // comm.size), training.atoms, training.size)
    require_memory(
        needed, memory_per_rank(comm), "learning", "add ranks, or lower --tiles, --atoms or --size"
    )
    slices = _list_slices(paths, training, comm)
    tiles = _my_tiles(paths, slices, training, comm)
    _log.info(f"learning {training.atoms} atoms from {training.tiles} tiles of {len(slices):,} slices")
    learner = Learner(tiles, training.atoms, training.size, training.weight, comm)
    for iteration in range(1, training.iterations + 1):
        energy = learner.step()
        if iteration % -(-training.iterations // _REPORTS) == 0:
            _log.info(f"iteration {iteration} of {training.iterations}: energy {energy:.4f}")
    if energy > 0.999:
        raise InputError(
            f"a weight of {training.weight:g} left the atoms unused; lower it, or add iterations"
        )
    record = {"settings": asdict(training), "images": [path.name for path in paths], "energy": energy}
    return Dictionary(learner.atoms, training.spacing, record)


def _list_slices(paths: Sequence[Path], training: Training, comm: Comm) -> list[Slice]:
    counts = []
    with together(comm):
        for path in paths[my_share(len(paths), comm)]:
            with open_training(path) as file:
                _check_size(file, training)
                counts.append(file.count)
    return [(number, index) for number, count in enumerate(comm.allreduce(counts)) for index in range(count)]


def _check_size(file: TrainingFile, training: Training) -> None:
    if not file.count:
        raise InputError("holds no slice; leave it out")
    sides = np.multiply(file.read(0).shape, file.spacing or training.spacing) / training.spacing
    if not np.round(sides).min() >= training.size:
        raise InputError(f"is narrower than an atom of {training.size} samples; lower --size or --spacing")
    if sides.max() > 2**14:
        raise InputError(
            f"is {sides.max():,.0f} samples wide at this --spacing; raise it, or check the file's units"
        )


def _my_tiles(paths: Sequence[Path], slices: list[Slice], training: Training, comm: Comm) -> list[np.ndarray]:
    """Each slice gives tiles in proportion to the area of its object, scaled to its file's usual contrast."""
    with together(comm):
        planes = _planes(paths, slices[my_share(len(slices), comm)], training.spacing)
        mine = [(np.abs(plane).sum(), np.sum(plane**2)) for plane in planes]
    amounts, squares = np.transpose(comm.allreduce(mine))
    files = np.array(slices)[:, 0]
    if not (totals := np.bincount(files, amounts)).all():
        raise InputError(
            f"{paths[int(totals.argmin())]}: is uniform, so there is nothing to learn; leave it out"
        )
    contrasts = (np.bincount(files, squares) / totals)[files]
    areas = np.cumsum(amounts / contrasts)
    numbers = np.arange(training.tiles)[my_share(training.tiles, comm)]
    chosen = np.searchsorted(areas, (numbers + 0.5) / training.tiles * areas[-1])
    with together(comm):
        planes = _planes(paths, [slices[n] for n in chosen], training.spacing)
        return [
            _cut(plane / contrast, tile_side(training.size), np.random.default_rng(number))
            for plane, contrast, number in zip(planes, contrasts[chosen], numbers, strict=True)
        ]


def _planes(paths: Sequence[Path], slices: list[Slice], spacing: float) -> Iterator[np.ndarray]:
    for number, group in groupby(slices, key=lambda entry: entry[0]):
        with open_training(paths[number]) as file:
            for _, index in group:
                plane = file.contrast(index)
                for step in file.spacing or ():
                    plane = (resampling(len(plane), step, spacing) @ plane).T
                yield plane


def _cut(plane: np.ndarray, side: int, random: np.random.Generator) -> np.ndarray:
    """A tile around a point of the object, turned and mirrored at random, since a breast has no upright."""
    centre = np.unravel_index(
        random.choice(plane.size, p=np.abs(plane).ravel() / np.abs(plane).sum()), plane.shape
    )
    top, left = (
        max(min(int(at) - side // 2, count - side), 0) for at, count in zip(centre, plane.shape, strict=True)
    )
    tile = np.rot90(plane[top : top + side, left : left + side], random.integers(4))
    return np.array(tile.T if random.integers(2) else tile, np.float32)
