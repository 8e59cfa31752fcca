"""The two ways in which users bring a prior of their own."""

from collections.abc import Callable

import numpy as np

from usct_mpi.core.errors import InputError

# A rule for the mean over 0 to 1, with its nodes close to 0, where a prior that keeps edges curves most.
_WAY_FROM_WATER = ((0.03, 0.07), (0.16, 0.23), (0.6, 0.7))


class Prior:
    """A penalty R(x) of your own. The image minimises misfit(x) + weight · R(x).

    x = c₀/c − 1 is the relative slowness: dimensionless, zero in water, and about ±0.03 in a breast. It is an
    array ([z,] y, x), and `spacing` holds the distance between its samples along those axes, in metres.
    Write `value` and `gradient` for a whole image; the same code then serves rays and waves, 2D and 3D, and
    any number of ranks. R may have any scale, since the automatic weight measures it on a test image.
    With waves it acts on the speed, and the attenuation keeps total variation.

    Attributes:
        halo: None gives every rank the whole image, which is always right. If `value` and `gradient` at a
            node depend only on x within n nodes of it, set `halo = n`: each rank then gets just its own part
            and n more nodes around it, so that large volumes scale.

    Example:
        R = ½ Σ |∇x|², by forward differences:

        >>> import numpy as np, usct_mpi
        >>> class Smooth(usct_mpi.Prior):
        ...     halo = 1
        ...
        ...     def slopes(self, x):
        ...         return [np.diff(x, axis=a, append=x.take([-1], a)) for a in range(x.ndim)]
        ...
        ...     def value(self, x, spacing):
        ...         return sum(slope**2 for slope in self.slopes(x)) / 2
        ...
        ...     def gradient(self, x, spacing):
        ...         return -sum(np.diff(s, axis=a, prepend=0) for a, s in enumerate(self.slopes(x)))
        >>> scan = usct_mpi.simulate(usct_mpi.phantom(spacing=2e-3), elements=32, noise=20e-9)
        >>> usct_mpi.reconstruct(scan, prior=Smooth(), iterations=3).record["chain"]
        ['gauss-newton with Smooth']
    """

    halo: int | None = None

    def value(self, x: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray | float:
        """The terms of R, one for each node, in the shape of x. With no `halo`, their sum will do."""
        raise NotImplementedError("a Prior must define value(self, x, spacing)")

    def gradient(self, x: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
        """∂R/∂x, in the shape of x."""
        raise NotImplementedError("a Prior must define gradient(self, x, spacing)")

    def curvature(self, x: np.ndarray, direction: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
        """H v for v = `direction`, where H is the Hessian at x, or a symmetric positive stand-in for it.

        Gauss-Newton steps and preconditioners use it. It is optional, but saves six calls of `gradient` each
        time. By default it is the Hessian's mean on the way from water to x, by finite differences of
        `gradient`; unlike the Hessian at x, that does not let steps overshoot at edges.
        """
        step, product = 1e-6 / (np.abs(direction).max() or 1.0), np.zeros(x.shape)
        for place, share in _WAY_FROM_WATER:
            ahead, behind = (self.gradient(place * x + t * direction, spacing) for t in (step, -step))
            product += share / (2 * step) * np.subtract(ahead, behind)
        return product


class Denoiser:
    """A prior that is given as a denoiser D, such as BM3D or a trained network.

    Each iteration denoises the current image, z = D(c), and then steps on misfit(c) + weight · R(c),
    where R is proportional to ‖c − z‖² and scaled so that a weight means what it does for total variation.
    This is the fixed-point form of regularisation by denoising (Romano, Elad and Milanfar 2017). It needs no
    derivative of D. The denoiser decides what is taken for noise, and the weight how firmly it is removed.

    Args:
        function: From an array ([z,] y, x) of sound speeds in m/s to another of the same shape.
        halo: As for `Prior`. By default every rank denoises the whole image, and keeps its own part.

    Example:
        >>> import usct_mpi
        >>> from scipy.ndimage import median_filter
        >>> scan = usct_mpi.simulate(usct_mpi.phantom(spacing=2e-3), elements=32, noise=20e-9)
        >>> median = usct_mpi.Denoiser(lambda speed: median_filter(speed, 5), halo=2)
        >>> usct_mpi.reconstruct(scan, prior=median, iterations=3).record["chain"]
        ['gauss-newton with Denoiser']
    """

    def __init__(self, function: Callable[[np.ndarray], np.ndarray], *, halo: int | None = None) -> None:
        if not callable(function):
            raise InputError(f"a Denoiser takes a function of an array, not {type(function).__name__}")
        self.function, self.halo = function, halo
