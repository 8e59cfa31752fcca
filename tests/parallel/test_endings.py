"""What is released, and who waits for whom, when work ends early."""

import sys
import textwrap

import numpy as np
from lumps import lumps, scan_of_lumps
from support import ROOT, run

from usct_mpi import read_image, write_scan


def program(code, **options):
    return run(
        sys.executable, "-c", textwrap.dedent(code), env={"PYTHONPATH": str(ROOT / "tests")}, **options
    )


def test_a_refusal_or_a_stop_on_all_ranks_releases_everything_and_a_lone_one_waits_for_nobody():
    code = """
        from contextlib import suppress
        import numpy as np
        from usct_mpi.core.errors import InputError
        from usct_mpi.core.stopping import Stopped
        from usct_mpi.parallel import failure
        from usct_mpi.parallel.groups import my_group
        from usct_mpi.parallel.layout import Layout
        from usct_mpi.parallel.petsc import destroying
        from usct_mpi.parallel.world import world

        for error in (InputError, Stopped):
            with suppress(error), my_group(world(), 1, 1) as group, Layout((16, 4), group.comm) as layout:
                x = layout.vector()
                layout.whole(layout.part(1.0), "model")
                held = [x, group.comm, layout._owners, layout._dmda, *layout._memory._windows]
                with destroying(x):
                    raise error
            assert not any(held), held

        failure._PATIENCE, released = 0.05, []
        if world().rank == 0:
            with suppress(InputError), failure.releasing(lambda: released.append(1), world()):
                raise InputError
            assert not released
            world().send(None, 1)
        else:
            world().recv(source=0)
            assert failure.all_arrive(world(), 60)
    """
    program(code, ranks=2)


def test_a_slow_checkpoint_is_awaited_after_a_signal(tmp_path):
    write_scan(tmp_path / "scan.h5", scan_of_lumps())
    code = """
        import signal, sys, time
        from usct_mpi.cli.main import main
        from usct_mpi.parallel import failure
        from usct_mpi.run.monitoring import SliceMonitor

        arrive, save = failure.all_arrive, SliceMonitor._save
        failure.all_arrive = lambda comm, patience=None: arrive(comm, 1.0)
        SliceMonitor._save = lambda *given: (save(*given), time.sleep(2 * (not rank)), print("saved", rank))
        rank, handlers, step = failure.world().rank, [], SliceMonitor.step
        signal.signal = lambda _, handler: handlers.append(handler)
        SliceMonitor.step = lambda *given: (handlers[0](), step(*given))
        sys.argv[1:] = "reconstruct scan.h5 -o image.h5".split()
        main()
    """
    result = program(code, ranks=2, cwd=tmp_path, status=75)
    assert "saved 0" in result.stdout
    assert "MPI_ABORT" not in result.stderr


def test_a_slice_that_fails_on_one_rank_of_its_group_ends_the_run():
    code = """
        import sys, types
        import numpy as np
        from usct_mpi.core.errors import InputError
        from usct_mpi.parallel import failure
        from usct_mpi.parallel.groups import Group
        from usct_mpi.parallel.world import world
        from usct_mpi.run import slices, monitoring

        def fail_alone(*_):
            if comm.rank:
                raise InputError("only here")
            comm.recv(source=1)

        def stack():
            job = types.SimpleNamespace(scan=types.SimpleNamespace(slice_z=np.arange(2)))
            try:
                unwatched = monitoring.Monitoring(monitoring.Display())
                slices._run_slices(job, [], comm, Group(comm, range(2)), unwatched)
            except InputError as error:
                return 2, str(error)

        comm, failure._PATIENCE = world(), 0.05
        slices.SliceChain = lambda *_: types.SimpleNamespace(run=fail_alone)
        failure.run_on_all_ranks(stack, lambda message: print(message, flush=True))
    """
    assert "only here" in program(code, ranks=2, status=2).stdout


def test_a_volume_is_written_though_mpi_io_refuses_its_folder(tmp_path):
    code = """
        from lumps import lumps
        from usct_mpi.io.volume_file import h5py, write_volume
        from usct_mpi.parallel.world import world
        from usct_mpi.run.stacking import spread

        opened = h5py.File
        h5py.File = lambda name, *mode, **how: opened("absent" if how else name, *mode, **how)
        write_volume("image.h5", spread(lumps(3), world()), world())
    """
    program(code, ranks=2, cwd=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["image.h5"]
    assert np.array_equal(read_image(tmp_path / "image.h5").sound_speed, lumps(3).sound_speed)


def test_an_uncaught_exception_on_one_rank_of_a_script_ends_the_others():
    code = """
        import usct_mpi
        from mpi4py import MPI
        if MPI.COMM_WORLD.rank:
            usct_mpi.read_scan("not on this node.h5")
        MPI.COMM_WORLD.Barrier()
    """
    assert "not on this node" in program(code, ranks=2, status=1).stderr


def test_different_scans_are_refused_and_a_lone_exit_from_a_callback_ends_all_ranks():
    code = """
        import sys
        from dataclasses import replace
        import pytest
        from lumps import scan_of_lumps
        from usct_mpi import InputError, reconstruct
        from usct_mpi.parallel import failure

        failure._PATIENCE, rank, scan = 2, failure.world().rank, scan_of_lumps(count=16)
        with pytest.raises(InputError, match="different scans"):
            reconstruct(replace(scan, travel_times=scan.travel_times * (1 + 1e-3 * rank)))
        rounded = replace(scan, travel_times=scan.travel_times * (1 + 1e-12 * rank))
        reconstruct(rounded, spacing="4mm", callback=lambda *_: rank and sys.exit("I give up"))
    """
    assert "I give up" in program(code, ranks=2, status=1).stderr


def test_messages_beyond_the_counts_of_mpi_arrive_whole():
    """The limit is lowered from 2 GiB, so the path for large messages is taken by small ones."""
    code = """
        import numpy as np
        from usct_mpi.parallel.world import all_items, pkl5, sent_to_first, world
        pkl5._bigmpi.blocksize, comm, values = 1000, world(), np.arange(5000.0)
        got = sent_to_first({"fields": comm.rank * values}, 1, comm)
        assert got is None if comm.rank else (got["fields"] == values).all()
        items = dict(all_items({comm.rank: comm.rank * values}, comm))
        assert not items[0].any() and (items[1] == values).all()
    """
    program(code, ranks=2)
