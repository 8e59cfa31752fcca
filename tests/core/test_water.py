import numpy as np
import pytest
from bath import WATER, ball_times, ring

from usct_mpi.core.errors import InputError
from usct_mpi.core.scan import distances
from usct_mpi.core.water import estimate_system_delay, water_speed_at, water_speed_from_times


@pytest.mark.parametrize(("celsius", "speed"), [(0, 1402.39), (20, 1482.35), (37, 1523.62), (74, 1555.15)])
def test_speed_agrees_with_del_grosso_and_maders_measurements(celsius, speed):
    assert water_speed_at(celsius) == pytest.approx(speed, abs=0.06)


@pytest.mark.parametrize("celsius", [293.15, -5, np.nan])
def test_a_temperature_outside_the_formula_is_refused(celsius):
    with pytest.raises(InputError, match="°C"):
        water_speed_at(celsius)


def spoiled(times):
    random = np.random.default_rng(1)
    times = times + random.normal(0, 3e-8, times.shape)
    fate = random.random(times.shape)
    times[fate < 0.1] += random.uniform(0.3e-6, 5e-6, times.shape)[fate < 0.1]
    for start, mark in ((0.1, np.nan), (0.2, 0), (0.3, -1), (0.4, np.inf)):
        times[(start < fate) & (fate < start + 0.05)] = mark
    return times


def line(y):
    return np.column_stack([np.linspace(-0.1, 0.1, 96), np.full(96, y)])


ROWS = np.vstack([np.column_stack([ring(48), np.full(48, z)]) for z in (-0.02, 0, 0.03)])
LAYOUTS = {
    "ring": (ring(128), ring(128), 0.04),
    "ring that the object nearly fills": (ring(128), ring(128), 0.085),
    "separate receivers": (ring(16, 0.13), ring(200, turn=0.3), 0.06),
    "rows": (ROWS, ROWS, 0.06),
    "open ring": (ring(128)[:90], ring(128)[:90], 0.05),
    "facing lines": (line(-0.2), line(0.2), 0.035),
}


@pytest.mark.parametrize("speed", [1450, 1530])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_water_is_found_beside_an_object_among_bad_picks(layout, speed):
    transmitters, receivers, radius = LAYOUTS[layout]
    times = spoiled(ball_times(transmitters, receivers, radius, speed))
    assert water_speed_from_times(transmitters, receivers, times) == pytest.approx(WATER, abs=0.3)


def fan(count, reach):
    """A ring whose transmitters are heard only within `reach` elements of the opposite one."""
    steps = np.subtract.outer(np.arange(count), np.arange(count)) % count
    return ring(count), ring(count), np.abs(steps - count // 2) <= reach


def opposed_probes(width, heard, views=12):
    """Two rows of elements that face each other and rotate; `heard` marks the pairs of one view."""
    turns = np.exp(1j * np.pi * np.arange(views) / views)[:, None]
    rows = ((np.linspace(-width, width, len(heard)) / 2 + side) * turns for side in (-0.09j, 0.09j))
    return *(np.c_[row.real.ravel(), row.imag.ravel()] for row in rows), np.kron(np.eye(views), heard) > 0


FANS = {
    "a third of a ring": fan(64, 11),
    "opposed probes": opposed_probes(0.12, np.ones((16, 16))),
    "parallel beams": opposed_probes(0.12, np.eye(32)),
}


@pytest.mark.parametrize("speed", [1450, 1500, 1550])
@pytest.mark.parametrize("centre", [0.0, 0.008])
@pytest.mark.parametrize("layout", FANS)
def test_a_fan_gives_the_speed_beside_a_small_object_and_asks_for_it_with_a_large_one(layout, centre, speed):
    transmitters, receivers, heard = FANS[layout]
    noise = np.where(heard, np.random.default_rng(0).normal(0, 1e-8, heard.shape), np.nan)
    small, large = (ball_times(transmitters, receivers, size, speed, centre) + noise for size in (0.03, 0.08))
    assert water_speed_from_times(transmitters, receivers, small) == pytest.approx(WATER, abs=0.2)
    with pytest.raises(InputError, match="--water-speed"):
        water_speed_from_times(transmitters, receivers, large)


def test_a_narrow_fan_inside_a_faint_object_does_not_pass_for_water():
    transmitters, receivers, heard = fan(128, 8)
    times = np.where(heard, spoiled(ball_times(transmitters, receivers, 0.09, WATER + 6)), np.nan)
    with pytest.raises(InputError, match="--water-speed"):
        water_speed_from_times(transmitters, receivers, times)


def test_a_speed_that_water_cannot_have_is_refused_and_an_unusual_one_gets_a_warning(caplog):
    times = ball_times(ring(32), ring(32))
    with pytest.raises(InputError, match="1788 m/s, but water has"):
        water_speed_from_times(ring(32), ring(32), times / 1.2)
    assert water_speed_from_times(ring(32), ring(32), times / 1.08) == pytest.approx(1.08 * WATER)
    assert "unless the bath is a mixture" in caplog.text


def test_one_exact_pair_is_enough_and_none_is_refused():
    ends = np.zeros((1, 2)), np.array([[0.149, 0], [0, 0.1]])
    assert water_speed_from_times(*ends, np.array([[1e-4, np.nan]])) == pytest.approx(1490)
    with pytest.raises(InputError, match="cannot be estimated"):
        water_speed_from_times(*ends, np.array([[-1, np.nan]]))


@pytest.mark.parametrize("delay", [0, 2e-6])
def test_a_system_delay_is_found(delay):
    elements = ring(128)
    times = spoiled(ball_times(elements, elements, 0.07) + delay)
    assert estimate_system_delay(distances(elements, elements), times) == pytest.approx(delay, abs=3e-8)
