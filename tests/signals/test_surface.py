from dataclasses import replace

import numpy as np
import pytest
from synthetic_traces import WATER, Scanner, circle

from usct_mpi import pick
from usct_mpi.core.scan import distances, one_slice
from usct_mpi.imaging.rays.outline import echo_ranges

RANGES = (0.02, 0.028)


def test_a_picked_stack_keeps_each_slices_own_echoes():
    scanner = Scanner(circle(32), noise=0.001)
    water, apart = scanner.scan(), distances(scanner.transmitters, scanner.receivers)
    echoes = [scanner.scan(late=(np.hypot(apart, 2 * each) - apart) / WATER).traces for each in RANGES]
    stack = replace(water, traces=water.traces + 0.1 * np.stack(echoes), slice_z=[2e-3, 0])
    picked = pick(stack, water, fields=False)
    for index, expected in enumerate(RANGES):
        assert np.median(echo_ranges(one_slice(picked, index))[:, 2]) == pytest.approx(expected, abs=3e-4)
    # A stack that was put together by hand may carry the record of one slice.
    assert not len(echo_ranges(one_slice(replace(picked, record=one_slice(picked, 0).record), 1)))
