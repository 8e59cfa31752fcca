from dataclasses import replace

import numpy as np
import pytest
from synthetic_traces import WATER, circle

from usct_mpi.core.elements import faces, water_fields
from usct_mpi.core.image import Image
from usct_mpi.core.scan import Scan
from usct_mpi.signals.positions import self_calibrated
from usct_mpi.signals.timing import aligned
from usct_mpi.simulation.fields import simulate_fields

NOMINAL = circle(96)
TRUE = 1.002 * NOMINAL + np.random.default_rng(0).normal(0, 1e-4, NOMINAL.shape)


def scan_of_a_disc(radius):
    """Fields of the true array, with a random strength for each source."""
    axis = np.linspace(-0.05, 0.05, 101)
    inside = np.hypot(axis - 0.005, axis[:, None] + 0.006) < radius
    image = Image(np.where(inside, 1450.0, WATER), axis, axis, water_speed=WATER)
    fields = simulate_fields(image, Scan(TRUE, TRUE), [3e5])
    strengths = np.random.default_rng(1).normal(size=(96, 2)).view(complex)
    return Scan(TRUE, TRUE, fields=fields * strengths, frequencies=[3e5], water_speed=WATER)


@pytest.fixture(scope="module")
def scan():
    return scan_of_a_disc(0.025)


def test_errors_of_position_and_of_size_are_corrected(scan):
    corrected = self_calibrated(replace(scan, transmitters=NOMINAL, receivers=NOMINAL))
    fitted, scale = aligned(corrected.receivers, TRUE)
    assert np.std(fitted - TRUE) < 3e-5
    assert scale == pytest.approx(1, abs=3e-4)
    assert np.array_equal(corrected.transmitters, corrected.receivers)


@pytest.mark.parametrize("is_confirmed", [True, False])
def test_a_second_frequency_has_to_confirm_the_move(is_confirmed):
    def in_water(positions, frequency):
        return water_fields(*faces(Scan(positions, positions)), 2 * np.pi * frequency / WATER)

    fields = [in_water(TRUE if is_confirmed else NOMINAL, 6e5), in_water(TRUE, 3e5)]
    given = Scan(NOMINAL, NOMINAL, fields=fields, frequencies=[6e5, 3e5], water_speed=WATER)
    assert (self_calibrated(given) is not given) == is_confirmed


def test_positions_that_picking_has_fitted_stay(scan):
    picked = replace(
        scan, transmitters=NOMINAL, receivers=NOMINAL, record={"calibration": {"water_shot": False}}
    )
    assert self_calibrated(picked) is picked


def test_true_positions_stay_whatever_else_is_wrong(scan):
    random = np.random.default_rng(2)
    noisy = scan.fields * (1 + 0.1 * random.normal(size=(96, 96, 2)).view(complex)[..., 0])
    receivers_phases = scan.fields * np.exp(0.2j * random.normal(size=96))
    for fields in (scan.fields, noisy, receivers_phases, scan.fields * np.nan, scan_of_a_disc(0.043).fields):
        given = replace(scan, fields=fields)
        assert self_calibrated(given) is given
