"""An image depends on the object, and not on where the array stands or on how its elements are numbered."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from bath import WATER, ball_times, ring
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.transform import Rotation
from synthetic_traces import Scanner, circle

from usct_mpi import Image, Scan, pick, reconstruct, simulate
from usct_mpi.core.arrays import multi_row
from usct_mpi.core.scan import is_reciprocal, measurements


def seeded(examples):
    """The same examples on every run. A failure is not shrunk, since each example is a reconstruction."""
    return settings(
        max_examples=examples,
        derandomize=True,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=[HealthCheck.too_slow],
    )


@dataclass(frozen=True)
class Change:
    """A mirror in x, a turn about z in degrees, a shift in m, and the seed of any new numbering."""

    mirrored: bool
    turn: float
    shift: tuple[float, float, float]
    numbering: int | None

    def of_points(self, points):
        ndim = points.shape[1]
        turning = Rotation.from_euler("z", self.turn, degrees=True).as_matrix()[:ndim, :ndim]
        return (points * [-1 if self.mirrored else 1, 1, 1][:ndim]) @ turning.T + self.shift[:ndim]

    def orders(self, scan):
        order = np.arange if self.numbering is None else np.random.default_rng(self.numbering).permutation
        sending, listening = (order(len(side)) for side in (scan.transmitters, scan.receivers))
        return sending, sending if is_reciprocal(scan) else listening

    def of_scan(self, scan):
        sending, listening = self.orders(scan)
        tables = {
            name: values[:, sending][:, :, listening] if name == "fields" else values[sending][:, listening]
            for name, values in measurements(scan).items()
        }
        transmitters, receivers = self.of_points(scan.transmitters), self.of_points(scan.receivers)
        return replace(scan, transmitters=transmitters[sending], receivers=receivers[listening], **tables)


CHANGES = st.builds(
    Change, st.booleans(), st.integers(10, 359), st.tuples(*[st.floats(-0.5, 0.5)] * 3), st.integers(0, 1000)
)
# A turn puts the nodes of these coarse grids elsewhere in the object, which changes an image by less than
# this share of its contrast. The worst of 23 angles gives 0.084, for the open ring.
NEW_GRID = 0.1


def times_through_two_balls(transmitters, receivers):
    times = ball_times(transmitters, receivers, 0.025, 1530, 0.006)
    times += ball_times(transmitters, receivers, 0.012, 1460, -0.012) - ball_times(transmitters, receivers, 0)
    noise = np.random.default_rng(0).normal(0, 1e-8, times.shape)
    return Scan(transmitters, receivers, np.where(times > 0, times + noise, np.nan))


def fields_through_a_lump():
    axis = np.linspace(-0.02, 0.02, 21)
    lump = np.exp(-(((axis - 0.004) / 0.009) ** 2) - ((axis[:, None] + 0.003) / 0.006) ** 2)
    image = Image(WATER + 40 * lump, axis, axis, water_speed=WATER)
    return simulate(image, elements=16, radius=0.03, frequency=1.2e5, times=False)


SCANS = {
    "ring": lambda: times_through_two_balls(ring(24, 0.06), ring(24, 0.06)),
    "open ring": lambda: times_through_two_balls(ring(16, 0.06)[:12], ring(40, 0.065, 0.3)[:32]),
    "rows": lambda: times_through_two_balls(*[multi_row(12, 0.05, 3, 0.02)] * 2),
    "fields": fields_through_a_lump,
}


@cache
def reference(name, is_fixed):
    """The scan, its image, and the settings that made it.

    The automatic weight falls in steps, and a new grid can tip the choice of the last one. That changes these
    small images by up to a fifth of their contrast, so for turns the weight and the iterations are fixed.
    """
    scan = SCANS[name]()
    fixed = {"weight": reference(name, False)[1].history["weight"][-1], "iterations": 6} if is_fixed else {}
    return scan, reconstruct(scan, **fixed), fixed


def sampled(image, points):
    return RegularGridInterpolator(image.axes, image.sound_speed.T)(points)


def difference(name, change):
    """Between the two images near the object, as a share of the object's own contrast."""
    scan, image, fixed = reference(name, bool(change.turn))
    changed = reconstruct(change.of_scan(scan), **fixed)
    assert changed.water_speed == pytest.approx(image.water_speed, abs=0.01)
    points = np.random.default_rng(0).uniform(-0.018, 0.018, (500, scan.ndim))
    before, after = sampled(image, points), sampled(changed, change.of_points(points))
    return np.linalg.norm(after - before) / np.linalg.norm(before - WATER)


@pytest.mark.parametrize("name", SCANS)
@seeded(1)
@given(st.tuples(*[st.floats(0.013, 0.5)] * 3))
def test_an_image_moves_with_its_array(name, shift):
    assert difference(name, Change(False, 0, shift, None)) < 0.005


@pytest.mark.parametrize("name", SCANS)
@seeded(3)
@given(CHANGES)
def test_an_image_follows_an_array_that_is_also_turned_mirrored_and_renumbered(name, change):
    assert difference(name, change) < NEW_GRID


@seeded(3)
@given(st.tuples(*[st.integers(-80, 80)] * 2), CHANGES)
def test_a_ring_may_lie_in_any_plane(tilts, change):
    scan, image, fixed = reference("ring", True)

    def in_space(points):
        level = np.c_[points, np.zeros(len(points))]
        return change.of_points(Rotation.from_euler("xy", tilts, degrees=True).apply(level))

    tilted = reconstruct(
        Scan(in_space(scan.transmitters), in_space(scan.receivers), scan.travel_times), **fixed
    )
    points = np.random.default_rng(0).uniform(-0.018, 0.018, (500, 2))
    plane = tilted.record["plane"]
    after = sampled(tilted, (in_space(points) - plane["origin"]) @ np.transpose(plane["axes"]))
    before = sampled(image, points)
    assert np.linalg.norm(after - before) < NEW_GRID * np.linalg.norm(before - WATER)


@cache
def picked_traces(with_water):
    scanner = Scanner(circle(32), frequency=5e5, rate=2.5e6, noise=0.003, width=2e-3)
    scanner.gains[1][9] = 0
    scan, water = scanner.scan(1440), scanner.scan() if with_water else None
    return scan, water, pick(scan, water, fields=False)


@pytest.mark.parametrize("with_water", [True, False])
@seeded(3)
@given(CHANGES)
def test_picks_follow_the_array_too(with_water, change):
    scan, water, before = picked_traces(with_water)
    after = pick(change.of_scan(scan), water and change.of_scan(water), fields=False)
    assert after.water_speed == pytest.approx(before.water_speed, abs=0.1)
    np.testing.assert_allclose(after.travel_times, change.of_scan(before).travel_times, atol=4e-8)
    assert change.orders(scan)[1][after.record["calibration"]["dead_receivers"]] == [9]
