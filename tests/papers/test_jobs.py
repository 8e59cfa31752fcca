"""The jobs in jobs/papers run as programs, and write their tables and pictures."""

import csv
import sys

from lumps import lumps, scan_of_lumps
from support import ROOT, run

from usct_mpi import write_image, write_scan


def table_of(name, picture, folder, *arguments, ranks=0):
    run(sys.executable, ROOT / "jobs/papers" / f"{name}.py", "-o", "out", *arguments, cwd=folder, ranks=ranks)
    assert (folder / "out" / picture).stat().st_size > 10_000
    with (folder / "out" / f"{name}.csv").open(encoding="utf-8") as table:
        return list(csv.DictReader(table))


def test_alis_experiment_runs_on_given_files(tmp_path):
    write_scan(tmp_path / "scan.h5", scan_of_lumps(count=24))
    write_image(tmp_path / "truth.h5", lumps())
    rows = table_of("ali", "ali.png", tmp_path, "--scan", "scan.h5", "--truth", "truth.h5")
    assert [row["elements"] for row in rows] == ["24"] * 4 + ["12"] * 4
    assert all(float(row["error_m/s"]) < 3 for row in rows[:4])


def test_tosics_experiment_runs_under_mpirun(tmp_path):
    small = ["--setting=harder", "--no-exact", "--elements", 40, "--spacing", "5mm", "--iterations", 2]
    rows = table_of("tosic", "tosic-harder-phantom.png", tmp_path, *small, ranks=2)
    assert [row["experiment"] for row in rows] == ["denoising", *["retraced rays"] * 4]
    assert float(rows[0]["dictionary"]) > 23
    assert float(rows[4]["dictionary"]) > float(rows[1]["dictionary"])
