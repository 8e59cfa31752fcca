"""Scattered fields by marches, for grids on which the full equation would cost too much."""

import numpy as np

from usct_mpi.core.elements import Faces
from usct_mpi.core.grid import Grid
from usct_mpi.core.image import Image
from usct_mpi.kernels.waves import medium
from usct_mpi.kernels.waves.frames import Frame, outline
from usct_mpi.kernels.waves.march import March, Receivers
from usct_mpi.kernels.waves.packs import empty_packs
from usct_mpi.kernels.waves.window import Window
from usct_mpi.operators.waves import views

# The medium, a turned copy, what a march keeps, and the image's temporaries, for each node.
NODE_BYTES = 120


def scattered_by_marches(
    image: Image, grid: Grid, wavenumber: float, transmitters: Faces, receivers: Faces
) -> np.ndarray:
    """(transmitters, receivers), with NaN for the pairs that no view serves. Density is left out."""
    fine = medium.finer_grid(image, grid.spacing)
    change = medium.band_limited(medium.index_on(image, fine) - 1, fine, grid)
    surface = outline(grid, abs(change) >= 1e-3 * abs(change).max())
    channels, centre = np.array([change.real, change.imag], np.float32, order="C"), surface.mean(axis=0)
    wavelength = 2 * np.pi / wavenumber
    (sending, sent), (listening, heard) = (side.points(wavelength) for side in (transmitters, receivers))
    scattered = np.full((len(transmitters), len(receivers)), np.nan, complex)
    for row, points, position in zip(scattered, sending, transmitters.centres, strict=True):
        chosen = views.choose_views(position, receivers.centres, centre)
        strains = views.strains(chosen, position, receivers.centres, centre)
        for view, strain in zip(chosen, strains, strict=True):
            served = (strain <= 1) & (strain == strains.min(axis=0))
            frame = Frame(grid, surface, views.directions(grid.ndim)[view])
            window = Window(frame, listening[served].reshape(-1, grid.ndim), wavelength, wavelength)
            march = March(
                window, wavenumber, 1.0, (points, sent), Receivers(window, listening[served], heard)
            )
            row[served] = march.scattered(frame.turn(channels), empty_packs(2 * frame.packs))
    return scattered
