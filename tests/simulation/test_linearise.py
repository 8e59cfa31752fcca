import sys
import textwrap
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.sparse.linalg import lsqr
from support import ROOT, run

from usct_mpi import Image, InputError, Scan, linearise, travel_times
from usct_mpi.core.arrays import bowl, ring
from usct_mpi.simulation.fields import simulate_fields

CASES = pytest.mark.parametrize(("ndim", "frequency"), [(2, None), (3, None), (2, 200e3), (3, 100e3)])


def lump(image, centre, width):
    mesh = np.meshgrid(*image.axes[::-1], indexing="ij", sparse=True)[::-1]
    return np.exp(-sum((along - at) ** 2 for along, at in zip(mesh, centre, strict=False)) / width**2)


@cache
def case(ndim, frequency):
    """Off the centre, on unequal spacings, and with some transmitters that also receive."""
    axes = [np.linspace(-0.013, 0.017, 41), np.linspace(-0.014, 0.01, 29), np.linspace(-0.018, 0.002, 21)][
        :ndim
    ]
    water = Image(np.full([len(axis) for axis in axes[::-1]], 1490.0), *axes, water_speed=1490.0)
    shape = lump(water, (0.003, -0.002, -0.008), 0.004)
    image = replace(water, sound_speed=1490 + 50 * shape, attenuation=3 * shape)
    count = 9 if frequency else 90
    receivers = ring(count, 0.024) if ndim == 2 else bowl(count, 0.028) + np.array([0, 0, 0.002])
    scan = Scan(receivers[::3], receivers)
    return image, scan, linearise(image, scan, frequency)


def moved(image, change):
    return replace(image, sound_speed=1 / (1 / image.sound_speed + change))


@CASES
def test_the_adjoint_passes_the_dot_product_test(ndim, frequency):
    jacobian, random = case(ndim, frequency)[2].jacobian, np.random.default_rng(0)
    change, values = 1e-6 * random.normal(size=jacobian.shape[1]), random.normal(size=jacobian.shape[0])
    change, values = change + 1j * change[::-1], values + 1j * values[::-1]
    forward = jacobian @ change
    mismatch = np.vdot(values, forward) - np.vdot(jacobian.H @ values, change)
    assert forward.imag.any()
    assert abs(mismatch) < 1e-5 * np.linalg.norm(values) * np.linalg.norm(forward)


@CASES
def test_the_remainder_is_of_second_order(ndim, frequency):
    image, scan, at = case(ndim, frequency)
    change = 4e-5 * lump(image, (0.0, -0.004, -0.007), 0.005)
    predicted = (at.jacobian @ change.ravel()).reshape(at.data.shape)
    left = [
        np.linalg.norm(
            np.nan_to_num(linearise(moved(image, t * change), scan, frequency).data - at.data) - t * predicted
        )
        for t in (1, 0.5)
    ]
    assert np.log2(left[0] / left[1]) == pytest.approx(2, abs=0.1 if frequency else 0.4)
    assert left[1] < 0.1 * np.linalg.norm(predicted)


def test_the_data_are_those_that_are_simulated_and_rows_without_data_are_zero():
    image, scan, times = case(2, None)
    np.testing.assert_allclose(times.data, travel_times(image, scan), atol=2e-10)
    image, scan, fields = case(2, 200e3)
    (expected,) = simulate_fields(image, scan, 200e3)
    np.testing.assert_allclose(fields.data, expected, rtol=2e-3)
    missing, rows = np.isnan(fields.data).ravel(), fields.jacobian @ np.ones(image.sound_speed.size)
    assert missing.sum() == len(scan.transmitters)
    assert np.array_equal(rows == 0, missing)


@CASES
def test_a_step_by_lsqr_removes_most_of_the_residual(ndim, frequency):
    image, scan, at = case(ndim, frequency)
    measured = linearise(
        moved(image, -3e-6 * lump(image, (0.0, -0.004, -0.007), 0.005)), scan, frequency
    ).data
    residual = np.nan_to_num(measured - at.data).ravel()
    step = lsqr(at.jacobian, residual, iter_lim=8)[0].real.reshape(image.sound_speed.shape)
    after = np.nan_to_num(measured - linearise(moved(image, step), scan, frequency).data)
    assert np.linalg.norm(after) < 0.5 * np.linalg.norm(residual)


def test_ranks_share_the_work_and_give_the_same():
    code = """
        import numpy as np, usct_mpi
        from mpi4py import MPI
        from test_linearise import case
        for frequency in (None, 200e3):
            image, scan, _ = case(2, 200e3)
            scan = usct_mpi.Scan(scan.transmitters[:2], scan.receivers)
            results = []
            for comm in (None, MPI.COMM_WORLD):
                at = usct_mpi.linearise(image, scan, frequency, comm)
                forward = at.jacobian @ image.attenuation.ravel()
                results.append(np.concatenate([at.data.ravel(), forward, at.jacobian.H @ forward]))
            np.testing.assert_allclose(*results, rtol=1e-3, atol=0)
    """
    folder = {"PYTHONPATH": f"{ROOT / 'tests'}:{ROOT / 'tests/simulation'}"}
    run(sys.executable, "-m", "mpi4py", "-c", textwrap.dedent(code), ranks=3, env=folder)


def test_faults_are_named():
    image, scan, _ = case(2, None)
    for arguments, message in (
        ((scan, image), "image must be of type Image"),
        ((case(3, None)[0], scan), "the image is 3D and the array 2D"),
        ((image, replace(scan, slice_z=np.arange(2.0))), "not a stack"),
        ((image, scan, -1), "above zero"),
        ((image, scan, "1000MHz"), "memory"),
    ):
        with pytest.raises(InputError, match=message):
            linearise(*arguments)
