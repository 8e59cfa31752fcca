"""Symmetric linear systems through KSP, for operators given as functions on parts."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.parallel.layout import Operator
from usct_mpi.parallel.petsc import HeldFault, PETSc, destroying, given_options, option_faults
from usct_mpi.parallel.world import Comm

_Reason = PETSc.KSP.ConvergedReason
# These end the iteration early and leave its last iterate, which is all that a truncated solve promises.
# A semidefinite operator or a single-precision preconditioner can meet the last four through round-off.
_TRUNCATED = (
    _Reason.DIVERGED_MAX_IT,
    _Reason.DIVERGED_INDEFINITE_MAT,
    _Reason.DIVERGED_INDEFINITE_PC,
    _Reason.DIVERGED_BREAKDOWN,
    _Reason.DIVERGED_BREAKDOWN_BICG,
)


class Space(Protocol):
    """Where the vectors of a system live. A `Layout` is the space of images."""

    comm: Comm

    def vector(self) -> PETSc.Vec: ...

    def values(self, vector: PETSc.Vec, *, readonly: bool = False) -> np.ndarray: ...


@dataclass
class Arrays:
    """The space in which this rank holds an array of this `shape`, such as a number for each path."""

    shape: tuple[int, ...]
    comm: Comm

    def vector(self) -> PETSc.Vec:
        return PETSc.Vec().createMPI((math.prod(self.shape), PETSc.DECIDE), comm=self.comm)

    def values(self, vector: PETSc.Vec, *, readonly: bool = False) -> np.ndarray:
        return np.reshape(vector.array_r if readonly else vector.array, self.shape)


@dataclass
class _Shell:
    """The context of a Python Mat or PC. After a fault it gives zeros, which end the solve."""

    operator: Operator
    space: Space
    held: HeldFault

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        given = self.space.values(x, readonly=True)
        self.space.values(y)[...] = self.held.call(lambda: self.operator(given), 0.0)

    apply = multTranspose = applyTranspose = mult


def conjugate_gradients(
    operator: Operator,
    right_side: np.ndarray,
    space: Space,
    *,
    tolerance: float,
    limit: int,
    preconditioner: Operator | None = None,
    flexible: bool = False,
) -> np.ndarray:
    """Solve A x = b from zero, until the residual has fallen to `tolerance` or for `limit` iterations.

    All arrays are this rank's parts. `flexible` allows the preconditioner to change as it goes.
    The user's PETSc options override all of this. Collective.
    """
    b, x, held = space.vector(), space.vector(), HeldFault()
    space.values(b)[...] = right_side
    matrix = PETSc.Mat().createPython((b.getSizes(),) * 2, _Shell(operator, space, held), comm=space.comm)
    matrix.setUp()
    solver = PETSc.KSP().create(space.comm)
    with destroying(solver, matrix, x, b):
        solver.setOperators(matrix)
        solver.setType("fcg" if flexible else "cg")
        solver.setNormType(PETSc.KSP.NormType.NATURAL)
        solver.setTolerances(rtol=tolerance, atol=np.finfo(float).tiny, divtol=1e30, max_it=limit)
        solver.getPC().setType("python" if preconditioner else "none")
        if preconditioner:
            solver.getPC().setPythonContext(_Shell(preconditioner, space, held))
        if PETSc.Options().hasName("ksp_type"):
            # Only the CG family has the natural norm.
            solver.setNormType(PETSc.KSP.NormType.DEFAULT)
        with option_faults("ksp", "pc"):
            solver.setFromOptions()
            _check_matrix_free(solver.getPC().getType())
            solver.solve(b, x)
        held.release()
        _check(solver.getConvergedReason())
        return space.values(x).copy()


def _check_matrix_free(preconditioner: str) -> None:
    """The others fail only when first applied, and leave objects that PETSc can no longer destroy."""
    if preconditioner not in ("none", "python"):
        raise InputError(f"-pc_type {preconditioner} needs a stored matrix; give none, or leave it out")


def _check(reason: int) -> None:
    if reason >= 0 or reason in _TRUNCATED:
        return
    name = next((name for name, value in vars(_Reason).items() if value == reason), reason)
    if any(map(PETSc.Options().hasName, ("ksp_type", "pc_type", "ksp_divtol"))):
        raise InputError(
            f"a linear solve ended in {name} with {given_options('ksp', 'pc')}; choose others, or none"
        )
    raise FloatingPointError(f"a linear solve ended in {name}")
