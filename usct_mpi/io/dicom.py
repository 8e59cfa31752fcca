"""Writing one map as a DICOM file: a multi-frame secondary capture, with a frame for each plane.

That class asks for no facts of a patient or of a device that we would have to invent.
"""

import hashlib
import uuid
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset
from pydicom.tag import Tag
from pydicom.valuerep import format_number_as_ds

from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image, doubts_of, warnings_of
from usct_mpi.core.stages import result_stage
from usct_mpi.core.version import VERSION
from usct_mpi.io.atomic import replacing
from usct_mpi.io.voxels import Voxels

_PURPOSE = "Research output, not for diagnosis"
# Units as UCUM spells them.
_UNITS = {
    "sound_speed": "m/s",
    "attenuation": "dB/(cm.MHz)",
    "density": "kg/m3",
    "coverage": "{rays}",
    "reflectivity": "[arb'U]",
    "uncertainty": "m/s",
}
# The standard requires these, and lets them be empty.
_UNKNOWN = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientOrientation", "Laterality"),
    *("StudyDate", "StudyTime", "StudyID", "AccessionNumber", "ReferringPhysicianName"),
    *("Manufacturer", "PositionReferenceIndicator"),
)
# Our x, y and z are right, anterior and superior, as in NIfTI. DICOM's are left, posterior and superior.
_TO_PATIENT = np.array([-1, -1, 1])
_LONGEST_COMMENT = 10240
_LARGEST_BYTES, _LONGEST_SIDE = 2**32 - 2, 2**16 - 1


def write_dicom(path: Path, image: Image, voxels: Voxels) -> None:
    """Write `voxels`, a map of `image`, as 16-bit integers with the scale that gives their real values."""
    frames, rows, columns = voxels.grid.shape
    if 2 * voxels.grid.size > _LARGEST_BYTES or max(rows, columns) > _LONGEST_SIDE:
        raise InputError(f"{path}: a grid of {voxels.grid} is too large for a DICOM file; use .nii instead")
    integers, slope, intercept = voxels.quantised()
    rescale = {
        "RescaleSlope": _decimal(slope),
        "RescaleIntercept": _decimal(intercept),
        "RescaleType": _UNITS[voxels.name],
    }
    low, high = np.percentile(voxels.values, [0.1, 99.9])
    shared, per_frame = _geometry(voxels)
    shared.PixelValueTransformationSequence = [_item(**rescale)]
    shared.RealWorldValueMappingSequence = [_real_values(voxels.name, slope, intercept)]
    dataset = _item(
        **dict.fromkeys(_UNKNOWN),
        **_identity(image, voxels.name),
        **_description(image, voxels.name),
        **rescale,
        WindowCenter=_decimal((low + high) / 2),
        WindowWidth=_decimal(max(high - low, slope)),
        VOILUTFunction="LINEAR_EXACT",
        PresentationLUTShape="IDENTITY",
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=per_frame,
    )
    if frames > 1:
        dataset.FrameIncrementPointer = Tag("SliceLocationVector")
        dataset.SliceLocationVector = _millimetres(voxels.grid.axes[2])
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.set_pixel_data(integers if frames > 1 else integers[0], "MONOCHROME2", 16)
    dataset.NumberOfFrames = frames
    with replacing(path) as draft:
        dataset.save_as(draft, enforce_file_format=True)


def _identity(image: Image, name: str) -> dict[str, Any]:
    """All maps and stages of one scan share a study and a frame of reference, so viewers overlay them."""
    scan = image.record.get("scan_checksum") or hashlib.sha256(image.sound_speed.tobytes()).hexdigest()
    study, frame = (
        f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, f'{scan} {what}').int}" for what in ("study", "frame")
    )
    now = datetime.now()
    return {
        "SOPClassUID": uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
        "SOPInstanceUID": uid.generate_uid(None),
        "SeriesInstanceUID": uid.generate_uid(None),
        "StudyInstanceUID": study,
        "FrameOfReferenceUID": frame,
        "SeriesNumber": 1 + list(_UNITS).index(name),
        "InstanceNumber": 1,
        "ContentDate": f"{now:%Y%m%d}",
        "ContentTime": f"{now:%H%M%S}",
    }


def _description(image: Image, name: str) -> dict[str, Any]:
    mark = "RESEARCH, DO NOT TRUST" if doubts_of(image) else "RESEARCH"
    comments = [f"{_PURPOSE}. The axes are the scanner's, and not a patient's.", *warnings_of(image)]
    return {
        "SpecificCharacterSet": "ISO_IR 192",
        "Modality": "US",
        "ImageType": ["DERIVED", "SECONDARY"],
        "ConversionType": "WSD",
        "ContentQualification": "RESEARCH",
        "BurnedInAnnotation": "NO",
        "StudyDescription": _PURPOSE,
        "SeriesDescription": f"{mark}: {name.replace('_', ' ')} ({_UNITS[name]})",
        "DerivationDescription": _text(f"Ultrasound tomography, stage {result_stage(image)}", 1024),
        "ImageComments": _text("\r\n".join(comments), _LONGEST_COMMENT),
        "SecondaryCaptureDeviceManufacturerModelName": "usct-mpi",
        "SecondaryCaptureDeviceSoftwareVersions": VERSION,
    }


def _geometry(voxels: Voxels) -> tuple[Dataset, list[Dataset]]:
    """What all frames share, and each one's position."""
    (dx, dy, dz), (x, y, heights) = voxels.grid.spacing, voxels.grid.axes
    (thickness,) = _millimetres([dz])
    along_row, along_column, _ = np.diag(_TO_PATIENT).tolist()
    shared = _item(
        PixelMeasuresSequence=[
            _item(
                PixelSpacing=_millimetres([dy, dx]), SliceThickness=thickness, SpacingBetweenSlices=thickness
            )
        ],
        PlaneOrientationSequence=[_item(ImageOrientationPatient=along_row + along_column)],
    )
    corners = (_millimetres(_TO_PATIENT * [x[0], y[0], z]) for z in heights)
    return shared, [_item(PlanePositionSequence=[_item(ImagePositionPatient=corner)]) for corner in corners]


def _real_values(name: str, slope: float, intercept: float) -> Dataset:
    unit = _UNITS[name]
    mapping = _item(
        LUTLabel=name.upper(),
        LUTExplanation=name.replace("_", " "),
        RealWorldValueSlope=slope,
        RealWorldValueIntercept=intercept,
        MeasurementUnitsCodeSequence=[_item(CodeValue=unit, CodingSchemeDesignator="UCUM", CodeMeaning=unit)],
    )
    mapping.add_new("RealWorldValueFirstValueMapped", "US", 0)
    mapping.add_new("RealWorldValueLastValueMapped", "US", 2**16 - 1)
    return mapping


def _item(**attributes: Any) -> Dataset:
    dataset = Dataset()
    for keyword, value in attributes.items():
        setattr(dataset, keyword, value)
    return dataset


def _decimal(value: float) -> str:
    return format_number_as_ds(float(value))


def _millimetres(lengths: Any) -> list[str]:
    return [_decimal(round(1e3 * length, 7) + 0.0) for length in lengths]


def _text(text: str, limit: int) -> str:
    return text.encode(errors="replace")[:limit].decode(errors="ignore")
