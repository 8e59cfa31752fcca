import os
import pty
import subprocess

import numpy as np
import pytest
from lumps import error_left, lumps, scan_of_lumps
from support import ENVIRONMENT, USCT, refusal, usct

from usct_mpi import InputError, read_image, read_scan, travel_times, write_image, write_scan
from usct_mpi.cli.commands.reconstruct import command
from usct_mpi.cli.job import load_job
from usct_mpi.cli.progress import progress_display
from usct_mpi.core.settings import Settings


@pytest.fixture
def folder(tmp_path):
    write_scan(tmp_path / "scan.h5", scan_of_lumps())
    return tmp_path


def job_from(*arguments):
    return load_job(command.make_context("reconstruct", list(map(str, arguments))).params)


def test_a_log_gets_plain_lines_and_petsc_hears_its_options(folder):
    output = usct(
        "reconstruct", "scan.h5", "-o", "image.h5", "-ksp_converged_reason", cwd=folder, ranks=2
    ).stdout
    assert output.count("rays   1:") == output.count("Wrote image.h5") == 1
    assert "Linear solve" in output
    assert "\x1b" not in output
    image = read_image(folder / "image.h5")
    assert error_left(image) < 0.3
    assert set(image.record["settings"]) == set(Settings.model_fields)
    assert sorted(path.name for path in folder.iterdir()) == ["image.h5", "scan.h5"]


def test_a_terminal_gets_a_bar(folder):
    ours, theirs = pty.openpty()
    environment = ENVIRONMENT | {"TERM": "xterm"}
    with subprocess.Popen(
        [*USCT, "reconstruct", "scan.h5", "-o", "i.h5"], cwd=folder, env=environment, stdout=theirs
    ):
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError, match="Input/output"):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert "━".encode() in shown
    assert b"rays   1:" not in shown


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_flags_win_over_a_job_file_whose_paths_are_its_own(tmp_path, encoding):
    lines = ["# 5 µm, café", 'scan = "a.h5"', "output = 'b.h5'", 'spacing = "2mm"', "min-speed = 1400"]
    text = "\r\n".join([*lines, "iterations = 3", "[petsc]", "ksp_max_it = 7", "ksp_monitor = true"])
    (tmp_path / "job.toml").write_bytes(text.encode(encoding))
    job = job_from("--config", tmp_path / "job.toml", "--iterations", "5", "-ksp_rtol", "1e-3")
    assert job.settings == Settings(spacing=2e-3, min_speed=1400, iterations=5)
    assert (job.paths["scan"], job.output) == (tmp_path / "a.h5", tmp_path / "b.h5")
    assert job.petsc == {"ksp_max_it": "7", "ksp_monitor": "", "ksp_rtol": "1e-3"}


@pytest.mark.parametrize(
    ("text", "message"), [("spacing = 2mm", "valid TOML"), ("prio = 'tv'", "did you mean prior")]
)
def test_a_faulty_job_file_is_named(tmp_path, text, message):
    (tmp_path / "job.toml").write_text(text)
    with pytest.raises(InputError, match=f"job.toml.*{message}"):
        job_from("scan.h5", "-o", "image.h5", "--config", tmp_path / "job.toml")


@pytest.mark.parametrize(
    ("arguments", "message", "ranks"),
    [
        (["missing.h5", "-o", "old.h5"], "missing.h5: no such file", 3),
        (["scan.h5", "-o", "nowhere/image.h5"], "cannot be written", 2),
        (["scan.h5", "-o", "old.h5", "--spacing", "2um"], "memory", 2),
        (["scan.h5", "-o", "old.h5", "--speling"], "--speling", 2),
        (["scan.h5", "-o", "scan.h5"], "also an input", 0),
        (["scan.h5", "-o", "image.nii.gz"], "`usct export`", 2),
        (["scan.h5", "-o", "old.h5", "-max_speed", "1600"], "as --max-speed", 0),
        (["old.h5", "-o", "image.h5"], "usct-scan file is needed", 0),
        (["scan.h5", "-o", "old.h5", "-ksp_type", "nonsense"], "PETSc", 0),
    ],
)
def test_bad_input_gets_one_message_and_harms_nothing(folder, arguments, message, ranks):
    write_image(folder / "old.h5", lumps())
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert message in refusal("reconstruct", *arguments, cwd=folder, ranks=ranks)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_simulate_adds_the_noise_asked_for_to_a_scans_own_geometry(folder):
    write_image(folder / "truth.h5", lumps())
    flags = ["--geometry", "scan.h5", "--noise", "0.1us", "--uniform", "--late", "10%"]
    usct("simulate", "truth.h5", "-o", "new.h5", *flags, cwd=folder, ranks=2)
    scan = read_scan(folder / "new.h5")
    np.testing.assert_array_equal(scan.receivers, scan_of_lumps().receivers)
    error = (scan.travel_times - travel_times(lumps(), scan))[~np.eye(32, dtype=bool)]
    late = error > 0.15e-6
    assert late.mean() == pytest.approx(0.1, abs=0.03)
    assert np.abs(error[~late]).max() == pytest.approx(0.1e-6, rel=0.02)


@pytest.mark.parametrize(
    ("flags", "message", "ranks"),
    [
        ("--noise 30", "as in 30ns", 2),
        ("--frequency 350", "as in 350kHz", 0),
        ("--spacing 0.5", "as in 0.5mm", 0),
        ("--field-noise 10%", "add a frequency", 0),
    ],
)
def test_simulate_refuses_a_forgotten_unit_and_noise_on_nothing(tmp_path, flags, message, ranks):
    write_image(tmp_path / "truth.h5", lumps())
    assert message in refusal("simulate", "truth.h5", "-o", "s.h5", *flags.split(), cwd=tmp_path, ranks=ranks)


def test_a_stack_s_log_counts_in_shares_since_one_group_speaks_for_all(capsys):
    with progress_display(True) as display:
        display.slices(2)
        display.slice_done(0)
        display.slice_done(2)
    first, last = capsys.readouterr().out.splitlines()
    assert first.startswith("slices: 50% done, about")
    assert last == "slices: 100% done"


def test_the_demo_beats_water_and_draws_it(tmp_path):
    output = usct("demo", "-o", tmp_path / "demo").stdout
    error, water = (float(output.split(word)[1].split()[0]) for word in ("Error:", "against"))
    assert error < 0.4 * water
    assert (tmp_path / "demo" / "image.png").read_bytes().startswith(b"\x89PNG")
