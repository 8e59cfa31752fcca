import numpy as np
import pytest
from bath import WATER, ball_times, ring
from scipy.spatial.transform import Rotation

from usct_mpi import Scan
from usct_mpi.core.arrays import bowl, multi_row
from usct_mpi.core.plane import flattened
from usct_mpi.core.scan import distances

FLAT = ring(24, 0.05)
TURNS = {"level": (0, 0, 0), "x-z": (90, 0, 0), "y-z": (0, 90, 0), "tilted": (2, -1, 0), "any": (40, 25, 70)}


@pytest.mark.parametrize("survey_error", [0, 3e-5, 3e-4])
@pytest.mark.parametrize("turn", TURNS)
def test_a_ring_in_any_plane_is_one_slice_with_the_same_paths(turn, survey_error):
    heights = np.random.default_rng(0).normal(0.02, survey_error, len(FLAT))
    points = Rotation.from_euler("xyz", TURNS[turn], degrees=True).apply(np.c_[FLAT, heights])
    scan = flattened(Scan(points, points, distances(points, points) / WATER))
    assert scan.ndim == 2
    lengths = distances(scan.transmitters, scan.receivers)
    np.testing.assert_allclose(lengths, distances(FLAT, FLAT), atol=1e-5)
    np.testing.assert_allclose(scan.travel_times * WATER, lengths, atol=1e-12)
    plane = scan.record["plane"]
    back = plane["origin"] + scan.receivers @ np.array(plane["axes"])
    np.testing.assert_allclose(back, points, atol=4 * survey_error + 1e-12)


def test_a_level_ring_keeps_its_x_and_y():
    points = np.c_[FLAT, np.random.default_rng(0).normal(0.02, 3e-5, len(FLAT))]
    scan = flattened(Scan(points, points, ball_times(FLAT, FLAT, 0.015)))
    np.testing.assert_allclose(scan.transmitters, FLAT, atol=1e-12)


@pytest.mark.parametrize("points", [multi_row(32, 0.1, 2, 2e-3), bowl(40, 0.1)], ids=["close rows", "bowl"])
def test_an_array_with_depth_stays_3d(points):
    assert flattened(Scan(points, points)).ndim == 3
