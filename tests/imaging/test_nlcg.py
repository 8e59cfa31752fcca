import numpy as np
import pytest
from lumps import WATER, lumps, scan_of_lumps, setup_for, task_for

from usct_mpi.core.image import sample
from usct_mpi.imaging import methods
from usct_mpi.kernels.eikonal import TimeFields
from usct_mpi.operators.rays import matrix


def test_the_streamed_gradient_is_the_stored_matrix_s_and_the_cost_s_slope():
    settings = {"scan": scan_of_lumps(), "prior": "none", "spacing": 1e-3}
    with setup_for(**settings) as stored, setup_for(keep_rays=False, **settings) as streamed:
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
