import numpy as np
import pytest
from series import ball_image, scattered_by_ball
from support import refusal, usct

import usct_mpi
from usct_mpi import InputError, Scan
from usct_mpi.core.arrays import bowl, ring
from usct_mpi.core.elements import point_field
from usct_mpi.core.scan import distances

CENTRE = 300e3
RING = Scan(ring(3, 0.03) + 0.002, ring(17, 0.04))
BOWL = Scan(np.array([[-0.012, 0.003, 0.009]]), bowl(13, 0.016))
DISC = ball_image(np.array([0.004, -0.003]), 0.01, 40, sound_speed=1560)


def simulated(image, geometry=RING, **options):
    return usct_mpi.simulate(image, geometry=geometry, traces=True, **{"frequency": CENTRE} | options)


def field(scan, frequency):
    return scan.traces @ np.exp(2j * np.pi * frequency * np.arange(scan.traces.shape[-1]) / scan.sample_rate)


def difference(traces, reference):
    return np.linalg.norm(traces - reference) / np.linalg.norm(reference)


@pytest.mark.parametrize(
    ("geometry", "radius", "inside", "frequencies"),
    [
        (RING, 0.01, {"sound_speed": 1560}, [200e3, CENTRE, 400e3]),
        (RING, 0.01, {"sound_speed": 1450, "attenuation": 4.0, "density": 1060}, [CENTRE]),
        (BOWL, 0.007, {"sound_speed": 1650}, [200e3, CENTRE]),
    ],
    ids=["cylinder", "dense and absorbing", "sphere"],
)
def test_traces_match_the_bessel_series(geometry, radius, inside, frequencies):
    centre = np.array([0.004, -0.003, 0.001])[: geometry.ndim]
    image = ball_image(centre, radius, 200 if geometry.ndim == 2 else 50, **inside)
    scan, water = simulated(image, geometry), simulated(image, geometry, water=True)
    elements = geometry.transmitters, geometry.receivers
    for frequency in frequencies:
        k0 = 2 * np.pi * frequency / 1500
        loss = inside.get("attenuation", 0) * 100 * frequency / 1e6 / 8.686
        k1, density = k0 * 1500 / inside["sound_speed"] + 1j * loss, inside.get("density", 1000) / 1000
        scattered = (field(scan, frequency) / field(water, frequency) - 1) * point_field(
            geometry.ndim, k0, distances(*elements)
        )
        error = difference(scattered, scattered_by_ball(*elements, centre, radius, k0, k1, density))
        print(f"error {error:.2%} at {frequency:g} Hz")
        assert error < 0.03


@pytest.mark.parametrize("tall", [False, True], ids=["wide", "tall"])
def test_faces_in_the_solver_give_the_closed_form_of_the_water_shot(tall):
    nearly_water = ball_image(np.zeros(2 + tall), 0.004, 8, sound_speed=1500.01)
    options = {"element_size": "4mm,0", "geometry": RING}
    if tall:
        geometry = Scan(ring(3, 0.02)[:1], ring(8, 0.02)[2:7], slice_z=[0.001])
        options = {"element_size": "0,12mm", "elevation_focus": "20mm", "geometry": geometry}
    solved, exact = (simulated(nearly_water, water=water, **options).traces for water in (False, True))
    points = simulated(nearly_water, options["geometry"], water=True).traces
    far = distances(options["geometry"].transmitters, options["geometry"].receivers) > 0.025
    error = difference(solved.reshape(exact.shape)[far], exact[far])
    print(f"error {error:.2%}")
    assert error < 0.02 < 0.1 < difference(points[far], exact[far])


def test_noise_and_spread_have_their_stated_sizes():
    clean, noisy, uneven = (
        simulated(DISC, None, elements=64, radius="40mm", water=True, **flaw).traces
        for flaw in ({}, {"trace_noise": "2%"}, {"element_spread": "10%"})
    )
    assert np.abs(clean[0, 32]).max() == pytest.approx(1, 1e-3)
    assert np.std(noisy - clean) == pytest.approx(0.02, 0.01)
    gains = np.linalg.norm(uneven[0, 1:], axis=1) / np.linalg.norm(clean[0, 1:], axis=1)
    assert np.std(np.log(gains)) == pytest.approx(0.1, 0.25)


def test_a_stack_on_two_ranks_is_that_of_one_and_each_slice_sees_its_own_plane(tmp_path):
    ball = ball_image(np.array([0.002, -0.001, 0.003]), 0.008, 16, sound_speed=1560)
    usct_mpi.write_image(tmp_path / "ball.h5", ball)
    options = {"elements": 5, "radius": "20mm", "slices": 3, "frequency": "300kHz", "trace_noise": "0.1%"}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    usct(
        "simulate",
        "ball.h5",
        "--traces",
        *flags,
        "-o",
        "scan.h5",
        "--water",
        "water.h5",
        ranks=2,
        cwd=tmp_path,
    )
    scan, water = (usct_mpi.read_scan(tmp_path / name) for name in ("scan.h5", "water.h5"))
    np.testing.assert_array_equal(scan.traces, usct_mpi.simulate(ball, traces=True, **options).traces)
    assert water.slice_z is None
    low, middle, high = (difference(traces, water.traces) for traces in scan.traces)
    assert middle > 1.5 * max(low, high)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "20ns"}, "give trace_noise instead"),
        ({"frequency": [2e5, 3e5]}, "one frequency"),
        ({"bandwidth": 75}, "share of the centre frequency"),
        ({"trace_noise": 3}, "share under 1"),
        ({"frequency": "300MHz"}, "lower frequency|lower the frequency"),
        ({"spacing": "3mm"}, "too coarse"),
        ({"element_size": "1mm,10mm"}, "give a 3D image"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        simulated(DISC, **options)


def test_a_water_shot_needs_traces(tmp_path):
    usct_mpi.write_image(tmp_path / "disc.h5", DISC)
    assert "add --traces" in refusal("simulate", "disc.h5", "-o", "a.h5", "--water", "b.h5", cwd=tmp_path)
