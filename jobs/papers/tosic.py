"""Tošić, Jovanović, Frossard, Vetterli and Duric 2010, Figures 2 to 4: a learned dictionary against wavelets.

Each method's weight and number of steps, and the wavelet's depth, are those that do best on another breast
than the one that is scored.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import click
import common
import numpy as np
import pywt
from matplotlib.axes import Axes

import usct_mpi
from usct_mpi import Dictionary, Image, Scan
from usct_mpi.cli.options import FILE, Quantity
from usct_mpi.core.arrays import ring
from usct_mpi.core.image import resample, sample
from usct_mpi.core.metrics import compare
from usct_mpi.core.scan import distances
from usct_mpi.core.settings import Settings
from usct_mpi.imaging import defaults
from usct_mpi.imaging.rays.picks import read_picks
from usct_mpi.imaging.rays.setup import ray_setup
from usct_mpi.imaging.rays.weight import noise_weight
from usct_mpi.imaging.task import Task
from usct_mpi.io.dictionary_file import built_in_dictionary, write_dictionary
from usct_mpi.io.pictures.atoms import draw_dictionary
from usct_mpi.io.pictures.canvas import draw
from usct_mpi.operators.rays.model import RayLinearisation, RayModel
from usct_mpi.parallel.world import world
from usct_mpi.priors.sparse.coding import SparseCode
from usct_mpi.priors.sparse.convolution import Convolution, padded_shape
from usct_mpi.priors.wavelet import Wavelet
from usct_mpi.run.learn import Training, learn
from usct_mpi.simulation.phantom import breast
from usct_mpi.simulation.times import Noise
from usct_mpi.solvers.gauss_newton import GaussNewton

RADIUS, WIDTH = 0.1, 0.128
NOISY_PSNR, TIME_NOISE = 23.0, Noise(times=20e-9)
PRIORS = ("dictionary", "wavelet", "lowpass")
SHARES, TUNED_SHARE = (0.125, 0.25, 0.5, 1.0), 0.5
# The dictionary's own step makes as many products with the ray matrix.
CG_TOLERANCE, CG_LIMIT = 0.05, 40


@click.command()
@common.output_option
@click.argument("training", nargs=-1, type=FILE)
@click.option("--tune", type=FILE, help="The image on which weights are chosen.  [default: a phantom]")
@click.option("--test", type=FILE, help="The image that is scored.  [default: another phantom]")
@click.option("--z", type=Quantity("length", signed=True), help="Their plane.  [default: the middle]")
@click.option("--elements", type=click.IntRange(16), default=256, show_default=True)
@click.option("--spacing", type=Quantity("length"), default="1mm", show_default=True)
@click.option("--iterations", type=click.IntRange(1), default=12, show_default=True)
def main(
    output: Path,
    training: tuple[Path, ...],
    tune: Path | None,
    test: Path | None,
    z: float | None,
    **sizes: Any,
) -> None:
    """Learn from the TRAINING files, or take the built-in dictionary; then denoise and reconstruct."""
    common.make_folder(output)
    tuning, truth = (
        common.read_truth(file, z) if file else breast(2, 0.5e-3, seed)
        for seed, file in enumerate((tune, test))
    )
    start = time.perf_counter()
    dictionary = learn(training, Training(), world()) if training else built_in_dictionary()
    if common.is_writer():
        click.echo(f"{dictionary}, after {time.perf_counter() - start:.0f} s")
        write_dictionary(output / "dictionary.h5", dictionary)
        draw_dictionary(output / "atoms.png", dictionary)
    trial = Trial(dictionary, **sizes)
    tuning, truth = trial.framed(tuning), trial.framed(truth)
    results = denoising(trial, tuning, truth)
    for rays, prior in product(("exact rays", "estimated rays"), PRIORS):
        results += tomography(trial, rays, prior, tuning, truth)
    if common.is_writer():
        report(output, results, truth)


@dataclass(frozen=True)
class Result:
    experiment: str
    method: str
    share: float
    image: Image


@dataclass(frozen=True)
class Trial:
    dictionary: Dictionary
    elements: int
    spacing: float
    iterations: int

    def framed(self, image: Image) -> Image:
        """The square that is reconstructed and scored."""
        half = round(WIDTH / 2 / self.spacing)
        return resample(image, [self.spacing * np.arange(-half, half + 1)] * 2)


def psnr(image: Image, truth: Image) -> float:
    return compare(image, truth).psnr


def tuned(score: Callable[[Any, float], float], variants: Iterable[Any], ratio: float) -> tuple[Any, float]:
    """The best variant and its factor, walked from 1 in steps of `ratio` to where the score peaks."""
    scored, peaks = cache(lambda variant, power: score(variant, ratio**power)), []
    for variant in variants:
        power = 0
        for direction in (1, -1):
            while abs(power) < 8 and scored(variant, power + direction) > scored(variant, power):
                power += direction
        peaks.append((variant, power))
    variant, power = max(peaks, key=lambda peak: scored(*peak))
    return variant, ratio**power


def denoising(trial: Trial, tuning: Image, truth: Image) -> list[Result]:
    """Both minimise eq. 7."""
    families = {
        "dictionary": [partial(sparse_coding, trial.dictionary.atoms_at(trial.spacing))],
        "wavelet": [partial(soft_threshold, levels) for levels in (1, 2, 3)],
        "none": [lambda noisy, _: noisy],
    }
    results = []
    for name, filters in families.items():
        choice = tuned(lambda *choice: psnr(denoised(tuning, *choice), tuning), filters, 2**0.25)
        results.append(Result("denoising", name, 1.0, denoised(truth, *choice)))
    return results


def denoised(truth: Image, denoise: Callable[[np.ndarray, float], np.ndarray], factor: float) -> Image:
    """The weight λ is `factor` times the noise's σ."""
    sigma = float(np.ptp(truth.sound_speed)) / 10 ** (NOISY_PSNR / 20)
    noisy = np.random.default_rng(0).normal(truth.sound_speed - truth.water_speed, sigma)
    return replace(truth, sound_speed=truth.water_speed + denoise(noisy, factor * sigma))


def sparse_coding(atoms: np.ndarray, noisy: np.ndarray, weight: float) -> np.ndarray:
    convolution = Convolution(atoms, padded_shape(noisy.shape, atoms.shape[1:]))
    code = SparseCode(noisy, convolution, weight, weight / 3)
    code.improve(convolution, 100)
    return code.approximation(convolution)


def soft_threshold(levels: int, noisy: np.ndarray, weight: float) -> np.ndarray:
    """The coarsest level is left alone, which only helps."""
    coarse, *details = pywt.wavedec2(noisy, "db5", "periodization", levels)
    shrunk = [tuple(pywt.threshold(band, weight) for band in level) for level in details]
    return pywt.waverec2([coarse, *shrunk], "db5", "periodization")[: len(noisy), : noisy.shape[1]]


def tomography(trial: Trial, rays: str, prior: str, tuning: Image, truth: Image) -> list[Result]:
    method = partial(iterates, trial, rays == "exact rays", prior)

    @cache
    def scores(levels: int | None, factor: float) -> list[float]:
        return [psnr(image, tuning) for image in method(tuning, TUNED_SHARE, levels, factor)]

    levels, factor = tuned(
        lambda *choice: max(scores(*choice)), (2, 3, 4, 5) if prior == "wavelet" else [None], 2.0
    )
    steps = int(np.argmax(scores(levels, factor))) + 1
    if common.is_writer():
        depth = f", {levels} levels" if levels else ""
        click.echo(f"{rays}, {prior}: {factor:g} times the automatic weight, {steps} steps{depth}")
    return [Result(rays, prior, share, method(truth, share, levels, factor)[steps - 1]) for share in SHARES]


def iterates(
    trial: Trial, exact: bool, prior: str, truth: Image, share: float, levels: int | None, factor: float
) -> list[Image]:
    """The image after each Gauss-Newton step, with `factor` times the automatic weight."""
    settings = Settings(prior=prior, spacing=trial.spacing, extent=WIDTH, fraction=share)
    scan = scan_of(None if exact else truth, truth.water_speed, trial.elements, trial.spacing / 2.5)
    task = Task(scan, settings, world(), dictionary=trial.dictionary)
    with ray_setup(task, read_picks(task)) as setup:
        problem, layout, grid, images = setup.problem, setup.problem.layout, setup.domain.grid, []
        if levels:
            problem.penalty = Wavelet(layout, setup.domain, "db5", defaults.SMALLEST_EDGE, levels)
        if exact:
            problem.model = ExactRays(
                setup.model, layout.part(truth.water_speed / sample(truth, grid.axes) - 1)
            )
        solver = GaussNewton(problem, setup.start, setup.prior.rule, CG_TOLERANCE, CG_LIMIT)
        for _ in range(trial.iterations):
            automatic = setup.prior.fixed_weight or noise_weight(solver.point.data, setup.prior.typical_pull)
            solver.weight, solver.length = factor * automatic, 1.0
            solver.step()
            speed = truth.water_speed / (1 + layout.on_all(solver.point.x))
            images.append(Image(speed, *grid.axes, water_speed=truth.water_speed))
        return images


@cache
def scan_of(truth: Image | None, water_speed: float, elements: int, spacing: float) -> Scan:
    """Noisy times through the `truth`, or through water, with each path measured once."""
    positions = ring(elements, RADIUS)
    times = distances(positions, positions) / water_speed
    if truth is not None:
        times = usct_mpi.travel_times(truth, Scan(positions, positions), spacing=spacing, comm=world())
    times[np.tril_indices(elements)] = np.nan
    return Scan(positions, positions, TIME_NOISE.on_times(times), water_speed=water_speed)


class ExactRays:
    """The linear problem y = Ax + η, where A holds the rays through the true image.

    `model` is of a scan of water, so that its residuals there are the noise η.
    """

    def __init__(self, model: RayModel, truth: np.ndarray) -> None:
        self._model = model
        noise, _, _ = model.trace(np.zeros_like(truth))
        _, self._lengths, self._exposure = model.trace(truth)
        self._data = noise + self._times(truth)

    def linearise(self, unknown: np.ndarray) -> RayLinearisation:
        residual = (self._data - self._times(unknown)) * (self._model.shares > 0)
        return RayLinearisation(self._model, residual, self._lengths, self._exposure)

    def _times(self, part: np.ndarray) -> np.ndarray:
        return self._model.matrix.apply(self._model.layout.whole(part, "direction"))[:, None]


def report(output: Path, results: list[Result], truth: Image) -> None:
    rows: dict[tuple[str, float], dict[str, Any]] = {}
    for result in results:
        blank = {"experiment": result.experiment, "share": result.share, **dict.fromkeys(PRIORS, "")}
        if result.method in PRIORS:
            rows.setdefault((result.experiment, result.share), blank)[result.method] = round(
                psnr(result.image, truth), 2
            )
    table = [row | {"gain_dB": round(row["dictionary"] - row["wavelet"], 2)} for row in rows.values()]
    common.write_table(output / "tosic.csv", table)
    common.show_table(table)
    panels = []
    for experiment in dict.fromkeys(result.experiment for result in results):
        noise = experiment == "denoising"
        shown = [
            one for one in results if one.experiment == experiment and (noise or one.share == TUNED_SHARE)
        ]
        titles = [f"{experiment}, {one.method}: {psnr(one.image, truth):.1f} dB" for one in shown]
        last = common.speed_panel(truth, truth, "truth") if noise else partial(curves, table, experiment)
        panels.append(
            [
                *(
                    common.speed_panel(one.image, truth, title)
                    for one, title in zip(shown, titles, strict=True)
                ),
                last,
            ]
        )
    draw(
        output / "tosic.png",
        panels,
        f"A learned dictionary against db5; the scans' images use {TUNED_SHARE:.0%} of the paths",
    )


def curves(table: list[dict[str, Any]], experiment: str, axes: Axes) -> None:
    rows = [row for row in table if row["experiment"] == experiment]
    for prior in PRIORS:
        axes.plot([100 * row["share"] for row in rows], [row[prior] for row in rows], "o-", label=prior)
    axes.set(xlabel="measurements used (%)", ylabel="PSNR (dB)", title=experiment)
    axes.grid()
    axes.legend()


if __name__ == "__main__":
    common.launch(main)
