"""Maximum-likelihood learning of shift-invariant atoms."""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy.ndimage import gaussian_filter

from usct_mpi.parallel.world import MPI, Comm
from usct_mpi.priors.sparse.coding import SparseCode
from usct_mpi.priors.sparse.convolution import Convolution, padded_shape

_CODING_STEPS = 2
_ATOM_STEPS = 4
_THRESHOLD = 0.08


def tile_side(size: int) -> int:
    """The side of the training tiles for atoms of this `size`: about three atoms."""
    return scipy.fft.next_fast_len(4 * size, real=True) - size + 1


def bytes_to_learn(tiles: int, count: int, size: int) -> float:
    """For a rank's tiles: their codes and the codes' spectra, and the atoms' normal equations."""
    return (tile_side(size) + size) ** 2 * count * (28.0 * tiles + 16.0 * count)


class Learner:
    """Minimises E = Σ ½‖c − Φa‖² + λ‖a‖₁ over the tiles c, in turn over their codes a and over atoms of
    norm 1 (Tošić et al. 2010, eq. 6 and 7).

    Each rank codes its own tiles, which may be none, of side `tile_side(size)` and with values of about 1.
    One sum over ranks then gives all the same update of the atoms. Collective.
    """

    def __init__(self, tiles: Sequence[np.ndarray], count: int, size: int, weight: float, comm: Comm) -> None:
        self.atoms, self._comm = _random_atoms(count, size), comm
        self._shape = padded_shape((tile_side(size),) * 2, (size, size))
        convolution = Convolution(self.atoms, self._shape)
        self._codes = [SparseCode(tile, convolution, weight, _THRESHOLD) for tile in tiles]

    def step(self) -> float:
        """Improve the codes and then the atoms. Returns E in between, as a share of E with no atom used."""
        convolution = Convolution(self.atoms, self._shape)
        # For each frequency, a row for each tile: the spectra of its coefficients, then its own.
        rows = np.empty((len(self._codes), len(self.atoms) + 1, *convolution.power.shape), np.complex64)
        energies = np.zeros(2)
        for code, row in zip(self._codes, rows, strict=True):
            code.improve(convolution, _CODING_STEPS)
            coefficients = code.coefficients
            row[:-1] = scipy.fft.rfft2(coefficients)
            fit = scipy.fft.irfft2(np.sum(row[:-1] * convolution.spectra, axis=0), self._shape)
            target = code.completed(fit)
            row[-1] = scipy.fft.rfft2(target)
            penalty = code.weight * np.abs(coefficients).sum()
            energies += 0.5 * np.sum((target - fit) ** 2) + penalty, 0.5 * np.sum(code.image**2)
        self._update_atoms(self._products(rows))
        energy, unexplained = self._comm.allreduce(energies)
        return float(energy / unexplained)

    def _products(self, rows: np.ndarray) -> np.ndarray:
        """[AᴴA, Aᴴc] summed over all tiles, as (atoms, atoms + 1, *frequencies)."""
        products = np.empty((*rows.shape[2:], len(self.atoms), len(self.atoms) + 1), complex)
        for index, band in enumerate(rows.transpose(2, 3, 0, 1)):
            # In double precision, so that the order of the sum does not steer the learning.
            band = band.astype(complex, order="C")
            products[index] = band[..., :-1].conj().swapaxes(1, 2) @ band
        self._comm.Allreduce(MPI.IN_PLACE, products)
        return products.transpose(2, 3, 0, 1)

    def _update_atoms(self, products: np.ndarray) -> None:
        """Projected gradient descent on one atom after another, each with the longest step that is safe."""
        size = self.atoms.shape[-1]
        spectra = scipy.fft.rfft2(self.atoms, self._shape)
        for index, (atom, row) in enumerate(zip(self.atoms, products, strict=True)):
            usage = row[index].real
            if not usage.any():
                continue
            wanted = row[-1] - np.sum(row[:-1] * spectra, axis=0) + usage * spectra[index]
            for _ in range(_ATOM_STEPS):
                descent = scipy.fft.irfft2(wanted - usage * spectra[index], self._shape)
                atom += descent[:size, :size] / usage.max()
                atom /= np.linalg.norm(atom)
                spectra[index] = scipy.fft.rfft2(atom, self._shape)


def _random_atoms(count: int, size: int) -> np.ndarray:
    """Smooth noise that fades towards the edges, so that the learned shapes start out centred."""
    window = np.hanning(size + 2)[1:-1]
    atoms = gaussian_filter(np.random.default_rng(0).normal(size=(count, size, size)), (0, 1, 1))
    atoms *= np.outer(window, window)
    return atoms / np.linalg.norm(atoms, axis=(1, 2), keepdims=True)
