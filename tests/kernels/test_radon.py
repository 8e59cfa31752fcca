import numpy as np
import pytest

from usct_mpi.core.arrays import ring
from usct_mpi.kernels.radon import Views, lines_through

CENTRE, SIGMA = np.array([0.3, -0.15]), 0.12
VIEWS = Views(1.0, 0.02)
X, Y = np.meshgrid(np.linspace(-0.7, 0.7, 41), np.linspace(-0.6, 0.6, 37))
BLOB = np.exp(-((X - CENTRE[0]) ** 2 + (Y - CENTRE[1]) ** 2) / (2 * SIGMA**2))


def blob_integrals(lines):
    angle, offset = lines.T
    miss = offset - CENTRE[0] * np.cos(angle) - CENTRE[1] * np.sin(angle)
    return np.sqrt(2 * np.pi) * SIGMA * np.exp(-(miss**2) / (2 * SIGMA**2))


def chords(points, share=1.0):
    first, second = np.triu_indices(len(points), 1)
    kept = np.random.default_rng(0).random(len(first)) < share
    return lines_through(points[first[kept]], points[second[kept]])


def test_a_line_holds_both_of_its_points():
    starts, ends = np.random.default_rng(0).normal(size=(2, 50, 2))
    angle, offset = lines_through(starts, ends).T
    assert np.all((angle >= 0) & (angle <= np.pi))
    np.testing.assert_allclose(ends[:, 0] * np.cos(angle) + ends[:, 1] * np.sin(angle), offset)


@pytest.mark.parametrize(
    ("lines", "tolerance"),
    [(chords(ring(128, 1.0)), 0.03), (chords(ring(128, 1.0) * (1, 0.8), share=0.5), 0.04)],
    ids=["ring", "ellipse with half the pairs"],
)
def test_a_gaussian_comes_back_from_its_exact_integrals(lines, tolerance):
    sinogram = VIEWS.rebin(lines, blob_integrals(lines), np.ones(len(lines)))
    image = VIEWS.back_project(VIEWS.filter(sinogram, 0 * sinogram), X, Y)
    np.testing.assert_allclose(image, BLOB, atol=tolerance)


def test_the_window_keeps_noise_out():
    lines = np.stack(np.meshgrid(VIEWS.angles, VIEWS.offsets, indexing="ij"), axis=2)
    exact = blob_integrals(lines.reshape(-1, 2)).reshape(lines.shape[:2])
    noise, twin = np.random.default_rng(0).normal(0, 0.03, (2, *exact.shape))
    plain, windowed = (VIEWS.back_project(VIEWS.filter(exact + noise, n), X, Y) for n in (0 * twin, twin))
    assert np.std(windowed - BLOB) < 0.25 * np.std(plain - BLOB)
