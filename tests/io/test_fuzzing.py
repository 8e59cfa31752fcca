"""A short run of tests/fuzzing.py, and the damage that a longer one found."""

import sys

import numpy as np
import pytest
from support import ROOT, refusal, run

from usct_mpi import Image, InputError, read_image, write_image
from usct_mpi.io import hdf5, hdf5_trial


def test_every_reader_survives_damaged_files():
    report = run(sys.executable, ROOT / "tests" / "fuzzing.py", 186).stdout
    cases, read, refused, failed = (int(word) for word in report.split() if word.isdigit())
    assert failed == 0
    assert min(read, refused) > cases / 10


@pytest.fixture
def image_file(tmp_path):
    write_image(tmp_path / "image.h5", Image([[1480, 1520]], x=[0, 1e-3], y=[0]))
    return tmp_path / "image.h5"


def test_a_file_on_which_hdf5_would_loop_is_refused(image_file, monkeypatch):
    # The heap of strings begins with a header of 16 bytes. Free space of no size is never passed.
    data = bytearray(image_file.read_bytes())
    start = data.index(b"GCOL") + 16
    data[start : start + 16] = bytes(16)
    image_file.write_bytes(data)
    monkeypatch.setattr(hdf5_trial, "_LOOPING_SECONDS", 0.3)
    with pytest.raises(InputError, match="damaged"):
        read_image(image_file)


def test_a_huge_dataset_in_place_of_a_group_is_refused_unread(image_file):
    with hdf5.h5py.File(image_file, "r+") as file:
        file.create_dataset("stages/rays", (10**13,), np.float32, chunks=True)
    assert "rays must be a group" in refusal("info", image_file)
