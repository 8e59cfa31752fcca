"""One map as evenly spaced voxels, which is how NIfTI, DICOM and the viewer hold it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from usct_mpi.core.grid import Grid
from usct_mpi.core.image import MAP_UNITS, Image, grid_of, sample

_LEVELS = 2**16 - 1


@dataclass(frozen=True)
class Voxels:
    """The map `name` on a 3D grid. `interpolated` says that the image's own samples were uneven."""

    name: str
    values: np.ndarray
    grid: Grid
    interpolated: bool = False

    @classmethod
    def of(cls, image: Image, name: str) -> "Voxels":
        volume = as_volume(image)
        grid = grid_of(volume)
        if all(
            len(even) == len(axis) and np.abs(even - axis).max() < 1e-3 * step
            for even, axis, step in zip(grid.axes, volume.axes, grid.spacing, strict=True)
        ):
            return cls(name, volume.maps[name], grid)
        return cls(name, sample(volume, grid.axes, name), grid, interpolated=True)

    def quantised(self) -> tuple[np.ndarray, float, float]:
        """16-bit integers, a slope and an intercept, so that value = intercept + slope · integer."""
        # Single precision holds both exactly, and so do the headers that they go into.
        intercept = float(np.float32(self.values.min()))
        slope = float(np.float32((float(self.values.max()) - intercept) / _LEVELS))
        slope = slope if slope > 0 else 1.0
        integers = np.empty(self.values.shape, "<u2")
        for plane, values in zip(integers, self.values, strict=True):
            plane[...] = np.rint((values.astype(float) - intercept) / slope).clip(0, _LEVELS)
        return integers, slope, intercept

    def nifti(self, *, compact: bool = False) -> Any:
        """A nibabel image in mm, of single-precision numbers, or of scaled integers if `compact`."""
        import nibabel

        affine = nibabel.affines.from_matvec(
            1e3 * np.diag(self.grid.spacing), 1e3 * np.array(self.grid.origin)
        )
        values, *scaling = self.quantised() if compact else (self.values.astype(np.float32), 1.0, 0.0)
        nifti = nibabel.Nifti1Image(values.T, affine)
        nifti.set_qform(affine, "scanner")
        nifti.set_sform(affine, "scanner")
        nifti.header.set_xyzt_units("mm")
        nifti.header.set_slope_inter(*scaling)
        nifti.header["descrip"] = f"{self.name} ({MAP_UNITS[self.name]})"
        return nifti


def as_volume(image: Image) -> Image:
    """The maps alone, a 2D image's as one plane at z = 0."""
    z = np.zeros(1) if image.z is None else image.z
    maps = {name: values.reshape(len(z), len(image.y), len(image.x)) for name, values in image.maps.items()}
    return Image(x=image.x, y=image.y, z=z, water_speed=image.water_speed, **maps)  # type: ignore[arg-type]
