"""The step rules on functions with known minima, and TAO's control of them."""

from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest

from usct_mpi.core.domain import Domain
from usct_mpi.core.grid import Grid
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.petsc import PETSc, set_options
from usct_mpi.parallel.world import ALONE
from usct_mpi.priors.penalty import Penalty
from usct_mpi.solvers.builtin import BuiltIn
from usct_mpi.solvers.fletcher_reeves import FletcherReeves
from usct_mpi.solvers.lbfgs import LimitedMemoryBFGS
from usct_mpi.solvers.problem import Problem

BFGS = partial(LimitedMemoryBFGS, memory=10, first_change=1.0)


@dataclass
class At:
    cost: float
    slope: np.ndarray

    def accept(self):
        return False

    def gradient(self):
        return self.slope[None]


@dataclass
class Model:
    """A function of one row of unknowns, which gives its value and gradient."""

    function: object

    def linearise(self, x):
        return At(*self.function(x[0]))

    def cost(self, x):
        return self.function(x[0])[0]


@contextmanager
def options(**given):
    set_options(given)
    try:
        yield
    finally:
        for name in given:
            del PETSc.Options()[name]


def descend(kind, function, start, iterations, lower=-np.inf, upper=np.inf):
    """Every iterate."""
    grid, path = Grid((0, 0), (1, 1), (1, len(start))), [start]
    with Layout(grid.shape, ALONE) as layout:
        nothing = Penalty(layout, Domain(grid, np.ones(grid.shape, bool), 1, 1))
        solver = kind(Problem(Model(function), nothing, lower, upper), start[None])
        solver.minimise(
            lambda: None, lambda ends: path.append(solver.point.x[0]) or ends or len(path) > iterations
        )
    return np.array(path)


def rosenbrock(x):
    a, b = x[1] - x[0] ** 2, 1 - x[0]
    return 10 * a**2 + b**2, np.array([-40 * a * x[0] - 2 * b, 20 * a])


def quadratic(x):
    stiffness = np.array([1.0, 1.5, 2.2, 3.0, 4.0])
    return x @ (stiffness * x) / 2, stiffness * x


def test_a_quadratic_in_n_unknowns_takes_n_conjugate_steps():
    path = descend(FletcherReeves, quadratic, np.ones(5), 5)
    assert np.abs(path[4]).max() > 1e-4
    assert np.abs(path[5]).max() < 1e-10


@pytest.mark.parametrize(("kind", "iterations"), [(FletcherReeves, 150), (BFGS, 40)])
def test_the_cost_never_rises_and_the_bounds_hold(kind, iterations):
    path = descend(kind, rosenbrock, np.array([-1.2, 1.0]), iterations, upper=np.array([0.5, 2]))
    assert np.all(np.diff([rosenbrock(x)[0] for x in path]) <= 0)
    assert path[:, 0].max() == 0.5
    np.testing.assert_allclose(path[-1], [0.5, 0.25], atol=1e-4)


def test_the_compact_recursion_is_the_bfgs_update():
    path = descend(BFGS, quadratic, np.ones(5), 4)
    steps, changes = np.diff(path[:4], axis=0), np.diff([quadratic(x)[1] for x in path[:4]], axis=0)
    inverse = np.eye(5) * (steps[-1] @ changes[-1]) / (changes[-1] @ changes[-1])
    for s, y in zip(steps, changes, strict=True):
        projection = np.eye(5) - np.outer(s, y) / (s @ y)
        inverse = projection @ inverse @ projection.T + np.outer(s, s) / (s @ y)
    np.testing.assert_allclose(path[4] - path[3], -inverse @ quadratic(path[3])[1], atol=1e-12)


@pytest.mark.parametrize(("kind", "name"), [(BFGS, "bqnls"), (BuiltIn, "bqnls"), (BuiltIn, "blmvm")])
def test_quasi_newton_finds_a_minimum_on_its_bounds(kind, name):
    target, scales = np.array([-2.0, 0.3, 5.0, 0.7]), np.array([1.0, 10, 100, 3])
    with options(tao_type=name):
        path = descend(
            kind, lambda x: (scales @ (x - target) ** 2 / 2, scales * (x - target)), np.zeros(4), 40, -1, 1
        )
    np.testing.assert_allclose(path[-1], [-1, 0.3, 1, 0.7], atol=1e-5)
    assert np.abs(path).max() <= 1


@pytest.mark.parametrize("kind", [FletcherReeves, BFGS])
def test_the_users_tolerance_ends_the_solve(kind):
    with options(tao_gatol="1e-2"):
        norms = [np.linalg.norm(quadratic(x)[1]) for x in descend(kind, quadratic, np.ones(5), 50)]
    assert norms[-1] < 1e-2 <= norms[-2]
