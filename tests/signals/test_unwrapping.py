import numpy as np
import pytest

from usct_mpi.core import geometry
from usct_mpi.core.arrays import multi_row, ring
from usct_mpi.signals.unwrapping import unwrapped_phases

ARRAYS = {
    "ring": ring(96, 0.1),
    "shuffled": np.random.default_rng(0).permutation(ring(96, 0.1)),
    "modules": ring(144, 0.1)[np.arange(144) % 12 < 10],
    "rows": multi_row(96, 0.1, 3, 0.008),
}


def wrapped(transmitters, receivers, cycles):
    """A smooth object's phases, and its fields with a phase for each source, noise and a dead receiver."""
    random, clearance = np.random.default_rng(1), geometry.clearance(transmitters, receivers)
    phases = 2 * np.pi * cycles * np.cos(np.pi / 2 * np.minimum(clearance / 0.07, 1)) ** 2
    ratios = np.exp(1j * (phases + random.uniform(0, 7, (len(transmitters), 1))))
    ratios += random.normal(0, 0.1, (*ratios.shape, 2)) @ [1, 1j]
    ratios[:, 5] = 0
    return phases, ratios


@pytest.mark.parametrize("name", ARRAYS)
def test_a_shift_of_more_than_a_cycle_is_recovered(name):
    transmitters, receivers = ARRAYS[name][::2], ARRAYS[name]
    phases, ratios = wrapped(transmitters, receivers, -1.5)
    found = unwrapped_phases(ratios, transmitters, receivers)
    assert np.isnan(found[:, 5]).all()
    assert np.isfinite(found).mean() > 0.9
    assert np.nanquantile(np.abs(found - phases), 0.99) < 0.5


def test_pairs_with_no_neighbour_give_nothing():
    points = ring(8, 0.1)
    assert np.isnan(unwrapped_phases(np.roll(np.eye(8, dtype=complex), 4, 1), points, points)).all()
