from dataclasses import replace

import numpy as np
import pytest
from series import ball_image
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

from usct_mpi import InputError, Scan, reconstruct
from usct_mpi.core.arrays import bowl, ring
from usct_mpi.core.domain import Domain
from usct_mpi.core.image import sample
from usct_mpi.core.settings import Settings
from usct_mpi.imaging.waves.choice import is_marched
from usct_mpi.imaging.waves.dealing import deal_marches
from usct_mpi.imaging.waves.models import MarchModels
from usct_mpi.imaging.waves.recordings import Recordings
from usct_mpi.imaging.waves.region import FieldOfView
from usct_mpi.imaging.waves.schedule import plan_bands
from usct_mpi.operators.waves import views
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import world
from usct_mpi.simulation.fields import simulate_fields

FREQUENCIES = (250e3, 275e3, 300e3)


def last_band(scan, **settings):
    """With the scan's fields, ready to be dealt."""
    recordings = Recordings(scan, 0.02, world())
    for frequency in scan.frequencies:
        recordings.transmitters(frequency)
    plan = plan_bands(
        list(scan.frequencies), len(scan.transmitters), Settings(method="fwi", **settings), marched=True
    )
    return recordings, plan[-1]


@pytest.fixture(scope="module")
def problem():
    """A model, and two random images."""
    scan = uncalibrated(ball_scan(ring(7, 0.04), frequencies=FREQUENCIES, noise=0.01))
    view, (recordings, band) = FieldOfView(scan, 0.02), last_band(scan)
    region = view.region(view.grid(1.2e-3, margin=1), 5e-3)
    with Layout(region.grid.shape, world(), channels=2) as layout:
        model = MarchModels(recordings).build(band, Domain(region.grid, region.mask, 0.09, 2.5e-3), layout, 0)
        yield model, *(0.03 * np.random.default_rng(0).random((2, 2, *region.grid.shape)) * region.mask)


def test_the_gradient_leaves_a_second_order_remainder(problem):
    model, x, direction = problem
    point = model.linearise(x)
    slope, steps = np.vdot(point.gradient(), direction), 0.1 / 2 ** np.arange(3)
    remainders = [abs(model.linearise(x + t * direction).cost - point.cost - t * slope) for t in steps]
    np.testing.assert_allclose(-np.diff(np.log2(remainders)), 2, atol=0.1)


def test_the_curvature_is_symmetric_and_positive_and_leaves_the_gradient_alone(problem):
    model, a, b = problem
    gradient, point = model.linearise(a).gradient(), model.linearise(a)
    assert np.vdot(point.curvature(a), b) == pytest.approx(np.vdot(point.curvature(b), a), rel=1e-4)
    assert np.vdot(point.curvature(a - b), a - b) > 0
    np.testing.assert_array_equal(point.gradient(), gradient)


def test_a_medium_in_which_the_march_fails_costs_infinitely_much(problem):
    model, x, _ = problem
    assert model.linearise(1e4 * x).cost == np.inf


@pytest.mark.parametrize("method", ["fwi", "dbim"])
def test_an_absorbing_cylinder_is_found_from_noisy_fields_with_gaps(method):
    scan = uncalibrated(ball_scan(frequencies=(400e3, 300e3, 200e3), attenuation=10.0, noise=0.01))
    scan.fields[:, 3], scan.fields[:, :, 5], scan.fields[0, ::2, ::7] = np.nan, 0, np.inf
    image = reconstruct(scan, method=method, wave_model="march", **SMALL)
    assert image.record["settings"]["wave_model"] == "march"
    assert share_of_water_error(image) < 0.25
    assert mean_inside(image, "sound_speed") == pytest.approx((SPEED, WATER), abs=3)
    assert mean_inside(image, "attenuation") == pytest.approx((10, 0), abs=2)


def test_density_and_noise_stay_out_of_an_attenuation_as_weak_as_that_of_tissue():
    array = Scan(ring(16, 0.03), ring(60, 0.03), water_speed=WATER)
    truth = ball_image(CENTRE[:2], RADIUS, 40, sound_speed=SPEED, density=1060, attenuation=1.0)
    fields = simulate_fields(truth, array, [500e3, 700e3])
    noise = 0.02 * np.nanmedian(abs(fields)) * complex_noise(fields.shape)
    scan = replace(array, frequencies=[500e3, 700e3], fields=fields + noise)
    image = reconstruct(scan, wave_model="march", extent=0.024)
    error = sample(image, truth.axes, "attenuation") - truth.attenuation
    assert np.linalg.norm(error) < 0.35 * np.linalg.norm(truth.attenuation)


def test_a_sphere_is_found():
    transmitters, receivers = (np.vstack([bowl(count, 0.03), -bowl(count, 0.03)]) for count in (6, 60))
    scan = ball_scan(transmitters, receivers, frequencies=(250e3,))
    image = reconstruct(scan, method="fwi", wave_model="march", extent=0.021, iterations=5)
    assert share_of_water_error(image) < 0.35
    assert mean_inside(image, "sound_speed") == pytest.approx((SPEED, WATER), abs=6)


@pytest.mark.parametrize("model", ["march", "full"])
def test_wide_faces_are_part_of_the_model(model):
    array = Scan(ring(16, 0.025), ring(48, 0.03), water_speed=WATER, element_size=(5e-3, 0))
    fields = simulate_fields(ball_image(CENTRE[:2], RADIUS, 60, sound_speed=SPEED), array, [300e3])
    scan = replace(array, frequencies=[300e3], fields=fields)
    faces, points = (
        share_of_water_error(reconstruct(each, wave_model=model, iterations=8, **SMALL))
        for each in (scan, replace(scan, element_size=None))
    )
    assert faces < min(0.25, 0.7 * points)


def test_the_views_of_a_ring_reach_far_to_both_sides():
    elements = ring(360, 0.1)
    chosen = views.choose_views(elements[0], elements, np.zeros(2))
    served = np.flatnonzero((views.strains(chosen, elements[0], elements, np.zeros(2)) < 1).any(axis=0))
    assert len(chosen) == 3
    assert served.tolist() == list(range(served[0], served[-1] + 1))
    assert served[0] < 180 - 110 and served[-1] > 180 + 110


@pytest.mark.parametrize(("shots", "repeats"), [(12, 1), (None, 2), (1000, 3)])
def test_every_view_of_every_transmitter_is_marched_at_frequencies_that_take_turns(shots, repeats):
    recordings, band = last_band(
        uncalibrated(ball_scan(ring(12, 0.04), frequencies=FREQUENCIES)), shots=shots
    )
    pieces = deal_marches(recordings, band, np.zeros(2), world())
    pairs, counts = np.unique(
        [(piece.transmitter, piece.view) for piece in pieces], axis=0, return_counts=True
    )
    assert set(pairs[:, 0]) == set(range(12))
    assert set(counts) == {repeats}
    assert len({(piece.transmitter, piece.view, piece.wavenumber) for piece in pieces}) == len(pieces)
    assert np.ptp(np.unique([piece.wavenumber for piece in pieces], return_counts=True)[1]) <= 2


def test_the_march_is_chosen_for_many_wavelengths_of_soft_tissue_only():
    scan, fwi = Scan(ring(64, 0.1), ring(64, 0.1), water_speed=WATER), Settings(method="fwi")
    soft, hard = (ball_image(np.zeros(2), 0.03, 20, sound_speed=speed) for speed in (1600, 2200))
    assert is_marched(scan, fwi, 800e3, soft)
    assert not is_marched(scan, fwi, 800e3, hard)
    assert not is_marched(scan, fwi, 200e3)
    assert not is_marched(scan, Settings(method="csi"), 800e3)
    assert not is_marched(replace(scan, beam="bessel"), fwi, 800e3)
    assert not is_marched(scan, Settings(method="fwi", wave_model="full"), 800e3)
    assert is_marched(scan, Settings(method="fwi", wave_model="march"), 200e3, hard)


def test_what_the_march_cannot_model_is_named():
    with pytest.raises(InputError, match="cannot be the model for csi"):
        reconstruct(ball_scan(), method="csi", wave_model="march", **SMALL)
    scan = uncalibrated(ball_scan(ring(72, 0.04), ring(72, 0.04)))
    apart = np.linalg.norm(scan.transmitters[:, None] - scan.receivers, axis=-1)
    scan.fields[:, apart > 0.033] = np.nan
    with pytest.raises(InputError, match="scattered forward"):
        reconstruct(
            scan, wave_model="march", initial=ball_image(CENTRE[:2], RADIUS, 8, sound_speed=SPEED), **SMALL
        )
