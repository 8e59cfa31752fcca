import numpy as np
import pytest
from scipy import ndimage

from usct_mpi.core.elements import Faces
from usct_mpi.core.grid import Grid
from usct_mpi.kernels.waves import lines, scattering
from usct_mpi.kernels.waves.frames import Frame, outline
from usct_mpi.kernels.waves.green import Coupling
from usct_mpi.kernels.waves.march import March, Receivers
from usct_mpi.kernels.waves.packs import empty_packs, packed
from usct_mpi.kernels.waves.window import Window

# Lengths are in wavelengths.
K = 2 * np.pi
DIRECTIONS = {
    "2D": [0.8, -0.6],
    "level": [-0.6, -0.8, 0],
    "tilted": [-0.48, 0.64, 0.6],
    "upright": [0, 0, 1.0],
}


class Lump:
    """An uneven, absorbing ellipsoid off the origin, between elements with faces."""

    def __init__(self, direction, radius=None):
        self.direction = direction = np.array(direction)
        ndim = len(direction)
        radius = radius or {2: 15, 3: 3}[ndim]
        centre, sides = np.array([1.3, -0.7, 0.4])[:ndim], radius * np.array([1, 0.8, 0.65])[:ndim]
        self.grid = grid = Grid.covering(centre - sides, centre + sides, 1 / 3, margin=1)
        depth = sum(
            ((along - at) / side) ** 2 for along, at, side in zip(grid.mesh(), centre, sides, strict=True)
        )
        rough = (depth < 0.6) * (0.03 + 0.1 * np.random.default_rng(1).normal(size=grid.shape))
        self.mask = depth < 1
        slowness = ndimage.gaussian_filter(rough, 1.2) * self.mask
        self.medium = np.float32([slowness, 0.1 * abs(slowness)])
        outward = np.random.default_rng(2).normal(size=(150, ndim))
        outward /= np.linalg.norm(outward, axis=1, keepdims=True)
        outward, size = outward[outward @ direction > 0.55], (0.8, 0.0) if ndim == 2 else (0.0, 1.5, 6.0)
        self.receivers = Faces(centre + 2.5 * radius * outward, -outward, *size)
        self.transmitter = Faces(centre + 0.4 - 2.5 * radius * direction[None], direction[None], *size)

    def march(self):
        self.frame = Frame(self.grid, outline(self.grid, self.mask), self.direction)
        (sending, sent), (listening, heard) = self.transmitter.points(1), self.receivers.points(1)
        window = Window(self.frame, listening.reshape(-1, self.grid.ndim), 1, 1)
        self.kept = empty_packs(2 * self.frame.packs)
        return March(window, K, 0.5, (sending[0], sent), Receivers(window, listening, heard))

    def potential(self):
        return (K**2 * ((1 + self.medium[0] + 0.5j * self.medium[1]) ** 2 - 1))[self.mask]

    def noise(self):
        return np.float32(np.random.default_rng(3).normal(size=self.medium.shape) * self.mask)


@pytest.mark.parametrize("length", [8, 16, 24, 40, 128, 360])
def test_lines_are_transformed_as_numpy_does(length):
    values = np.random.default_rng(0).normal(size=(2 * length, 8, 2)) @ [1, 1j]
    packs, plan = packed(values), (lines.radices(length), lines.twiddles(length))
    lines.forward(packs, 0, 2 * length, *plan)
    expected = np.fft.fft(values.reshape(2, length, 8), axis=1)[:, lines.spectrum_order(length)]
    np.testing.assert_allclose(packs, packed(expected.reshape(-1, 8)), atol=1e-6 * length)
    lines.inverse(packs, 0, 2 * length, *plan)
    np.testing.assert_allclose(packs / length, packed(values), atol=1e-5)


@pytest.mark.parametrize("direction", DIRECTIONS.values(), ids=DIRECTIONS)
def test_a_march_gives_the_field_of_the_full_equation(direction):
    lump = Lump(direction)
    place, potential = (lump.grid, lump.mask, K), lump.potential()
    fields = scattering.Scattering(*place).solve(potential, Coupling(lump.transmitter, *place).rows(), 1e-4)
    exact = (
        lump.grid.cell_volume * Coupling(lump.receivers, *place).measure(np.complex64(fields * potential))[0]
    )
    marched = lump.march().scattered(lump.frame.turn(lump.medium), lump.kept)
    assert np.linalg.norm(marched - exact) < 0.025 * np.linalg.norm(exact)


@pytest.mark.parametrize("direction", DIRECTIONS.values(), ids=DIRECTIONS)
def test_the_adjoint_passes_the_dot_product_test(direction):
    lump = Lump(direction)
    march, change, returned = (
        lump.march(),
        lump.noise(),
        np.random.default_rng(4).normal(size=(len(lump.receivers), 2)) @ [1, 1j],
    )
    march.scattered(lump.frame.turn(lump.medium), lump.kept)
    heard, turned, gradient = march.change(lump.frame.turn(change), lump.kept), lump.frame.zeros(), 0 * change
    march.add_gradient(returned, lump.kept, turned)
    lump.frame.add_turned_back(turned, gradient)
    mismatch = (returned @ heard).real - np.sum(gradient * change, dtype=float)
    assert abs(mismatch) < 1e-5 * np.linalg.norm(returned) * np.linalg.norm(heard)


@pytest.mark.parametrize("direction", DIRECTIONS.values(), ids=DIRECTIONS)
def test_the_derivative_leaves_a_second_order_remainder(direction):
    lump = Lump(direction)
    march, change = lump.march(), lump.noise()
    start = march.scattered(lump.frame.turn(lump.medium), lump.kept)
    slope = march.change(lump.frame.turn(change), lump.kept)
    remainders = [
        np.linalg.norm(
            march.scattered(lump.frame.turn(lump.medium + t * change), lump.kept) - start - t * slope
        )
        for t in np.float32([8e-3, 4e-3, 2e-3])
    ]
    np.testing.assert_allclose(-np.diff(np.log2(remainders)), 2, atol=0.05)


@pytest.mark.parametrize("direction", [[0.96, 0.28], [-0.6, -0.8]])
def test_a_sweep_saves_a_third_of_the_convolutions_of_the_full_solver(direction, monkeypatch):
    lump, counts, fields = Lump(direction, radius=60), [], []
    incident = Coupling(lump.transmitter, lump.grid, lump.mask, K).rows()
    for contrast in (scattering._SWEPT_CONTRAST, 0):
        monkeypatch.setattr(scattering, "_SWEPT_CONTRAST", contrast)
        solver = scattering.Scattering(lump.grid, lump.mask, K)
        fields.append(solver.solve(lump.potential(), incident, 1e-2))
        counts.append(solver.applications)
    assert counts[0] < 2 / 3 * counts[1]
    assert np.linalg.norm(fields[0] - fields[1]) < 0.05 * np.linalg.norm(incident)
