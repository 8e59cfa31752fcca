"""Traces that cannot give an estimate, or give an impossible one, and their sound relatives."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from synthetic_traces import WATER, Scanner, circle

from usct_mpi import InputError, Scan, pick, reconstruct
from usct_mpi.core.elements import faces, water_fields
from usct_mpi.core.errors import DO_NOT_TRUST
from usct_mpi.core.scan import distances
from usct_mpi.core.settings import Settings
from usct_mpi.parallel.world import ALONE
from usct_mpi.run.job import Job, prepared

FAT = 1440.0
SMALL = {"frequency": 5e5, "rate": 2.5e6, "noise": 0.003}


def probes(views=6, count=12):
    turns = np.exp(1j * np.pi * np.arange(views) / views)[:, None]
    rows = ((np.linspace(-0.045, 0.045, count) + side) * turns for side in (-0.045j, 0.045j))
    return [np.c_[row.real.ravel(), row.imag.ravel()] for row in rows]


# The elements, and the pairs that are recorded.
ARRAYS = {
    "ring": ([circle(32)], True),
    "open ring": ([circle(48)[:32]], True),
    "interleaved rings": ([circle(64)[::2], circle(64)[1::2]], True),
    "wide fan": ([circle(48)], distances(circle(48), circle(48)) > 0.07),
    "narrow fan": ([circle(48)], distances(circle(48), circle(48)) > 0.095),
    "opposed probes": (probes(), np.kron(np.eye(6), np.ones((12, 12))) > 0),
    "parallel beams": (probes(), np.eye(72) > 0),
}


@cache
def recorded(array, ball=FAT):
    """The scanner, its scan and its water shot."""
    elements, heard = ARRAYS[array]
    scanner = Scanner(*elements, **SMALL)
    shots = scanner.scan(ball), scanner.scan()
    return scanner, *(replace(shot, traces=shot.traces * np.asarray(heard)[..., None]) for shot in shots)


def warnings_of(picked):
    return " ".join(picked.record["calibration"]["warnings"])


def assert_all_picked(picked, scanner, scan):
    lengths = distances(picked.transmitters, picked.receivers)
    errors = picked.travel_times - lengths / picked.water_speed - scanner.excess(FAT)
    assert np.mean(np.abs(errors[scan.traces.any(-1) & (lengths > 0.01)]) < 1e-7) > 0.99
    assert picked.water_speed == pytest.approx(WATER, abs=0.3)
    assert not warnings_of(picked)


@pytest.mark.parametrize("array", ["open ring", "wide fan", "narrow fan", "opposed probes"])
def test_a_water_shot_calibrates_any_array(array):
    scanner, scan, water = recorded(array)
    assert_all_picked(pick(scan, water, fields=False), scanner, scan)


def test_paths_of_one_length_need_the_waters_speed_even_with_a_water_shot():
    scanner, scan, water = recorded("parallel beams")
    with pytest.raises(InputError, match=r"too little in length.*water_speed"):
        pick(scan, water, fields=False)
    assert_all_picked(pick(replace(scan, water_speed=WATER), water, fields=False), scanner, scan)


def test_a_fan_follows_warmer_water_beside_the_object():
    scanner, _, water = recorded("wide fan")
    warm = scanner.scan(FAT, water=WATER + 3)
    warm = replace(warm, traces=warm.traces * ARRAYS["wide fan"][1][..., None])
    assert pick(warm, water, fields=False).water_speed == pytest.approx(WATER + 3, abs=0.3)


def test_a_stated_speed_confirms_that_a_fan_passes_beside_the_object():
    scanner, scan, _ = recorded("wide fan")
    assert_all_picked(pick(replace(scan, water_speed=WATER), fields=False), scanner, scan)


@pytest.mark.parametrize("array", ["narrow fan", "parallel beams"])
def test_a_fan_within_the_object_needs_a_water_shot_and_its_image_says_so(array, caplog):
    scan = recorded(array)[1]
    with pytest.raises(InputError, match=r"only a fan.*--water"):
        pick(scan, fields=False)
    picked = pick(replace(scan, water_speed=WATER), fields=False)
    caplog.clear()
    prepared(Job(picked, Settings()), ALONE)
    assert DO_NOT_TRUST in caplog.text


@pytest.mark.parametrize("with_water", [True, False])
def test_a_wrong_sample_rate_is_refused_or_doubted(with_water):
    def picked(factor):
        scan, water = (replace(each, sample_rate=factor * each.sample_rate) for each in recorded("ring")[1:])
        return pick(scan, water if with_water else None, fields=False)

    for factor in (0.8, 1.25):
        with pytest.raises(InputError, match="sample_rate"):
            picked(factor)
    assert "sample_rate" in warnings_of(picked(1.07))


@pytest.mark.parametrize(
    ("array", "reordered"),
    [
        ("interleaved rings", lambda traces: traces.swapaxes(0, 1)),
        ("ring", lambda traces: np.roll(traces, 1, 1)),
    ],
    ids=["swapped axes", "counted from 1"],
)
def test_channels_in_another_order_than_the_positions_are_noticed(array, reordered):
    scan, water = (replace(each, traces=reordered(each.traces)) for each in recorded(array)[1:])
    with pytest.raises(InputError, match="order of the elements and that of the traces' axes"):
        pick(scan, water, fields=False)
    assert DO_NOT_TRUST in warnings_of(pick(scan, fields=False))


@pytest.mark.parametrize("ball", [FAT, WATER + 4])
def test_a_scan_and_its_water_shot_are_not_taken_for_each_other(ball):
    _, scan, water = recorded("ring", ball)
    with pytest.raises(InputError, match="swap"):
        pick(water, scan, fields=False)


def test_a_noisy_water_shot_is_no_object_but_a_ball_is():
    _, scan, water = recorded("ring")
    noisy = Scanner(circle(32), **SMALL | {"noise": 0.2}).scan()
    assert not warnings_of(pick(water, noisy, fields=False))
    assert "holds no object" in warnings_of(pick(scan, scan, fields=False))


def fields_of(scanner, ball):
    scan = Scan(scanner.transmitters, scanner.receivers, frequencies=[3e5])
    omega = 2 * np.pi * 3e5
    return (water_fields(*faces(scan), omega / WATER) * np.exp(1j * omega * scanner.excess(ball)))[None], scan


def test_fields_and_incident_fields_are_not_taken_for_each_other():
    scanner = Scanner(circle(24))
    (total, scan), (incident, _) = fields_of(scanner, FAT), fields_of(scanner, WATER)
    with pytest.raises(InputError, match="swap fields and incident_fields"):
        reconstruct(replace(scan, fields=incident, incident_fields=total, water_speed=WATER))


def test_fields_of_a_fan_do_not_tell_the_waters_speed():
    fields, scan = fields_of(Scanner(circle(48)), FAT)
    with pytest.raises(InputError, match="--water-speed"):
        reconstruct(replace(scan, fields=np.where(ARRAYS["narrow fan"][1], fields, np.nan)))


def bursts(cycles, sweep, tail):
    """A scanner for its geometry, and a scan and a water shot whose pulse starts with the record."""
    scanner = Scanner(circle(24, 0.04))
    lengths, random = distances(*scanner.true), np.random.default_rng(0)
    clock = np.arange(int(2.5e6 * (lengths.max() / WATER + tail))) / 2.5e6

    def shot(times):
        age = 5e5 * (clock - times[..., None])
        envelope = np.sin(np.pi / 2 * np.clip(np.minimum(age, cycles + 1 - age), 0, 1)) ** 2
        traces = envelope * np.sin(2 * np.pi * age * (1 + sweep * (age / cycles - 1) / 2))
        traces += random.normal(0, 0.002, age.shape)
        return Scan(scanner.transmitters, scanner.receivers, traces=traces, sample_rate=2.5e6)

    return scanner, shot(lengths / WATER + scanner.excess(FAT)), shot(lengths / WATER)


@pytest.mark.parametrize("with_water", [True, False])
@pytest.mark.parametrize(("cycles", "sweep"), [(1, 0), (10, 0), (24, 0), (20, 0.8)])
def test_a_pulse_may_last_as_long_as_it_takes_to_cross_the_array(cycles, sweep, with_water):
    scanner, scan, water = bursts(cycles, sweep, tail=70e-6)
    assert_all_picked(pick(scan, water if with_water else None, fields=False), scanner, scan)


def test_a_record_that_ends_within_the_bursts_gets_a_warning():
    _, scan, water = bursts(20, 0, tail=30e-6)
    assert "record until" in warnings_of(pick(scan, water, fields=False))
