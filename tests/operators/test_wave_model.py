from dataclasses import replace

import numpy as np
import pytest
from wave_scans import WATER, ball_scan, complex_noise, uncalibrated

from usct_mpi import Scan
from usct_mpi.core.arrays import ring
from usct_mpi.core.domain import Domain
from usct_mpi.core.settings import Settings
from usct_mpi.imaging.waves.recordings import Recordings
from usct_mpi.imaging.waves.region import FieldOfView, around_object
from usct_mpi.imaging.waves.schedule import plan_bands
from usct_mpi.operators.waves import distorted, full, shots
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import world
from usct_mpi.solvers.balancing import balanced_weight

SCAN = uncalibrated(ball_scan(ring(11, 0.04), noise=0.01))
VIEW = FieldOfView(SCAN, 0.02)
REGION = VIEW.region(VIEW.grid(1e-3, margin=1), 5e-3)
LAYOUT = Layout(REGION.grid.shape, world(), channels=2)


@pytest.fixture(autouse=True)
def exact_solves(monkeypatch):
    monkeypatch.setattr(full, "_TOLERANCES", (1e-6, 1e-6))
    monkeypatch.setattr(shots, "_ADJOINT_TOLERANCE", 1e-6)
    monkeypatch.setattr(distorted, "_GREEN_TOLERANCE", 1e-6)


def read_recording(scan, width):
    recordings, frequency = Recordings(scan, width, world()), scan.frequencies[0]
    return recordings.read(frequency, recordings.transmitters(frequency))


def wave_model(kind, spare=1e9):
    own = kind(read_recording(SCAN, VIEW.width), REGION, spare, world())
    return full.FullModel(
        [own], own.recording.wavenumber, Domain(REGION.grid, REGION.mask, 0.09, 2.5e-3), LAYOUT
    )


def unknown(seed):
    return 0.05 * np.random.default_rng(seed).random((2, *REGION.grid.shape)) * REGION.mask


@pytest.mark.parametrize("kind", [shots.Shots, distorted.DistortedShots])
def test_the_gradient_leaves_a_second_order_remainder(kind):
    waves, x, direction = wave_model(kind), unknown(0), unknown(1)
    point = waves.linearise(x)
    slope, steps = np.vdot(point.gradient(), direction), 0.05 / 2 ** np.arange(3)
    remainders = [abs(waves.linearise(x + t * direction).cost - point.cost - t * slope) for t in steps]
    np.testing.assert_allclose(-np.diff(np.log2(remainders)), 2, atol=0.1)


def test_the_least_memory_gives_the_same_gradient():
    ample, least = (wave_model(shots.Shots, spare).linearise(unknown(0)).gradient() for spare in (1e9, 0))
    np.testing.assert_allclose(least, ample, atol=1e-5 * abs(ample).max())


def test_the_curvature_is_symmetric_and_is_the_hessian_where_the_data_fit():
    waves, x, a, b = wave_model(distorted.DistortedShots), unknown(0), unknown(1), unknown(2) - unknown(3)
    waves.linearise(x)
    waves.shots[0].recording.data[:] = waves.shots[0].predicted * complex_noise((11, 1))
    ahead, behind = (waves.linearise(x + t * a).gradient() for t in (0.01, -0.01))
    point = waves.linearise(x)
    point.gradient()
    product = point.curvature(a)
    assert np.vdot(product, b) == pytest.approx(np.vdot(point.curvature(b), a), rel=1e-3)
    assert np.linalg.norm((ahead - behind) / 0.02 - product) < 0.01 * np.linalg.norm(product)


def test_near_neighbours_and_deaf_receivers_are_left_out():
    elements = ring(64, 0.04)
    scan = uncalibrated(ball_scan(elements, elements))
    scan.fields[..., 20] *= 1e-3
    used = read_recording(scan, 0.02).data != 0
    assert np.flatnonzero(~used[0]).tolist() == [*range(8), 20, *range(57, 64)]


def test_a_directional_source_is_calibrated_by_its_axis():
    scan = ball_scan(ring(8, 0.4), ring(120, 0.4))
    ideal = read_recording(scan, 0.02)
    off_axis = np.arccos(np.clip(-scan.transmitters @ scan.receivers.T / 0.16, -1, 1)) / 2
    direct = scan.incident_fields * np.exp(-(4 + 3j) * off_axis**2)
    horn = replace(scan, fields=scan.fields - scan.incident_fields + direct, incident_fields=direct)
    error = read_recording(horn, 0.02).data - ideal.data
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(ideal.data - ideal.water)


def test_the_region_holds_a_faint_object_beside_a_strong_one_and_ignores_ripple():
    view = FieldOfView(Scan(ring(64, 0.1), ring(64, 0.1), water_speed=WATER), None)
    whole = view.region(view.grid(1e-3, margin=1), 4e-3)
    x, y = whole.grid.mesh()
    change = 0.05 * (np.hypot(x - 0.03, y) < 0.01) - 0.004 * (np.hypot(x + 0.02, y - 0.04) < 0.01)
    change += 0.002 * np.random.default_rng(0).normal(size=change.shape)
    region = around_object(whole, whole, change, 4e-3)
    assert region.size < whole.size / 6
    np.testing.assert_allclose(
        [axis[[0, -1]] for axis in region.grid.axes], [[-0.038, 0.05], [-0.02, 0.058]], atol=4e-3
    )


def test_stages_climb_in_safe_hops_to_the_highest_frequency():
    plan = plan_bands([1e3 * n for n in range(1000, 190, -50)], 256, Settings(method="dbim"), marched=False)
    assert [stage.frequencies[-1] for stage in plan] == [200e3, 250e3, 350e3, 500e3, 700e3, 1000e3]
    assert [stage.iterations for stage in plan] == [6, 3, 3, 3, 3, 6]


def test_balancing_converges_to_the_balance():
    # For ½(x − 1)² + λ|x| the minimum is at x = 1 − λ.
    def terms(weight):
        return 0.5 * weight**2 + 0.01, 1 - weight

    weight = 1e-5
    for _ in range(20):
        weight = balanced_weight(weight, *terms(weight), 0.51, 1.2)
    fit, penalty = terms(weight)
    assert fit + weight * penalty == pytest.approx(1.2 * fit)
