import numpy as np

from usct_mpi import Image, Scan, travel_times
from usct_mpi.core.arrays import ring
from usct_mpi.core.scan import distances


def test_no_time_is_shorter_than_at_the_highest_speed():
    axis, speed = np.linspace(-0.02, 0.02, 5), np.full((5, 5), 1500.0)
    speed[1:3, 2] = speed[3, 3] = 60
    elements = ring(16, 0.02)
    times = travel_times(Image(speed, axis, axis, water_speed=1500), Scan(elements, elements))
    least = distances(elements, elements) / 1500
    assert (times >= least * (1 - 1e-6)).all() and (times > 1.1 * least).any()
