"""A shift-invariant dictionary: small patterns that add up to images when placed at any sample."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from usct_mpi.core.arguments import check_number
from usct_mpi.core.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Dictionary:
    """The patterns d_k of the dictionary prior, which takes an image for a sum Σ d_k ∗ a_k with sparse a_k.

    Args:
        atoms: The patterns, (count, ny, nx). Each is scaled to norm 1 when it is used.
        spacing: The distance between an atom's samples, in m.
        record: How they were made, in anything that JSON holds.

    Example:
        >>> import numpy as np, usct_mpi
        >>> edge = np.tile([-1.0, -1, 1, 1], (4, 1))
        >>> usct_mpi.Dictionary(np.stack([edge, edge.T]), spacing=1e-3)
        <Dictionary: 2 atoms of 4×4 at 1 mm>
    """

    atoms: np.ndarray
    spacing: float
    record: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        atoms = np.asarray(self.atoms)
        if atoms.dtype.kind not in "fiu" or atoms.ndim != 3 or not atoms.size:
            raise InputError(f"atoms is {atoms.dtype} of shape {atoms.shape}; give real (count, ny, nx)")
        if not (np.isfinite(atoms).all() and atoms.any(axis=(1, 2)).all()):
            raise InputError("an atom is all zero, or holds NaN or infinite values; remove it")
        object.__setattr__(self, "spacing", check_number("spacing", self.spacing))
        if not 0 < self.spacing < np.inf:
            raise InputError(f"spacing is {self.spacing}; give the distance between samples, in metres")
        object.__setattr__(self, "atoms", atoms.astype(float))

    def __repr__(self) -> str:
        return f"<Dictionary: {self}>"

    def __str__(self) -> str:
        count, rows, columns = self.atoms.shape
        return f"{count} atoms of {rows}×{columns} at {1e3 * self.spacing:.3g} mm"

    def atoms_at(self, spacing: float) -> np.ndarray:
        """The atoms at their true size with samples this far apart, each of norm 1."""
        down, across = (resampling(count, self.spacing, spacing) for count in self.atoms.shape[1:])
        atoms = down @ self.atoms @ across.T
        return atoms / np.linalg.norm(atoms, axis=(1, 2), keepdims=True)


def resampling(count: int, old: float, new: float, new_count: int | None = None) -> np.ndarray:
    """The matrix that takes `count` samples `old` apart to samples `new` apart, about the same centre.

    They cover the same span unless `new_count` is given. The kernel is Lanczos's with three lobes, as wide
    as the coarser of the two grids needs, so nothing aliases.
    """
    before, after = old * np.arange(count), new * np.arange(new_count or max(round(count * old / new), 1))
    offsets = ((after - after.mean())[:, None] - (before - before.mean())) / max(old, new)
    weights = np.sinc(offsets) * np.sinc(offsets / 3) * (np.abs(offsets) < 3)
    return weights / weights.sum(axis=1, keepdims=True)
