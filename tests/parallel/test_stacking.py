from dataclasses import replace

import numpy as np
from lumps import lumps

from usct_mpi.core.volume import filled
from usct_mpi.parallel.world import ALONE
from usct_mpi.run.stacking import stacked


def test_a_map_that_the_first_slice_lacks_is_kept():
    plain = replace(lumps(), attenuation=None)
    lossy = replace(plain, attenuation=np.ones_like(plain.sound_speed))
    volume = stacked({0: plain, 1: lossy}, np.array([0.0, 0.01]), ALONE)
    assert filled(volume.outline, volume.planes).attenuation.mean(axis=(1, 2)).tolist() == [0, 1]
