from types import SimpleNamespace

import numpy as np
import pytest
from lumps import WATER, lumps, scan_of_lumps, task_for

from usct_mpi.core.image import sample
from usct_mpi.imaging import methods
from usct_mpi.imaging.rays.setup import ray_setup
from usct_mpi.kernels.eikonal import TimeFields
from usct_mpi.operators.rays import matrix
from usct_mpi.parallel.layout import Layout
from usct_mpi.parallel.world import ALONE
from usct_mpi.solvers.fletcher_reeves import Iterate, minimise
from usct_mpi.solvers.problem import Problem


def descend(function, start, iterations, lower=-np.inf, upper=np.inf):
    """Every iterate of minimising a function that gives its value and gradient."""
    path = []
    objective = SimpleNamespace(
        value=lambda x: function(x)[0],
        value_and_gradient=function,
        arrive=lambda iterate: path.append(iterate.x) or iterate.number == iterations,
    )
    with Layout(start.shape, ALONE) as layout:
        problem = Problem(None, None, layout, layout.part(lower), layout.part(upper))
        minimise(objective, problem, Iterate(start, np.zeros_like(start)))
    return np.array(path)


def test_a_quadratic_in_n_unknowns_takes_n_iterations():
    """Only conjugate directions with exact steps do that."""
    stiffness = np.array([1.0, 1.5, 2.2, 3.0, 4.0])
    path = descend(lambda x: (x @ (stiffness * x) / 2, stiffness * x), np.ones(5), 5)
    assert np.abs(path[4]).max() > 1e-4
    assert np.abs(path[5]).max() < 1e-10


def test_the_cost_never_rises_and_the_bounds_hold():
    def rosenbrock(x):
        a, b = x[1] - x[0] ** 2, 1 - x[0]
        return 10 * a**2 + b**2, np.array([-40 * a * x[0] - 2 * b, 20 * a])

    path = descend(rosenbrock, np.array([-1.2, 1.0]), 150, upper=np.array([0.5, 2]))
    assert np.all(np.diff([rosenbrock(x)[0] for x in path]) <= 0)
    assert path[:, 0].max() == 0.5
    np.testing.assert_allclose(path[-1], [0.5, 0.25], atol=1e-4)


def test_the_streamed_gradient_is_the_stored_matrix_s_and_the_cost_s_slope():
    task = task_for(scan_of_lumps(), prior="none", spacing=1e-3)
    with ray_setup(task) as stored, ray_setup(task, keep_rays=False) as streamed:
        x = (WATER / sample(lumps(), stored.domain.grid.axes) - 1) / 2
        stored.model.loss.scale = streamed.model.loss.scale = 1e-3
        expected, found = stored.model.linearise(x), streamed.model.linearise(x)
        reach = np.abs(expected.gradient()).max()
        np.testing.assert_allclose(found.gradient(), expected.gradient(), atol=1e-5 * reach)
        assert streamed.model.cost(x) == pytest.approx(expected.cost, rel=1e-12)
        difference = (streamed.model.cost(1.05 * x) - streamed.model.cost(0.95 * x)) / 0.1
        assert np.vdot(found.gradient(), x) == pytest.approx(difference, rel=0.02)


def test_an_iteration_traces_once_and_solves_twice(monkeypatch):
    """One solve is the probe's, and one serves the accepted point's cost and its gradient."""
    scan, calls = scan_of_lumps(count=16), []

    def counting(function, name):
        return lambda *arguments: calls.append(name) or function(*arguments)

    def work(iterations):
        calls.clear()
        methods.run(task_for(scan, method="nlcg", prior="none", loss="squares", iterations=iterations))
        return np.array([calls.count("solve"), calls.count("trace")])

    monkeypatch.setattr(TimeFields, "solve", counting(TimeFields.solve, "solve"))
    monkeypatch.setattr(matrix, "trace_rays", counting(matrix.trace_rays, "trace"))
    assert (work(3) - work(1)).tolist() == [4, 2]
