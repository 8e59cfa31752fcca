"""A field on a grid as layers across one axis, with the vector lanes along space."""

import numpy as np

from usct_mpi.kernels.jit import kernel
from usct_mpi.kernels.waves.packs import WIDTH, empty_packs


class Layers:
    """Between values at the nodes of `mask`, and packs (layers, strips, rows) that are zero elsewhere.

    `order` lists the array's axes as they then lie: across the layers, [the rows,] and the lanes. In 2D a
    layer is one strip, whose rows of eight follow each other.
    """

    def __init__(self, mask: np.ndarray, axis: int) -> None:
        self.order = (axis, *(other for other in range(mask.ndim) if other != axis))
        self.sizes = tuple(mask.shape[along] for along in self.order)
        eights = -(-self.sizes[-1] // WIDTH)
        self.shape = (self.sizes[0], eights, self.sizes[1]) if mask.ndim == 3 else (self.sizes[0], 1, eights)
        indices = np.nonzero(mask)
        layer, *row, column = (indices[along] for along in self.order)
        strip, lane = np.divmod(column, WIDTH)
        pack = np.ravel_multi_index((layer, strip, *row) if row else (layer, 0, strip), self.shape)
        self._places = (2 * WIDTH * pack + lane).astype(np.uint32)

    def packed(self, values: np.ndarray) -> np.ndarray:
        packs = empty_packs(*self.shape)
        self.pack(values, packs)
        return packs

    def pack(self, values: np.ndarray, packs: np.ndarray) -> None:
        """Into `packs` that are zero outside the mask."""
        _pack(np.ascontiguousarray(values, np.complex64), self._places, packs.reshape(-1))

    def unpack(self, packs: np.ndarray, values: np.ndarray) -> None:
        _unpack(packs.reshape(-1), self._places, values)


@kernel
def _pack(values: np.ndarray, places: np.ndarray, flat: np.ndarray) -> None:
    for node in range(len(places)):
        flat[places[node]], flat[places[node] + np.uint32(WIDTH)] = values[node].real, values[node].imag


@kernel
def _unpack(flat: np.ndarray, places: np.ndarray, values: np.ndarray) -> None:
    for node in range(len(places)):
        values[node] = complex(flat[places[node]], flat[places[node] + np.uint32(WIDTH)])
