import numpy as np
import pytest

from usct_mpi import Scan
from usct_mpi.core.arrays import bowl, multi_row, ring
from usct_mpi.core.scan import distances
from usct_mpi.signals.order import in_array_order

TURNS = np.exp(1j * np.pi * np.arange(40) / 40)[:, None]
PROBES = [(np.linspace(-0.04, 0.04, 6) + side) * TURNS for side in (-0.05j, 0.05j)]
ARRAYS = {
    "arc": (ring(40, 0.1)[10:35], ring(60, 0.1)[15:50], True),
    "rows": (multi_row(16, 0.1, 3, 0.02), multi_row(24, 0.1, 3, 0.02), True),
    "probes": (
        *(np.c_[row.real.ravel(), row.imag.ravel()] for row in PROBES),
        np.kron(np.eye(40), np.ones((6, 6))),
    ),
}


def scan_of(transmitters, receivers, heard):
    times = np.where(heard, distances(transmitters, receivers) / 1500, np.nan)
    normals = {"receiver_normals": -receivers}
    return Scan(transmitters, receivers, times, frequencies=[1e5], fields=1j * times[None], **normals)


def usual_step(points):
    return np.median(np.linalg.norm(np.diff(points, axis=0), axis=1))


@pytest.mark.parametrize(
    "array", [*ARRAYS.values(), (bowl(50, 0.1), bowl(200, 0.1), True)], ids=[*ARRAYS, "bowl"]
)
def test_an_orderly_array_is_left_alone(array):
    scan = scan_of(*array)
    assert in_array_order(scan) is scan


@pytest.mark.parametrize("name", ARRAYS)
def test_shuffled_elements_become_neighbours_again_and_keep_their_data(name):
    transmitters, receivers, heard = ARRAYS[name]
    sending, listening = (
        np.random.default_rng(0).permutation(len(side)) for side in (transmitters, receivers)
    )
    heard = np.broadcast_to(heard, (len(sending), len(listening)))[np.ix_(sending, listening)]
    scan = in_array_order(scan_of(transmitters[sending], receivers[listening], heard))
    assert usual_step(scan.transmitters) == pytest.approx(usual_step(transmitters))
    assert usual_step(scan.receivers) == pytest.approx(usual_step(receivers))
    expected = scan_of(scan.transmitters, scan.receivers, np.isfinite(scan.travel_times))
    assert np.isfinite(scan.travel_times).sum() == heard.sum()
    for each in ("travel_times", "fields", "receiver_normals"):
        np.testing.assert_allclose(getattr(scan, each)[...], getattr(expected, each))
