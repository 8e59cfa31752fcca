"""A user's prior or denoiser as a penalty, with all that it returns checked on every rank."""

from collections.abc import Callable
from functools import cache
from numbers import Integral
from typing import Any

import numpy as np

from usct_mpi.core.errors import UserCodeError, user_code
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.partition import Exchange
from usct_mpi.parallel.world import total
from usct_mpi.priors.penalty import Expansion, Penalty
from usct_mpi.priors.public import Denoiser, Prior

# Plane waves on which a user's curvature is measured, for preconditioning.
_PROBES = 4
# A gradient may be this far off, as one by other differences than the value's is, and still lead downhill.
_GRADIENT_ERROR = 0.3
# Below this share of its expected strength, a prior does not see a pattern.
_BLIND = 1e-3


class _Custom(Penalty):
    """The user's code acts on the slowness. `others`, times `_others_scale`, acts on any further channels."""

    def __init__(self, others: Penalty, halo: int | None) -> None:
        super().__init__(others.layout, others.domain)
        if not (halo is None or (isinstance(halo, Integral) and halo >= 0)):
            raise UserCodeError(f"the prior's halo is {halo!r}; give a whole number of nodes, or None")
        wide = self.layout.widened(max(self.layout.shape) if halo is None else halo)
        self._widen, self._interior = Exchange(self.layout, wide), self.layout.within(wide)
        self._others, self._others_scale = others, 1.0
        self._has_channels = len(self.layout.part_shape) > self.domain.grid.ndim
        self._slowness: Any = 0 if self._has_channels else ...

    def at(self, x: np.ndarray) -> Expansion:
        own = self._slowness_at(x[self._slowness])
        if not self._has_channels:
            return own
        rest, scale = self._others.at(_joined(0 * x[0], x)), self._others_scale
        return Expansion(
            own.value + scale * rest.value,
            gradient=lambda: _joined(own.gradient(), scale * rest.gradient()),
            curvature=lambda v: _joined(own.curvature(v[0]), scale * rest.curvature(v)),
            spectrum=lambda k: np.stack([own.spectrum(k), *[scale * rest.spectrum(k)] * (len(x) - 1)]),
        )

    def _slowness_at(self, x: np.ndarray) -> Expansion:
        raise NotImplementedError

    def _call(
        self, name: str, function: Callable[..., Any], *wide: np.ndarray, may_sum: bool = False
    ) -> np.ndarray:
        """This rank's part of what `function` makes of copies of the `wide` arrays. Collective."""
        result = np.zeros(wide[0].shape)
        with together(self.layout.comm):
            if result.size:
                with user_code(name):
                    returned = np.asarray(function(*map(np.copy, wide)))
                result[...] = _checked(name, returned, result.shape, may_sum)
        return result[self._interior]


class CustomPrior(_Custom):
    """The R of a user's `Prior`, of unknown scale. It is measured on `pattern`, an image like a breast.

    `relative_pull` is its x·∇R there, over that of `others`. With a given weight it need not be `weighable`.
    """

    def __init__(self, prior: Prior, others: Penalty, pattern: np.ndarray, weighable: bool = True) -> None:
        super().__init__(others, prior.halo)
        self._prior, self._steps, name = prior, self.domain.grid.spacing[::-1], type(prior).__name__
        x = pattern[self._slowness]
        # A prior need not vanish in water, but the cost's relative changes must mean something.
        self._in_water = 0.0
        self._in_water = self._slowness_at(0 * x).value
        rise = self._rise(x)
        if rise < 0 or (rise == 0 and weighable):
            mend = "check its sign" if rise else "if it is meant to ignore changes of 3%, give a weight"
            raise UserCodeError(f"{name}.value is no larger for a breast than for plain water; {mend}")
        pull = sum(self.layout.dot(self._slowness_at(side).gradient(), side) for side in (x, -x)) / 2
        slope = (self._rise(1.01 * x) - self._rise(0.99 * x)) / 0.02
        if abs(pull - slope) > _GRADIENT_ERROR * max(abs(slope), rise):
            raise UserCodeError(
                f"{name}.gradient is not the derivative of {name}.value: on a test image it gives a slope of "
                f"{pull:.3g}, and the values one of {slope:.3g}; check its sign and its factors"
            )
        self._others_scale = rise / others.strength(pattern) or 1.0
        # A penalty that saturates at edges hardly pulls on this pattern, and its value is the better measure.
        self.relative_pull = max(pull, rise) / self.layout.dot(others.at(pattern).gradient(), pattern) or 1.0

    def strength(self, pattern: np.ndarray) -> float:
        """A prior may be blind to one pattern, as one that smooths along z alone is to a ripple along x."""
        matched = self._others_scale * self._others.strength(pattern)
        return rise if (rise := self._rise(pattern[self._slowness])) > _BLIND * matched else matched

    def _rise(self, x: np.ndarray) -> float:
        """The mean over both signs, so that a prior that draws toward some other image is not misjudged."""
        return (self._slowness_at(x).value + self._slowness_at(-x).value) / 2

    def _slowness_at(self, x: np.ndarray) -> Expansion:
        prior, name, steps, wide = self._prior, type(self._prior).__name__, self._steps, self._widen(x)
        terms = self._call(f"{name}.value", lambda x: prior.value(x, steps), wide, may_sum=prior.halo is None)

        def curvature(direction: np.ndarray) -> np.ndarray:
            product = lambda x, v: prior.curvature(x, v, steps)  # noqa: E731
            return self._call(f"{name}.curvature", product, wide, self._widen(direction))

        probed = cache(lambda: self._probed(curvature))
        return Expansion(
            total(terms.sum(), self.layout.comm) - self._in_water,
            gradient=lambda: self._call(f"{name}.gradient", lambda x: prior.gradient(x, steps), wide),
            curvature=curvature,
            spectrum=lambda k: np.exp(np.interp(np.log(k + 1e-9), *probed())),
        )

    def _probed(self, curvature: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The logarithms of a few wavenumbers, and of the curvature's Rayleigh quotients on waves along x."""
        grid, region = self.domain.grid, self.domain.region[self.layout.box]
        turns = np.geomspace(2 * np.pi / grid.shape[-1], np.pi, _PROBES)
        waves = [np.ones(region.shape) * np.cos(turn * np.arange(grid.shape[-1])) for turn in turns]
        sums = [(np.sum(region * wave * curvature(wave)), np.sum(region * wave**2)) for wave in waves]
        gains = np.divide(*total(sums, self.layout.comm).T)
        return np.log(2 / grid.spacing[0] * np.sin(turns / 2)), np.log(np.maximum(gains, 1e-300))


class DenoisingPrior(_Custom):
    """R = ∫ (x − z)² / 2sℓ, where z is the denoised image of the last point that the solver accepted.

    ℓ is the domain's resolution, and s the usual size of what the denoiser removed, Σr²/Σ|r|, but at least
    `least_change`. So R pulls about as hard as total variation does, and the same weights suit both.
    """

    def __init__(self, denoiser: Denoiser, others: Penalty, water_speed: float, least_change: float) -> None:
        super().__init__(others, denoiser.halo)
        self._function, self._water_speed = denoiser.function, water_speed
        self._least_change = self._change = least_change
        self._denoised = np.zeros(self.layout.box_shape)

    def accept(self, x: np.ndarray) -> bool:
        wide = self._water_speed / (1 + self._widen(x[self._slowness]))
        # Plain water holds no noise, and a denoiser that scales its input by the range would divide by zero.
        speed = self._call("the denoiser", lambda c: self._function(c) if np.ptp(c) else c, wide)
        with together(self.layout.comm):
            if speed.size and not wide.min() / 2 < speed.min() <= speed.max() < 2 * wide.max():
                raise UserCodeError(
                    f"the denoiser returned speeds of {speed.min():.4g} to {speed.max():.4g} for an image of "
                    f"{wide.min():.4g} to {wide.max():.4g} m/s; it must return m/s, so undo any scaling"
                )
        self._denoised = self._water_speed / speed - 1
        removed = np.abs(x[self._slowness] - self._denoised)
        squares, sizes = total([np.sum(removed**2), np.sum(removed)], self.layout.comm)
        self._change = max(self._least_change, squares / (sizes or 1.0))
        return True

    def strength(self, pattern: np.ndarray) -> float:
        return self._others.strength(pattern)

    def _slowness_at(self, x: np.ndarray) -> Expansion:
        removed, factor = x - self._denoised, self.domain.width / (self._change * self.domain.resolution)
        stiffness = self.cell * factor
        return Expansion(
            factor * self.integral(removed**2) / 2,
            gradient=lambda: stiffness * removed,
            curvature=lambda direction: stiffness * direction,
            spectrum=lambda wavenumber: np.full_like(wavenumber, stiffness),
        )


def _joined(slowness: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.concatenate([slowness[None], others[1:]])


def _checked(name: str, values: np.ndarray, shape: tuple[int, ...], may_sum: bool) -> np.ndarray:
    """A sum, where that is allowed, is spread evenly over the nodes."""
    if values.dtype.kind not in "fiu":
        what = "nothing" if values.shape == () and values.item() is None else f"values of type {values.dtype}"
        raise UserCodeError(f"{name} returned {what}; it must return real numbers")
    if values.shape != shape and not (may_sum and values.shape == ()):
        raise UserCodeError(
            f"{name} returned the shape {values.shape}; it must return that of its input, {shape}"
        )
    if not np.isfinite(values).all():
        raise UserCodeError(
            f"{name} returned NaN or infinite values; look for a division by zero, as in plain water"
        )
    return values if values.shape else values / np.prod(shape)
