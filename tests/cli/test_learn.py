from dataclasses import replace

import numpy as np
import pytest
from matplotlib.image import imread, imsave
from support import refusal, usct

from usct_mpi import write_image
from usct_mpi.io.dictionary_file import read_dictionary
from usct_mpi.io.export import export_image
from usct_mpi.simulation.phantom import breast

SMALL = ["--atoms", 5, "--size", 6, "--spacing", "2mm", "--iterations", 20, "--tiles", 3]
LEARN = ["learn", "volume.nii.gz", "plane.h5", "picture.png", *SMALL]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learn")
    plane = breast(2, 1e-3, seed=1)
    write_image(folder / "plane.h5", plane)
    write_image(folder / "water.h5", replace(plane, sound_speed=np.full_like(plane.sound_speed, 1500)))
    export_image(folder / "volume.nii.gz", breast(3, 4e-3, seed=2, diameter=0.05))
    imsave(folder / "picture.png", breast(2, 2e-3, seed=3).sound_speed, cmap="gray")
    usct(*LEARN, "-o", "atoms.h5", cwd=folder)
    return folder


def test_four_ranks_learn_the_atoms_that_one_does(folder):
    usct(*LEARN, "-o", "shared.h5", cwd=folder, ranks=4)
    alone, together = (read_dictionary(folder / name) for name in ("atoms.h5", "shared.h5"))
    assert alone.record["energy"] < 0.5
    np.testing.assert_allclose(together.atoms, alone.atoms, atol=1e-4)


def test_show_and_info_know_dictionaries(folder):
    assert "5 atoms of 6×6 at 2 mm" in usct("info", folder / "atoms.h5").stdout
    usct("show", folder / "atoms.h5")
    assert imread(folder / "atoms.png")[..., :3].std() > 0.05


@pytest.mark.parametrize(
    ("arguments", "ranks", "message"),
    [
        ("plane.h5 absent.png", 2, "absent.png: no such file"),
        ("plane.h5 water.h5", 0, "water.h5: is uniform"),
        ("plane.h5 --spacing 1", 0, "narrower than an atom"),
        ("plane.h5 --weight 1e6", 0, "unused"),
        ("plane.h5 --tiles 1000000000", 0, "memory"),
    ],
)
def test_bad_training_is_refused(folder, arguments, ranks, message):
    assert message in refusal("learn", *SMALL, *arguments.split(), "-o", "no.h5", cwd=folder, ranks=ranks)
    assert not (folder / "no.h5").exists()
