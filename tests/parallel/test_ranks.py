"""Real runs under mpirun."""

import sys
import textwrap
from dataclasses import replace

import numpy as np
import pytest
from lumps import WATER, lumps, scan_of_lumps
from support import ROOT, refusal, run, usct

from usct_mpi import Scan, read_image, reconstruct, travel_times, write_scan
from usct_mpi.core.volume import named_maps
from usct_mpi.parallel.groups import group_count


def program(code, **options):
    return run(
        sys.executable, "-c", textwrap.dedent(code), env={"PYTHONPATH": str(ROOT / "tests")}, **options
    )


def difference(a, b):
    return np.sqrt(np.mean((a.sound_speed - b.sound_speed) ** 2))


def on_ranks(scan, folder, ranks, *flags):
    write_scan(folder / "scan.h5", scan)
    usct("reconstruct", "scan.h5", "-o", "image.h5", *flags, cwd=folder, ranks=ranks)
    return read_image(folder / "image.h5")


def small_stack():
    points, heights = scan_of_lumps().transmitters, np.array([0.01, 0.0, -0.01])
    times = travel_times(lumps(3), Scan(points, points, slice_z=heights))
    times += np.random.default_rng(0).normal(0, 10e-9, times.shape)
    return Scan(points, points, times, slice_z=heights, water_speed=WATER)


def test_ranks_agree(tmp_path):
    scan = scan_of_lumps(count=70)
    image, alone = on_ranks(scan, tmp_path, 2, "--spacing", "1mm"), reconstruct(scan, spacing="1mm")
    assert difference(image, alone) < 0.05
    assert image.record["scan_checksum"] == alone.record["scan_checksum"]


def test_ranks_agree_in_3d(tmp_path):
    image = on_ranks(scan_of_lumps(3), tmp_path, 3, "--spacing", "4mm", "--iterations", "3")
    assert difference(image, reconstruct(scan_of_lumps(3), spacing="4mm", iterations=3)) < 0.05


def test_more_ranks_than_transmitters(tmp_path):
    full = scan_of_lumps()
    scan = replace(full, transmitters=full.transmitters[::11], travel_times=full.travel_times[::11])
    assert (
        difference(on_ranks(scan, tmp_path, 4, "--iterations", "3"), reconstruct(scan, iterations=3)) < 0.05
    )


@pytest.mark.parametrize(("ranks", "flags"), [(2, ["--groups", "2"]), (4, [])])
def test_a_stack_is_the_same_when_some_ranks_have_nothing_to_write(tmp_path, ranks, flags):
    scan = small_stack()
    scan.travel_times[1] = np.nan
    image, alone = (
        on_ranks(scan, tmp_path, ranks, "--iterations", "3", *flags),
        reconstruct(scan, iterations=3),
    )
    assert difference(image, alone) < 0.05
    assert image.record["failed_slices"] == alone.record["failed_slices"] != {}
    assert np.abs(image.coverage - alone.coverage).max() < 0.05 * alone.coverage.max()


def test_a_serial_h5py_writes_the_same_file_and_says_so(tmp_path):
    parallel = on_ranks(small_stack(), tmp_path, 2, "--iterations", "2")
    code = """
        import sys, types
        from usct_mpi.io import volume_file
        volume_file.h5py = types.SimpleNamespace(get_config=lambda: types.SimpleNamespace(mpi=False))
        from usct_mpi.cli.main import main
        sys.argv[1:] = "reconstruct scan.h5 -o serial.h5 --iterations 2".split()
        main()
    """
    assert program(code, ranks=2, cwd=tmp_path).stdout.count("through one rank") == 1
    serial = dict(named_maps(read_image(tmp_path / "serial.h5")))
    np.testing.assert_equal(serial, dict(named_maps(parallel)))


def test_the_api_works_on_any_communicator(tmp_path):
    code = """
        import usct_mpi
        from lumps import scan_of_lumps
        from mpi4py import MPI
        comm = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank == 0)
        image = usct_mpi.reconstruct(scan_of_lumps(), prior="tv", iterations=3, comm=comm)
        assert image.record["ranks"] == comm.size
        usct_mpi.write_image("image.h5", image)
    """
    program(code, ranks=3, cwd=tmp_path)
    assert difference(read_image(tmp_path / "image.h5"), reconstruct(scan_of_lumps(), iterations=3)) < 0.05


def test_when_one_rank_crashes_all_stop(tmp_path):
    write_scan(tmp_path / "scan.h5", scan_of_lumps())
    code = """
        import sys
        from usct_mpi.operators.rays.matrix import RayMatrix
        from usct_mpi.parallel.world import world
        if world().rank == 1:
            RayMatrix.add_normal = lambda *_: 1 / 0
        from usct_mpi.cli.main import main
        sys.argv[1:] = "reconstruct scan.h5 -o image.h5".split()
        main()
    """
    result = program(code, ranks=2, cwd=tmp_path, status=None)
    assert result.returncode not in (0, 2)
    assert "ZeroDivisionError" in result.stderr
    assert not (tmp_path / "image.h5").exists()


def test_the_launcher_of_another_mpi_is_noticed(tmp_path):
    write_scan(tmp_path / "scan.h5", scan_of_lumps())
    foreign = {"PMI_RANK": "0", "PMI_SIZE": "4"}
    assert "each believes that it is alone" in refusal(
        "reconstruct", "scan.h5", "-o", "i.h5", cwd=tmp_path, env=foreign
    )


@pytest.mark.parametrize(
    ("slices", "ranks", "groups"), [(60, 2, 2), (1, 16, 1), (3, 2, 1), (60, 1024, 60), (60, 7, 7), (4, 8, 4)]
)
def test_the_automatic_split(slices, ranks, groups):
    assert group_count(slices, ranks) == groups


def test_a_volume_is_written_though_one_rank_cannot_reach_its_folder(tmp_path):
    code = """
        import os
        from lumps import lumps
        from usct_mpi.io.volume_file import write_volume
        from usct_mpi.parallel.world import world
        from usct_mpi.run.stacking import spread

        comm, volume = world(), spread(lumps(3), world())
        if comm.rank:
            os.access = lambda *_: False
        write_volume("image.h5", volume, comm)
    """
    program(code, ranks=2, cwd=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["image.h5"]
    assert np.array_equal(read_image(tmp_path / "image.h5").sound_speed, lumps(3).sound_speed)
