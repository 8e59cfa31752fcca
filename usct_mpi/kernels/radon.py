"""Filtered back-projection of line integrals that were measured along any set of lines in the plane.

A line is x cos θ + y sin θ = s, with 0 ≤ θ < π. Its integral is p(θ, s), and the image is
f(x, y) = ∫ (h ∗ p)(θ, x cos θ + y sin θ) dθ, where h is the ramp filter (Kak and Slaney 1988, ch. 3).
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.interpolate import LinearNDInterpolator
from scipy.ndimage import uniform_filter1d

# Lines this close to either end of the range of angles are repeated beyond the other.
_WRAP = np.pi / 8
# The window follows the spectra averaged over this many bands.
_BANDS = 24


@dataclass(frozen=True)
class Views:
    """Parallel projections of the disc of this `radius` about the origin, sampled every `step`."""

    radius: float
    step: float

    @property
    def offsets(self) -> np.ndarray:
        half = np.ceil(self.radius / self.step)
        return np.arange(-half, half + 1) * self.step

    @property
    def angles(self) -> np.ndarray:
        return np.linspace(0, np.pi, round(np.pi / 2 * len(self.offsets)), endpoint=False)

    def rebin(self, lines: np.ndarray, integrals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The sinogram (angles, offsets), linear between the measured `lines`, and zero far outside."""
        angle, offset, integral = self._merged(lines, integrals, weights)
        measured = np.stack([angle, offset, integral], axis=1)
        turned = measured * (1, -1, 1)
        edges = [(at, side * (self.radius + self.step), 0) for at in (-np.pi, 2 * np.pi) for side in (-1, 1)]
        samples = np.vstack(
            [
                measured,
                turned[angle < _WRAP] + (np.pi, 0, 0),
                turned[angle > np.pi - _WRAP] - (np.pi, 0, 0),
                edges,
            ]
        )
        # Turning a line moves it, on average over an object half as wide as the disc, by about this lever.
        lever = self.radius / 4
        between = LinearNDInterpolator(samples[:, :2] * (lever, 1), samples[:, 2], fill_value=0)
        return np.asarray(between(lever * self.angles[:, None], self.offsets))

    def filter(self, sinogram: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """h ∗ p under Wiener's window, 1 − |noise|² / |p|², for `noise` that is like the sinogram's own."""
        count = len(self.offsets)
        size = scipy.fft.next_fast_len(2 * count, real=True)
        spectra = scipy.fft.rfft([sinogram, noise], size)
        power = np.mean(np.abs(spectra) ** 2, axis=1)
        total, of_noise = uniform_filter1d(power, size // (2 * _BANDS) | 1, mode="mirror")
        window = np.minimum.accumulate(np.clip(1 - of_noise / np.maximum(total, 1e-300), 0, 1))
        return np.asarray(scipy.fft.irfft(spectra[0] * window * _ramp(size) / self.step, size)[:, :count])

    def back_project(self, filtered: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        image, offsets = np.zeros(np.broadcast(x, y).shape), self.offsets
        for angle, view in zip(self.angles, filtered, strict=True):
            image += np.interp(x * np.cos(angle) + y * np.sin(angle), offsets, view)
        return image * np.pi / len(filtered)

    def _merged(self, lines: np.ndarray, integrals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Lines too close to tell apart become their weighted mean, which bounds the work."""
        cells = np.floor(lines / (4 * self.step / self.radius, self.step)) @ (2 * len(self.offsets), 1)
        _, cell = np.unique(cells, return_inverse=True)
        sums = [np.bincount(cell, weights * values) for values in (*lines.T, integrals)]
        return np.array(sums) / np.bincount(cell, weights)


def lines_through(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """θ and s, (n, 2), of the line through each pair of points."""
    along_x, along_y = (ends - starts).T
    angle = np.arctan2(along_x, -along_y) % np.pi
    return np.stack([angle, starts[:, 0] * np.cos(angle) + starts[:, 1] * np.sin(angle)], axis=1)


def _ramp(size: int) -> np.ndarray:
    """|frequency|, as the transform of its band-limited kernel, which leaves the image's mean unbiased."""
    distance = np.minimum(np.arange(size), size - np.arange(size))
    kernel = -(distance % 2) / (np.pi * np.maximum(distance, 1)) ** 2
    kernel[0] = 0.25
    return np.asarray(scipy.fft.rfft(kernel).real)
