"""Batch jobs and containers often run in a locale that knows only ASCII."""

import numpy as np
from bath import picks, ring, save_hdf5
from support import usct

from usct_mpi import read_scan

ASCII = {"LC_ALL": "C", "LANG": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def test_signs_are_spelled_out_and_names_and_units_are_understood(tmp_path):
    elements = ring(16)
    times = picks(elements, elements)
    save_hdf5(tmp_path / "été.h5", {"Größe": times * 1e6, "xy": elements})
    options = {"cwd": tmp_path, "env": ASCII}
    printed = usct("import", "--times", "été.h5:Größe", "--time-unit", "µs", "-o", "ß.h5", **options).stdout
    assert "Wrote ß.h5: 16x16" in printed
    np.testing.assert_allclose(read_scan(tmp_path / "ß.h5").travel_times, times)
    (tmp_path / "job.toml").write_text('scan = "ß.h5"\noutput = "ü.h5"\nspacing = "8000µm"', "utf-8")
    assert usct("plan", "--config", "job.toml", **options).stdout.isascii()
