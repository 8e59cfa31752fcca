"""Reflectivity and uncertainty, from simulated traces to the image file."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from series import ball_image
from support import usct

from usct_mpi import Image, Scan, phantom, read_image, reconstruct, simulate, write_scan
from usct_mpi.core.arrays import bowl, ring
from usct_mpi.core.image import sample, warnings_of
from usct_mpi.core.scan import distances
from usct_mpi.core.settings import Settings
from usct_mpi.core.stopping import Stopped, StopRequest
from usct_mpi.imaging.maps import reflectivity
from usct_mpi.imaging.maps.uncertainty import half_of, uncertainty
from usct_mpi.parallel.world import ALONE
from usct_mpi.run.file_job import JobFiles, reconstruct_file
from usct_mpi.run.maps import FurtherMaps
from usct_mpi.run.monitoring import Display, Monitoring, SliceMonitor
from usct_mpi.run.supply import Supply
from usct_mpi.signals.calibration import calibrate_on_water
from usct_mpi.signals.picks import pick_slice

WIRE, FREQUENCY = np.array([0.005, -0.003]), 400e3
X, Y = np.linspace(-0.02, 0.02, 161), np.linspace(-0.018, 0.018, 145)
# A wire that only its density shows, deep in a disc that is fast enough to put its echoes out of focus.
DISC = Image(
    1500 + 110 / (1 + np.exp((np.hypot(X - 0.002, Y[:, None] + 0.001) - 0.013) / 8e-4)),
    X,
    Y,
    density=1000 + 300 * np.exp(-(np.hypot(X - WIRE[0], Y[:, None] - WIRE[1]) ** 2) / 5e-4**2),
)


@pytest.fixture(scope="module")
def shots():
    array = Scan(ring(24, 0.036), ring(72, 0.036))
    flaws = {"element_spread": 0.3, "trace_noise": 1e-3}
    return [
        simulate(DISC, geometry=array, traces=True, frequency=FREQUENCY, water=water, **flaws)
        for water in (False, True)
    ]


def echoes_through(image, scan, water):
    picks = pick_slice(scan, calibrate_on_water(scan, water, "correlation", ALONE), ALONE)
    return reflectivity.with_reflectivity(image, picks, ALONE, may_refine=True)


def brightest(image, within):
    """The place and the value of the largest reflectivity within this distance of the origin."""
    nodes = np.stack(np.meshgrid(*image.axes[::-1], indexing="ij")[::-1], -1)
    values = image.reflectivity * (np.linalg.norm(nodes, axis=-1) < within)
    return nodes[np.unravel_index(values.argmax(), values.shape)], values.max()


def test_echoes_come_to_a_focus_only_through_the_right_speed(shots):
    sharp = echoes_through(DISC, *shots)
    blurred = echoes_through(replace(DISC, sound_speed=0 * DISC.sound_speed + 1500), *shots)
    place, peak = brightest(sharp, 0.009)
    assert np.linalg.norm(place - WIRE) < 0.7e-3
    assert peak > 1.3 * brightest(blurred, 0.009)[1]
    assert peak > 8 * np.median(sharp.reflectivity)


def test_the_scanner_s_gains_wiring_and_clock_leave_no_mark(shots):
    factors = np.random.default_rng(0).choice([-2, -0.5, 0.5, 1, 2], (72, 1))
    changed = [
        replace(shot, traces=(shot.traces * factors)[..., 5:], start_time=5 / shot.sample_rate + 3e-6)
        for shot in shots
    ]
    plain, other = (echoes_through(DISC, *pair).reflectivity for pair in (shots, changed))
    assert np.corrcoef(plain.ravel(), other.ravel())[0, 1] > 0.99


def test_a_bowl_finds_a_point_in_3d():
    """The traces are a closed form: the direct pulse, and its echo from one point."""
    point, senders, listeners = np.array([[0.004, -0.007, -0.012]]), bowl(12, 0.04), bowl(120, 0.04)

    def arrivals(paths):
        cycles = 300e3 * (np.arange(110) / 1.5e6 - 1e-5 - paths[..., None] / 1500)
        return np.exp(-(cycles**2)) * np.sin(2 * np.pi * cycles) / np.maximum(paths, 5e-3)[..., None]

    direct = arrivals(distances(senders, listeners))
    echo = 0.02 * arrivals(distances(senders, point) + distances(point, listeners))
    scan, water = (
        Scan(senders, listeners, traces=each, sample_rate=1.5e6) for each in (direct + echo, direct)
    )
    bath = ball_image(np.array([0, 0, -0.012]), 0.012, 8, sound_speed=1500)
    image = echoes_through(bath, scan, water)
    assert np.linalg.norm(brightest(image, 1)[0] - point) < 1.5e-3
    assert len(image.z) > len(bath.z)


def test_reflectivity_refines_a_coarse_image_but_changes_no_speed(shots):
    plain, full, given = (
        reconstruct(shots[0], water=shots[1], stop_after="rays", **options)
        for options in ({"reflectivity": False}, {}, {"spacing": "3mm"})
    )
    assert plain.reflectivity is None
    assert np.diff(full.x).max() < 1.25 * 1500 / FREQUENCY / 4
    np.testing.assert_allclose(sample(plain, full.axes), full.sound_speed)
    assert np.linalg.norm(brightest(full, 0.009)[0] - WIRE) < 1e-3
    assert np.diff(given.x) == pytest.approx(3e-3)
    assert np.linalg.norm(brightest(given, 0.009)[0] - WIRE) < 3e-3


def test_useless_traces_beside_good_times_cost_only_the_reflectivity(shots):
    scan = simulate(DISC, geometry=shots[0])
    noise = np.random.default_rng(0).standard_normal(shots[0].traces.shape)
    image = reconstruct(replace(scan, traces=noise, sample_rate=2e6), stop_after="rays", iterations=1)
    assert image.reflectivity is None
    assert any("no reflectivity" in text for text in warnings_of(image))


class StopInSecondSlice(Display):
    """While its rays run again for the uncertainty."""

    def __init__(self, stop):
        self.stop, self.done = stop, 0

    def slice_done(self, index):
        self.done += 1

    def step(self, stage, step, image, comm):
        self.stop.received = self.done == 1 and stage == "half-rays"


def test_a_stack_resumed_on_two_ranks_has_the_maps_of_one_rank(shots, tmp_path):
    stack = replace(shots[0], traces=np.stack([shot.traces for shot in shots]), slice_z=[2e-3, 0])
    files, output = JobFiles(tmp_path / "scan.h5", water=tmp_path / "water.h5"), tmp_path / "image.h5"
    write_scan(files.scan, stack)
    write_scan(files.water, shots[1])
    stack = replace(stack, traces=stack.traces[::-1], slice_z=[0, 2e-3])
    settings, stop = {"stop_after": "rays", "iterations": 4, "uncertainty": True}, StopRequest()
    with pytest.raises(Stopped):
        reconstruct_file(
            files,
            Settings.checked(settings),
            output,
            ALONE,
            resume=False,
            display=StopInSecondSlice(stop),
            stop=stop,
        )
    flags = "--stop-after", "rays", "--iterations", 4, "--uncertainty", "--groups", 1, "--resume"
    usct("reconstruct", files.scan, "--water", files.water, "-o", output, *flags, ranks=2)
    resumed, whole = read_image(output), reconstruct(stack, water=shots[1], **settings)
    for name in ("reflectivity", "uncertainty"):
        np.testing.assert_allclose(resumed.maps[name], whole.maps[name], atol=2e-3 * whole.maps[name].max())
    assert set(resumed.history["stage"]) == {"rays"}
    assert resumed.reflectivity[1].max() > 3 * resumed.reflectivity[0].max()


def test_the_uncertainty_of_waves_covers_the_errors_and_lies_where_they_do():
    truth = phantom(spacing="0.5mm", diameter="40mm", seed=1)
    fields = {"frequency": [200e3, 300e3], "field_noise": 0.01, "times": False, "wave_model": "march"}
    scan = simulate(truth, elements=64, radius="32mm", **fields)
    image = reconstruct(scan, uncertainty=True, wave_model="march", iterations=8)
    error = np.abs(sample(image, truth.axes) - truth.sound_speed)
    sigma = sample(image, truth.axes, "uncertainty")
    assert 0.85 < np.mean((error < 2 * sigma)[truth.attenuation > 0.1]) < 0.99
    assert stats.spearmanr(error.ravel(), sigma.ravel())[0] > 0.5
    assert not any("leaves out noise" in text for text in warnings_of(image))


def test_noise_is_the_difference_from_the_half_and_a_poor_fit_adds_to_it():
    array, flat = Scan(ring(8, 0.03), ring(8, 0.03)), np.full((len(Y), len(X)), 1550.0)
    image = Image(flat, X, Y, record={"max_frequency": 1e6})
    half = Image(flat + np.random.default_rng(0).normal(0, 3, flat.shape), X, Y)
    assert np.median(uncertainty(image, half, array)) == pytest.approx(3, 0.05)
    unfit = replace(image, record=image.record | {"held_out": {"end": 0.9, "water": 1.0}})
    assert uncertainty(unfit, half, array).min() > 30


def test_half_of_a_scan_holds_every_second_transmitter():
    values = np.random.default_rng(0).random((2, 7, 5))
    scan = Scan(ring(7, 0.03), ring(5, 0.03), values[0], frequencies=[1e5, 2e5], fields=values + 1j)
    half = half_of(scan)
    np.testing.assert_array_equal(half.travel_times, values[0, ::2])
    np.testing.assert_array_equal(half.fields[...], scan.fields[:, ::2])
    np.testing.assert_array_equal(half.fields[1, 1::2], scan.fields[1, 2::4])


def test_a_stack_that_is_one_volume_has_each_slice_s_echoes_at_its_height(shots):
    stack = replace(shots[0], traces=np.stack([shot.traces for shot in shots]), slice_z=[0.004, -0.002])
    z = np.linspace(-0.01, 0.01, 11)
    volume = Image(np.broadcast_to(DISC.sound_speed, (11, len(Y), len(X))), X, Y, z)
    maps = FurtherMaps(Settings(), Supply(shots[1], ALONE), ALONE)
    image = maps.added(volume, stack, lambda stage: None, SliceMonitor(0, 0, ALONE, Monitoring(Display())))
    peaks = dict(zip(np.round(1e3 * z), image.reflectivity.max(axis=(1, 2)), strict=True))
    np.testing.assert_allclose(image.reflectivity[7], echoes_through(DISC, *shots).reflectivity, atol=1e-6)
    assert peaks[4] == pytest.approx(peaks[6])
    assert peaks[4] > peaks[2] > peaks[0] > peaks[-2] > peaks[-6] == peaks[8] == 0
