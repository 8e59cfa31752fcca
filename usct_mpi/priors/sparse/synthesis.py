"""From coefficients to an image on a reconstruction's grid."""

import math

import numpy as np

from usct_mpi.core.dictionary import Dictionary, resampling
from usct_mpi.core.domain import Domain
from usct_mpi.core.errors import InputError
from usct_mpi.priors.sparse.convolution import Convolution, padded_shape

_FEWEST_SAMPLES = 3


def is_too_coarse(dictionary: Dictionary, spacing: float) -> bool:
    """Whether samples this far apart lose the atoms' shapes."""
    return min(dictionary.atoms_at(spacing).shape[1:]) < min(_FEWEST_SAMPLES, *dictionary.atoms.shape[1:])


class Synthesis:
    """Φ for some of the atoms, which keep their true size. Each plane of a volume has its own coefficients.

    Coefficients cover the box around the domain's region. They are as far apart as the dictionary's samples
    or the grid's nodes, whichever is more, so a finer grid only interpolates the same sum.
    """

    def __init__(self, dictionary: Dictionary, atoms: slice, domain: Domain) -> None:
        self._image_shape, steps = domain.grid.shape, domain.grid.spacing[1::-1]
        self.spacing = max(dictionary.spacing, *steps)
        shapes = dictionary.atoms_at(self.spacing)
        if is_too_coarse(dictionary, self.spacing):
            raise InputError(
                f"a grid of {domain.grid} is too coarse to show {dictionary}; "
                "lower --spacing, or learn a dictionary with a larger one"
            )
        nodes = np.nonzero(domain.region.reshape(-1, *self._image_shape[-2:]).any(axis=0))
        self._box = (..., *(slice(along.min(), along.max() + 1) for along in nodes))
        self._down, self._across = (
            resampling(
                math.ceil(np.ptp(along) * step / self.spacing - 1e-6) + 1,
                self.spacing,
                step,
                int(np.ptp(along)) + 1,
            )
            for along, step in zip(nodes, steps, strict=True)
        )
        self._samples = (self._down.shape[1], self._across.shape[1])
        self._convolution = Convolution(shapes[atoms], padded_shape(self._samples, shapes.shape[1:]))
        # Of the coefficients: planes, atoms, y, x.
        self.shape = (math.prod(self._image_shape[:-2]), len(shapes[atoms]), *self._convolution.shape)

    def apply(self, coefficients: np.ndarray) -> np.ndarray:
        image = np.zeros((len(coefficients), *self._image_shape[-2:]))
        for plane, own in zip(image[self._box], coefficients, strict=True):
            samples = self._convolution.apply(own)[: self._samples[0], : self._samples[1]]
            plane[:] = self._down @ samples @ self._across.T
        return image.reshape(self._image_shape)

    def apply_transpose(self, image: np.ndarray) -> np.ndarray:
        coefficients = np.empty(self.shape, np.float32)
        for plane, own in zip(image.reshape(-1, *image.shape[-2:])[self._box], coefficients, strict=True):
            own[:] = self._convolution.apply_transpose(self._down.T @ plane @ self._across)
        return coefficients
