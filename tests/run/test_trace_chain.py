"""From traces that a wave solver made, through picks and rays, to the wave image."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from synthetic_traces import WATER, circle, digitised, waveform

from usct_mpi import Image, InputError, Scan, reconstruct
from usct_mpi.core.metrics import compare
from usct_mpi.simulation.fields import incident_fields, simulate_fields

RING, RATE, SAMPLES, FREQUENCY = circle(48, 0.025), 1.6e6, 96, 4e5


@pytest.fixture(scope="module")
def truth():
    axis = np.linspace(-0.03, 0.03, 121)
    x, y = axis - 0.005, axis[:, None] + 0.006
    speed = WATER - 35 * (np.hypot(x, 1.2 * y) < 0.014) + 80 * (np.hypot(x - 0.004, y - 0.002) < 0.003)
    return Image(speed, axis, axis, water_speed=WATER)


@pytest.fixture(scope="module")
def shots(truth):
    """The object and the water shot, with a delay and a gain for each receiver."""
    random, array = np.random.default_rng(0), Scan(RING, RING)
    frequencies = np.fft.rfftfreq(SAMPLES, 1 / RATE)
    pulse = np.fft.rfft(waveform("gaussian", np.arange(SAMPLES) * FREQUENCY / RATE))
    band = np.abs(pulse) > 0.02 * np.abs(pulse).max()
    delays = 2e-6 + random.normal(0, 1e-7, (48, 1))
    response = pulse * random.uniform(0.7, 1.3, (48, 1)) * np.exp(-2j * np.pi * frequencies * delays)

    def recorded(fields):
        spectra = np.zeros((48, 48, len(frequencies)), complex)
        spectra[..., band] = np.nan_to_num(np.moveaxis(fields, 0, -1)).conj()
        traces = np.fft.irfft(spectra * response, SAMPLES) + random.normal(0, 1e-4, (48, 48, SAMPLES))
        return replace(array, traces=digitised(traces, 0.15), sample_rate=RATE)

    through = simulate_fields(truth, array, frequencies[band], spacing=6e-4)
    return recorded(through), recorded(incident_fields(array, frequencies[band], WATER))


def test_each_stage_improves_on_the_last_and_the_time_is_told_first(shots, truth, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("usct_mpi"), "propagate", True)
    caplog.set_level(logging.INFO, "usct_mpi")
    told = []
    image = reconstruct(
        shots[0], water=shots[1], callback=lambda *_: told.append("take about" in caplog.text)
    )
    rays, waves = (compare(each, truth, 0.02) for each in (image.stages["rays"], image))
    assert waves.rmse < 0.8 * rays.rmse < 0.8 * 0.6 * rays.water_rmse
    assert image.record["calibration"]["water_speed"] == pytest.approx(WATER, abs=0.5)
    assert told[0]


def test_a_stack_needs_no_water_shot_and_keeps_its_slices_apart(shots, truth, caplog):
    caplog.set_level(logging.INFO, "usct_mpi")
    stack = replace(shots[0], traces=np.stack([shot.traces for shot in shots]), slice_z=[0, 2e-3])
    volume = reconstruct(stack, iterations=3)
    through, beside = (Image(plane, volume.x, volume.y, water_speed=WATER) for plane in volume.sound_speed)
    scores = compare(through, truth, 0.02)
    assert scores.rmse < 0.5 * scores.water_rmse
    assert np.abs(beside.sound_speed - WATER).max() < 4
    assert not [text for text in volume.record["warnings"] if "Picked" in text]


def test_traces_that_give_no_fields_end_the_chain_with_the_rays(shots):
    image = reconstruct(shots[0], max_frequency=1e4, reflectivity=False)
    assert np.array_equal(image.sound_speed, image.stages["rays"].sound_speed)
    with pytest.raises(InputError, match="no fields for fwi"):
        reconstruct(shots[0], max_frequency=1e4, method="fwi")
