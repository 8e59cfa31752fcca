import numpy as np
import pytest
from series import ball_image, scattered_by_ball

from usct_mpi import InputError, Scan
from usct_mpi.core.arrays import bowl, ring
from usct_mpi.kernels.waves import scattering
from usct_mpi.simulation.fields import incident_fields, simulate_fields

FREQUENCY = 300e3
K0 = 2 * np.pi * FREQUENCY / 1500
RING = Scan(ring(9, 0.05) + 0.002, ring(31, 0.06))
BOWL = Scan(bowl(5, 0.03), -bowl(23, 0.04)[:, ::-1])


def series_error(scan, centre, radius, speed, attenuation=0.0, density=1000.0, beam="point", spacing=None):
    """The error of the scattered field, relative to that field."""
    cells = 300 if scan.ndim == 2 else 80
    image = ball_image(centre, radius, cells, sound_speed=speed, attenuation=attenuation, density=density)
    total = simulate_fields(image, scan, [FREQUENCY], beam=beam, spacing=spacing)
    scattered = (total - incident_fields(scan, [FREQUENCY], 1500, beam=beam))[0]
    k1 = 2 * np.pi * FREQUENCY / speed + 1j * attenuation * 100 * FREQUENCY / 1e6 / 8.686
    exact = scattered_by_ball(scan.transmitters, scan.receivers, centre, radius, K0, k1, density / 1000, beam)
    error = np.linalg.norm(scattered - exact) / np.linalg.norm(exact)
    print(f"error {error:.2%}")
    return error


@pytest.mark.parametrize(
    "case",
    [
        {"radius": 0.03, "speed": 1560},
        {"radius": 0.02, "speed": 1440, "attenuation": 5.0},
        {"radius": 0.003, "speed": 900},
        {"radius": 0.01, "speed": 1575, "beam": "bessel"},
        {"radius": 0.01, "speed": 1560, "density": 1060, "spacing": 0.2e-3},
    ],
    ids=["fast", "absorbing", "high contrast", "Bessel beam", "dense"],
)
def test_cylinder_matches_its_series(case):
    assert series_error(RING, np.array([0.007, -0.004]), **case) < 0.01


@pytest.mark.parametrize("beam", ["point", "bessel"])
def test_sphere_matches_its_series(beam):
    assert series_error(BOWL, np.array([0.003, -0.002, 0.001]), 0.008, 1580, 3.0, beam=beam) < 0.01


@pytest.mark.parametrize(("scan", "radius"), [(RING, 0.02), (BOWL, 0.008)], ids=["cylinder", "sphere"])
def test_marches_match_the_series_at_the_pairs_that_they_serve(scan, radius):
    centre, k1 = np.array([0.003, -0.002, 0.001])[: scan.ndim], K0 * 1500 / 1550
    image = ball_image(centre, radius, 60, sound_speed=1550)
    marched = (
        simulate_fields(image, scan, [FREQUENCY], marched=True) - incident_fields(scan, [FREQUENCY], 1500)
    )[0]
    exact = scattered_by_ball(scan.transmitters, scan.receivers, centre, radius, K0, k1)
    inward, outward = centre - scan.transmitters, scan.receivers - centre
    cosine = inward @ outward.T / np.outer(*(np.linalg.norm(each, axis=1) for each in (inward, outward)))
    near, error = cosine > 0.5, abs(marched - exact)
    forward, worst = (
        np.linalg.norm(error[near]) / np.linalg.norm(exact[near]),
        np.nanmax(error) / abs(exact).max(),
    )
    print(f"error {forward:.2%} within 60°, and at any pair at most {worst:.1%} of the strongest")
    assert forward < 0.03
    assert worst < 0.08
    assert np.isfinite(marched[cosine > -0.2]).all()


def test_error_falls_at_second_order_or_faster_for_a_sharp_edge():
    coarse, fine = (series_error(RING, np.zeros(2), 0.006, 1300, spacing=step) for step in (1.6e-3, 0.8e-3))
    assert fine < coarse / 3.5


def test_receivers_inside_the_object_and_on_a_node_agree_with_a_finer_grid():
    image = ball_image(np.zeros(2), 0.008, 200, sound_speed=1580)
    # A line of close receivers passes over nodes and between them.
    scan = Scan(ring(2, 0.03), np.column_stack([np.linspace(-1e-3, 1e-3, 81), np.zeros(81)]))
    coarse, fine = (simulate_fields(image, scan, FREQUENCY, spacing=step) for step in (0.5e-3, 0.2e-3))
    assert np.abs(coarse / fine - 1).max() < 0.01


def test_water_scatters_nothing_and_a_source_has_no_field_at_its_own_place():
    scan = Scan(ring(4, 0.05), ring(4, 0.05))
    fields = simulate_fields(ball_image(np.zeros(2), 0.01, 8, sound_speed=1500), scan, [FREQUENCY])
    np.testing.assert_array_equal(fields, incident_fields(scan, [FREQUENCY], 1500))
    np.testing.assert_array_equal(np.isnan(fields[0]), np.eye(4, dtype=bool))


def test_a_coarse_grid_is_refused():
    with pytest.raises(InputError, match="too coarse for the wavelength"):
        series_error(RING, np.zeros(2), 0.01, 1560, spacing=3e-3)


def test_a_solve_that_does_not_converge_is_named(monkeypatch):
    monkeypatch.setattr(scattering, "MAX_ITERATIONS", 2)
    with pytest.raises(InputError, match="did not converge"):
        series_error(RING, np.zeros(2), 0.01, 1300)
