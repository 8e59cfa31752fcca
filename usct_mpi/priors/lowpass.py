"""The low-pass constraint: no more detail than the measurements can fix (Tošić et al. 2010, §2)."""

import numpy as np

from usct_mpi.operators.rays.model import RayLinearisation
from usct_mpi.parallel.krylov import conjugate_gradients
from usct_mpi.priors.base import Prior
from usct_mpi.solvers.newton_system import NewtonSystem, cosine_filter, cosine_wavenumbers


class LowPass(Prior):
    """No penalty, but each step is made of the slowest cosine modes alone.

    The weight is the oversampling factor: the number of measured paths for each mode in the region.
    """

    fixed_weight = 8.0
    stops_early = True

    def step(self, system: NewtonSystem) -> np.ndarray:
        """Least squares by CG, with the filter as its preconditioner, which keeps it inside the band."""
        data, layout = system.point.data, system.layout
        assert isinstance(data, RayLinearisation)
        wavenumber = cosine_wavenumbers(self.domain.grid)
        paths = layout.comm.allreduce(len(data.weights))
        share = paths / max(system.weight * np.count_nonzero(self.domain.region), paths)
        spectrum = data.spectrum(wavenumber)
        gain = spectrum.max() / spectrum * (wavenumber <= np.quantile(wavenumber, share))

        def filtered(part: np.ndarray) -> np.ndarray:
            smooth = layout.on_first(lambda x: cosine_filter(x, gain, gain.ndim), part * system.free)
            return smooth * system.free

        return conjugate_gradients(
            system.apply,
            -system.gradient,
            layout.comm,
            tolerance=system.tolerance,
            limit=system.limit,
            preconditioner=filtered,
        )


PRIOR = LowPass
