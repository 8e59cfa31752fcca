"""Tran and Tran 2015, Figures 2 to 7: DBIM on sparse rings, with Tikhonov's prior, ℓ1 and total variation.

The paper does not give the size of its 30×30 pixels, the places of its two discs or the water's speed, and
does not say what its noise is 10% of.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import click
import common
import numpy as np

import usct_mpi
from usct_mpi import Image, Scan
from usct_mpi.cli.options import Quantity
from usct_mpi.core.arrays import ring
from usct_mpi.io.pictures.canvas import draw
from usct_mpi.simulation.fields import incident_fields, simulate_fields

FREQUENCY, CONTRAST, RING_RADIUS, PIXELS = 1e6, 0.05, 0.1, 30
DISCS = ((-1.3e-3, -1.0e-3, 2.5e-3), (2.7e-3, 2.4e-3, 1.0e-3))  # x, y, radius
PRIORS = ("tikhonov", "l1", "tv")
# In each of the method's two levels, which makes the paper's 8.
ITERATIONS = 4


@dataclass(frozen=True)
class Setting:
    """The data come from a grid with `refinement` nodes to a `pixel`. With 1, that grid inverts them too.

    The `noise` is a share of the scattered field: of its "rms" over all pairs, or of "each" pair's own.
    """

    pixel: float
    refinement: int
    water_speed: float = 1500.0
    noise: float = 0.1
    noise_of: str = "rms"

    def discs(self) -> Image:
        count = PIXELS * (1 if self.refinement == 1 else 2 * self.refinement)
        axis = self.pixel * PIXELS / count * (np.arange(count) - (count - 1) / 2)
        inside = sum(np.hypot(axis - x, axis[:, None] - y) < radius for x, y, radius in DISCS)
        return Image(self.water_speed * (1 + CONTRAST * inside), axis, axis, water_speed=self.water_speed)

    def fields(self, image: Image, scan: Scan) -> np.ndarray:
        return simulate_fields(image, scan, FREQUENCY, beam="bessel", spacing=self.pixel / self.refinement)

    def noisy_scan(self, elements: int) -> Scan:
        geometry = Scan(*[ring(elements, RING_RADIUS)] * 2, water_speed=self.water_speed, beam="bessel")
        total = self.fields(self.discs(), geometry)
        scattered = total - incident_fields(geometry, FREQUENCY, self.water_speed, beam="bessel")
        noise = np.random.default_rng(elements).normal(size=(*total.shape, 2)) @ [1, 1j]
        if self.noise_of == "each":
            noise *= np.abs(scattered)
        noise *= self.noise * np.linalg.norm(scattered) / np.linalg.norm(noise)
        return replace(geometry, frequencies=np.array([FREQUENCY]), fields=total + noise)

    def run(self, scan: Scan, prior: str) -> common.Run:
        images: list[Image] = []
        image = usct_mpi.reconstruct(
            scan,
            method="dbim",
            prior=prior,
            spacing=self.pixel,
            extent=(PIXELS - 1) * self.pixel,
            iterations=ITERATIONS,
            callback=lambda _, __, step: images.append(step),
        )
        return common.Run(prior, image, [normalised_error(step, self.discs()) for step in images])


# The coarsest pixel that the wave solver accepts is 0.6 mm. The coarser it is, the sparser the discs are.
SETTINGS = {"paper": Setting(0.599e-3, 1), "harder": Setting(10e-3 / PIXELS, 4)}


def contrast(image: Image) -> np.ndarray:
    """The object function over k₀², as its mean in each of the paper's pixels."""
    parts = len(image.x) // PIXELS
    samples = (image.water_speed / image.sound_speed) ** 2 - 1
    return np.mean(samples.reshape(PIXELS, parts, PIXELS, parts), axis=(1, 3))


def normalised_error(image: Image, truth: Image) -> float:
    return float(np.abs(contrast(image) - contrast(truth)).sum() / np.abs(contrast(truth)).sum())


def noise_floor(setting: Setting, scan: Scan) -> float:
    """The error of least squares that is told which pixels the discs fill, and starts at the truth."""
    truth = setting.discs()
    filled, clean = np.flatnonzero(contrast(truth)), setting.fields(truth, scan).ravel()
    faster = truth.sound_speed + np.eye(PIXELS**2)[filled].reshape(-1, PIXELS, PIXELS)
    rows = np.array(
        [setting.fields(replace(truth, sound_speed=each), scan).ravel() - clean for each in faster]
    )
    noise, speed = np.ravel(scan.fields) - clean, truth.sound_speed.copy()
    speed.flat[filled] += np.linalg.solve((rows.conj() @ rows.T).real, (rows.conj() @ noise).real)
    return normalised_error(replace(truth, sound_speed=speed), truth)


@click.command()
@common.output_option
@common.setting_option
@click.option(
    "--elements", type=click.IntRange(4), multiple=True, default=[30, 15, 14, 13], show_default=True
)
@click.option("--pixel", type=Quantity("length"), help="In place of the setting's own.")
@click.option("--water-speed", type=click.FloatRange(1400, 1600), help="In m/s.  [default: 1500]")
@click.option("--noise", type=click.FloatRange(0), help="A share of the scattered field.  [default: 0.1]")
@click.option("--noise-of", type=click.Choice(["rms", "each"]), help="Of all pairs, or each.  [default: rms]")
def main(output: Path, settings: tuple[str, ...], elements: tuple[int, ...], **changes: Any) -> None:
    """Run DBIM with each prior on each ring."""
    common.make_folder(output)
    table, given = [], {key: value for key, value in changes.items() if value is not None}
    for name in settings:
        setting, runs = replace(SETTINGS[name], **given), {}
        for count in elements:
            scan = setting.noisy_scan(count)
            runs[count] = [setting.run(scan, prior) for prior in PRIORS]
            row: dict[str, Any] = {"setting": name, "measurements": f"{count}×{count}"}
            row |= {run.name: round(run.errors[-1], 3) for run in runs[count]}
            floor = round(noise_floor(setting, scan), 3) if setting.refinement == 1 else ""
            table.append(row | {"known_support": floor})
        if common.is_writer():
            draw_runs(output / f"tran-{name}.png", runs, setting.discs())
    if common.is_writer():
        common.write_table(output / "tran.csv", table)
        common.show_table(table)


def draw_runs(path: Path, runs: dict[int, list[common.Run]], truth: Image) -> None:
    speed = truth.water_speed / np.sqrt(1 + contrast(truth))
    pixels = replace(next(iter(runs.values()))[0].image, sound_speed=speed)
    rows = [
        [
            common.speed_panel(pixels, pixels, "truth"),
            *(common.speed_panel(run.image, pixels, f"{run.name}: {run.errors[-1]:.3f}") for run in own),
            common.curves_panel({run.name: run.errors for run in own}, "error", f"{count}×{count}", "log"),
        ]
        for count, own in runs.items()
    ]
    draw(path, rows, "DBIM on sparse rings, with its normalised error")


if __name__ == "__main__":
    common.launch(main)
