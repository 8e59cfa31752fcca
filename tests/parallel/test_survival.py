"""Runs that are really killed, stopped and resumed."""

import resource
import runpy
import sys
import textwrap
from dataclasses import replace

import h5py
import numpy as np
import pytest
from lumps import WATER, lumps, scan_of_lumps
from support import ROOT, refusal, run, usct
from wave_scans import ball_scan

from usct_mpi import InputError, Scan, read_image, reconstruct, travel_times, write_image, write_scan
from usct_mpi.core.arrays import multi_row
from usct_mpi.io.checkpoint import Checkpoints, SliceProgress

JOB = ["reconstruct", "scan.h5", "-o", "image.h5", "--spacing", "1mm"]

# Sends a signal to this very process at a chosen call, which makes the moment repeatable.
SABOTAGE = """
    import os, signal, sys
    from usct_mpi.io import atomic
    from usct_mpi.parallel.world import world
    from usct_mpi.run import monitoring
    monitoring._CHECKPOINT_SHARE = 1e9
    owner, name, calls = {target}, []
    original = getattr(owner, name)

    def sabotaged(*arguments, **keywords):
        calls.append(name)
        if len(calls) == {call} and world().rank == {rank}:
            os.kill(os.getpid(), signal.{signal})
        return original(*arguments, **keywords)

    setattr(owner, name, sabotaged)
    from usct_mpi.cli.main import main
    sys.argv[1:] = {job}
    main()
"""
AFTER_A_STEP, IN_A_WRITE = 'monitoring.SliceMonitor, "step"', 'atomic, "publish"'


def interrupted(folder, target, call, signal, rank=0, ranks=2):
    code = textwrap.dedent(SABOTAGE).format(target=target, call=call, signal=signal, rank=rank, job=JOB)
    result = run(sys.executable, "-c", code, cwd=folder, ranks=ranks, status=None)
    assert not (folder / "image.h5").exists()
    return result


def resume_and_compare(folder, scan, ranks):
    output = usct(*JOB, "--resume", cwd=folder, ranks=ranks).stdout
    image, straight = read_image(folder / "image.h5"), reconstruct(scan, spacing="1mm")
    assert np.sqrt(np.mean((image.sound_speed - straight.sound_speed) ** 2)) < 0.1
    assert image.history["iteration"][:6].tolist() == [1, 2, 3, 4, 5, 6]
    assert sorted(path.name for path in folder.iterdir()) == ["image.h5", "scan.h5"]
    return output


@pytest.mark.parametrize(
    ("target", "call", "rank", "ranks"), [(AFTER_A_STEP, 3, 1, 3), (IN_A_WRITE, 6, 0, 0)]
)
def test_a_killed_run_resumes_on_another_number_of_ranks(tmp_path, target, call, rank, ranks):
    write_scan(tmp_path / "scan.h5", scan_of_lumps(count=48))
    assert interrupted(tmp_path, target, call, "SIGKILL", rank).returncode != 0
    output = resume_and_compare(tmp_path, scan_of_lumps(count=48), ranks)
    assert "rays   2:" not in output
    assert f"rays   {call + 1}:" in output


@pytest.mark.parametrize("signal", ["SIGTERM", "SIGUSR1"])
def test_a_signal_to_one_rank_stops_a_stack_which_then_resumes(tmp_path, signal):
    points, heights = scan_of_lumps().transmitters, np.linspace(-0.01, 0.01, 4)
    times = travel_times(lumps(3), Scan(points, points, slice_z=heights))
    times += np.random.default_rng(0).normal(0, 10e-9, times.shape)
    scan = Scan(points, points, times, slice_z=heights, water_speed=WATER)
    write_scan(tmp_path / "scan.h5", scan)
    result = interrupted(tmp_path, AFTER_A_STEP, 11, signal, rank=1)
    assert result.returncode == 75
    assert result.stderr.count("--resume") == 1
    assert "Resuming" in resume_and_compare(tmp_path, scan, 0)


def test_a_checkpoint_of_another_job_is_refused_and_kept(tmp_path):
    scan = scan_of_lumps()
    write_scan(tmp_path / "scan.h5", scan)
    interrupted(tmp_path, AFTER_A_STEP, 2, "SIGTERM", ranks=0)
    assert "other settings (prior)" in refusal(*JOB, "--resume", "--prior", "laplacian", cwd=tmp_path)
    write_scan(tmp_path / "scan.h5", replace(scan, travel_times=scan.travel_times.T))
    assert "another scan" in refusal(*JOB, "--resume", cwd=tmp_path)
    assert (tmp_path / "image.h5.checkpoint" / "slice-0000.h5").exists()
    assert "starting afresh" in usct(*JOB, cwd=tmp_path).stderr


def test_with_nothing_to_resume_it_starts_afresh(tmp_path, caplog):
    checkpoints = Checkpoints(tmp_path / "image.h5", {"scan": "abc"})
    with caplog.at_level("INFO", "usct_mpi"):
        checkpoints.begin(resume=True)
    assert "nothing to resume" in caplog.text
    assert checkpoints.load(0) == SliceProgress()


def test_a_damaged_checkpoint_is_refused(tmp_path):
    checkpoints = Checkpoints(tmp_path / "image.h5", {"scan": "abc"})
    checkpoints.begin(resume=False)
    progress = SliceProgress({"rays": lumps()}, history=[{"stage": "rays", "misfit": 1.0}])
    checkpoints.save(0, progress, [("unknown", np.ones(100)), ("level", 2), ("steps", np.empty((0, 3)))])
    checkpoints.begin(resume=True)
    with h5py.File(checkpoints.folder / "slice-0000.h5", "r+") as file:
        file["state/unknown"][7] = 2
    with pytest.raises(InputError, match="damaged"):
        checkpoints.begin(resume=True)


def test_a_full_disk_leaves_the_old_file_whole(tmp_path):
    write_image(tmp_path / "image.h5", lumps())
    before, limits = (tmp_path / "image.h5").read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, limits[1]))
    try:
        with pytest.raises(InputError, match="could not be written"):
            write_image(tmp_path / "image.h5", lumps(3))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_a_3d_wave_job_killed_at_random_moments_ends_as_an_unbroken_one(tmp_path):
    """A tiny form of scripts/benchmarks/kills.py."""
    kills = runpy.run_path(str(ROOT / "scripts/benchmarks/kills.py"))
    elements = multi_row(20, 0.03, 3, 0.008)
    write_scan(tmp_path / "scan.h5", ball_scan(elements[::7], elements, frequencies=(150e3,), noise=0.02))
    flags = ["--wave-model=full", "--extent=24mm", "--iterations=10"]
    assert max(kills["differences"](tmp_path, flags, kills=2, most_ranks=2, seed=0)) < 0.1
