"""MAT files of every version and class, workbooks, and what is refused by its signature."""

import gzip
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from bath import from_files, inferred, picks, ring, save_xls, save_xlsx, saved
from matlab import SAVERS, Instance, cells, table
from scipy.sparse import csc_matrix, save_npz

from usct_mpi.core.errors import InputError
from usct_mpi.io.foreign.formats import read_contents

N = 10
RING = ring(N)
TIMES = picks(RING, RING)
TX, RX = np.nonzero(np.isfinite(TIMES))
LIST = {"tx": TX + 1.0, "rx": RX + 1.0, "tof_us": TIMES[TX, RX] * 1e6}
SPARSE = csc_matrix(np.nan_to_num(TIMES))
HEADED = [list(LIST), *np.column_stack([*LIST.values()]).tolist()]
BYSTANDERS = {
    "operator": Instance("string", {"any": np.array([[1, 2, 1, 1, 2, 0x00620061]], np.uint64)}),
    "date": Instance("datetime", {"data": np.array([[1.7e12]])}),
    "log": table({"step": [1.0, 2.0], "celsius": [20.5, 20.6]}),
    "note": "phantom A",
    "nothing": np.empty((0, 0)),
    "mixed": cells(["a", np.eye(2), {"gain": 3.0}]),
}


def assert_times(scan, expected=TIMES):
    np.testing.assert_allclose(scan.travel_times, expected, rtol=1e-12)
    np.testing.assert_allclose(scan.receivers, RING, rtol=1e-12)


@pytest.mark.parametrize("version", SAVERS)
@pytest.mark.parametrize(
    "times",
    [
        TIMES,
        SPARSE,
        {"run": {"tof": SPARSE}},
        table(LIST),
        table({f"Var{n + 1}": column for n, column in enumerate(TIMES.T)}),
        table({f"rx{n + 1}": column for n, column in enumerate(TIMES.T)}),
        Instance("duration", {"millis": TIMES * 1e3}),
        Instance("Measurement", {"tof": TIMES, "gain": np.ones((1, N))}),
        cells([cell for row in HEADED for cell in row], (-1, 3)),
    ],
    ids=["full", "sparse", "nested", "table", "bare table", "wide table", "duration", "object", "raw cells"],
)
def test_times_of_any_class_are_found_among_variables_of_any_other(tmp_path, version, times):
    path = tmp_path / "f.mat"
    SAVERS[version](path, BYSTANDERS | {"it": times, "xy": table({"x": RING[:, 0], "y": RING[:, 1]})})
    assert_times(from_files(f"{path}:it", positions=f"{path}:xy"))
    assert_times(from_files(path, positions=f"{path}:xy"))


@pytest.mark.parametrize("times", [TIMES, SPARSE])
def test_version_4(tmp_path, times):
    scipy.io.savemat(tmp_path / "f.mat", {"note": "text", "times": times, "positions": RING}, format="4")
    assert_times(from_files(tmp_path / "f.mat"))


def test_scipys_own_sparse_file(tmp_path):
    save_npz(tmp_path / "t.npz", SPARSE.tocsr())
    assert_times(from_files(tmp_path / "t.npz", positions=saved(tmp_path, "p", RING)))


def test_files_that_matlab_itself_wrote_give_scipys_numbers():
    paths = sorted(Path(scipy.io.__file__).parent.glob("matlab/tests/data/test*_[4-7].*.mat"))
    if not paths:
        pytest.skip("this SciPy is installed without its test data")
    compared = 0
    for path in paths:
        variables = read_contents(path).variables
        for name, values in ({} if "hdf5" in path.name else scipy.io.loadmat(path)).items():
            if type(values) is np.ndarray and values.dtype.kind in "fiuc" and name in variables:
                np.testing.assert_array_equal(variables[name].load(), values)
                compared += 1
    assert compared > 20


WORKBOOKS = pytest.mark.parametrize("save", [save_xlsx, save_xls])
NOTES = [["Operator", "Zoë"], ["Temperature", 20.5]]


@WORKBOOKS
def test_the_sheets_of_a_workbook_are_told_by_name_header_or_shape(tmp_path, save):
    path, headed = tmp_path / "book", [["x (mm)", "y (mm)"], *(RING * 1e3).tolist()]
    framed = [["Times in µs"], [], [None, "tx/rx", *range(1, N + 1)]]
    framed += [[None, n + 1, *row] for n, row in enumerate((TIMES * 1e6).tolist())]
    typed = [[str(cell).replace(".", ",") if n % 2 else cell for cell in row] for n, row in enumerate(HEADED)]
    for sheets in (
        {"Notes": NOTES, "Travel times": TIMES.tolist(), "Element positions": RING.tolist(), "Empty": []},
        {"Sheet1": headed, "Sheet2": HEADED, "Sheet3": NOTES},
        {"Sheet1": framed, "Sheet2": headed},
        {"Sheet1": typed, "Sheet2": headed},
    ):
        save(path, sheets)
        assert_times(from_files(path))
    assert_times(from_files(f"{path}:sheet1:tx,rx,tof_us", positions=f"{path}:x,y"))


@WORKBOOKS
def test_several_sheets_that_fit_are_slices_or_need_a_name(tmp_path, save):
    path, stack = tmp_path / "book", [TIMES, TIMES + 1e-8]
    save(path, {"Slice 1": stack[0].tolist(), "Slice 2": stack[1].tolist(), "Positions": RING.tolist()})
    assert_times(scan := from_files(path), stack)
    assert "Slice 1, Slice 2" in inferred(scan)
    save(path, {"Run A": stack[0].tolist(), "Run B": stack[1].tolist(), "Positions": RING.tolist()})
    with pytest.raises(InputError, match="sheets Run A, Run B; name one as FILE:SHEET"):
        from_files(path)
    assert_times(from_files(f"{path}:Run B"), stack[1])
    assert_times(from_files(f"{path}:Run*"), stack)
    save(path, {"Times": [*HEADED, [1, 2, "lost"]], "Positions": RING.tolist()})
    with pytest.raises(InputError, match="sheet Times: line 92: 'lost'"):
        from_files(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"# Created by Octave 8.4\n# name: t", "save -v7"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        (b"PAR1\0\0", "Parquet"),
        (b'{"times": [1, 2', "no valid JSON"),
        (gzip.compress(b"\x93NUMPY\1\0", mtime=0), "unpack it"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        from_files(saved(tmp_path, "f", content), positions=saved(tmp_path, "p", RING))
