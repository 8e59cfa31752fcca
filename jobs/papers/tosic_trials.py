"""The denoising and the tomography of `tosic.py`, each with the weight that does best on another breast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal

import common
import numpy as np
import pywt

import usct_mpi
from usct_mpi import Dictionary, Image, Scan
from usct_mpi.core.arrays import ring
from usct_mpi.core.image import resample, sample
from usct_mpi.core.metrics import compare
from usct_mpi.core.scan import distances
from usct_mpi.core.settings import Settings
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
NOISY_PSNR = 23.0
# The times for rays that are traced again come from a grid this much finer.
REFINEMENT = 2.5
# Weights are chosen with this share of the paths.
TUNED_SHARE = 0.5
# The dictionary's own step makes as many products with the ray matrix.
CG_TOLERANCE, CG_LIMIT = 0.05, 40
# Paths for each cosine mode of the low-pass image. Of 4, 8, 16 and 32, this does best on a tuning breast.
OVERSAMPLING = 16
# The wavelet's depth and the smoothing of its ℓ1 norm. The tuning breast picks one of these pairs.
WAVELETS = ((4, 1e-4), (3, 1e-4), (5, 1e-4), (4, 1e-3))
_MOST_POWERS = 8


@dataclass(frozen=True)
class Setting:
    """Paths that pass within `reach` of the centre are measured, with `noise` in seconds.

    The search for each prior's weight starts at `first_factor` times the automatic one.
    """

    is_blurred: bool
    reach: float
    noise: float
    loss: Literal["squares", "robust"]
    first_factor: float
    rays: tuple[str, ...]

    def view(self, image: Image) -> Image:
        return common.like_an_mri(image) if self.is_blurred else image


SETTINGS = {
    # The paper names no noise, and has 13,448 measurements. This reach gives 13,440.
    "paper": Setting(True, 0.06, 0.0, "squares", 32.0, ("exact", "estimated")),
    "harder": Setting(False, RADIUS, 20e-9, "robust", 1.0, ("exact", "retraced")),
}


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


def denoised(atoms: np.ndarray, tuning: Image, truths: Sequence[Image]) -> list[dict[str, Image]]:
    """For each truth: the minimum of eq. 7 with each prior, and the noisy image."""
    families: dict[str, list[Any]] = {
        "dictionary": [partial(_sparse_coding, atoms)],
        "wavelet": [partial(_soft_threshold, levels) for levels in (2, 1, 3)],
        "noisy": [lambda noisy, _: noisy],
    }
    choices = {
        name: tuned(lambda *choice: psnr(_filtered(tuning, *choice), tuning), own, 2**0.25)
        for name, own in families.items()
    }
    return [{name: _filtered(truth, *choice) for name, choice in choices.items()} for truth in truths]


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

    setting: Setting
    dictionary: Dictionary
    elements: int
    spacing: float
    iterations: int
    rays: str

    def tuned_on(self, tuning: Image, prior: str) -> Callable[[Image, float], Image]:
        """A function that images a truth from a share of the paths, as did best on the `tuning` breast."""

        @cache
        def scores(wavelet: Any, factor: float) -> list[float]:
            return [psnr(step, tuning) for step in self._steps(tuning, TUNED_SHARE, wavelet, factor)]

        choice = tuned(lambda *choice: max(scores(*choice)), WAVELETS if prior == "wavelet" else [None], 2.0)
        stopped = replace(self, iterations=int(np.argmax(scores(*choice))) + 1)
        return lambda truth, share: stopped._steps(truth, share, *choice)[-1]

    def low_pass(self, truth: Image) -> Image:
        """The paper's CG+LP, from all paths."""
        return _low_pass(self._scan(truth), self.spacing, self.setting.loss)

    def _scan(self, truth: Image) -> Scan:
        spacing = self.spacing / (REFINEMENT if self.rays == "retraced" else 1)
        return _measured(truth, self.setting, self.elements, spacing)

    def _steps(
        self, truth: Image, share: float, wavelet: tuple[int, float] | None, factor: float
    ) -> list[Image]:
        """The image after each Gauss-Newton step, with one of `WAVELETS` or else with the dictionary."""
        settings = Settings(
            prior="wavelet" if wavelet else "dictionary",
            loss=self.setting.loss,
            spacing=self.spacing,
            extent=WIDTH,
            fraction=share,
            **common.PLAIN_RAYS,
        )
        task, water = (
            Task(self._scan(truth), settings, world(), dictionary=self.dictionary),
            truth.water_speed,
        )
        medium = self.low_pass(truth) if self.rays == "estimated" else truth
        with ray_setup(task, read_picks(task)) as setup:
            problem, layout, axes, images = setup.problem, setup.problem.layout, setup.domain.grid.axes, []
            if wavelet:
                levels, smoothing = wavelet
                problem.penalty = Wavelet(layout, setup.domain, "db5", smoothing, levels)
            if self.rays != "retraced":
                problem.model = _FixedRays(setup.model, layout.part(water / sample(medium, axes) - 1))
            solver = GaussNewton(problem, setup.start, setup.prior.rule, CG_TOLERANCE, CG_LIMIT)
            for _ in range(self.iterations):
                automatic = noise_weight(solver.point.data, setup.prior.typical_pull)
                solver.weight, solver.length = factor * self.setting.first_factor * automatic, 1.0
                solver.step()
                images.append(Image(water / (1 + layout.on_all(solver.point.x)), *axes, water_speed=water))
            return images


def framed(image: Image, spacing: float) -> Image:
    """The square that is reconstructed and scored."""
    half = round(WIDTH / 2 / spacing)
    return resample(image, [spacing * np.arange(-half, half + 1)] * 2)


@cache
def _measured(truth: Image, setting: Setting, elements: int, spacing: float) -> Scan:
    positions = ring(elements, RADIUS)
    geometry = Scan(positions, positions, water_speed=truth.water_speed)
    times = common.measured_once(usct_mpi.travel_times(truth, geometry, spacing=spacing, comm=world()))
    times[distances(positions, positions) < 2 * np.sqrt(RADIUS**2 - setting.reach**2)] = np.nan
    return replace(geometry, travel_times=Noise(times=setting.noise).on_times(times))


@cache
def _low_pass(scan: Scan, spacing: float, loss: str) -> Image:
    settings = common.PLAIN_RAYS | {"loss": loss, "spacing": spacing, "extent": WIDTH}
    return usct_mpi.reconstruct(scan, prior="lowpass", weight=OVERSAMPLING, **settings)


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
