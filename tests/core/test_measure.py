"""`measure`, on a breast whose volumes are known in closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import outside_data

from usct_mpi import Image, InputError, measure, read_image, reconstruct, simulate
from usct_mpi.core.image import plane

CENTRE, RADIUS, SKIN = (0.006, -0.004), 0.04, 0.003
GLAND_CENTRE, GLAND_RADIUS = (0.012, -0.001, -0.017), 0.016
VOLUME = 2 / 3 * math.pi * RADIUS**3
GLAND_SHARE = 2 * GLAND_RADIUS**3 / (RADIUS - SKIN) ** 3


def hemisphere(blur=0.0, noise=0.0, skin_speed=1600.0, gland_speed=1535.0):
    """Half a ball of fat in skin, off the axis, with a ball of gland inside it."""
    x, y, z = 1e-3 * np.arange(-44, 57), 1.25e-3 * np.arange(-42, 36), 1e-3 * np.arange(-49.5, 0)
    heights, rows, columns = np.ix_(z, y, x)
    radius, gland = (
        np.sqrt((columns - at[0]) ** 2 + (rows - at[1]) ** 2 + (heights - at[2]) ** 2)
        for at in ((*CENTRE, 0), GLAND_CENTRE)
    )
    places = [radius > RADIUS, radius > RADIUS - SKIN, gland < GLAND_RADIUS]
    speed = gaussian_filter(
        np.select(places, [1500, skin_speed, gland_speed], 1455.0),
        blur / np.array([1e-3, 1.25e-3, 1e-3]),
        mode="nearest",
    )
    speed += noise * np.random.default_rng(0).standard_normal(speed.shape)
    return Image(speed, x, y, z, attenuation=np.where(radius > RADIUS, 0, 0.7))


@pytest.mark.parametrize(
    "flaws", [{}, {"blur": 1.2e-3, "noise": 4}, {"blur": 1e-3, "skin_speed": 1455.0}], ids=str
)
def test_volume_and_gland_match_the_closed_form(flaws):
    found = measure(hemisphere(**flaws))
    share = 2 * GLAND_RADIUS**3 / RADIUS**3 if "skin_speed" in flaws else GLAND_SHARE
    assert found.volume == pytest.approx(VOLUME, rel=0.02)
    assert found.gland_share == pytest.approx(share, abs=0.02)
    assert found.mean_attenuation == pytest.approx(0.7, rel=0.03)
    assert found.z_range == pytest.approx((-RADIUS, 0), abs=1.1e-3)
    assert found.warnings == []


def test_a_breast_of_fat_alone_has_no_gland():
    assert measure(hemisphere(blur=1e-3, noise=4, gland_speed=1455.0)).gland_share < 0.005


def test_tissue_with_the_speed_of_water_is_inside_and_specks_in_the_water_are_not():
    image = hemisphere(gland_speed=1500.0)
    image.sound_speed[5:12, 2:9, 2:9] = 1550
    image.sound_speed[40, 40, :20] = 1580
    assert measure(image).volume == pytest.approx(VOLUME, rel=0.02)


def test_a_range_of_heights_cuts_through_cells():
    cap = RADIUS - 0.0123
    found = measure(hemisphere(), z_range=("-12.3mm", "-6cm"))
    assert found.volume == pytest.approx(math.pi * cap**2 * (RADIUS - cap / 3), rel=0.01)
    assert found.z_range[1] == pytest.approx(-0.0123)


def test_the_part_that_the_array_did_not_cover_is_left_out():
    """Above the array's rim the image fades to water, which must not count as skin or as breast."""
    image, rim = hemisphere(), -0.005
    fading = np.interp(image.z, [rim, rim + 0.003], [1, 0])[:, None, None]
    faded = 1500 + fading * (image.sound_speed - 1500)
    faded = replace(image, sound_speed=faded, record={"array_z": [-0.09, rim]})
    found, truth = measure(faded), measure(image, z_range=(-0.09, rim))
    assert (found.volume, found.gland_share) == pytest.approx((truth.volume, truth.gland_share), rel=0.02)
    assert found.warnings == []
    assert "covered only z = -90.0 to -5.0 mm" in measure(faded, z_range=(-0.09, 0)).warnings[0]


@pytest.mark.parametrize("array", [{"slices": 3}, {"array": "bowl"}], ids=str)
def test_a_reconstruction_records_the_heights_that_its_array_covered(array):
    scan = simulate(hemisphere(), elements=24, radius="65mm", spacing="5mm", **array)
    low, high = reconstruct(scan, spacing="8mm", iterations=1).record["array_z"]
    if scan.slice_z is None:
        assert (low, high) == (scan.receivers[:, 2].min(), scan.receivers[:, 2].max())
    else:
        assert (low + high) / 2 == pytest.approx(scan.slice_z.mean())
        assert high - low == pytest.approx(1.5 * np.ptp(scan.slice_z))


def test_uneven_slices_count_for_their_thickness_and_a_failed_one_is_bridged():
    whole, kept = hemisphere(), [*range(0, 30, 4), *range(30, 49, 2), 49]
    speed = whole.sound_speed[kept]
    speed[12] = whole.water_speed
    found = measure(Image(speed, whole.x, whole.y, whole.z[kept], record={"failed_slices": {"12": "dead"}}))
    assert found.volume == pytest.approx(VOLUME, rel=0.02)
    assert found.gland_share == pytest.approx(GLAND_SHARE, abs=0.03)
    assert "1 of the slices failed" in found.warnings[0]
    assert math.isnan(found.mean_attenuation)


def test_a_2d_image_gives_an_area():
    found = measure(plane(hemisphere(), -0.0005), sphere=(*CENTRE, "1cm"), skin="4mm")
    assert found.volume == pytest.approx(math.pi * RADIUS**2, rel=0.01)
    assert found.region_volume == pytest.approx(math.pi * 1e-4, rel=0.02)
    assert (found.z_range, found.skin_thickness) == (None, 0.004)


def test_a_sphere_and_a_mask_give_their_statistics():
    image = hemisphere()
    ramp = replace(image, uncertainty=np.broadcast_to(1e3 * image.x, image.sound_speed.shape))
    found = measure(ramp, sphere=(*GLAND_CENTRE, 0.01))
    assert found.region_volume == pytest.approx(4 / 3 * math.pi * 1e-6, rel=0.02)
    assert found.region["sound_speed"]["mean"] == pytest.approx(1535)
    expected = {"mean": 12, "std": 10 / math.sqrt(5), "min": 3, "median": 12, "max": 21}
    assert found.region["uncertainty"] == pytest.approx(expected, abs=0.05)
    assert measure(image, mask=found.labels == 1).region["sound_speed"]["median"] == 1600


def test_water_alone_and_a_cut_breast_are_reported():
    image = plane(hemisphere(), -0.0005)
    ripples = 1500 + np.random.default_rng(1).standard_normal(image.sound_speed.shape)
    empty = measure(replace(image, sound_speed=ripples))
    assert empty.volume == 0 and math.isnan(empty.gland_share) and "no breast" in empty.warnings[0]
    cut = measure(Image(image.sound_speed[:, :80], image.x[:80], image.y))
    assert "side of the image" in cut.warnings[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sphere": (0, 0, 0.01)}, "needs 4 lengths"),
        ({"sphere": (12, 0, -17, 0.005)}, "without a unit is in metres"),
        ({"sphere": (0, 0, -0.01, 5)}, "did you mean 5mm"),
        ({"sphere": (0.0005, 0, -0.01, 1e-5)}, "holds no sample"),
        ({"sphere": (0, 0, 0, 0.01), "mask": np.ones(3)}, "not both"),
        ({"mask": np.ones((101, 78, 50))}, "has shape"),
        ({"mask": "lesion.nii"}, "must be an array"),
        ({"z_range": (0.01, 0.02)}, "holds nothing of the image"),
        ({"gland_speed": 1.5}, "as in 1495"),
        ({"skin": 2}, "add a unit"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        measure(hemisphere(), **arguments)


def test_blur_hardly_changes_the_numbers_of_a_real_anatomy():
    sharp = read_image(outside_data("breasts/breast5.h5"))
    blurred = replace(sharp, sound_speed=gaussian_filter(sharp.sound_speed, 1.0, mode="nearest"))
    truth, found = measure(sharp), measure(blurred)
    assert found.volume == pytest.approx(truth.volume, rel=0.03)
    assert found.gland_share == pytest.approx(truth.gland_share, abs=0.05)
