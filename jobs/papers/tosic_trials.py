"""The denoising and the tomography of `tosic.py`, each with the weight that does best on another breast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import common
import numpy as np
import pywt

import usct_mpi
from usct_mpi import Dictionary, Image, Scan
from usct_mpi.core.arrays import ring
from usct_mpi.core.image import resample, sample
from usct_mpi.core.metrics import compare
from usct_mpi.core.settings import Settings
from usct_mpi.imaging import defaults
from usct_mpi.imaging.rays.picks import read_picks
from usct_mpi.imaging.rays.setup import ray_setup
from usct_mpi.imaging.rays.weight import noise_weight
from usct_mpi.imaging.task import Task
from usct_mpi.operators.rays.model import RayLinearisation, RayModel
from usct_mpi.parallel.world import world
from usct_mpi.priors.sparse.coding import SparseCode
from usct_mpi.priors.sparse.convolution import Convolution, padded_shape
from usct_mpi.priors.wavelet import Wavelet
from usct_mpi.simulation.times import Noise
from usct_mpi.solvers.gauss_newton import GaussNewton

RADIUS, WIDTH = 0.1, 0.128
NOISY_PSNR, TIME_NOISE = 23.0, Noise(times=20e-9)
# The times for rays that are traced again come from a grid this much finer.
REFINEMENT = 2.5
# Weights are chosen with this share of the paths.
TUNED_SHARE = 0.5
# The dictionary's own step makes as many products with the ray matrix.
CG_TOLERANCE, CG_LIMIT = 0.05, 40
_MOST_POWERS = 8


def psnr(image: Image, truth: Image) -> float:
    return compare(image, truth).psnr


def tuned(score: Callable[[Any, float], float], variants: Sequence[Any], ratio: float) -> tuple[Any, float]:
    """The variant and the factor at which the score peaks. The factor walks from 1 in steps of `ratio`."""
    scored = cache(lambda variant, power: score(variant, ratio**power))
    variant, power, before = variants[0], 0, None
    while before != (variant, power):
        before = variant, power
        for step in (1, -1):
            while abs(power + step) <= _MOST_POWERS and scored(variant, power + step) > scored(
                variant, power
            ):
                power += step
        variant = max(variants, key=partial(lambda power, each: scored(each, power), power))
    return variant, ratio**power


def denoised(atoms: np.ndarray, tuning: Image, truth: Image) -> dict[str, Image]:
    """The noisy image, and the minimum of eq. 7 for each prior."""
    families: dict[str, list[Any]] = {
        "dictionary": [partial(_sparse_coding, atoms)],
        "wavelet": [partial(_soft_threshold, levels) for levels in (2, 1, 3)],
        "noisy": [lambda noisy, _: noisy],
    }
    return {
        name: _filtered(truth, *tuned(lambda *choice: psnr(_filtered(tuning, *choice), tuning), own, 2**0.25))
        for name, own in families.items()
    }


def _filtered(truth: Image, denoise: Callable[[np.ndarray, float], np.ndarray], factor: float) -> Image:
    """The weight λ is `factor` times twice the noise's σ."""
    sigma = float(np.ptp(truth.sound_speed)) / 10 ** (NOISY_PSNR / 20)
    noisy = np.random.default_rng(0).normal(truth.sound_speed - truth.water_speed, sigma)
    return replace(truth, sound_speed=truth.water_speed + denoise(noisy, 2 * factor * sigma))


def _sparse_coding(atoms: np.ndarray, noisy: np.ndarray, weight: float) -> np.ndarray:
    convolution = Convolution(atoms, padded_shape(noisy.shape, atoms.shape[1:]))
    code = SparseCode(noisy, convolution, weight, weight / 3)
    code.improve(convolution, 100)
    return code.approximation(convolution)


def _soft_threshold(levels: int, noisy: np.ndarray, weight: float) -> np.ndarray:
    """The coarsest level is left alone, which only helps."""
    coarse, *details = pywt.wavedec2(noisy, "db5", "periodization", levels)
    shrunk = [tuple(pywt.threshold(band, weight) for band in level) for level in details]
    return pywt.waverec2([coarse, *shrunk], "db5", "periodization")[: len(noisy), : noisy.shape[1]]


@dataclass(frozen=True)
class Tomography:
    """`rays` are "exact", "estimated" once from a low-pass image, or "retraced" after each step."""

    dictionary: Dictionary
    elements: int
    spacing: float
    iterations: int
    rays: str

    def images(self, prior: str, tuning: Image, truth: Image, shares: Sequence[float]) -> list[Image]:
        """One for each share of the paths."""

        @cache
        def scores(levels: int | None, factor: float) -> list[float]:
            return [psnr(step, tuning) for step in self._steps(prior, tuning, TUNED_SHARE, levels, factor)]

        depths = (4, 3, 5) if prior == "wavelet" else (None,)
        choice = tuned(lambda *choice: max(scores(*choice)), depths, 2.0)
        stopped = replace(self, iterations=int(np.argmax(scores(*choice))) + 1)
        return [stopped._steps(prior, truth, share, *choice)[-1] for share in shares]

    def low_pass(self, truth: Image) -> Image:
        """The paper's CG+LP, from all paths."""
        return _low_pass(self._scan(truth), self.spacing)

    def _scan(self, truth: Image) -> Scan:
        return _noisy_scan(
            truth, self.elements, self.spacing / (REFINEMENT if self.rays == "retraced" else 1)
        )

    def _steps(
        self, prior: str, truth: Image, share: float, levels: int | None, factor: float
    ) -> list[Image]:
        """The image after each Gauss-Newton step, with `factor` times the automatic weight."""
        settings = Settings(
            prior=prior, spacing=self.spacing, extent=WIDTH, fraction=share, **common.PLAIN_RAYS
        )
        task, water = (
            Task(self._scan(truth), settings, world(), dictionary=self.dictionary),
            truth.water_speed,
        )
        medium = self.low_pass(truth) if self.rays == "estimated" else truth
        with ray_setup(task, read_picks(task)) as setup:
            problem, layout, axes, images = setup.problem, setup.problem.layout, setup.domain.grid.axes, []
            if levels:
                problem.penalty = Wavelet(layout, setup.domain, "db5", defaults.SMALLEST_EDGE, levels)
            if self.rays != "retraced":
                problem.model = _FixedRays(setup.model, layout.part(water / sample(medium, axes) - 1))
            solver = GaussNewton(problem, setup.start, setup.prior.rule, CG_TOLERANCE, CG_LIMIT)
            for _ in range(self.iterations):
                automatic = noise_weight(solver.point.data, setup.prior.typical_pull)
                solver.weight, solver.length = factor * automatic, 1.0
                solver.step()
                images.append(Image(water / (1 + layout.on_all(solver.point.x)), *axes, water_speed=water))
            return images


def framed(image: Image, spacing: float) -> Image:
    """The square that is reconstructed and scored."""
    half = round(WIDTH / 2 / spacing)
    return resample(image, [spacing * np.arange(-half, half + 1)] * 2)


@cache
def _noisy_scan(truth: Image, elements: int, spacing: float) -> Scan:
    geometry = Scan(*[ring(elements, RADIUS)] * 2, water_speed=truth.water_speed)
    times = usct_mpi.travel_times(truth, geometry, spacing=spacing, comm=world())
    return replace(geometry, travel_times=TIME_NOISE.on_times(common.measured_once(times)))


@cache
def _low_pass(scan: Scan, spacing: float) -> Image:
    return usct_mpi.reconstruct(scan, prior="lowpass", spacing=spacing, extent=WIDTH, **common.PLAIN_RAYS)


class _FixedRays:
    """The linear problem y = Ax + η of eq. 4, where A holds the rays through one `medium`."""

    def __init__(self, model: RayModel, medium: np.ndarray) -> None:
        self._model = model
        residual, self._lengths, self._exposure = model.trace(medium)
        self._data = residual + self._times(medium)

    def linearise(self, unknown: np.ndarray) -> RayLinearisation:
        residual = (self._data - self._times(unknown)) * (self._model.shares > 0)
        return RayLinearisation(self._model, residual, self._lengths, self._exposure)

    def _times(self, part: np.ndarray) -> np.ndarray:
        return self._model.matrix.apply(self._model.layout.whole(part, "direction"))[:, None]
