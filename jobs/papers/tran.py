"""Tran and Tran's four sparse rings: DBIM with Tikhonov's prior, with ℓ1, and with total variation.

    python jobs/papers/tran.py -o FOLDER

The paper gives neither the size of the region nor the places of the objects. Here the 30×30 pixels
cover 10 mm, and the data come from a grid four times finer.
"""

from dataclasses import replace
from pathlib import Path

import click
import common
import numpy as np

import usct_mpi
from usct_mpi import Image, Scan
from usct_mpi.core.arrays import ring
from usct_mpi.io.pictures.canvas import draw
from usct_mpi.simulation.fields import incident_fields, simulate_fields

WATER, FREQUENCY, CONTRAST, NOISE, RING_RADIUS = 1500.0, 1e6, 0.05, 0.1, 0.1
PIXELS, PIXEL, REFINEMENT = 30, 10e-3 / 30, 4
DISCS = ((-1.3e-3, -1.0e-3, 2.5e-3), (2.7e-3, 2.4e-3, 1.0e-3))  # x, y, radius
PRIORS = ("tikhonov", "l1", "tv")
# For each number of elements, the paper's errors with Tikhonov's prior and with ℓ1.
PUBLISHED = {30: ("0.634", "0.0215"), 15: ("", "0.119"), 14: ("", "0.70"), 13: ("", "1.34")}
# In each of the method's two stages, which makes the paper's 8.
ITERATIONS = 4


def discs(refinement: int) -> Image:
    axis = PIXEL / refinement * (np.arange(PIXELS * refinement) - (PIXELS * refinement - 1) / 2)
    inside = sum(np.hypot(axis - x, axis[:, None] - y) < radius for x, y, radius in DISCS)
    return Image(WATER * (1 + CONTRAST * inside), axis, axis, water_speed=WATER)


def noisy_scan(elements: int) -> Scan:
    geometry = Scan(*[ring(elements, RING_RADIUS)] * 2, water_speed=WATER, beam="bessel")
    medium = discs(2 * REFINEMENT)
    total = simulate_fields(medium, geometry, FREQUENCY, beam="bessel", spacing=PIXEL / REFINEMENT)
    incident = incident_fields(geometry, FREQUENCY, WATER, beam="bessel")
    noise = np.random.default_rng(elements).normal(size=(*total.shape, 2)) @ [1, 1j]
    noise *= NOISE * np.linalg.norm(total - incident) / np.linalg.norm(noise)
    return replace(geometry, frequencies=np.array([FREQUENCY]), fields=total + noise)


def contrast(image: Image) -> np.ndarray:
    """The object function over k₀², as its mean in each of the paper's pixels."""
    parts = len(image.x) // PIXELS
    return np.mean(((WATER / image.sound_speed) ** 2 - 1).reshape(PIXELS, parts, PIXELS, parts), axis=(1, 3))


def normalised_error(image: Image) -> float:
    truth = contrast(discs(2 * REFINEMENT))
    return float(np.abs(contrast(image) - truth).sum() / np.abs(truth).sum())


def reconstruct(scan: Scan, prior: str) -> Image:
    return usct_mpi.reconstruct(
        scan, method="dbim", prior=prior, spacing=PIXEL, extent=(PIXELS - 1) * PIXEL, iterations=ITERATIONS
    )


@click.command()
@common.output_option
def main(output: Path) -> None:
    """Run DBIM with each prior on rings of 30, 15, 14 and 13 elements."""
    common.make_folder(output)
    scans = {elements: noisy_scan(elements) for elements in PUBLISHED}
    images = {
        elements: {prior: reconstruct(scan, prior) for prior in PRIORS} for elements, scan in scans.items()
    }
    if common.is_writer():
        report(output, images)


def report(output: Path, images: dict[int, dict[str, Image]]) -> None:
    table = [
        {"measurements": f"{elements}×{elements}"}
        | {prior: round(normalised_error(image), 3) for prior, image in own.items()}
        | dict(zip(("paper_tikhonov", "paper_l1"), PUBLISHED[elements], strict=True))
        | {"most_seconds": round(max(image.record["seconds"] for image in own.values()), 1)}
        for elements, own in images.items()
    ]
    common.write_table(output / "tran.csv", table)
    common.show_table(table)
    rows = [
        [
            common.speed_panel(own[prior], discs(1), f"{row['measurements']}, {prior}: {row[prior]}")
            for row, own in zip(table, images.values(), strict=True)
        ]
        for prior in PRIORS
    ]
    draw(output / "tran.png", rows, "DBIM on sparse rings, with its normalised error")


if __name__ == "__main__":
    common.launch(main)
