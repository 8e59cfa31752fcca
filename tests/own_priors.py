"""A prior and a denoiser, as a user would write them."""

import numpy as np
from scipy.ndimage import gaussian_filter

import usct_mpi

SMOOTHING = usct_mpi.Denoiser(lambda speed: gaussian_filter(speed, 0.7, radius=3), halo=3)


class Smooth(usct_mpi.Prior):
    halo = 1

    def slopes(self, x):
        return [np.diff(x, axis=axis, append=x.take([-1], axis)) for axis in range(x.ndim)]

    def value(self, x, spacing):
        return sum(slope**2 for slope in self.slopes(x)) / 2

    def gradient(self, x, spacing):
        return -sum(np.diff(slope, axis=axis, prepend=0) for axis, slope in enumerate(self.slopes(x)))
