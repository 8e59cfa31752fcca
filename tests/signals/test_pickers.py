import numpy as np
import pytest
from synthetic_traces import circle, waveform

from usct_mpi.core import geometry
from usct_mpi.core.scan import distances
from usct_mpi.signals import pairs, screening
from usct_mpi.signals.frequencies import choose_frequencies
from usct_mpi.signals.pickers import aic, correlate, first_break
from usct_mpi.signals.pulse import analytic, cut, pulse_of
from usct_mpi.signals.spectra import Gate, gated_spectra

PERIOD = 7.3
ONSETS = 150 + np.linspace(0, 9, 31)
EARLIEST = np.zeros(len(ONSETS))


def by_correlation(traces, pulse, earliest):
    return correlate(traces, pulse, earliest).lag


def arrivals(onsets, shape="gaussian"):
    return waveform(shape, (np.arange(400) - np.reshape(onsets, (-1, 1))) / PERIOD)


def noise(level):
    return np.random.default_rng(0).normal(0, level, (len(ONSETS), 400))


def pulse(shape="gaussian"):
    return pulse_of(analytic(arrivals(100, shape))[0])


every_picker = pytest.mark.parametrize("picker", [by_correlation, first_break, aic])


@every_picker
@pytest.mark.parametrize("shape", ["gaussian", "ringing", "burst"])
def test_picks_follow_the_onset_to_a_fraction_of_a_sample_whatever_the_size(picker, shape):
    sizes = np.geomspace(1, 300, len(ONSETS))[:, None]
    error = picker(arrivals(ONSETS, shape) * sizes + noise(0.005) + 40, pulse(shape), EARLIEST) - ONSETS
    assert error.std() < 0.1
    assert abs(error.mean()) < 1.5 * PERIOD


@every_picker
def test_a_weak_first_arrival_wins_over_a_strong_later_one(picker):
    both = 0.1 * arrivals(ONSETS) + arrivals(ONSETS + 45) + noise(0.001)
    alone = picker(arrivals(ONSETS), pulse(), EARLIEST)
    assert picker(both, pulse(), EARLIEST) == pytest.approx(alone, abs=0.5)


@every_picker
def test_noise_silence_and_what_comes_too_early_give_no_pick(picker):
    assert np.isnan(picker(noise(1), pulse(), EARLIEST)).mean() > 0.9
    assert np.isnan(picker(noise(0), pulse(), EARLIEST)).all()
    assert np.isnan(picker(arrivals(ONSETS) + noise(0.01), pulse(), EARLIEST + 250)).mean() > 0.9


def test_cut_pads_with_zeros_beyond_either_end():
    rows = np.arange(1, 13).reshape(3, 4)
    assert cut(rows, np.array([-2, 2, 99]), 3).tolist() == [[0, 0, 1], [7, 8, 0], [0, 0, 0]]


def test_median_matches_numpy_and_is_nan_for_an_empty_row():
    values = noise(1)
    values[values > 1] = values[4] = np.nan
    assert np.isnan(pairs.median(values, 1)[4])
    assert pairs.median(values, 0) == pytest.approx(np.nanmedian(values, 0))


def test_clearance_is_the_distance_of_the_segment_from_the_middle():
    clear = geometry.clearance(np.array([[0.0, 0], [4, 2]]), np.array([[4.0, 0], [0, 2], [4, 1]]))
    assert clear == pytest.approx(np.array([[1, 2, 2 / np.sqrt(17)], [2, 1, 2]]))


def test_neighbours_reject_a_skip_and_reciprocity_a_whole_run_of_them():
    ring = circle(64)
    excess = 20 * distances(ring, ring)
    skipped = np.zeros(excess.shape, bool)
    skipped[3, 40] = skipped[40, 3] = True
    assert np.array_equal(screening.cycle_skips(excess + skipped, ring, ring, 1.0), skipped)
    skipped[10, 30:50] = True
    assert np.array_equal(screening.cycle_skips(excess + skipped, ring, ring, 1.0), skipped)
    skipped[20:30, 50:60] = True
    assert screening.cycle_skips(excess + skipped, ring, ring, 1.0)[20:30, 50:60].all()
    assert not screening.cycle_skips(excess + skipped, ring, ring + 1e-4, 1.0)[24, 54]


def test_a_gated_spectrum_has_the_time_factor_of_fields_and_ignores_what_lies_outside():
    traces = arrivals(ONSETS) + 3 * arrivals(20) + 2 * arrivals(330) + 7
    cycles = np.array([0.8, 1.1]) / PERIOD
    spectra = gated_spectra(traces, ONSETS, Gate(15, 60, 30), cycles)
    at_zero = arrivals(0)[0] @ np.exp(2j * np.pi * np.outer(np.arange(400), cycles))
    assert spectra == pytest.approx(at_zero * np.exp(2j * np.pi * np.outer(ONSETS, cycles)), rel=3e-3)


def test_frequencies_follow_the_band_the_noise_the_reach_and_the_cap():
    grid = np.linspace(0.1, 2, 191)
    signal = np.exp(-0.5 * ((grid - 1) / 0.3) ** 2)

    def chosen(noise=0.01, reach=np.inf, highest=np.inf):
        return choose_frequencies(grid, signal, np.full_like(grid, noise), reach, highest)

    assert chosen()[[0, -1]] == pytest.approx([0.395, 1.58], abs=0.011)
    assert np.diff(chosen()).max() < 1.58 / 13
    assert chosen(noise=0.03)[0] == pytest.approx(0.5, abs=0.011)
    assert chosen(reach=0.3)[0] == pytest.approx(0.3)
    assert np.diff(np.log(chosen(reach=0.3))).max() < np.log(1.26)
    assert chosen(reach=0.1)[0] == pytest.approx(0.21, abs=0.011)
    assert chosen(highest=0.9)[-1] == pytest.approx(0.9)
    assert [chosen(noise)[-1] for noise in (0.03, 0.11, 0.3)] == pytest.approx([1.37, 1.25, 1.13], abs=0.011)
    assert not len(chosen(noise=0.4))
    assert not len(chosen(highest=0.15))
