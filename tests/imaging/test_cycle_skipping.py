"""A cylinder that delays the lowest frequency by most of a cycle, reconstructed from water."""

from dataclasses import replace

import numpy as np
import pytest
from series import ball_image
from wave_scans import CENTRE, RADIUS, WATER, ball_scan, share_of_water_error, uncalibrated

from usct_mpi import reconstruct
from usct_mpi.core.arrays import ring
from usct_mpi.core.domain import Domain
from usct_mpi.core.image import doubts_of
from usct_mpi.imaging import defaults
from usct_mpi.imaging.waves.held_out import HeldOut
from usct_mpi.imaging.waves.models import MarchModels
from usct_mpi.imaging.waves.recordings import Recordings
from usct_mpi.imaging.waves.region import FieldOfView
from usct_mpi.imaging.waves.schedule import Band
from usct_mpi.operators.waves.unknown import unknown_of
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import world

SLOW, FREQUENCIES = 1360.0, (900e3, 1100e3, 1300e3, 1500e3)
SETTINGS = {"wave_model": "march", "extent": 0.022}


def cylinder(speed):
    return ball_image(CENTRE[:2], RADIUS, 24, sound_speed=speed)


@pytest.fixture(scope="module")
def scan():
    return uncalibrated(ball_scan(ring(16, 0.025), ring(128, 0.025), FREQUENCIES, SLOW, noise=0.01))


@pytest.fixture(scope="module")
def models(scan):
    """Of the lowest frequency's fields and of the beat, and the true unknown."""
    view, recordings = FieldOfView(scan, 0.022), Recordings(scan, 0.022, world())
    region = view.region(view.grid(4e-4, margin=1), 1.4e-3)
    domain = Domain(region.grid, region.mask, 0.05, 7e-4)
    for frequency in FREQUENCIES:
        recordings.transmitters(frequency)
    with Layout(region.grid.shape, world(), channels=2) as layout:
        bands = Band(FREQUENCIES[:1], 4, 1, 0), Band(FREQUENCIES[:2], 4, 1, 0, beats=True)
        truth = unknown_of(cylinder(SLOW), region.grid, WATER) * region.mask
        yield *(MarchModels(recordings).build(band, domain, layout) for band in bands), truth


def test_the_beat_leads_from_water_to_the_truth_where_the_fields_do_not(models):
    *both, truth = models
    fields, beat = (np.diff([model.cost(share * truth) for share in np.linspace(0, 1, 6)]) for model in both)
    assert fields.max() > 0
    assert beat.max() < 0


def test_the_gradient_of_the_beat_leaves_a_second_order_remainder(models):
    _, beat, truth = models
    x, direction = 0.5 * truth, 0.1 * truth[0] * np.random.default_rng(0).random(truth.shape)
    point = beat.linearise(x)
    slope, steps = np.vdot(point.gradient(), direction), 0.2 / 2 ** np.arange(3)
    remainders = [abs(beat.cost(x + t * direction) - point.cost - t * slope) for t in steps]
    np.testing.assert_allclose(-np.diff(np.log2(remainders)), 2, atol=0.25)


def test_the_bridge_prevents_a_skip_which_is_otherwise_named(scan, monkeypatch):
    bridged = reconstruct(scan, initial=cylinder(WATER), **SETTINGS)
    assert [level["beats"] for level in bridged.record["wave_stages"][:2]] == [True, False]
    assert share_of_water_error(bridged, SLOW) < 0.2
    assert not doubts_of(bridged)
    held_out = bridged.record["held_out"]
    assert held_out["end"] < 0.25 * held_out["start"]

    monkeypatch.setattr(defaults, "BRIDGED_FROM", np.inf)
    skipped = reconstruct(scan, initial=cylinder(WATER), **SETTINGS)
    assert share_of_water_error(skipped, SLOW) > 0.5
    assert any("skipped a cycle" in text for text in doubts_of(skipped))


def test_a_good_start_needs_no_bridge_and_held_out_pairs_do_not_touch_the_image(scan):
    held_out = HeldOut.spread_over(16, 128).pairs(np.arange(16))
    spoiled = replace(scan, fields=np.where(held_out, scan.fields * np.resize([1j, 1, -1], 128), scan.fields))
    clean, other = (
        reconstruct(each, initial=cylinder(SLOW), iterations=2, **SETTINGS) for each in (scan, spoiled)
    )
    assert all(level["pull"] is None for level in clean.record["wave_stages"])
    np.testing.assert_array_equal(other.sound_speed, clean.sound_speed)
    assert other.record["held_out"]["end"] > 3 * clean.record["held_out"]["end"]
