import h5py
from support import ENVIRONMENT, usct


def lines(result, subject):
    return [line for line in result.stdout.splitlines() if line.split()[1] == subject]


def test_a_working_stack_has_no_fault():
    result = usct("doctor")
    assert "\nfault" not in result.stdout
    assert h5py.__version__ in lines(result, "HDF5")[0]
    assert "float64" in lines(result, "PETSc")[0]
    assert lines(result, "mpirun")[0].startswith("ok")
    assert "one MPI is loaded" in result.stdout


def test_ranks_are_counted_and_reported_once():
    (line,) = lines(usct("doctor", ranks=2), "ranks")
    assert "2 on 1 node" in line


def test_every_mismatch_is_named_with_its_fix(tmp_path):
    (tmp_path / "petsc4py.py").write_text("raise ValueError('numpy.dtype size changed')")
    (tmp_path / "mpirun").write_text("#!/bin/sh\necho 'mpirun (Open MPI) 1.10.2'")
    (tmp_path / "mpirun").chmod(0o755)
    broken = {"PYTHONPATH": str(tmp_path), "PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}"}
    result = usct("doctor", env=broken, status=2)
    assert "belongs to another MPI" in lines(result, "mpirun")[0]
    assert lines(result, "PETSc")[0].startswith("fault")
    assert lines(result, "HDF5")[0].startswith(("ok", "warning"))
    (message,) = result.stderr.splitlines()
    assert message.startswith("usct: error: PETSc") and "another NumPy" in message
