"""The elements' faces, against the closed forms of a line's directivity and of a focus."""

from dataclasses import replace

import numpy as np
import pytest

from usct_mpi import InputError, Scan, read_scan, write_scan
from usct_mpi.core import arrays
from usct_mpi.core.elements import Faces, faces, point_field, water_fields
from usct_mpi.core.plane import flattened
from usct_mpi.core.scan import one_slice

RING = arrays.ring(12, 0.08) + np.array([0.01, -0.02])


def test_the_points_of_a_face_give_a_line_its_directivity():
    sines = np.linspace(0, 1, 50)
    for width in np.geomspace(0.01, 12, 60):
        points, weights = Faces(np.zeros((1, 2)), np.array([[1.0, 0]]), width).points(1.0)
        found = np.exp(2j * np.pi * np.outer(sines, points[0, :, 1])) @ weights
        assert found == pytest.approx(np.sinc(width * sines), abs=2e-3)


def test_a_tall_face_is_everywhere_equally_far_from_its_focus():
    scan = Scan(RING, RING, element_size=(0, 0.02), elevation_focus=0.08)
    points, _ = faces(scan)[0].points(5e-3)
    assert np.ptp(points[..., 2]) > 0.019
    assert np.linalg.norm(points - [0.01, -0.02, 0], axis=2) == pytest.approx(0.08, abs=3e-6)


def test_faces_look_at_the_axis_of_a_cylinder_the_centre_of_a_bowl_or_along_their_normals():
    shift = np.array([0.01, -0.02, 0.03])
    rows, bowl = arrays.multi_row(12, 0.08, 2, 0.03), arrays.bowl(60, 0.08)
    assert faces(Scan(rows + shift, rows + shift))[0].normals == pytest.approx(-rows * [1, 1, 0] / 0.08)
    assert faces(Scan(bowl + shift, bowl + shift))[1].normals == pytest.approx(-bowl / 0.08)
    given = Scan(RING, RING, receiver_normals=np.tile([0, 2], (12, 1)))
    assert (faces(given)[1].normals == [0, 1]).all()


@pytest.mark.parametrize("size", [(0, 0), (3e-3, 0), (2e-3, 0.02)])
def test_water_fields_are_the_mean_over_both_faces(size):
    sending, listening = faces(Scan(RING[::3], RING, element_size=size, elevation_focus=0.06))
    (a, a_weights), (b, b_weights) = sending.points(2e-3), listening.points(2e-3)
    apart = np.linalg.norm(a[:, None, :, None] - b[:, None], axis=-1)
    expected = point_field(a.shape[-1], 2000, np.maximum(apart, 1e-9)) @ b_weights @ a_weights
    expected[np.arange(4), 3 * np.arange(4)] = np.nan
    largest = np.nanmax(np.abs(expected))
    np.testing.assert_allclose(
        water_fields(sending, listening, 2000), expected, atol=(1e-2 if all(size) else 2e-3) * largest
    )


def test_a_scan_keeps_its_faces(tmp_path):
    level = np.c_[RING, np.full(12, 0.01)]
    scan = Scan(level, level, element_size=[1e-3, 0.02], elevation_focus=0.06, receiver_normals=-level)
    stack = replace(flattened(scan), slice_z=[0, 1e-3], travel_times=np.ones((2, 12, 12)))
    write_scan(tmp_path / "scan.h5", stack)
    read = one_slice(read_scan(tmp_path / "scan.h5"), 1)
    assert (read.element_size, read.elevation_focus, read.transmitter_normals) == ((1e-3, 0.02), 0.06, None)
    assert read.receiver_normals == pytest.approx(-RING / np.hypot(*RING.T)[:, None])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"element_size": 1e-3}, "a width and a height"),
        ({"element_size": (-1e-3, 0)}, "a width and a height"),
        ({"element_size": (1.6, 24)}, "give it in metres"),
        ({"elevation_focus": 0}, "above zero"),
        ({"elevation_focus": 64}, "give it in metres"),
        ({"element_size": (0, 0.02), "elevation_focus": 0.005}, "under half"),
        ({"receiver_normals": np.ones((12, 3))}, "one direction for each"),
        ({"transmitter_normals": np.zeros((12, 2))}, "zero or not finite"),
    ],
)
def test_impossible_faces_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        Scan(RING, RING, **given)
