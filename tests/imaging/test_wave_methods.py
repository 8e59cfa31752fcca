import logging
import sys
from dataclasses import replace

import numpy as np
import pytest
from lumps import Keeper
from series import ball_image
from support import ROOT, run
from wave_scans import (
    CENTRE,
    RADIUS,
    SMALL,
    SPEED,
    WATER,
    ball_scan,
    complex_noise,
    mean_inside,
    share_of_water_error,
    uncalibrated,
)

from usct_mpi import InputError, reconstruct
from usct_mpi.core.arrays import bowl, ring
from usct_mpi.core.settings import Settings
from usct_mpi.imaging import methods
from usct_mpi.imaging.task import Task
from usct_mpi.kernels.waves import scattering
from usct_mpi.parallel.world import world

METHODS = ["csi", "dbim", "fwi"]
MODELS = [*((method, "full") for method in METHODS), ("fwi", "march")]


@pytest.mark.parametrize("method", METHODS)
def test_an_absorbing_cylinder_is_found_from_noisy_fields_with_gaps(method):
    scan = uncalibrated(ball_scan(frequencies=(300e3, 200e3), attenuation=10.0, noise=0.01))
    scan.fields[:, 3], scan.fields[:, :, 5], scan.fields[0, ::2, ::7] = np.nan, 0, np.inf
    image = reconstruct(scan, method=method, **SMALL)
    assert share_of_water_error(image) < 0.25
    assert mean_inside(image, "sound_speed") == pytest.approx((SPEED, WATER), abs=3)
    assert mean_inside(image, "attenuation") == pytest.approx((10, 0), abs=2)


@pytest.mark.parametrize("method", METHODS)
def test_a_sphere_is_found(method):
    transmitters, receivers = (np.vstack([bowl(count, 0.03), -bowl(count, 0.03)]) for count in (8, 40))
    scan = ball_scan(transmitters, receivers, frequencies=(200e3,))
    image = reconstruct(
        scan, method=method, extent=0.021, iterations={"csi": 25, "dbim": 2, "fwi": 8}[method]
    )
    assert share_of_water_error(image) < 0.35
    assert mean_inside(image, "sound_speed") == pytest.approx((SPEED, WATER), abs=6)


@pytest.mark.parametrize(
    ("method", "prior"),
    [("dbim", "tikhonov"), ("dbim", "l1"), ("fwi", "laplacian"), ("fwi", "none"), ("csi", "tikhonov")],
)
def test_other_priors_find_it_too(method, prior):
    image = reconstruct(ball_scan(noise=0.01), method=method, prior=prior, **SMALL)
    assert share_of_water_error(image) < 0.4


def test_the_automatic_weight_of_csi_beats_the_fixed_one_it_starts_from():
    scan = ball_scan(noise=0.1)
    automatic, fixed = (
        share_of_water_error(reconstruct(scan, method="csi", weight=weight, iterations=50, **SMALL))
        for weight in (None, 2e-4)
    )
    assert automatic < 0.8 * fixed


def test_defaults_find_the_object_in_a_wide_array_and_the_water_speed_too():
    elements = ring(48, 0.045) + np.array([0.01, 0.005])
    scan = replace(uncalibrated(ball_scan(elements, elements)), water_speed=None)
    image = reconstruct(scan)
    assert image.water_speed == pytest.approx(WATER, abs=0.3)
    assert share_of_water_error(image) < 0.2
    assert np.ptp(image.x) >= 0.09
    assert image.x.mean() == pytest.approx(0.01)
    assert np.mean(image.sound_speed == image.water_speed) > 0.6


def test_gains_of_the_receivers_are_calibrated_away():
    scan = ball_scan()
    gains = np.exp(2j * np.pi * np.random.default_rng(3).random(37)) * np.linspace(0.5, 2, 37)
    scan = replace(scan, fields=scan.fields * gains, incident_fields=scan.incident_fields * gains)
    assert share_of_water_error(reconstruct(scan, method="dbim", **SMALL)) < 0.2


def test_a_start_or_a_low_frequency_cures_a_skipped_cycle_which_is_otherwise_named(caplog):
    scan = uncalibrated(ball_scan(frequencies=(150e3, 250e3, 400e3, 600e3), speed=1280))
    high = replace(scan, frequencies=scan.frequencies[-1:], fields=scan.fields[-1:])
    settings = {"method": "dbim", "extent": 0.021, "spacing": 0.5e-3, "iterations": 3}
    with caplog.at_level(logging.WARNING, "usct_mpi"):
        start = ball_image(CENTRE[:2], RADIUS, 12, sound_speed=1310)
        assert share_of_water_error(reconstruct(high, initial=start, **settings), 1280) < 0.25
        assert share_of_water_error(reconstruct(scan, **settings), 1280) < 0.25
        assert "unexplained" not in caplog.text
        water = ball_image(CENTRE[:2], RADIUS, 12, sound_speed=WATER)
        assert share_of_water_error(reconstruct(high, initial=water, **settings), 1280) > 0.5
    assert "unexplained" in caplog.text


@pytest.mark.parametrize(("method", "model"), MODELS)
def test_water_stays_water(method, model):
    image = reconstruct(ball_scan(speed=WATER), method=method, wave_model=model, iterations=3, **SMALL)
    np.testing.assert_allclose(image.sound_speed, WATER, atol=0.01)


def test_limits_of_speed_and_frequency_hold():
    scan = ball_scan(frequencies=(200e3, 300e3))
    scan.fields[1] = complex_noise(scan.fields[1].shape)
    image = reconstruct(scan, method="fwi", max_frequency="250kHz", min_speed=1500, max_speed=1550, **SMALL)
    assert (image.sound_speed.min(), image.sound_speed.max()) == pytest.approx((1500, 1550))
    assert image.record["settings"]["max_frequency"] == 200e3
    assert share_of_water_error(image) < 0.35


def test_more_shots_average_out_more_noise():
    scan = uncalibrated(ball_scan(ring(64, 0.04), noise=0.3))
    few, many = (reconstruct(scan, shots=shots, **SMALL) for shots in (8, 1000))
    assert [image.record["wave_stages"][-1]["transmitters"] for image in (few, many)] == [8, 64]
    assert share_of_water_error(many) < 0.8 * share_of_water_error(few)


def conjugated(scan):
    return replace(scan, fields=scan.fields.conj(), incident_fields=scan.incident_fields.conj())


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        (conjugated, {}, "time convention"),
        (lambda scan: replace(uncalibrated(conjugated(scan)), water_speed=None), {}, "time convention"),
        (lambda scan: replace(scan, fields=scan.fields * np.nan), {}, "no usable pair"),
        (lambda scan: scan, {"spacing": 3e-3}, "too coarse for the wavelength"),
        (lambda scan: scan, {"spacing": 1e-7}, "memory"),
        (lambda scan: scan, {"extent": 1e-3, "spacing": 1e-3}, "too small"),
        (lambda scan: scan, {"max_frequency": 1e3}, "leaves out all fields"),
    ],
)
def test_faults_are_named(change, settings, message):
    with pytest.raises(InputError, match=message):
        reconstruct(change(ball_scan()), method="fwi", **settings)


@pytest.mark.parametrize("method", ["dbim", "fwi"])
def test_a_solve_that_does_not_converge_is_named(method, monkeypatch):
    monkeypatch.setattr(scattering, "MAX_ITERATIONS", 0)
    with pytest.raises(InputError, match="did not converge"):
        reconstruct(ball_scan(), method=method, **SMALL)


@pytest.mark.parametrize(("method", "model"), MODELS)
def test_a_run_resumes_exactly_from_the_end_of_each_level(method, model):
    scan = ball_scan(frequencies=(150e3, 200e3, 300e3), noise=0.02)
    settings, keeper = Settings(method=method, wave_model=model, prior="tv", iterations=2, **SMALL), Keeper()
    whole = methods.run(Task(scan, settings, world(), keeper))
    ends = [state for state in keeper.offered if state["done"]]
    assert len(ends) == 3
    for state in ends:
        resumed = methods.run(Task(scan, settings, world(), Keeper(state)))
        np.testing.assert_allclose(resumed.sound_speed, whole.sound_speed, atol=1e-9, rtol=0)


@pytest.mark.parametrize(("method", "model"), MODELS)
def test_a_level_resumes_from_its_middle(method, model):
    scan, count = ball_scan(noise=0.02), {"csi": 20, "dbim": 4, "fwi": 8}[method]
    settings, first = (
        Settings(method=method, wave_model=model, prior="tv", iterations=count, **SMALL),
        Keeper(),
    )
    whole = methods.run(Task(scan, settings, world(), first))
    second = Keeper(first.offered[count // 2 - 1])
    resumed = methods.run(Task(scan, settings, world(), second))
    rest = [state["iteration"] for state in second.offered if state["level"] == 0]
    assert rest == list(range(count // 2 + 1, count + 1))
    assert share_of_water_error(resumed) == pytest.approx(share_of_water_error(whole), abs=0.03)


def test_a_volume_by_the_full_equation_resumes_exactly_from_the_middle_of_a_level():
    transmitters, receivers = (np.vstack([bowl(count, 0.03), -bowl(count, 0.03)]) for count in (2, 20))
    scan, keeper = ball_scan(transmitters, receivers, frequencies=(150e3,)), Keeper()
    settings = Settings(method="fwi", wave_model="full", prior="tv", iterations=4, extent=0.021)
    whole = methods.run(Task(scan, settings, world(), keeper))
    resumed = methods.run(Task(scan, settings, world(), Keeper(keeper.offered[5])))
    np.testing.assert_allclose(resumed.sound_speed, whole.sound_speed, atol=1e-6, rtol=0)


def test_one_and_three_ranks_agree(tmp_path):
    for ranks in (1, 3):
        run(sys.executable, ROOT / "tests" / "wave_scans.py", tmp_path / f"{ranks}.npz", ranks=ranks)
    alone, shared = (np.load(tmp_path / f"{ranks}.npz") for ranks in (1, 3))
    assert len(alone) == 6
    for name, maps in alone.items():
        assert maps[0].max() > 1530
        np.testing.assert_allclose(shared[name], maps, atol=1e-3, rtol=0, err_msg=name)
