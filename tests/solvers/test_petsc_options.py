import numpy as np
import pytest

from usct_mpi.core.errors import InputError
from usct_mpi.parallel.petsc import PETSc, set_options
from usct_mpi.parallel.world import ALONE
from usct_mpi.solvers.krylov import Arrays, conjugate_gradients


def solve(diagonal, limit=50):
    return conjugate_gradients(
        lambda x: diagonal * x, np.ones(3), Arrays((3,), ALONE), tolerance=1e-6, limit=limit
    )


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("ksp_type", "nonsense", "-ksp_type nonsense"),
        ("pc_type", "jacobi", "-pc_type jacobi"),
        ("ksp_type", "richardson", "DIVERGED_DTOL with -ksp_type richardson"),
    ],
)
def test_an_option_that_is_refused_or_ruins_the_solve_is_named(name, value, message):
    set_options({name: value})
    try:
        with pytest.raises(InputError, match=message):
            solve(np.array([1.0, 10.0, 100.0]))
    finally:
        del PETSc.Options()[name]


def test_a_solve_that_is_cut_short_gives_its_last_iterate():
    assert solve(np.array([1.0, 2.0, 3.0]), limit=1) == pytest.approx(0.5)
    assert solve(np.array([3.0, 1.0, -1.0])) == pytest.approx(1.0)


def test_a_solve_that_meets_nan_is_an_error():
    with pytest.raises(FloatingPointError, match="DIVERGED_NANORINF"):
        solve(np.nan)
