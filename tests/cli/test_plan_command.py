"""`usct plan`, against what `usct reconstruct` and `usct submit` then do."""

import re
import shlex

import pytest
from lumps import scan_of_lumps
from support import refusal, usct

from usct_mpi import read_image, write_scan


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    path = tmp_path_factory.mktemp("plan") / "my scan.h5"
    write_scan(path, scan_of_lumps(count=16))
    return path


def test_the_memory_of_a_real_run_is_predicted(scan, tmp_path):
    """The grid is fine enough to be a third of the memory."""
    flags = ["--spacing", "0.12mm", "--iterations", "1"]
    printed = usct("plan", scan, *flags, "--ranks", "1").stdout
    predicted = 1e6 * float(re.search(r"^ +1 +1 × 1 .* (\d+) MB", printed, re.MULTILINE)[1])
    usct("reconstruct", scan, *flags, "-o", tmp_path / "image.h5")
    assert predicted == pytest.approx(read_image(tmp_path / "image.h5").record["peak_memory"], rel=0.3)


def test_it_writes_nothing_and_its_submit_line_runs(scan, tmp_path):
    (tmp_path / "job.toml").write_text(f"scan = '{scan}'\nprior = 'laplacian'\n")
    flags = ["--config", "job.toml", "--spacing", "2mm", "-ksp_rtol", "0.5", "--ranks", "3", "--uncertainty"]
    printed = usct("plan", *flags, cwd=tmp_path).stdout
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]
    assert re.search(r"^ +3 +1 × 3 ", printed, re.MULTILINE) and printed.count("  recommended") == 1

    _, *line = shlex.split(printed.splitlines()[-1])
    script = usct(*line, "--dry-run", cwd=tmp_path).stdout
    for words in ("--ntasks=3", "--prior=laplacian", "--spacing=0.002", "-ksp_rtol 0.5", "--uncertainty"):
        assert words in script


def test_a_job_that_fits_on_no_number_of_ranks_is_refused(scan):
    assert "say with --memory" in refusal("plan", scan, "--memory", "100MB")
