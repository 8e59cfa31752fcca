from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from lumps import CENTRE, WATER, error_left, lumps, scan_of_lumps

from usct_mpi import Image, InputError, Scan, reconstruct, travel_times
from usct_mpi.core.arrays import bowl, ring
from usct_mpi.core.image import plane
from usct_mpi.core.scan import distances
from usct_mpi.imaging.rays import setup


@cache
def clean_image():
    return reconstruct(scan_of_lumps(count=48))


def spoiled(spoil):
    scan = scan_of_lumps(count=48)
    times = scan.travel_times.copy()
    spoil(times, np.random.default_rng(1))
    return replace(scan, travel_times=times)


def scanned(image, transmitters, receivers, **options):
    times = travel_times(image, Scan(transmitters, receivers), **options)
    noise = np.random.default_rng(0).normal(0, 10e-9, times.shape)
    return Scan(transmitters, receivers, times + noise, water_speed=WATER)


def test_defaults_recover_the_lumps_and_record_how():
    image = clean_image()
    assert error_left(image) < 0.15
    settings = image.record["settings"]
    assert (settings["method"], settings["prior"]) == ("gauss-newton", "tv")
    assert settings["spacing"] == pytest.approx(image.x[1] - image.x[0])
    assert settings["weight"] == image.history["weight"][-1]
    assert len(image.history["misfit"]) == len(image.history["seconds"]) == settings["iterations"]
    assert image.history["misfit"][-1] == pytest.approx(10e-9, rel=0.3)
    assert {"petsc", "mpi", "hdf5", "usct-mpi"} <= set(image.record["versions"])
    assert image.coverage[len(image.y) // 2, len(image.x) // 2] > 5 > image.coverage[0, 0]


@pytest.mark.parametrize("settings", [{"prior": "laplacian"}, {"eikonal": "scikit-fmm"}, {"loss": "squares"}])
def test_other_choices_recover_them_too(settings):
    assert error_left(reconstruct(scan_of_lumps(count=48), spacing="1.5mm", **settings)) < 0.35


@pytest.mark.parametrize("delay", [0, 0.6e-6])
def test_a_system_delay_in_the_times_is_named(delay, caplog):
    scan = scan_of_lumps(count=48)
    reconstruct(replace(scan, travel_times=scan.travel_times + delay), iterations=1)
    assert ("system delay" in caplog.text) == bool(delay)


@pytest.mark.parametrize(("noise", "said"), [(0, False), (1e-6, True)])
def test_an_image_that_explains_little_says_so(noise, said, caplog):
    def add_noise(times, random):
        times += random.normal(0, noise, times.shape)

    with caplog.at_level("INFO", "usct_mpi"):
        reconstruct(spoiled(add_noise))
    assert ("do not trust this image: it misses" in caplog.text) == said


def test_an_extent_in_millimetres_with_no_unit_is_refused():
    with pytest.raises(InputError, match="bare number is in metres"):
        reconstruct(scan_of_lumps(count=48), extent=120)


def late_picks(times, random):
    times += (random.random(times.shape) < 0.08) * random.uniform(0.3e-6, 3e-6, times.shape)


def nonsense(times, random):
    for value in (np.nan, np.inf, -np.inf, 0.0, -3e-5, 1e6, 1e-12):
        times[random.random(times.shape) < 0.02] = value


def dead_elements(times, random):
    times[5], times[:, 5], times[:, 30] = 0, 0, np.nan
    times[17] = times[:, 17] = random.uniform(0, 1e-4, len(times))


def one_triangle(times, _):
    times[np.tril_indices(len(times))] = np.nan


@pytest.mark.parametrize("spoil", [late_picks, nonsense, dead_elements, one_triangle])
def test_bad_picks_do_little_harm(spoil):
    assert error_left(reconstruct(spoiled(spoil))) < 1.6 * error_left(clean_image())


def test_the_robust_loss_is_what_withstands_late_picks():
    scan = spoiled(late_picks)
    assert error_left(reconstruct(scan, loss="squares")) > 2 * error_left(reconstruct(scan))


def test_picks_of_no_quality_are_ignored():
    scan = spoiled(lambda times, _: np.add(times[:12], 0.4e-6, out=times[:12]))
    quality = np.ones((48, 48))
    quality[:12] = 0
    assert error_left(reconstruct(replace(scan, pick_quality=quality))) < 1.5 * error_left(clean_image())


def test_wild_noise_without_a_prior_stays_within_the_bounds():
    scan = spoiled(lambda times, random: np.add(times, random.normal(0, 1e-6, times.shape), out=times))
    image = reconstruct(scan, weight=0, loss="squares", iterations=4, min_speed=1450, max_speed=1580)
    assert image.sound_speed.min() == pytest.approx(1450)
    assert image.sound_speed.max() == pytest.approx(1580)


def test_water_alone_stays_water():
    points = ring(24, 0.05)
    image = reconstruct(Scan(points, points, distances(points, points) / 1487))
    assert image.water_speed == pytest.approx(1487, abs=0.01)
    assert np.abs(image.sound_speed - 1487).max() < 0.5


def test_separate_transmitters_and_receivers_on_an_oval():
    transmitters = CENTRE[:2] + ring(21, 0.05) * [1.2, 0.9]
    receivers = np.random.default_rng(0).permutation(CENTRE[:2] + ring(67, 0.052) * [1.2, 0.9])
    assert error_left(reconstruct(scanned(lumps(), transmitters, receivers))) < 0.25


def test_a_guiding_skin_with_late_picks_still_beats_water():
    axis = np.arange(-80, 81) * 5e-4
    radius = np.hypot(axis / 1.2, axis[:, None])
    speed = np.select([radius < 0.022, radius < 0.025], [1460.0, 1650.0], WATER)
    truth, points = Image(speed, axis, axis, water_speed=WATER), ring(96, 0.045)
    scan = scanned(truth, points, points)
    late_picks(scan.travel_times, np.random.default_rng(2))
    assert error_left(reconstruct(scan), truth) < 0.7


def test_the_recorded_weight_gives_the_same_image_on_a_finer_grid():
    first = clean_image()
    settings = first.record["settings"]
    finer = reconstruct(scan_of_lumps(count=48), weight=settings["weight"], spacing=0.7 * settings["spacing"])
    assert finer.history["weight"][-1] == settings["weight"]
    assert error_left(finer, first) < 0.08


def test_extent_keeps_the_rest_as_water():
    image = reconstruct(scan_of_lumps(), extent="40mm", iterations=3)
    outside = (np.abs(image.x - CENTRE[0]) > 0.0201) | (np.abs(image.y - CENTRE[1])[:, None] > 0.0201)
    assert (image.sound_speed[outside] == WATER).all()
    assert np.ptp(image.sound_speed[~outside]) > 20
    assert len(image.history["iteration"]) == 3


def test_an_initial_image_is_where_it_starts():
    errors = [
        error_left(reconstruct(scan_of_lumps(), initial=start, iterations=1, weight=1e-7))
        for start in (None, lumps())
    ]
    assert errors[1] < 0.7 * errors[0]


def test_rays_that_do_not_fit_in_memory_give_the_same_image(monkeypatch):
    scan, settings = scan_of_lumps(), {"iterations": 3, "memory": "1GB"}
    kept = reconstruct(scan, **settings)
    solves = []
    solve = setup.eikonal.TimeFields.solve
    monkeypatch.setattr(setup.eikonal.TimeFields, "solve", lambda *given: solves.append(solve(*given)))
    monkeypatch.setattr(setup, "BYTES_PER_PATH", 1e9)
    np.testing.assert_array_equal(reconstruct(scan, **settings).sound_speed, kept.sound_speed)
    assert len(solves) > 2 * 10


def test_a_flat_ring_given_in_3d_is_one_slice():
    scan = scan_of_lumps()
    lifted = np.c_[scan.transmitters, np.full(32, 0.03)]
    image = reconstruct(replace(scan, transmitters=lifted, receivers=lifted), iterations=2)
    np.testing.assert_array_equal(image.sound_speed, reconstruct(scan, iterations=2).sound_speed)


def test_a_multi_row_ring_gives_a_volume():
    image = reconstruct(scan_of_lumps(3), spacing="3mm")
    assert error_left(plane(image, 0.004), plane(lumps(3), 0.004)) < 0.3


def test_a_bowl_finds_a_ball_in_its_place():
    axes = [np.arange(-20, 21) * 2.5e-3 + shift for shift in (0, 0, -0.03)]
    x, y, z = axes[0] - 0.008, axes[1][:, None] + 0.005, axes[2][:, None, None] + 0.018
    truth = Image(WATER + 40 * np.exp(-(x**2 + y**2 + z**2) / 0.012**2), *axes, water_speed=WATER)
    assert error_left(reconstruct(scanned(truth, bowl(96, 0.05), bowl(96, 0.05)), spacing="3mm"), truth) < 0.4


def test_a_stack_is_its_slices_by_increasing_height_and_marks_a_lost_one():
    points, heights = scan_of_lumps().transmitters, np.array([0.02, 0.0, 0.011, -0.02])
    times = travel_times(lumps(3), Scan(points, points, slice_z=heights))
    times[2] = np.nan
    stack = reconstruct(Scan(points, points, times, slice_z=heights, water_speed=WATER), iterations=3)
    assert stack.z.tolist() == sorted(heights)
    assert list(stack.record["failed_slices"]) == ["2"]
    assert (stack.sound_speed[2] == WATER).all()
    alone = reconstruct(Scan(points, points, times[0], water_speed=WATER), iterations=3)
    np.testing.assert_array_equal(stack.sound_speed[3], alone.sound_speed)
    assert sorted(set(stack.history["slice"])) == [0, 1, 3]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"wieght": 1}, "did you mean weight"),
        ({"method": "sart"}, "gauss-newton"),
        ({"method": "fwi"}, "holds no fields"),
        ({"method": "fbp", "prior": "tv"}, "it takes none"),
        ({"weight": -1}, "weight is -1"),
        ({"weight": float("nan")}, "finite"),
        ({"spacing": "1 parsec"}, "no length"),
        ({"spacing": 0.5}, "0.5mm"),
        ({"spacing": "1um"}, "memory"),
        ({"min_speed": 1600}, "leaves out the water"),
        ({"initial": lumps(3)}, "initial image is 3D"),
        ({"water": scan_of_lumps()}, "no traces"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        reconstruct(scan_of_lumps(), **settings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda scan: {"travel_times": scan.travel_times * 1e6}, "µs"),
        (lambda scan: {"transmitters": scan.transmitters * 1e3, "receivers": scan.receivers * 1e3}, "mm"),
        (lambda scan: {"water_speed": 1.5}, "mm/µs"),
        (lambda scan: {"travel_times": scan.travel_times * np.nan}, "travel.times"),
        (lambda scan: {"travel_times": scan.travel_times[:, :-1]}, "shape"),
        (lambda scan: {"travel_times": None}, "holds none"),
    ],
)
def test_bad_scans_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        reconstruct(replace(scan_of_lumps(), **changes(scan_of_lumps())))
