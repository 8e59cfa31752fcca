from dataclasses import replace
from xml.etree import ElementTree

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
from scipy.io import loadmat

from usct_mpi import Image, InputError, read_image
from usct_mpi.core.errors import DO_NOT_TRUST
from usct_mpi.core.image import plane
from usct_mpi.io import hdf5
from usct_mpi.io.export import export_image


def speed(x, y, z):
    return 1500 + 1000 * x + 300 * y - 2000 * z


def volume(z=(-0.03, -0.027, -0.024, -0.021)):
    x, y, z = 0.01 + 0.001 * np.arange(7), -0.02 + 0.002 * np.arange(5), np.array(z)
    values = speed(x, y[:, None], z[:, None, None])
    return Image(values, x, y, z, attenuation=(values / 1e3).astype(np.float32))


@pytest.mark.parametrize("name", ["a.nii", "a b.nii.gz", "A.NII.GZ"])
@pytest.mark.parametrize("image", [volume(), volume([-0.03, -0.028, -0.026, -0.02]), volume([-0.01])])
def test_every_nifti_voxel_lies_where_its_value_belongs(tmp_path, name, image):
    export_image(tmp_path / name, image)
    nifti = nibabel.load(tmp_path / name)
    assert nifti.header.get_xyzt_units()[0] == "mm"
    for affine, code in (nifti.get_qform(coded=True), nifti.get_sform(coded=True)):
        places = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(nifti.shape), 0, -1)) / 1e3
        assert code == 1
        np.testing.assert_allclose(nifti.get_fdata(), speed(*np.moveaxis(places, -1, 0)), atol=1e-3)
        np.testing.assert_allclose(
            places[[0, -1], [0, -1], [0, -1]].T, [a[[0, -1]] for a in image.axes], atol=1e-8
        )


@pytest.mark.parametrize("name", ["a.dcm", "a.nii.gz"])
@pytest.mark.parametrize("image", [volume(), volume([-0.03, -0.028, -0.026, -0.02]), volume([-0.01])])
def test_itk_finds_the_same_values_in_the_same_places(tmp_path, name, image):
    """ITK, which 3D Slicer reads with, shares no code with pydicom or nibabel."""
    export_image(tmp_path / name, image)
    read = SimpleITK.ReadImage(str(tmp_path / name))
    indices = list(np.ndindex(read.GetSize()))
    # ITK's x and y point left and back, and ours right and forward.
    places = np.array([read.TransformIndexToPhysicalPoint(index) for index in indices]) * [-1e-3, -1e-3, 1e-3]
    np.testing.assert_allclose([read[index] for index in indices], speed(*places.T), atol=1e-3)
    np.testing.assert_allclose(places[[0, -1]].T, [axis[[0, -1]] for axis in image.axes], atol=1e-8)


def test_dicom_gives_real_values_and_invents_no_patient(tmp_path):
    image = volume()
    export_image(tmp_path / "speed.dcm", image)
    export_image(tmp_path / "loss.dcm", image, "attenuation")
    first, second = (pydicom.dcmread(tmp_path / name) for name in ("speed.dcm", "loss.dcm"))
    (mapping,) = second.SharedFunctionalGroupsSequence[0].RealWorldValueMappingSequence
    values = mapping.RealWorldValueIntercept + mapping.RealWorldValueSlope * second.pixel_array
    np.testing.assert_allclose(values, image.attenuation, atol=1e-6)
    assert mapping.MeasurementUnitsCodeSequence[0].CodeValue == "dB/(cm.MHz)"
    assert not any(first[key].value for key in ("PatientName", "PatientID", "PatientBirthDate", "StudyDate"))
    assert first.ContentQualification == "RESEARCH"
    assert first.FrameOfReferenceUID == second.FrameOfReferenceUID
    assert first.SeriesInstanceUID != second.SeriesInstanceUID


def test_a_doubted_image_stays_marked_when_exported(tmp_path):
    image = replace(volume(), record={"warnings": [f"the waves skipped a cycle; {DO_NOT_TRUST}"]})
    export_image(tmp_path / "a.dcm", image)
    export_image(tmp_path / "a.nii", image)
    dicom = pydicom.dcmread(tmp_path / "a.dcm")
    assert "DO NOT TRUST" in dicom.SeriesDescription and "skipped a cycle" in dicom.ImageComments
    assert DO_NOT_TRUST in nibabel.load(tmp_path / "a.nii").header["descrip"].item().decode()


def test_nifti_holds_the_chosen_map_of_a_2d_image(tmp_path):
    flat = plane(volume(), -0.027)
    export_image(tmp_path / "a.nii", flat, "attenuation")
    np.testing.assert_allclose(nibabel.load(tmp_path / "a.nii").get_fdata(), flat.attenuation.T[..., None])


@pytest.mark.parametrize("name", ["plain.xdmf", ' R&D\'s <"scan"> 12:30 é.xmf'])
def test_xdmf_refers_to_its_numbers_whatever_its_name(tmp_path, name):
    image = volume([-0.03, -0.028, -0.02])
    export_image(tmp_path / name, image)
    grid = ElementTree.parse(tmp_path / name).find("Domain/Grid")
    assert grid.find("Topology").get("Dimensions") == "3 5 7"
    for item, expected in zip(grid.iter("DataItem"), (*image.axes, *image.maps.values()), strict=True):
        file, dataset = item.text.strip().split(":")
        with hdf5.reading(tmp_path / file) as numbers:
            np.testing.assert_array_equal(numbers[dataset], expected)
        assert item.get("Dimensions").split() == [str(count) for count in expected.shape]
        assert int(item.get("Precision")) == expected.itemsize


def test_mat_is_indexed_as_meshgrid_is(tmp_path):
    export_image(tmp_path / "a.mat", replace(volume(), water_speed=1490))
    mat = loadmat(tmp_path / "a.mat", squeeze_me=True)
    np.testing.assert_allclose(mat["sound_speed"], speed(*np.meshgrid(mat["x"], mat["y"], mat["z"])))
    assert (mat["water_speed"], mat["attenuation"].shape) == (1490, (5, 7, 4))


def test_mat_and_xdmf_keep_the_warnings(tmp_path):
    texts = ["a delay of 2 µs", DO_NOT_TRUST]
    for name in ("a.mat", "a.xdmf"):
        export_image(tmp_path / name, replace(volume(), record={"warnings": texts}))
    assert loadmat(tmp_path / "a.mat", squeeze_me=True)["warnings"].tolist() == texts
    assert read_image(tmp_path / "a.xdmf.h5").record["warnings"] == texts


def test_a_failed_export_leaves_the_earlier_one(tmp_path, monkeypatch):
    export_image(tmp_path / "a.xdmf", volume())
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("usct_mpi.io.export.store_image", full_disk)
    with pytest.raises(InputError, match="No space"):
        export_image(tmp_path / "a.xdmf", volume([0.0]))
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
