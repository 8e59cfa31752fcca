"""Picking and calibration on the outside data."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.io import loadmat
from support import outside_data, usct

from usct_mpi import Image, read_scan, reconstruct
from usct_mpi.core.image import doubts_of
from usct_mpi.core.metrics import compare
from usct_mpi.signals.pickers import aic, correlate, first_break
from usct_mpi.signals.positions import self_calibrated
from usct_mpi.signals.pulse import analytic, pulse_of


def imported(name, folder, *flags):
    output = folder / f"{outside_data(name).stem}.h5"
    usct("import", outside_data(name), *flags, "-o", output)
    return read_scan(output)


def test_the_whole_chain_on_simulated_channel_data(tmp_path):
    scan, water = (imported(f"traces/{name}.mat", tmp_path) for name in ("object", "water"))
    known = loadmat(outside_data("ring128/truth.mat"))
    truth = Image(known["sound_speed"], known["x"].ravel(), known["y"].ravel(), water_speed=1525)
    image = reconstruct(scan, water=water)
    assert compare(image.stages["rays"], truth, 0.05).rmse < 8.5
    assert compare(image, truth, 0.05).rmse < 2.2
    assert not doubts_of(image)
    assert len(image.record["calibration"]["dead_receivers"]) == 2


def test_picks_on_measured_traces_sit_on_the_first_arrival(tmp_path):
    """Also draws them, as picks.png in pytest's --basetemp."""
    samples = loadmat(outside_data("open-ust/time_of_arrival_example_data.mat"))
    pulse, start = pulse_of(analytic(samples["sim"])[0]), np.zeros(1)
    figure = Figure((9, 7), layout="constrained")
    for axes, name in zip(figure.subplots(3), ("expA", "expB", "sim"), strict=True):
        trace = samples[name]
        picks = {
            "correlation": correlate(trace, pulse, start).lag[0],
            "first-break": first_break(trace, pulse, start)[0],
            "aic": aic(trace, pulse, start)[0],
        }
        axes.plot(trace[0], "k")
        for n, (picker, time) in enumerate(picks.items()):
            axes.axvline(time, color=f"C{n}", label=picker)
        axes.set_title(name)
        axes.legend()
        first_swing = np.argmax(np.abs(trace) > 0.025)
        assert list(picks.values()) == pytest.approx([first_swing] * 3, abs=pulse.period)
    figure.savefig(tmp_path / "picks.png")


@pytest.mark.parametrize("left_out", [0, 31])
def test_self_calibration_finds_where_another_solver_put_its_elements(tmp_path, left_out):
    scan = imported("ring-fd/RecordedData.mat", tmp_path, "--water-speed", 1500)
    index = np.arange(256)
    angle = 2 * np.pi * index / 256 - np.pi
    true = np.round(366 * np.c_[np.cos(angle), np.sin(angle)]) * 3e-4
    near = np.abs((index[:, None] - index + 128) % 256 - 128) <= left_out
    corrected = self_calibrated(replace(scan, fields=np.where(near, np.nan, scan.fields)))
    assert np.linalg.norm(corrected.receivers - true, axis=1).mean() < 2e-5
    exact = replace(scan, transmitters=true, receivers=true)
    assert self_calibrated(exact) is exact
