"""A regular grid of nodes in 2D or 3D."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Grid:
    """`origin` and `spacing` run x, y[, z], as positions do; `shape` runs [z,] y, x, as arrays do."""

    origin: tuple[float, ...]
    spacing: tuple[float, ...]
    shape: tuple[int, ...]

    @classmethod
    def covering(cls, low: ArrayLike, high: ArrayLike, spacing: ArrayLike, margin: int = 0) -> "Grid":
        """The smallest grid centred on the box from `low` to `high` that holds it, plus `margin` nodes."""
        low, high = np.asarray(low, float), np.asarray(high, float)
        step = np.broadcast_to(np.asarray(spacing, float), low.shape)
        cells = np.maximum(np.ceil((high - low) / step - 1e-6), 1) + 2 * margin
        origin = (low + high - cells * step) / 2
        return cls(tuple(origin.tolist()), tuple(step.tolist()), tuple(int(n) + 1 for n in cells[::-1]))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def cell_volume(self) -> float:
        return math.prod(self.spacing)

    @property
    def axes(self) -> tuple[np.ndarray, ...]:
        """The nodes' coordinates along x, y[, z]."""
        return tuple(
            start + step * np.arange(count)
            for start, step, count in zip(self.origin, self.spacing, self.shape[::-1], strict=True)
        )

    def mesh(self) -> tuple[np.ndarray, ...]:
        """x, y[, z] as arrays that broadcast to `shape`."""
        return tuple(np.meshgrid(*self.axes[::-1], indexing="ij", sparse=True))[::-1]

    def fractional_index(self, positions: np.ndarray) -> np.ndarray:
        """Positions in cells from the first node, columns x, y[, z]."""
        return (positions - np.array(self.origin)) / np.array(self.spacing)

    def __str__(self) -> str:
        steps = dict.fromkeys(f"{1e3 * step:.3g}" for step in self.spacing[::-1])
        return f"{'×'.join(map(str, self.shape))} at {'×'.join(steps)} mm"


def cell_edges(centres: np.ndarray, lone_width: float = 1.0) -> np.ndarray:
    """The borders of the cells around samples that need not be evenly spaced."""
    if len(centres) == 1:
        return centres[0] + lone_width * np.array([-0.5, 0.5])
    padded = np.pad(np.asarray(centres, float), 1, "reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
