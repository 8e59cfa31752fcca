"""Every public name has an example in its docstring, and the example runs."""

import doctest

import pytest

import usct_mpi


@pytest.mark.parametrize("name", [name for name in usct_mpi.__all__ if name != "__version__"])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tests = doctest.DocTestFinder().find(getattr(usct_mpi, name), name, globs={})
    assert any(test.examples for test in tests if test.name == name), f"{name} has no example"
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    for test in tests:
        runner.run(test, out=report.append)
    assert not runner.failures, "".join(report)
