from dataclasses import replace

import numpy as np
import pytest
from synthetic_traces import WATER, Scanner, circle, digitised

from usct_mpi import pick
from usct_mpi.core.arrays import bowl
from usct_mpi.core.deferred import Deferred
from usct_mpi.core.delays import recording_delays
from usct_mpi.core.elements import faces, water_fields
from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import distances
from usct_mpi.parallel.world import ALONE
from usct_mpi.signals.fields import with_fields
from usct_mpi.signals.picks import pick_slice
from usct_mpi.signals.timing import aligned

FAT = 1440.0
SCANNERS = {
    "plain": {},
    "ringing at 2.5 MHz": {"shape": "ringing", "frequency": 2.5e6, "rate": 12e6, "noise": 0.002},
    "tone burst": {"shape": "burst"},
    "chirp": {"shape": "chirp"},
    "3.6 samples a period": {"rate": 3.6e6},
    "43 samples a period": {"rate": 30e6, "frequency": 0.7e6, "transmitters": circle(32)},
    "few transmitters": {"transmitters": circle(12, 0.06), "receivers": circle(80)},
    "bowl": {"transmitters": bowl(40, 0.05), "receivers": bowl(90, 0.052)},
    "crosstalk": {"crosstalk": 5},
    "late record": {"start_time": 10e-6, "delay": -4e-6},
    "no noise": {"noise": 0},
}


def time_errors(picked, scanner):
    in_water = distances(picked.transmitters, picked.receivers) / picked.water_speed
    return picked.travel_times - in_water - scanner.excess(FAT)


def field_errors(scan, scanner):
    """Against a point source in water that the ball delays and weakens, at the highest frequency."""
    omega = 2 * np.pi * scan.frequencies[-1]
    loss = scanner.absorption * scanner.path_in_ball() * 1e-4 / 8.686 * scan.frequencies[-1]
    water = water_fields(*faces(scan), omega / scan.water_speed)
    expected = water * np.exp(1j * omega * scanner.excess(FAT) - loss)
    return np.abs(scan.fields[-1] - expected) / np.abs(expected)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.mark.parametrize("with_water", [True, False])
@pytest.mark.parametrize("name", SCANNERS)
def test_defaults_give_times_and_fields_on_any_scanner(name, with_water):
    scanner = Scanner(**SCANNERS[name])
    water = scanner.scan() if with_water else None
    picked = pick(scanner.scan(FAT), water)
    errors = time_errors(picked, scanner)
    assert picked.water_speed == pytest.approx(WATER, abs=0.1)
    assert np.isfinite(errors).mean() > 0.8
    assert rms(errors) < 0.08 / scanner.rate + 0.004 / scanner.frequency
    assert np.array_equal(picked.receivers, scanner.receivers)
    assert bool(picked.record["calibration"]["not_estimated"]) != with_water
    assert not picked.record["calibration"]["removed_tone"]
    misfit = field_errors(picked, scanner)
    assert np.isfinite(misfit).mean() > 0.8
    assert np.nanmedian(misfit) < 0.08


@pytest.mark.parametrize("picker", ["first-break", "aic"])
def test_the_other_pickers_are_calibrated_too(picker):
    scanner = Scanner()
    assert (
        rms(time_errors(pick(scanner.scan(FAT), scanner.scan(), picker=picker), scanner)) < 0.1 / scanner.rate
    )


@pytest.mark.parametrize("with_water", [True, False])
def test_delays_and_gains_are_recovered(with_water):
    scanner = Scanner()
    picked = pick(scanner.scan(FAT), scanner.scan() if with_water else None)
    record = picked.record["calibration"]
    for side, delays, gains in zip(("transmitter", "receiver"), scanner.delays, scanner.gains, strict=True):
        assert np.std(record[f"{side}_delays"] - delays) < 2e-9
        assert np.std(np.log(record[f"{side}_gains"] / gains)) < 0.02
    # The pulse becomes visible within a period of its start.
    assert 0 < np.mean(recording_delays(picked)) - scanner.delay < 1 / scanner.frequency


@pytest.mark.parametrize("with_water", [True, False])
@pytest.mark.parametrize("positions", [circle(64), bowl(80, 0.05)], ids=["ring", "bowl"])
def test_position_errors_of_a_fifth_of_a_millimetre_are_recovered(positions, with_water):
    scanner = Scanner(positions, position_error=2e-4)
    picked = pick(scanner.scan(FAT), scanner.scan() if with_water else None)
    true = scanner.true[0]
    fitted, scale = aligned(picked.transmitters, true)
    rigidly_moved = true.mean(0) + (fitted - true.mean(0)) / scale
    assert rms(rigidly_moved - true) < 5e-5 < rms(positions - true) / 3
    assert rms(fitted - true) < (2e-6 if with_water else 3e-5)
    assert np.array_equal(picked.transmitters, picked.receivers)


@pytest.mark.parametrize("dtype", [np.int16, np.uint16, np.float64])
@pytest.mark.parametrize("with_water", [True, False])
def test_dead_clipped_and_reversed_channels_are_found_and_dealt_with(with_water, dtype):
    scanner = Scanner()
    scanner.gains[0][5] = scanner.gains[1][9] = 0
    scanner.gains[0][20] *= -1
    scanner.gains[1][[21, 33]] *= -1
    scanner.gains[1][40] *= 6
    water = scanner.scan()
    scanner.gains[1][2] *= -1
    scan = scanner.scan(FAT)
    scan, water = (replace(each, traces=digitised(each.traces, 5, dtype)) for each in (scan, water))
    water = water if with_water else None
    picked = pick(scan, water)
    record = picked.record["calibration"]
    assert (record["dead_transmitters"], record["dead_receivers"]) == ([5], [9])
    assert (record["reversed_transmitters"], record["reversed_receivers"]) == ([20], [2, 21, 33])
    assert record["clipped_receivers"] == [40]
    assert np.isnan(picked.travel_times[5]).all() and not picked.pick_quality[:, 9].any()
    assert np.median(picked.pick_quality[:, 40]) < 0.2 < 0.9 < np.median(picked.pick_quality)
    assert rms(time_errors(picked, scanner)[:, [2, 21, 33]]) < 1.2e-8
    misfit = field_errors(picked, scanner)
    assert np.isnan(misfit[5]).all() and np.isnan(misfit[:, 40]).mean() > 0.8
    assert np.nanquantile(misfit, 0.99) < 0.1


def test_cycle_skips_and_broken_traces_cost_only_their_own_picks():
    scanner = Scanner()
    bad = np.random.default_rng(1).random((48, 48)) < 0.03
    scan = scanner.scan(FAT, late=bad / scanner.frequency)
    scan.traces[7, 30, 100], scan.traces[8, 31] = np.nan, np.inf
    bad[7, 30] = bad[8, 31] = True
    picked = pick(scan, scanner.scan())
    assert np.array_equal(np.isnan(picked.travel_times), bad | np.eye(48, dtype=bool))
    assert rms(time_errors(picked, scanner)) < 1e-8
    assert np.isnan(picked.fields[:, 8, 31]).all()


def test_quality_falls_as_the_error_grows_with_directional_elements():
    scanner = Scanner(directivity=4)
    water = scanner.scan()
    picked = pick(scanner.scan(FAT), water)
    errors = time_errors(picked, scanner)
    assert rms(errors[picked.pick_quality > 0.9]) < rms(errors[picked.pick_quality < 0.5]) / 3
    assert np.nanmedian(field_errors(picked, scanner)) < 0.06


def test_absorption_that_lowers_the_pulses_frequency_hardly_moves_the_picks():
    scanner = Scanner(absorption=7)
    water = scanner.scan()
    picked = pick(scanner.scan(FAT), water)
    assert rms(time_errors(picked, scanner)) < 0.04 / scanner.frequency
    assert np.nanmedian(field_errors(picked, scanner)) < 0.05


def test_water_that_has_warmed_since_the_water_shot_is_followed():
    scanner = Scanner()
    picked = pick(scanner.scan(FAT, water=WATER + 3, late=50e-9), scanner.scan())
    assert picked.water_speed == pytest.approx(WATER + 3, abs=0.1)
    assert rms(time_errors(picked, scanner)) < 1e-8


@pytest.mark.parametrize("late", [-7e-6, 7e-6])
def test_a_trigger_that_has_moved_since_the_water_shot_is_followed(late):
    scanner = Scanner()
    errors = time_errors(pick(replace(scanner.scan(FAT), start_time=late), scanner.scan()), scanner)
    assert np.isfinite(errors).mean() > 0.9 and rms(errors) < 1e-8


def test_a_trigger_that_jitters_from_shot_to_shot_is_followed():
    scanner = Scanner()
    jitter = np.random.default_rng(0).uniform(0, 1 / scanner.rate, (48, 1))
    assert rms(time_errors(pick(scanner.scan(FAT, late=jitter), scanner.scan()), scanner)) < 1e-8


@pytest.mark.parametrize("recovery", [40, 300])
def test_a_baseline_far_larger_than_the_pulse_changes_neither_times_nor_fields(recovery):
    scanner = Scanner()
    scan = scanner.scan(FAT)
    picked = pick(replace(scan, traces=scan.traces + 7 * np.exp(-np.arange(scan.traces.shape[2]) / recovery)))
    assert rms(time_errors(picked, scanner)) < 1e-8
    assert picked.frequencies[-1] == pytest.approx(pick(scan).frequencies[-1], rel=0.05)
    assert np.nanmedian(field_errors(picked, scanner)) < 0.05


def with_tones(scan, frequencies, size):
    """Each wanders by 1% from shot to shot, and reaches each channel with its own size and phase."""
    random, (shots, channels, count) = np.random.default_rng(0), scan.traces.shape
    traces = scan.traces.copy()
    for frequency in frequencies:
        cycles = frequency * random.normal(1, 0.01, (shots, 1, 1)) * np.arange(count) / scan.sample_rate
        phases = random.random((shots, channels, 1))
        traces += size * random.uniform(0.3, 1, (channels, 1)) * np.sin(2 * np.pi * (cycles + phases))
    return replace(scan, traces=traces)


@pytest.mark.parametrize("frequencies", [[130e3], [1.1e6], [2.2e6], [200e3, 400e3, 600e3]])
def test_continuous_tones_stronger_than_the_pulse_are_removed(frequencies, caplog):
    scanner = Scanner()
    scan, water = (with_tones(each, frequencies, 3) for each in (scanner.scan(FAT), scanner.scan()))
    with caplog.at_level("INFO", "usct_mpi"):
        picked = pick(scan, water)
    errors = time_errors(picked, scanner)
    assert np.isfinite(errors).mean() > 0.95 and rms(errors) < 1e-8
    assert np.nanmedian(field_errors(picked, scanner)) < 0.03
    assert 0.98 * frequencies[0] < picked.record["calibration"]["removed_tone"] < 1.02 * frequencies[-1]
    assert "interference" in caplog.text


def test_clipping_is_seen_under_a_tone():
    scanner = Scanner()
    scanner.gains[1][40] *= 8
    scan = with_tones(scanner.scan(FAT), [300e3], 1)
    record = pick(replace(scan, traces=digitised(scan.traces, 5))).record["calibration"]
    assert record["removed_tone"] and record["clipped_receivers"] == [40]


def test_traces_padded_with_nan_are_refused_for_that():
    scan = Scanner().scan(FAT)
    scan.traces[..., -20:] = np.nan
    with pytest.raises(InputError, match="padding"):
        pick(scan)


def test_a_dead_element_is_found_where_the_traces_are_blanked_before_the_arrival():
    scanner = Scanner()
    scanner.gains[1][9] = 0
    scan = scanner.scan(FAT)
    opens = distances(scan.transmitters, scan.receivers)[..., None] / WATER * scanner.rate - 10
    picked = pick(replace(scan, traces=scan.traces * (np.arange(scan.traces.shape[2]) > opens)))
    assert picked.record["calibration"]["dead_receivers"] == [9]


@pytest.mark.parametrize(
    ("settings", "kept", "warning"),
    [
        ({}, lambda traces, distance: traces, ""),
        ({"position_error": 2e-4}, lambda traces, distance: traces, ""),
        ({"rate": 3.1e6}, lambda traces, distance: traces, "samples a period"),
        ({}, lambda traces, distance: traces[..., :380], "record until 8"),
        ({}, lambda traces, distance: traces * (distance > 0.07), "only a fan"),
    ],
)
def test_a_recording_that_cannot_give_a_good_image_gets_a_warning(caplog, settings, kept, warning):
    scan = Scanner(**settings).scan(FAT)
    distance = distances(scan.transmitters, scan.receivers)[..., None]
    pick(replace(scan, traces=kept(scan.traces, distance)), fields=False)
    warnings = "".join(record.message for record in caplog.records if record.levelname == "WARNING")
    assert warning in warnings and bool(warning) == bool(warnings)


def test_a_stated_water_speed_is_kept_and_the_data_agree_with_it():
    scanner = Scanner()
    water = scanner.scan()
    picked = pick(replace(scanner.scan(FAT), water_speed=WATER + 5), water)
    assert picked.water_speed == WATER + 5
    assert rms(time_errors(picked, scanner)) < 1e-8
    assert np.nanmedian(field_errors(picked, scanner)) < 0.03


def test_traces_that_were_not_recorded_make_no_element_dead_and_noise_gives_no_pick():
    scanner = Scanner()
    scan = scanner.scan(FAT)
    picked = pick(replace(scan, traces=(scan.traces * np.tri(48)[..., None])[..., :380]))
    assert picked.record["calibration"]["dead_receivers"] == [47]
    assert np.nanmax(np.abs(time_errors(picked, scanner))) < 1e-7


def test_traces_are_read_in_small_pieces():
    scan = Scanner(circle(64)).scan(FAT)
    sizes = []

    def read(index):
        sizes.append(scan.traces[index].size)
        return scan.traces[index]

    pick(replace(scan, traces=Deferred(scan.traces.shape, scan.traces.dtype, read)))
    assert max(sizes) <= 2**18 < scan.traces.size / 8


def test_a_cap_on_the_frequency_is_kept_or_explained(caplog):
    picks = pick_slice(Scanner().scan(FAT), None, ALONE)
    assert with_fields(picks, ALONE, max_frequency=6e5).frequencies[-1] == pytest.approx(6e5)
    assert with_fields(picks, ALONE, max_frequency=5e4).fields is None
    assert "too little signal up to 50 kHz" in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda scan: {"traces": np.zeros_like(scan.traces)}, "no pulse"),
        (lambda scan: {"traces": np.random.default_rng(0).normal(size=scan.traces.shape)}, "no pulse"),
        (lambda scan: {"sample_rate": 2 * scan.sample_rate}, "check sample_rate"),
        (lambda scan: {"receivers": np.random.default_rng(0).permutation(scan.receivers)}, "order of the el"),
        (lambda scan: {"traces": scan.traces[..., :5]}, "too short"),
        (lambda scan: {"traces": scan.traces[..., :0]}, "too short"),
        (lambda scan: {"traces": None}, "holds no traces"),
    ],
)
def test_traces_that_cannot_be_picked_are_refused_with_the_cause(change, message):
    scan = Scanner().scan(FAT)
    with pytest.raises(InputError, match=message):
        pick(replace(scan, **change(scan)))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"transmitters": circle(40)}, "other transmitters"),
        ({"rate": 7e6}, "sampled at 7e"),
        ({"delay": 25e-6}, "same scanner"),
    ],
)
def test_a_water_shot_from_another_scanner_is_refused(other, message):
    with pytest.raises(InputError, match=message):
        pick(Scanner().scan(FAT), Scanner(**other).scan())
