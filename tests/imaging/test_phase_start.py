import numpy as np
from series import ball_image
from support import usct
from wave_scans import CENTRE, RADIUS, SMALL, WATER, ball_scan, share_of_water_error, uncalibrated

from usct_mpi import read_image, reconstruct, write_scan
from usct_mpi.core.arrays import ring
from usct_mpi.core.settings import Settings
from usct_mpi.imaging.waves.phase_start import start_from_phases
from usct_mpi.parallel.world import ALONE

FAST = 1620.0


def shifted_by_most_of_a_cycle():
    points = ring(64, 0.014)
    return uncalibrated(ball_scan(points, 1.01 * points, (1.3e6,), FAST, noise=0.02))


def test_fields_alone_give_the_image_that_a_start_from_water_misses():
    scan = shifted_by_most_of_a_cycle()
    water = ball_image(CENTRE[:2], RADIUS, 12, sound_speed=WATER)
    assert share_of_water_error(reconstruct(scan, initial=water, iterations=8), FAST) > 0.8
    assert share_of_water_error(reconstruct(scan, iterations=8), FAST) < 0.2


def test_it_is_announced_and_the_same_on_two_ranks(tmp_path):
    write_scan(tmp_path / "scan.h5", shifted_by_most_of_a_cycle())
    for ranks in (1, 2):
        result = usct(
            "reconstruct", "scan.h5", "-o", f"{ranks}.h5", "--iterations", 3, ranks=ranks, cwd=tmp_path
        )
        assert result.stdout.count("unwrapped phases") == 1
    one, two = (read_image(tmp_path / f"{ranks}.h5").sound_speed for ranks in (1, 2))
    assert np.sqrt(np.mean((one - two) ** 2)) < 0.01


def test_a_weak_object_starts_from_water():
    assert start_from_phases(ball_scan(noise=0.1), Settings(**SMALL), ALONE) is None
