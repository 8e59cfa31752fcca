from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pytest
from scipy.signal import hilbert
from synthetic_traces import WATER, Scanner, baseband, circle

from usct_mpi import InputError, pick, read_scan, reconstruct, write_scan
from usct_mpi.core.elements import faces, water_fields
from usct_mpi.core.scan import distances
from usct_mpi.signals.baseband import with_real_traces

FAT = 1440.0


@cache
def shots(shape="gaussian"):
    scanner = Scanner(circle(32), shape=shape, start_time=2.3e-6)
    return scanner, scanner.scan(FAT), scanner.scan()


def conjugated(scan):
    return replace(scan, traces=scan.traces.conj())


KINDS = {
    "at the pulse's frequency": ("gaussian", lambda scan: baseband(scan, 1e6, 3)),
    "off the pulse's frequency": ("gaussian", lambda scan: baseband(scan, 1.2e6, 3)),
    "I − iQ": ("gaussian", lambda scan: conjugated(baseband(scan, 0.9e6, 3))),
    "a burst, I − iQ, at one sample a period": ("burst", lambda scan: conjugated(baseband(scan, 1e6, 6))),
    "a chirp": ("chirp", lambda scan: baseband(scan, 1e6, 4)),
    "analytic signals": ("gaussian", lambda scan: replace(scan, traces=hilbert(scan.traces))),
}


@pytest.mark.parametrize("kind", KINDS)
def test_complex_traces_give_the_true_times_and_fields(kind):
    shape, convert = KINDS[kind]
    scanner, scan, water = shots(shape)
    picked = pick(convert(scan), convert(water))
    errors = picked.travel_times - distances(scan.transmitters, scan.receivers) / WATER - scanner.excess(FAT)
    assert picked.water_speed == pytest.approx(WATER, abs=0.1)
    assert np.isfinite(errors).mean() > 0.9 and np.sqrt(np.nanmean(errors**2)) < 2e-8
    for frequency, fields in zip(picked.frequencies, picked.fields, strict=True):
        omega = 2 * np.pi * frequency
        expected = water_fields(*faces(picked), omega / WATER) * np.exp(1j * omega * scanner.excess(FAT))
        assert np.nanmedian(np.abs(fields - expected) / np.abs(expected)) < 0.3


def test_a_file_of_whole_numbers_i_and_q_gives_the_image_of_the_real_traces(tmp_path):
    scan = shots()[1]
    write_scan(tmp_path / "iq.h5", baseband(scan, 1e6, 3))
    with h5py.File(tmp_path / "iq.h5", "r+") as file:
        traces, attributes = 1000 * file["traces"][()], dict(file["traces"].attrs)
        del file["traces"]
        file["traces"] = np.rec.fromarrays(
            [traces.real.round(), traces.imag.round()], [("I", "i2"), ("Q", "i2")]
        )
        file["traces"].attrs.update(attributes)
    ours, theirs = (
        reconstruct(each, stop_after="rays", spacing=4e-3).sound_speed
        for each in (read_scan(tmp_path / "iq.h5"), scan)
    )
    assert np.ptp(theirs) > 30 and np.sqrt(np.mean((ours - theirs) ** 2)) < 0.5


def test_real_traces_can_be_indexed_as_an_array_can():
    traces = with_real_traces(baseband(shots()[1], 1e6, 3)).traces
    whole = traces[...]
    assert whole.shape == traces.shape
    for index in (
        3,
        np.s_[2:5],
        np.s_[1, 4],
        np.s_[1, 4, 10:20],
        np.s_[..., 7],
        np.s_[2, ...],
        np.s_[1, 2, ...],
    ):
        assert np.allclose(traces[index], whole[index], atol=1e-5)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        (None, r"need their demodulation_frequency.*about (1|0.99\d|1.00\d) ?MHz"),
        (1.5e6, "not demodulated at 1.5"),
        (1.0, "in Hz"),
    ],
)
def test_a_missing_or_wrong_demodulation_frequency_is_named(stated, message):
    with pytest.raises(InputError, match=message):
        pick(replace(baseband(shots()[1], 1e6, 3), demodulation_frequency=stated))
