"""Reading a mask that the user drew, and writing the labels that `measure` found."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image
from usct_mpi.io.atomic import replacing
from usct_mpi.io.export import write_nifti
from usct_mpi.io.voxels import Voxels, as_volume

_NIFTI = (".nii", ".nii.gz")
MASK_ENDINGS = (*_NIFTI, ".npy")
_METRES = {"meter": 1.0, "micron": 1e-6}


def read_mask(path: Path, image: Image) -> np.ndarray:
    """The mask at the image's samples. A NIfTI file has a grid of its own; a NumPy array has the image's."""
    if not path.name.lower().endswith(MASK_ENDINGS):
        raise InputError(f"{path}: a mask's name must end with one of {', '.join(MASK_ENDINGS)}")
    if not path.is_file():
        raise InputError(f"{path}: no such file; check the name")
    try:
        if path.suffix.lower() == ".npy":
            return np.array(np.load(path, mmap_mode="r", allow_pickle=False))
        values, to_index = _read_nifti(path)
    except Exception as error:  # Each library has its own exceptions for a damaged file.
        raise InputError(f"{path}: cannot be read as a mask ({error}); save it again") from None
    return _at_samples(values, to_index, image)


def write_labels(path: Path, image: Image, labels: np.ndarray) -> None:
    """Write `labels` as NumPy, or as NIfTI on the grid that `usct export` gives the image."""
    if path.suffix.lower() == ".npy":
        with replacing(path) as draft, draft.open("wb") as stream:
            np.save(stream, labels)
        return
    voxels, own = Voxels.of(image, "sound_speed"), as_volume(image)
    nearest = [
        np.abs(new[:, None] - old).argmin(1) for new, old in zip(voxels.grid.axes, own.axes, strict=True)
    ]
    nifti = replace(voxels, values=labels.reshape(own.sound_speed.shape)[np.ix_(*nearest[::-1])]).nifti()
    nifti.set_data_dtype(np.uint8)
    nifti.header.set_intent("label")
    nifti.header["descrip"] = "0 water, 1 skin, 2 fat, 3 gland"
    write_nifti(path, nifti)


def _read_nifti(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The values (i, j, k), and the affine map from x, y, z in m to i, j, k."""
    import nibabel

    nifti: Any = nibabel.load(path)
    if not (nifti.header["sform_code"] or nifti.header["qform_code"]):
        raise ValueError("it does not say where its voxels lie")
    values = nifti.get_fdata(dtype=np.float32).reshape((*nifti.shape, 1)[:3])
    metres = _METRES.get(nifti.header.get_xyzt_units()[0], 1e-3)
    return values, np.linalg.inv(np.diag([metres] * 3 + [1]) @ nifti.affine)


def _at_samples(values: np.ndarray, to_index: np.ndarray, image: Image) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    x, y = np.meshgrid(image.x, image.y)
    planes = []
    for z in [0.0] if image.z is None else image.z:
        places = np.tensordot(to_index[:3], [x, y, np.full_like(x, z), np.ones_like(x)], 1)
        planes.append(map_coordinates(values, places, order=0, mode="grid-constant"))
    return np.reshape(planes, image.sound_speed.shape)
