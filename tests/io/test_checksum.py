import numpy as np
import pytest

from usct_mpi import InputError
from usct_mpi.io import hdf5
from usct_mpi.io.checksum import check_checksum, write_checksum

CHANGES = {
    "value": lambda file: file["state/x"].__setitem__((1, 2), 7.0),
    "name": lambda file: file.move("state/step", "state/stop"),
    "attribute": lambda file: file["state"].attrs.modify("speed", 1491.0),
    "loss": lambda file: file.pop("word"),
    "huge dataset": lambda file: file.create_dataset("more", (10**13,), "f4", chunks=True),
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_after_writing_is_found(tmp_path, change):
    with hdf5.writing(tmp_path / "f", "checkpoint") as file:
        file.update({"state/x": np.eye(3), "state/step": 2, "state/none": np.empty((0, 2)), "word": "é"})
        file["state"].attrs["speed"] = 1490.0
        write_checksum(file)
    with hdf5.h5py.File(tmp_path / "f", "r+") as file:
        check_checksum(file, "start afresh")
        CHANGES[change](file)
        with pytest.raises(InputError, match="after it was written; start afresh"):
            check_checksum(file, "start afresh")
