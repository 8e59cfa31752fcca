"""The papers' travel-time methods, as users run them."""

import pickle
import sys
from dataclasses import replace

import numpy as np
import pytest
from lumps import WATER, Keeper, error_left, lumps, scan_of_lumps, task_for
from support import run

from usct_mpi import InputError, Scan, reconstruct, write_scan
from usct_mpi.core.image import plane
from usct_mpi.core.scan import distances
from usct_mpi.core.stopping import Stopped
from usct_mpi.imaging import methods

ITERATIVE = [
    ("nlcg", "wavelet"),
    ("nlcg", "none"),
    ("gauss-newton", "wavelet"),
    ("gauss-newton", "bayesian"),
    ("gauss-newton", "resolution-filling"),
]
ALL = [("fbp", "none"), *ITERATIVE]


@pytest.mark.parametrize(("method", "prior"), ALL)
def test_each_finds_the_lumps_and_stops_by_itself(method, prior):
    image = reconstruct(scan_of_lumps(count=64), method=method, prior=prior, spacing=3e-3)
    assert error_left(image) < 0.35
    assert image.record["settings"]["iterations"] < (60 if method == "nlcg" else 15)


@pytest.mark.parametrize(("method", "prior"), ALL)
def test_water_stays_water(method, prior):
    points = scan_of_lumps(count=16).transmitters
    scan = Scan(points, points, distances(points, points) / WATER, water_speed=WATER)
    image = reconstruct(scan, method=method, prior=prior)
    assert np.sqrt(np.mean((image.sound_speed - WATER) ** 2)) < 3


@pytest.mark.parametrize(("method", "prior"), ITERATIVE)
def test_in_three_dimensions(method, prior):
    image = reconstruct(scan_of_lumps(3, 24), method=method, prior=prior, spacing=5e-3, iterations=6)
    assert error_left(plane(image, 0.004), plane(lumps(3), 0.004)) < 0.6


@pytest.mark.parametrize(("method", "prior"), ALL)
def test_a_stack_is_its_slices(method, prior):
    one = scan_of_lumps(count=16)
    times = np.stack([one.travel_times, np.roll(one.travel_times, 3, (0, 1))])
    settings = {"method": method, "prior": prior, "iterations": 2}
    stack = reconstruct(replace(one, travel_times=times, slice_z=np.array([0, 0.002])), **settings)
    alone = reconstruct(replace(one, travel_times=times[1]), **settings)
    np.testing.assert_allclose(stack.sound_speed[1], alone.sound_speed, atol=1e-3)


@pytest.mark.parametrize(("method", "prior"), ITERATIVE)
def test_a_resumed_run_is_the_unbroken_one(method, prior):
    """Some picks are late, so that the robust loss has something to remember."""
    scan = scan_of_lumps(count=16)
    late = 1e-6 * (np.random.default_rng(0).random((16, 16)) < 0.05)
    scan = replace(scan, travel_times=scan.travel_times + late)
    task, unbroken = task_for(scan, method=method, prior=prior), Keeper()
    expected = methods.run(replace(task, monitor=unbroken))
    monitor = Keeper(stops={1, 2, len(unbroken.steps)})
    for _ in monitor.stops:
        with pytest.raises(Stopped):
            methods.run(replace(task, monitor=monitor))
    resumed = methods.run(replace(task, monitor=monitor))
    np.testing.assert_allclose(resumed.sound_speed, expected.sound_speed, atol=1e-6)
    assert [step.cost for step in monitor.steps] == pytest.approx([step.cost for step in unbroken.steps])
    assert resumed.record.keys() == expected.record.keys()
    for name, value in expected.record.items():
        assert resumed.record[name] == pytest.approx(value)


ON_RANKS = """
import pickle, sys, usct_mpi
from mpi4py import MPI
scan = usct_mpi.read_scan("scan.h5")
pairs = zip(sys.argv[1::2], sys.argv[2::2])
speeds = [usct_mpi.reconstruct(scan, method=m, prior=p, iterations=4).sound_speed for m, p in pairs]
if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    open("speeds", "wb").write(pickle.dumps(speeds))
"""


def test_ranks_agree(tmp_path):
    """With the last third of the elements dead, the last of three ranks has no path."""
    scan = scan_of_lumps(count=24)
    times = scan.travel_times.copy()
    times[16:] = times[:, 16:] = np.nan
    scan = replace(scan, travel_times=times)
    write_scan(tmp_path / "scan.h5", scan)
    run(sys.executable, "-c", ON_RANKS, *np.ravel(ALL), ranks=3, cwd=tmp_path)
    for (method, prior), speed in zip(ALL, pickle.loads((tmp_path / "speeds").read_bytes()), strict=True):
        alone = reconstruct(scan, method=method, prior=prior, iterations=4)
        np.testing.assert_allclose(speed, alone.sound_speed, atol=0.05, err_msg=f"{method}, {prior}")


def test_fbp_refuses_a_3d_array():
    with pytest.raises(InputError, match="3D array, on which fbp does not work; use gauss-newton"):
        reconstruct(scan_of_lumps(3, 24), method="fbp")


def test_fbp_warns_of_directions_that_no_path_has(caplog):
    scan = scan_of_lumps()
    facing = Scan(
        scan.transmitters[:6], scan.receivers[16:22], scan.travel_times[:6, 16:22], water_speed=WATER
    )
    assert np.isfinite(reconstruct(facing, method="fbp").sound_speed).all()
    assert "no path runs in 124° of the 180°" in caplog.text


def test_a_senseless_pairing_is_told_the_sensible_ones():
    with pytest.raises(InputError, match=r"it takes wavelet, .* and bayesian goes with gauss-newton"):
        reconstruct(scan_of_lumps(), method="nlcg", prior="bayesian")


def test_auto_finds_the_method_for_a_prior():
    image = reconstruct(scan_of_lumps(count=16), prior="bayesian", iterations=1)
    assert image.record["chain"] == ["gauss-newton with bayesian"]
