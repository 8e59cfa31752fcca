"""Traces in any order of axes, in a file for each shot, and as complex baseband."""

import itertools

import numpy as np
import pytest
from bath import WATER, WRITERS, csv, from_files, inferred, ring, saved
from matlab import SAVERS, structs

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import distances
from usct_mpi.io.foreign import Options, import_scan

RING = ring(12, 0.05)
RATE, START, CARRIER = 1.25e6, 4e-6, 1e6
TIME = START + np.arange(120) / RATE


def baseband(transmitters=RING, receivers=RING, time=TIME):
    delay = distances(transmitters, receivers)[..., None] / WATER + 8e-6
    pulses = np.exp(-(((time - delay) / 2.5e-6) ** 2) - 2j * np.pi * CARRIER * delay)
    # Strengths that tell transmitters from receivers.
    return pulses * np.linspace(1, 2, len(transmitters))[:, None, None]


IQ = baseband()
REAL = np.round(1000 * np.abs(IQ)).astype(np.int16)


def traces(*sources, **flags):
    return from_files(*sources, traces=True, **flags)


def assert_scan(scan, expected, demodulation=None):
    np.testing.assert_allclose(scan.traces, expected, rtol=1e-6, atol=1e-30)
    assert (scan.sample_rate, scan.start_time) == pytest.approx((RATE, START))
    assert scan.demodulation_frequency == demodulation


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_arrivals_tell_the_order_of_three_equal_axes(tmp_path, order):
    sending, hearing = ring(32, 0.05), ring(32, 0.056, turn=0.7)
    values = np.abs(baseband(sending, hearing, np.arange(32) * 3e-6))
    sets = {"transmitters": saved(tmp_path, "tx", sending), "receivers": saved(tmp_path, "rx", hearing)}
    scan = traces(saved(tmp_path, "f", values.transpose(order)), sample_rate=1 / 3e-6, **sets)
    np.testing.assert_array_equal(scan.traces, values)


@pytest.mark.parametrize(
    "clock",
    [
        {"fs": RATE, "t0": START},
        {"Fs_MHz": RATE / 1e6, "start_time_us": START * 1e6},
        {"samplingFrequency": RATE / 1e6, "t0": START},
        {"dt": 1e9 / RATE, "t0": START},
        {"t": TIME * 1e6},
    ],
)
def test_the_clock_and_the_positions_are_found_beside_the_traces(tmp_path, clock):
    WRITERS["mat73"](tmp_path / "f", {"rf": REAL.T, "xy": RING, "gain": np.ones((12, 12))} | clock)
    assert_scan(scan := traces(tmp_path / "f"), REAL)
    assert scan.traces.dtype == np.int16


def test_shots_in_files_sheets_or_a_struct_array(tmp_path):
    flags = {"positions": saved(tmp_path, "p", RING)}
    files = sorted(saved(tmp_path, f"shot{n}.csv", csv(np.c_[TIME, shot.T])) for n, shot in enumerate(REAL))
    assert_scan(traces(*files, **flags), REAL)
    flags |= {"sample_rate": RATE, "start_time": START}
    files = [saved(tmp_path, f"z{k}_tx{n}", (k + 1) * REAL[n]) for k in range(2) for n in range(12)]
    assert_scan(traces(*files, slice_spacing=1e-3, **flags), [REAL, 2 * REAL])
    assert_scan(traces(*files[:4], *files[5:12], **flags), REAL * (np.arange(12) != 4)[:, None, None])
    SAVERS["5"](
        tmp_path / "f", {"shots": structs([{"rf": shot.T, "fs": RATE, "t0": START} for shot in REAL])}
    )
    assert_scan(traces(tmp_path / "f", positions=flags["positions"]), REAL)


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize(
    ("variables", "flags"),
    [
        ({"iq": IQ}, {"demodulation_frequency": CARRIER}),
        ({"iq": IQ.astype(np.complex64), "f_demod": CARRIER / 1e6}, {}),
        ({"IData": IQ.real, "QData": IQ.imag, "fc": CARRIER}, {}),
        ({"iq": np.stack([IQ.real, IQ.imag], axis=-1)}, {"demodulation_frequency": CARRIER}),
    ],
)
def test_baseband_traces_keep_their_demodulation_frequency(tmp_path, writer, variables, flags):
    WRITERS[writer](tmp_path / "f", variables | {"time": TIME, "positions": RING})
    assert_scan(traces(tmp_path / "f", **flags), IQ, CARRIER)


def test_the_published_layout_may_hold_baseband_traces(tmp_path):
    WRITERS["mat5"](tmp_path / "f", {"full_dataset": IQ.T, "time": TIME, "transducerPositionsXY": RING.T})
    with pytest.raises(InputError, match=r"about 1 MHz.*--demodulation-frequency"):
        import_scan([str(tmp_path / "f")], Options())
    scan = import_scan([str(tmp_path / "f")], Options(demodulation_frequency=CARRIER))
    np.testing.assert_array_equal(scan.traces[...], IQ)


def test_the_carrier_of_analytic_signals_is_not_taken_for_a_demodulation(tmp_path):
    time = np.arange(480) / 5e6
    analytic = baseband(time=time) * np.exp(2j * np.pi * CARRIER * time)
    WRITERS["npz"](tmp_path / "f", {"data": analytic, "t": time, "xy": RING, "fc": CARRIER})
    assert (scan := traces(tmp_path / "f")).demodulation_frequency is None
    assert "demodulated" not in inferred(scan)


@pytest.mark.parametrize(
    ("values", "flags", "cause"),
    [
        (REAL, {}, "--sample-rate"),
        (REAL, {"sample_rate": 1.25}, "kHz or MHz"),
        (REAL[1:], {"sample_rate": RATE}, r"shape \(11, 12, 120\)"),
        (REAL, {"sample_rate": RATE, "demodulation_frequency": CARRIER}, "FILE:I,Q"),
        (IQ, {"sample_rate": RATE, "demodulation_frequency": 0.7 * CARRIER}, "not demodulated at 700 kHz"),
        (np.ones((12, 12, 12)), {"sample_rate": RATE}, "give --axes"),
    ],
)
def test_faults_name_their_cause_or_flag(tmp_path, values, flags, cause):
    with pytest.raises(InputError, match=cause):
        traces(saved(tmp_path, "f", values), positions=saved(tmp_path, "p", RING), **flags)
