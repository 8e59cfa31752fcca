"""The size and the focus that all of an array's faces share."""

from dataclasses import dataclass, replace

import numpy as np

from usct_mpi.core.scan import Scan


@dataclass(frozen=True)
class FaceSize:
    """In m, as in `core.elements.Faces`."""

    width: float = 0.0
    height: float = 0.0
    focus: float | None = None

    @classmethod
    def of(cls, scan: Scan) -> "FaceSize":
        return cls(*(scan.element_size or (0.0, 0.0)), scan.elevation_focus)

    def __str__(self) -> str:
        sizes = [
            f"{1e3 * size:.3g} mm {word}"
            for size, word in ((self.width, "wide"), (self.height, "tall"))
            if size
        ]
        focus = f", focused at {1e3 * self.focus:.3g} mm" if self.height and self.focus else ""
        return " and ".join(sizes) + focus if sizes else "points"

    @property
    def lead(self) -> float:
        """The most by which a path between two faces is shorter than that between their centres."""
        return self.width + self.height**2 / (4 * (self.focus or np.inf))

    def on(self, scan: Scan) -> Scan:
        size = (self.width, self.height) if self.width or self.height or scan.element_size else None
        return replace(scan, element_size=size, elevation_focus=self.focus if self.height else None)
