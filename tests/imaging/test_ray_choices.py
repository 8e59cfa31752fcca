"""What the default ray method decides for itself: the skin, the ray model, the weight and its trust."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from lumps import Keeper, scan_of_lumps, task_for
from support import usct

from usct_mpi import Image, Scan, phantom, read_image, reconstruct, simulate, travel_times, write_scan
from usct_mpi.core.arrays import ring
from usct_mpi.core.image import doubts_of
from usct_mpi.core.metrics import compare
from usct_mpi.core.scan import distances
from usct_mpi.core.stopping import Stopped
from usct_mpi.imaging import methods
from usct_mpi.imaging.rays.domain import ray_domain
from usct_mpi.imaging.rays.outline import echo_outline
from usct_mpi.operators.rays.body import Body, Shape
from usct_mpi.simulation.times import Noise

AXIS = np.arange(-100, 101) * 0.3e-3


def oval(skin, inside=1470.0):
    """Off the centre, with 2 mm of skin."""
    radius = np.hypot((AXIS - 0.002) / 1.15, AXIS[:, None] + 0.001)
    return Image(
        np.select([radius < 0.016, radius < 0.018], [inside, skin], 1500.0), AXIS, AXIS, water_speed=1500
    )


def scanned(image, count):
    points = ring(count, 0.036)
    times = Noise(times=20e-9, late=0.02).on_times(travel_times(image, Scan(points, points)))
    return Scan(points, points, times, water_speed=1500)


def error(image, truth):
    scores = compare(image, truth)
    return scores.rmse / scores.water_rmse


@cache
def skin_scan():
    return scanned(oval(1700.0), 48)


@cache
def skin_image():
    return reconstruct(skin_scan())


def test_a_fast_skin_is_found_and_beats_plain_rays():
    assert skin_image().record["skin"]["speed"] == pytest.approx(1700, abs=60)
    plain = reconstruct(skin_scan(), ray_model="bent")
    assert "skin" not in plain.record
    assert error(skin_image(), oval(1700.0)) < min(0.5, 0.8 * error(plain, oval(1700.0)))


@pytest.mark.parametrize("speed", [1460.0, 1600.0])
def test_no_skin_is_put_on_a_uniform_body(speed):
    truth = oval(speed, inside=speed)
    image = reconstruct(scanned(truth, 40))
    assert "skin" not in image.record
    assert not doubts_of(image)
    assert error(image, truth) < 0.5


def test_the_skin_does_not_depend_on_the_ranks(tmp_path):
    write_scan(tmp_path / "scan.h5", skin_scan())
    usct("reconstruct", "scan.h5", "-o", "image.h5", ranks=3, cwd=tmp_path)
    np.testing.assert_allclose(
        read_image(tmp_path / "image.h5").sound_speed, skin_image().sound_speed, atol=0.1
    )


def test_a_run_with_a_skin_resumes_before_and_after_its_test():
    task, unbroken = task_for(skin_scan(), method="gauss-newton", prior="tv"), Keeper()
    expected = methods.run(replace(task, monitor=unbroken))
    monitor = Keeper(stops={1, len(unbroken.steps) - 1})
    for _ in monitor.stops:
        with pytest.raises(Stopped):
            methods.run(replace(task, monitor=monitor))
    resumed = methods.run(replace(task, monitor=monitor))
    np.testing.assert_allclose(resumed.sound_speed, expected.sound_speed, atol=1e-3)
    assert resumed.record["held_out"] == pytest.approx(expected.record["held_out"])


def test_the_body_has_the_derivative_that_it_states():
    domain = ray_domain(skin_scan(), task_for(skin_scan()).settings)
    body, random = Body(domain, np.array([0.002, -0.001]), 0.03, 2, 4), np.random.default_rng(0)
    vector = Shape(np.r_[0.018, np.zeros(4)], 2e-3, -0.1, random.normal(0, 0.02, 16)).vector()
    step = 1e-7 * random.normal(size=len(vector)) * np.r_[np.ones(5), np.full(18, 300)]
    ahead, behind = (body.image(body.shape(vector + sign * step)).ravel() for sign in (1, -1))
    stated = body.derivative(body.shape(vector)) @ step
    assert np.linalg.norm((ahead - behind) / 2 - stated) < 1e-3 * np.linalg.norm(stated)


def test_echoes_give_the_outline_despite_late_ones_and_noise_gives_none():
    points, random, centre = ring(128, 0.1), np.random.default_rng(0), np.array([0.01, -0.004])
    ranges = distances(points, centre + ring(2000, 1) * (0.05, 0.035)).min(axis=1)
    outline = echo_outline(np.c_[points, ranges + 3e-3 * (random.random(128) < 0.2)])
    found = outline.centre - centre + outline.radii[:, None] * ring(len(outline.radii), 1)
    assert np.abs(np.linalg.norm(found / (0.05, 0.035), axis=1) - 1).max() < 0.01
    assert echo_outline(np.c_[points, random.uniform(0.02, 0.09, 128)]) is None


def test_held_out_paths_choose_straight_rays_for_times_of_the_direct_wave():
    """A fast disc in a slow one. Beside the fast one, the first arrival would come far sooner."""
    points, centre = ring(96, 0.06), np.array([0.003, -0.002])
    start = (points - centre) @ (1, 1j)
    length = np.abs(start[:, None] - start)
    offset = np.abs((start[:, None].conj() * start).imag) / np.maximum(length, 1e-9)
    outer, inner = (2 * np.sqrt(np.maximum(radius**2 - offset**2, 0)) for radius in (0.03, 0.018))
    times = Noise(times=10e-9).on_times((length - outer) / 1500 + (outer - inner) / 1450 + inner / 1600)
    image = reconstruct(Scan(points, points, times, water_speed=1500), spacing=1.2e-3)
    assert image.record["settings"]["ray_model"] == "straight"
    radius = np.hypot(image.x - centre[0], image.y[:, None] - centre[1])
    assert np.median(image.sound_speed[radius < 0.016]) == pytest.approx(1600, abs=20)
    assert np.median(image.sound_speed[np.abs(radius - 0.024) < 0.004]) == pytest.approx(1450, abs=20)


def test_the_error_falls_as_elements_are_added():
    truth = oval(1560.0, inside=1450.0)
    errors = [error(reconstruct(scanned(truth, count), ray_model="bent"), truth) for count in (20, 32, 48)]
    assert errors[0] > errors[1] > errors[2]
    assert errors[1] < 0.9


def test_held_out_paths_tell_a_good_image_from_one_of_shuffled_elements():
    held_out = skin_image().record["held_out"]
    assert held_out["pairs"] > 50
    assert held_out["end"] < 0.3 * held_out["start"]
    assert not doubts_of(skin_image())
    scan, order = skin_scan(), np.random.default_rng(0).permutation(48)
    water = distances(scan.transmitters, scan.receivers) / 1500
    shuffled = replace(scan, travel_times=water + (scan.travel_times - water)[order])
    assert "kept out of the fit" in doubts_of(reconstruct(shuffled))[0]


def test_an_object_that_too_few_picks_leave_faint_is_doubted():
    scan = simulate(phantom(spacing=2e-3), elements=16, noise=30e-9)
    assert "too few" in doubts_of(reconstruct(scan))[0]


def test_a_users_own_notes_are_not_taken_for_those_of_picking():
    scan = replace(skin_scan(), record={"surface": "oiled", "calibration": "last May"})
    assert np.array_equal(reconstruct(scan).sound_speed, skin_image().sound_speed)


@pytest.mark.parametrize("points", [scan_of_lumps().transmitters, ring(16, 0.1)], ids=["dense", "sparse"])
def test_a_slice_of_water_is_not_doubted(points):
    image = reconstruct(
        Scan(points, points, Noise(times=30e-9).on_times(distances(points, points) / 1500), water_speed=1500)
    )
    assert not image.record["warnings"]
    assert np.sqrt(np.mean((image.sound_speed - 1500) ** 2)) < 2
