import numpy as np
import pytest

from usct_mpi.core.arrays import ring
from usct_mpi.core.scan import distances
from usct_mpi.signals.timing import Free, Timing, fit_timing


def fitted(transmitters, receivers, true_transmitters, true_receivers):
    times = distances(true_transmitters, true_receivers) / 1500
    start = Timing(transmitters, receivers, 1500, 0, np.zeros(len(transmitters)), np.zeros(len(receivers)))
    return fit_timing(np.where(times > 0, times, np.nan), start, Free.DELAYS | Free.POSITIONS)


def test_a_transmitter_that_is_also_a_receiver_stays_one_element():
    nominal = ring(64, 0.1)
    true = nominal + np.random.default_rng(0).normal(0, 1.5e-4, nominal.shape)
    timing = fitted(nominal[::4], nominal, true[::4], true)
    assert np.array_equal(timing.transmitters, timing.receivers[::4])
    assert timing.scatter < 1e-9


def test_few_transmitters_further_in_and_many_receivers_further_out_leave_the_speed():
    transmitters, receivers = ring(128, 0.1)[1::8], ring(128, 0.1)[::2]
    timing = fitted(0.999 * transmitters, 1.001 * receivers, 0.995 * transmitters, 1.005 * receivers)
    assert np.hypot(*timing.transmitters.T).mean() < 0.0997
    assert timing.speed == pytest.approx(1500, abs=0.1)
