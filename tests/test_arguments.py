"""The public functions name an argument of the wrong kind, and take units as the commands do."""

import numpy as np
import pytest

import usct_mpi
from usct_mpi import Dictionary, Image, InputError, Scan
from usct_mpi.core.arrays import ring

RING = ring(8, 0.05)
SCAN, IMAGE = Scan(RING, RING), Image(np.full((2, 2), 1500), [0, 0.01], [0, 0.01])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: usct_mpi.simulate("image.h5"), "read a file with read_image"),
        (lambda: usct_mpi.simulate(IMAGE, elements=16.5), "elements is 16.5; give a whole number"),
        (lambda: usct_mpi.simulate(IMAGE, array="helmet"), "use one of ring"),
        (lambda: usct_mpi.simulate(IMAGE, noise=[1, 2]), "noise: .* is no time"),
        (lambda: usct_mpi.simulate(IMAGE, frequency=[3e5, -1]), "above zero"),
        (lambda: usct_mpi.simulate(IMAGE, geometry="scan.h5"), "geometry must be"),
        (lambda: usct_mpi.simulate(IMAGE, geometry=RING, radius=0.1), "sets the whole array"),
        (lambda: usct_mpi.simulate(IMAGE, comm="world"), "comm must be"),
        (lambda: usct_mpi.phantom(4), "ndim is 4"),
        (lambda: usct_mpi.phantom(spacing=0.5), "add a unit"),
        (lambda: usct_mpi.phantom(seed="a"), "seed is 'a'"),
        (lambda: usct_mpi.pick("scan.h5"), "read a file with read_scan"),
        (lambda: usct_mpi.pick(SCAN, water=IMAGE), "water must be of type Scan, not Image"),
        (lambda: usct_mpi.pick(SCAN), "holds no traces"),
        (lambda: usct_mpi.travel_times(SCAN, IMAGE), "image must be of type Image, not Scan"),
        (lambda: usct_mpi.write_scan(SCAN, "scan.h5"), "name of a file"),
        (lambda: usct_mpi.write_image("image.h5", SCAN), "image must be of type Image"),
        (lambda: usct_mpi.read_scan(3), "name of a file"),
        (lambda: usct_mpi.read_image(None), "name of a file"),
        (lambda: usct_mpi.read_dictionary(IMAGE), "name of a file"),
        (lambda: Scan(RING, RING, water_speed="warm"), "water_speed must be a number"),
        (lambda: Image(IMAGE.sound_speed, "x", "y"), "x must be a list"),
        (
            lambda: Image(IMAGE.sound_speed, IMAGE.x, IMAGE.y, water_speed=None),
            "water_speed must be a number",
        ),
        (lambda: Dictionary(np.ones((1, 2, 2)), None), "spacing must be a number"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_simulate_takes_units_and_positions():
    in_units = usct_mpi.simulate(IMAGE, geometry=RING, noise="30ns", spacing="2mm")
    in_si = usct_mpi.simulate(IMAGE, geometry=SCAN, noise=30e-9, spacing=2e-3)
    np.testing.assert_allclose(in_units.travel_times, in_si.travel_times, rtol=1e-12)
    assert in_units.travel_times[0, 4] == pytest.approx(0.1 / 1500, abs=150e-9)


def test_a_number_may_come_in_an_array_as_it_does_from_a_mat_file():
    speed = np.array([[1490.0]])
    assert Image(IMAGE.sound_speed, IMAGE.x, IMAGE.y, water_speed=speed).water_speed == 1490
    assert Scan(RING, RING, water_speed=speed).water_speed == 1490
