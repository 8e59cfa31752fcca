"""Picking with elements that are wide, or tall and focused; and a stack of the latter as one volume."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from synthetic_traces import WATER, Scanner, circle

from usct_mpi import InputError, Scan, pick
from usct_mpi.core.elements import faces, water_fields
from usct_mpi.core.scan import distances, one_slice
from usct_mpi.signals.stack import as_plane, as_volume

pytestmark = pytest.mark.filterwarnings("ignore:invalid value encountered in divide")

FAT = 1440.0
SCANNERS = {
    "wide": {"width": 1.7e-3, "noise": 0.002},
    "wide, with its carrier in a null": {"width": 2.2e-3, "shape": "burst", "noise": 0.001},
    "tall": {"height": 16e-3, "focus": 0.04, "frequency": 4e5, "rate": 2.4e6, "noise": 0.002},
    "tall and flat": {"height": 10e-3, "frequency": 4e5, "rate": 2.4e6, "noise": 0.002},
}


@cache
def recorded(name):
    """The scanner, which has a dead receiver, its scan and its water shot."""
    scanner = Scanner(circle(64), **SCANNERS[name])
    scanner.gains[1][9] = 0
    return scanner, scanner.scan(FAT), scanner.scan()


def expected_fields(picked, scanner, index=-1):
    omega = 2 * np.pi * picked.frequencies[index]
    return water_fields(*faces(picked), omega / picked.water_speed) * np.exp(1j * omega * scanner.excess(FAT))


@pytest.mark.parametrize("with_water", [True, False])
@pytest.mark.parametrize("name", SCANNERS)
def test_faces_are_estimated_and_taken_out_of_the_times(name, with_water):
    scanner, scan, water = recorded(name)
    picked = pick(scan, water if with_water else None)
    record = picked.record["calibration"]
    assert picked.element_size == pytest.approx((scanner.width, scanner.height), rel=0.03)
    assert 0.05 / (picked.elevation_focus or np.inf) == pytest.approx(0.05 / scanner.focus, abs=0.1)
    assert picked.water_speed == pytest.approx(WATER, abs=0.5)
    assert (record["dead_transmitters"], record["dead_receivers"]) == ([], [9])
    assert record["reversed_transmitters"] == record["reversed_receivers"] == []
    excess = picked.travel_times - distances(picked.transmitters, picked.receivers) / picked.water_speed
    errors = np.abs(excess - scanner.excess(FAT))
    # A long burst is picked far ahead of its peak, where only a water shot shows the faces exactly.
    periods = 0.12 if scanner.shape == "burst" and not with_water else 0.03
    assert np.mean(errors < periods / scanner.frequency) > 0.85
    expected = expected_fields(picked, scanner)
    assert np.nanmedian(np.abs(picked.fields[-1] / expected - 1)) < 0.06


def with_four_strips():
    """Faces 1.5 wavelengths wide that move in four strips, so that their side lobes are not the model's."""
    scanner = Scanner(circle(96), width=4.5e-3, strips=4, frequency=5e5, rate=2.5e6, noise=0.001)
    scans = scanner.scan(FAT, water=WATER + 0.6), scanner.scan()
    return scanner, *(
        replace(scan, transmitters=scan.transmitters[::4], traces=scan.traces[::4]) for scan in scans
    )


def test_side_lobes_unlike_the_models_give_no_false_height_and_no_false_delay():
    scanner, scan, water = with_four_strips()
    picked = pick(scan, water, fields=False)
    assert picked.element_size == pytest.approx((4.5e-3, 0), rel=0.03)
    assert picked.water_speed == pytest.approx(WATER + 0.6, abs=0.3)
    excess = picked.travel_times - distances(picked.transmitters, picked.receivers) / picked.water_speed
    assert np.nanquantile(np.abs(excess - scanner.excess(FAT)[::4]), 0.95) < 0.03 / scanner.frequency


def test_with_no_water_shot_the_pulse_is_freed_of_the_objects_absorption():
    """Only pairs through the object hear the whole band. The others' lobes depend on its upper part."""
    scanner = Scanner(circle(64), width=2.2e-3, strips=4, noise=0.001, absorption=5)
    picked = pick(replace(scanner.scan(FAT), element_size=(2.2e-3, 0)), fields=False)
    assert picked.record["calibration"]["pulse_frequency"] == pytest.approx(scanner.frequency, rel=0.04)
    excess = picked.travel_times - distances(picked.transmitters, picked.receivers) / picked.water_speed
    assert np.mean(np.abs(excess - scanner.excess(FAT)) < 0.1 / scanner.frequency) > 0.9


def test_tall_elements_taken_for_points_spoil_the_water_speed_and_get_a_warning(caplog):
    _, scan, water = recorded("tall")
    assert abs(pick(scan, water, element_size="0,0", fields=False).water_speed - WATER) > 3
    assert "taken to be points, as stated, but the water shot shows them to be 16 mm tall" in caplog.text


def test_a_stated_size_is_kept_and_a_missing_focus_estimated(caplog):
    _, scan, water = recorded("tall")
    picked = pick(replace(scan, element_size=(0, 16e-3)), water, fields=False)
    assert (picked.element_size, picked.elevation_focus) == ((0, 16e-3), pytest.approx(0.04, rel=0.05))
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_tall_slice_is_converted_to_what_a_2d_model_expects():
    scanner, scan, water = recorded("tall")
    plane = as_plane(pick(scan, water, element_size=(0, 16e-3), elevation_focus="4cm"))
    assert (plane.element_size, plane.elevation_focus) == ((0, 0), None)
    errors = np.abs(plane.fields[-1] / expected_fields(plane, scanner) - 1)
    assert np.isfinite(errors).mean() > 0.85 and np.nanmedian(errors) < 0.03


@pytest.fixture(scope="module")
def stack():
    """Water alone, with a strength for each slice."""
    tall = Scan(circle(4), circle(7), element_size=(1e-3, 0.02), elevation_focus=0.04, water_speed=WATER)
    fields = [water_fields(*faces(tall), 2 * np.pi * frequency / WATER) for frequency in (2e5, 3e5)]
    return replace(
        tall, slice_z=[0.01, -0.02, 0], frequencies=[2e5, 3e5], fields=np.multiply.outer([1, 2, 3], fields)
    )


def test_a_stack_is_one_volume_whose_water_fields_are_the_slices(stack):
    volume = as_volume(stack)
    assert volume.receivers[7:14] == pytest.approx(np.c_[stack.receivers, np.full(7, -0.02)])
    expected = water_fields(*faces(volume), 2 * np.pi * 3e5 / WATER)
    strengths = np.kron(np.diag([1, 2, 3]), np.ones((4, 7)))
    np.testing.assert_allclose(volume.fields[1], np.where(strengths, expected * strengths, np.nan), rtol=1e-4)


@pytest.mark.parametrize(
    "index",
    [
        np.s_[0, 5],
        np.s_[1, 3:9],
        np.s_[:, 1::5, 4],
        np.s_[..., 2:9],
        np.s_[-1, ::-2],
        np.s_[0, 4:4],
        np.s_[1, -1, 20],
    ],
)
def test_any_part_of_the_volume_is_that_part_of_the_whole(stack, index):
    fields = as_volume(stack).fields
    np.testing.assert_array_equal(fields[index], fields[...][index])


def test_only_a_stack_of_tall_elements_is_a_volume(stack):
    for scan in (one_slice(stack, 0), replace(stack, element_size=(1e-3, 0))):
        with pytest.raises(InputError, match="tall elements"):
            as_volume(scan)
