"""Bent rays with default settings, on data made by other people."""

import numpy as np
import pytest
from scipy.io import loadmat
from support import outside_data, usct

from usct_mpi import Image, Scan, read_image, reconstruct, travel_times
from usct_mpi.core.arrays import ring
from usct_mpi.core.image import plane, sample
from usct_mpi.core.metrics import compare
from usct_mpi.simulation.times import Noise


def test_ring128():
    picks, truth = (loadmat(outside_data(f"ring128/{name}.mat")) for name in ("picks", "truth"))
    image = reconstruct(Scan(picks["positions"], picks["positions"], picks["times"], water_speed=1525))
    assert (
        compare(image, Image(truth["sound_speed"], truth["x"], truth["y"], water_speed=1525), 0.055).rmse
        < 4.6
    )


def test_the_measured_open_ust_phantom(tmp_path):
    folder = outside_data("open-ust")
    files = [
        "--times",
        folder / "delta_tof_phantom.mat",
        "--positions",
        folder / "ideal_element_positions.mat",
    ]
    usct("import", *files, "--relative", "--water-temperature", "20", "-o", "scan.h5", cwd=tmp_path)
    usct("reconstruct", "scan.h5", "-o", "image.h5", cwd=tmp_path)
    speed = loadmat(folder / "phantom_true_sound_speed.mat")["phantom"].T
    y, x = ((np.arange(count) - (count - 1) / 2) * 0.25e-3 for count in speed.shape)
    image = read_image(tmp_path / "image.h5")
    assert compare(image, Image(speed, x, y, water_speed=1482.46), 0.06).rmse < 15.5
    for material, tolerance in ((1457, 6), (1518, 15)):
        assert np.median(sample(image, (x, y))[np.abs(speed - material) < 1]) == pytest.approx(
            material, abs=tolerance
        )


def test_a_breast_slice_with_late_picks():
    truth, points = plane(read_image(outside_data("breasts/breast5.h5")), -0.02), ring(128, 0.1)
    times = travel_times(truth, Scan(points, points), spacing=0.5e-3)
    image = reconstruct(Scan(points, points, Noise(times=30e-9, late=0.03).on_times(times), water_speed=1500))
    scores = compare(image, truth)
    assert scores.rmse < 0.6 * scores.water_rmse
