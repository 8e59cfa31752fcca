"""Everything that works on parts against its serial twin, on ranks that pretend to lie on several nodes."""

import sys
import textwrap

import pytest
from support import PRETEND_NODES, run

PROGRAM = """
    import numpy as np
    from usct_mpi.core.domain import Domain
    from usct_mpi.core.grid import Grid
    from usct_mpi.parallel.cosine import CosineFilter
    from usct_mpi.parallel.layout import Layout
    from usct_mpi.parallel.world import ALONE, world
    from usct_mpi.priors.laplacian import Laplacian
    from usct_mpi.priors.tv import TotalVariation
    from usct_mpi.priors.wavelet import Wavelet

    comm, close = world(), np.testing.assert_allclose

    def results(layout, x, v):
        grid = Grid((0,) * len(layout.shape), (1e-3, 2e-3, 3e-3)[: len(layout.shape)], layout.shape)
        place = layout, Domain(grid, np.ones(grid.shape, bool), 0.03, 2e-3, 0.01)
        cosines, x, v = CosineFilter(layout, grid.spacing), layout.part(x), layout.part(v)
        found = [layout.on_all(cosines(x, 1 / (50 + cosines.wavenumber))), cosines.cutoff(0.3)]
        for penalty in (TotalVariation(*place, 1e-3, 2e-3), Laplacian(*place), Wavelet(*place, "db2", 1e-3)):
            at = penalty.at(x)
            found += [at.value, layout.on_all(at.gradient()), layout.on_all(at.curvature(v))]
            found += [at.spectrum(np.array([10.0, 500.0]))]
        return found

    # The first is too small for all ranks to own a part, and the last is cut along two axes.
    for shape, channels in (((9, 3), None), ((23, 11), 2), ((9, 10, 7), 2)):
        with Layout(shape, comm, channels) as layout, Layout(shape, ALONE, channels) as alone:
            x, v = np.random.default_rng(0).normal(size=(2, *layout.whole_shape))
            part = layout.part(x)
            for _ in range(2):
                whole = layout.whole(part, "model")
                close(whole, x, atol=1e-4)
                layout.partial()[...] += x * (comm.rank + 1)
                close(layout.summed(), 10 * part)
            close(layout.dot(part, part), np.sum(x**2))
            first = layout.on_first(part)
            close(layout.from_first(0 * x if comm.rank else first), part)
            for ours, expected in zip(results(layout, x, v), results(alone, x, v), strict=True):
                close(ours, expected, rtol=1e-9, atol=1e-9)
            if comm.rank == 0:
                layout._memory._wholes["model"][...] = 0
            comm.Barrier()
            assert whole.any() == (SHARING[comm.rank] != SHARING[0])
    assert layout.box_shape[0] < 9 and layout.box_shape[1] < 10
"""


@pytest.mark.parametrize("nodes", [(0, 0, 0, 0), (0, 1, 0, 0), (0, 1, 1, 2)])
def test_parts_give_what_one_rank_does_and_a_node_holds_one_model(nodes):
    code = PRETEND_NODES.format(nodes=nodes) + f"SHARING = {nodes}\n" + textwrap.dedent(PROGRAM)
    run(sys.executable, "-m", "mpi4py", "-c", code, ranks=4)
