"""The wave methods on other people's data. With `pytest -s` each test prints its figures."""

import numpy as np
import pytest
from fresnel import permittivity, read_fresnel
from ring_fd import write_answers
from support import outside_data, usct

from usct_mpi import read_image, reconstruct
from usct_mpi.core.metrics import compare

# Centre and radius. Means are taken over the inner two thirds of a radius.
PLASTIC = {"dielTM_dec8f.txt": ((0.001, 0.026), 0.015), "FoamDielExtTM.exp": ((-0.055, 0), 0.0155)}


@pytest.mark.parametrize("name", PLASTIC)
@pytest.mark.parametrize("method", ["csi", "dbim"])
def test_measured_fresnel_targets(method, name):
    image = reconstruct(read_fresnel(outside_data(f"fresnel/{name}")), method=method, extent=0.16)
    centre, radius = PLASTIC[name]
    plastic, air = permittivity(image, centre, 2 / 3 * radius), permittivity(image, (0.055, -0.055), 0.02)
    print(f"\n{name}, {method}: plastic {plastic:.2f}")
    assert plastic == pytest.approx(3, abs=0.45)
    assert air == pytest.approx(1, abs=0.05)
    rows, columns = np.nonzero((image.water_speed / image.sound_speed) ** 2 > 2.2)
    assert (image.x[columns].mean(), image.y[rows].mean()) == pytest.approx(centre, abs=0.003)
    if name.startswith("Foam"):
        foam = permittivity(image, (0, 0), 2 / 3 * 0.04)
        print(f"foam {foam:.2f}")
        assert foam == pytest.approx(1.45, abs=0.15)


def test_finite_difference_ring_with_default_settings(tmp_path):
    path = outside_data("ring-fd/RecordedData.mat")
    write_answers(path, tmp_path)
    usct("import", path, "--positions", "positions.npy", "-o", "scan.h5", cwd=tmp_path)
    usct("reconstruct", "scan.h5", "-o", "image.h5", ranks=2, cwd=tmp_path)
    image = read_image(tmp_path / "image.h5")
    error = compare(image, read_image(tmp_path / "truth.h5"), radius=0.07).rmse
    print(f"\nring-fd: {error:.2f} m/s, {image.record['peak_memory'] / 1e6:.0f} MB a rank")
    assert error < 2.6
    assert image.record["peak_memory"] < 2e9
