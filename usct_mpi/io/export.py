"""Writing an image for other programs: NIfTI or DICOM for 3D Slicer, XDMF for ParaView, and MAT."""

import logging
import re
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from usct_mpi.core.errors import DO_NOT_TRUST, InputError
from usct_mpi.core.image import Image, doubts_of, warnings_of
from usct_mpi.io import hdf5
from usct_mpi.io.atomic import PathLike, replacing
from usct_mpi.io.image_file import store_image
from usct_mpi.io.printable import printable
from usct_mpi.io.voxels import Voxels, as_volume

_log = logging.getLogger(__name__)

_ENDINGS = (".nii", ".nii.gz", ".dcm", ".xdmf", ".xmf", ".mat")
_LARGEST_MAT_BYTES = 2**31


def exported_files(path: PathLike) -> list[Path]:
    """The files that `export_image` writes: XDMF keeps its numbers in a second one."""
    target = Path(path)
    if not target.name.lower().endswith(_ENDINGS):
        raise InputError(f"{path}: names no format; end it with one of {', '.join(_ENDINGS)}")
    if target.suffix.lower() not in (".xdmf", ".xmf"):
        return [target]
    # XDMF readers end the name at a colon and trim its spaces, and XML holds no control characters.
    return [target, target.with_name(re.sub(r"^\s|[:|\\\x00-\x1f]", "_", target.name) + ".h5")]


def export_image(path: PathLike, image: Image, name: str | None = None) -> None:
    """Write the map `name` in the format that `path` ends in; by default, all maps that the format holds."""
    target, *companions = exported_files(path)
    if name is not None and name not in image.maps:
        raise InputError(f"the image holds no {name}; choose one of {', '.join(image.maps)}")
    names = [name] if name else list(image.maps)
    if companions:
        volume = replace(as_volume(image), record={"warnings": warnings_of(image)})
        _write_xdmf(target, companions[0], volume, names)
    elif target.suffix.lower() == ".mat":
        _write_mat(target, image, names)
    elif target.suffix.lower() == ".dcm":
        from usct_mpi.io.dicom import write_dicom

        write_dicom(target, image, _even_voxels(image, names[0], "DICOM"))
    else:
        nifti = _even_voxels(image, names[0], "NIfTI").nifti()
        if doubts_of(image):
            nifti.header["descrip"] = f"{nifti.header['descrip'].item().decode()}; {DO_NOT_TRUST}"
        write_nifti(target, nifti)


def _even_voxels(image: Image, name: str, format_name: str) -> Voxels:
    voxels = Voxels.of(image, name)
    if voxels.interpolated:
        _log.warning(f"{format_name} needs even spacing, so the image is interpolated onto {voxels.grid}")
    return voxels


def write_nifti(path: Path, nifti: Any) -> None:
    import nibabel

    with replacing(path) as draft, nibabel.openers.Opener(str(draft), "wb") as stream:
        nifti.to_stream(stream.fobj)


def _write_xdmf(path: Path, companion: Path, volume: Image, names: list[str]) -> None:
    def refer(parent: ElementTree.Element, name: str, values: np.ndarray) -> None:
        item = ElementTree.SubElement(parent, "DataItem", Format="HDF", NumberType="Float")
        item.attrib |= {"Dimensions": " ".join(map(str, values.shape)), "Precision": str(values.itemsize)}
        item.text = f"{printable(companion.name)}:/{name}"

    root = ElementTree.Element("Xdmf", Version="2.0")
    grid = ElementTree.SubElement(
        ElementTree.SubElement(root, "Domain"), "Grid", Name="image", GridType="Uniform"
    )
    shape = " ".join(map(str, volume.sound_speed.shape))
    ElementTree.SubElement(grid, "Topology", TopologyType="3DRectMesh", Dimensions=shape)
    geometry = ElementTree.SubElement(grid, "Geometry", GeometryType="VXVYVZ")
    for name, axis in zip("xyz", volume.axes, strict=True):
        refer(geometry, name, axis)
    for name in names:
        refer(ElementTree.SubElement(grid, "Attribute", Name=name, Center="Node"), name, volume.maps[name])
    ElementTree.indent(root)
    # Both are complete before either takes its name.
    with replacing(path) as draft:
        ElementTree.ElementTree(root).write(draft, "utf-8", xml_declaration=True)
        with hdf5.writing(companion, "image") as file:
            store_image(file, volume)


def _write_mat(path: Path, image: Image, names: list[str]) -> None:
    """Maps are indexed (y, x[, z]), as MATLAB's `meshgrid`, `imagesc` and `slice` expect."""
    from scipy.io import savemat

    if max(image.maps[name].nbytes for name in names) >= _LARGEST_MAT_BYTES:
        raise InputError(
            f"{path}: a MAT file holds at most 2 GB a map; read the image itself with MATLAB's h5read"
        )
    maps = {name: np.moveaxis(image.maps[name], (-2, -1), (0, 1)) for name in names}
    variables = maps | dict(zip("xyz", image.axes, strict=False)) | {"water_speed": image.water_speed}
    if warnings := warnings_of(image):
        variables["warnings"] = np.array([printable(text) for text in warnings], object)
    with replacing(path) as draft, draft.open("wb") as stream:
        savemat(stream, variables)
