import numpy as np
import pytest
from scipy.ndimage import uniform_filter

from usct_mpi.core.metrics import compare
from usct_mpi.simulation.anatomy import TISSUES
from usct_mpi.simulation.phantom import breast


def test_a_coarse_phantom_is_the_cell_average_of_a_fine_one():
    coarse, fine = breast(spacing=1e-3, seed=4).sound_speed, breast(spacing=0.2e-3, seed=4).sound_speed
    averaged = np.std(coarse - uniform_filter(fine, 5)[::5, ::5])
    # What remains is the coarse plane's greater thickness.
    assert averaged < 0.15 * coarse.std()
    assert averaged < 0.5 * np.std(coarse - fine[::5, ::5])


def test_seeds_give_different_breasts():
    scores = compare(breast(spacing=2e-3, seed=1), breast(spacing=2e-3, seed=2))
    assert scores.rmse > 0.7 * scores.water_rmse


@pytest.mark.parametrize("seed", range(4))
def test_every_tissue_is_present_with_its_three_properties(seed):
    maps = np.stack(list(breast(seed=seed).maps.values()), axis=-1)
    for name, tissue in TISSUES.items():
        assert np.isclose(maps, tissue, rtol=2e-3).all(axis=-1).sum() > 5, name


@pytest.mark.parametrize("seed", range(4))
def test_the_breast_hangs_within_its_diameter(seed):
    volume = breast(3, 2e-3, seed, diameter=0.08, water_speed=1490)
    tissue = volume.sound_speed != 1490
    assert volume.z[-1] == pytest.approx(0)
    assert 0.036 < np.hypot(volume.x, volume.y[:, None])[tissue.any(axis=0)].max() <= 0.041
    areas = tissue.sum(axis=(1, 2))
    assert areas[0] == 0 < areas[len(areas) // 2] < areas[-1]


def test_the_2d_phantom_is_a_plane_of_the_3d_one():
    assert compare(breast(2, 3e-3, seed=5), breast(3, 3e-3, seed=5), z=-0.024).rmse < 1e-3
