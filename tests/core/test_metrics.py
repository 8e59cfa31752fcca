from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from usct_mpi import Image, InputError
from usct_mpi.core.metrics import compare
from usct_mpi.simulation.phantom import breast


def ramp(x, y, z=None, offset=0.0):
    """Linear, so that interpolating it is exact."""
    speed = 1500 + offset + 1000 * x + 300 * y[:, None]
    return Image(speed if z is None else speed + 500 * np.array(z)[:, None, None], x, y, z)


X, Y = np.linspace(-0.02, 0.03, 26), np.linspace(-0.03, 0.01, 17)


def test_scores_of_a_known_offset_on_another_grid():
    truth = ramp(X, Y)
    scores = compare(ramp(np.linspace(-0.04, 0.04, 9), np.linspace(-0.05, 0.02, 31), offset=2), truth)
    assert scores.rmse == pytest.approx(2)
    assert scores.psnr == pytest.approx(20 * np.log10(62 / 2))
    assert scores.water_rmse == pytest.approx(np.sqrt(np.mean((truth.sound_speed - 1500) ** 2)))


def test_only_the_inside_of_the_radius_counts():
    truth = ramp(X, Y)
    spoilt = replace(truth, sound_speed=truth.sound_speed + 50 * (np.hypot(X, Y[:, None]) > 0.015))
    assert compare(spoilt, truth, radius=0.015).rmse < 1e-9
    assert compare(spoilt, truth, radius=0.02).rmse > 20


def test_ssim_falls_from_one_as_detail_is_lost():
    truth = breast(spacing=1e-3)
    blurred = [replace(truth, sound_speed=gaussian_filter(truth.sound_speed, width)) for width in (0, 1, 4)]
    same, soft, vague = (compare(image, truth, 0.05).ssim for image in blurred)
    assert same == pytest.approx(1)
    assert 0.9 > soft > vague + 0.2


@pytest.mark.parametrize("heights", [[-0.021, -0.012, -0.009], [-0.013]])
def test_a_volume_is_scored_over_the_heights_it_covers(heights):
    truth = ramp(X, Y, np.linspace(-0.05, 0, 11))
    assert compare(ramp(X, Y, heights, offset=3), truth).rmse == pytest.approx(3)


def test_a_plane_is_scored_against_a_volume_at_the_height_given():
    volume, flat = ramp(X, Y, np.linspace(-0.05, 0, 11)), ramp(X, Y)
    assert compare(flat, volume, z=-0.012).rmse == pytest.approx(6)
    assert compare(volume, flat, z=-0.012).rmse == pytest.approx(6)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (ramp(X, Y), {}, "--z"),
        (ramp(X, Y), {"z": 0.01}, "-50 to 0 mm"),
        (ramp(X, Y, [0.01, 0.02]), {}, "overlap"),
        (ramp(X, Y), {"z": 0, "radius": 1e-6}, "widen"),
    ],
)
def test_comparisons_without_meaning_are_refused(image, options, message):
    with pytest.raises(InputError, match=message):
        compare(image, ramp(X + 1e-3, Y, [-0.05, 0]), **options)
