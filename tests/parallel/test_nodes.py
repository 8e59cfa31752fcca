"""Whole jobs on ranks that pretend to lie on several nodes, so that sums and models cross between them."""

import sys

import numpy as np
import pytest
from lumps import scan_of_lumps
from support import PRETEND_NODES, run
from wave_scans import ball_scan

from usct_mpi import read_image, reconstruct, write_scan
from usct_mpi.core.arrays import multi_row


def solid_fields():
    elements = multi_row(20, 0.03, 3, 0.008)
    return ball_scan(elements[::7], elements, frequencies=(150e3,))


@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (lambda: scan_of_lumps(3, 24), {"spacing": 0.005}),
        (solid_fields, {"wave_model": "march", "extent": 0.024}),
    ],
    ids=["rays", "waves"],
)
def test_a_volume_from_three_nodes_is_that_of_one_rank(tmp_path, make, settings):
    write_scan(tmp_path / "scan.h5", scan := make())
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
    code = PRETEND_NODES.format(nodes=(0, 1, 1, 2)) + "from usct_mpi.cli.main import main\nmain()"
    job = "reconstruct", "scan.h5", "-o", "image.h5", "--iterations=3", *flags
    assert "through one" not in run(sys.executable, "-c", code, *job, ranks=4, cwd=tmp_path).stdout
    alone = reconstruct(scan, iterations=3, **settings).sound_speed
    assert np.ptp(alone) > 20
    np.testing.assert_allclose(read_image(tmp_path / "image.h5").sound_speed, alone, atol=0.05, rtol=0)
