"""The wave methods' unknown x, of shape (2, *grid): k/k₀ = 1 + x₀ + i·LOSS_SCALE·x₁."""

from dataclasses import replace

import numpy as np

from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image, image_on, sample
from usct_mpi.kernels.waves.medium import attenuation_of, loss_of

# Tissue's loss is far smaller than its change of slowness; below 1, this makes the solvers and priors
# slower to put into attenuation what speed can explain.
LOSS_SCALE = 0.4


def contrast_of(x: np.ndarray) -> np.ndarray:
    """χ = k²/k₀² − 1."""
    return index_of(x) ** 2 - 1


def contrast_change(x: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """The derivative of χ at x along `direction`."""
    return 2 * index_of(x) * (index_of(direction) - 1)


def gradient_from(x: np.ndarray, g: np.ndarray) -> np.ndarray:
    """The gradient in x of a function that changes by Re Σ g δχ."""
    slope = 2 * index_of(x) * g
    return np.stack([slope.real, -LOSS_SCALE * slope.imag])


def unknown_of(image: Image | None, grid: Grid, water_speed: float) -> np.ndarray:
    x = np.zeros((2, *grid.shape))
    if image is not None:
        x[0] = water_speed / sample(replace(image, water_speed=water_speed), grid.axes) - 1
        if image.attenuation is not None:
            x[1] = loss_of(sample(image, grid.axes, "attenuation"), water_speed) / LOSS_SCALE
    return x


def image_of(x: np.ndarray, grid: Grid, water_speed: float) -> Image:
    """Its maps take the place of x, since a volume may be large."""
    speed, attenuation = x
    speed += 1
    np.divide(water_speed, speed, out=speed)
    attenuation *= attenuation_of(np.array(LOSS_SCALE), water_speed)
    return image_on(grid, speed, water_speed, attenuation=attenuation)


def dispersed(x: np.ndarray, ratio: float) -> np.ndarray:
    """x at `ratio` times the frequency, by the Kramers-Kronig relation for a loss that is the same at all."""
    return np.stack([x[0] - 2 / np.pi * np.log(ratio) * LOSS_SCALE * x[1], x[1]])


def index_of(x: np.ndarray) -> np.ndarray:
    """k/k₀."""
    return 1 + x[0] + 1j * LOSS_SCALE * x[1]
