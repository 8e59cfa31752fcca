import sys

import pytest

from usct_mpi import InputError
from usct_mpi.run.prior_file import load_prior


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(source):
        (tmp_path / "mine.py").write_text(source)
        return load_prior(tmp_path / "mine.py")

    return run


def test_it_can_import_the_modules_beside_it(load, tmp_path):
    (tmp_path / "my_network.py").write_text("def denoise(speed): return speed + 1")
    assert load("import my_network, usct_mpi\nprior = usct_mpi.Denoiser(my_network.denoise)").function(1) == 2


@pytest.mark.parametrize("line", ["def (", "numpy.load('absent.npy')"])
def test_a_fault_names_the_users_line_and_not_a_librarys(load, line):
    with pytest.raises(InputError, match=r"mine\.py, line 2\)$"):
        load(f"import numpy\n{line}")
