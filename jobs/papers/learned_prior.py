"""Beyond Tošić et al.: the dictionary prior against total variation with waves, on a ring and in a bowl.

Both priors run with automatic weights, from water. Give breasts that the dictionary has not learned from.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import common
import numpy as np

import usct_mpi
from usct_mpi import Image, InputError, Scan
from usct_mpi.cli.options import FILE, Quantity
from usct_mpi.core.arrays import bowl, ring
from usct_mpi.core.image import plane, sample
from usct_mpi.core.metrics import compare
from usct_mpi.io.pictures.canvas import Panel, draw
from usct_mpi.io.pictures.maps import Scale, planes
from usct_mpi.simulation.phantom import breast

TRANSMITTERS, NOISE, SCORED_RADIUS = 32, 0.05, 0.075
# Near the bowl's rim no wave passes above the tissue, so only what lies below this height is scored.
SCORED_BELOW = -0.012
# Each of the three frequencies is this multiple of the one before.
HOP = 1.5


@dataclass(frozen=True)
class Scanner:
    """Its fields come from the `wave_model`, on a finer grid than the one that inverts them."""

    transmitters: np.ndarray
    receivers: np.ndarray
    frequency: float
    wave_model: str

    def scan(self, truth: Image, highest: float | None) -> Scan:
        return usct_mpi.simulate(
            truth,
            geometry=Scan(self.transmitters, self.receivers),
            times=False,
            frequency=(highest or self.frequency) / HOP ** np.arange(3),
            field_noise=NOISE,
            wave_model=self.wave_model,
        )


SCANNERS = {
    "ring": Scanner(ring(TRANSMITTERS, 0.1), ring(128, 0.1), 400e3, "full"),
    "bowl": Scanner(bowl(TRANSMITTERS, 0.09), bowl(512, 0.09), 200e3, "march"),
}


@click.command()
@common.output_option
@click.argument("breasts", nargs=-1, type=FILE)
@common.dictionary_option
@click.option("--array", "arrays", type=click.Choice(list(SCANNERS)), multiple=True, help="[default: both]")
@click.option(
    "--z", type=Quantity("length", signed=True), default="-15mm", show_default=True, help="The ring's."
)
@click.option("--frequency", type=Quantity("frequency"), help="The highest.  [default: the array's own]")
def main(
    output: Path,
    breasts: tuple[Path, ...],
    dictionary: Path | None,
    arrays: tuple[str, ...],
    z: float,
    frequency: float | None,
) -> None:
    """Scan the volumes BREASTS, or a built-in phantom, and run fwi with each prior."""
    common.make_folder(output)
    priors: dict[str, Any] = {"tv": None, "dictionary": common.dictionary_from(dictionary)}
    volumes = {path.stem: read_volume(path) for path in breasts} or {"phantom": breast(3, 1e-3)}
    table = []
    for array in arrays or SCANNERS:
        rows = []
        for name, volume in volumes.items():
            truth = plane(volume, z) if array == "ring" else volume
            scan, scored = SCANNERS[array].scan(truth, frequency), scored_part(truth)
            images = {
                prior: usct_mpi.reconstruct(scan, wave_model="march", prior=prior, dictionary=atoms)
                for prior, atoms in priors.items()
            }
            table.append({"array": array, "breast": name} | errors(images, scored))
            rows += picture_rows(images, scored)
        if common.is_writer():
            draw(output / f"learned_prior-{array}.png", rows, "Waves with total variation and with atoms")
    if common.is_writer():
        common.write_table(output / "learned_prior.csv", table)
        common.show_table(table)


def read_volume(path: Path) -> Image:
    image = usct_mpi.read_image(path)
    if image.z is None or image.z[1] >= SCORED_BELOW:
        raise InputError(f"{path}: is no volume that hangs from z = 0; make one with usct phantom --3d")
    return image


def scored_part(truth: Image) -> Image:
    if truth.z is None:
        return truth
    low = truth.z < SCORED_BELOW
    return Image(truth.sound_speed[low], truth.x, truth.y, truth.z[low], water_speed=truth.water_speed)


def errors(images: dict[str, Image], truth: Image) -> dict[str, float]:
    """RMS, in m/s."""
    scores = {prior: compare(image, truth, SCORED_RADIUS) for prior, image in images.items()}
    return {"water": round(scores["tv"].water_rmse, 2)} | {
        prior: round(score.rmse, 2) for prior, score in scores.items()
    }


def picture_rows(images: dict[str, Image], truth: Image) -> list[list[Panel]]:
    """One row for a slice, and one for each of three planes of a volume."""
    scale, middle = Scale.of("sound_speed", truth.sound_speed), tuple(len(axis) // 2 for axis in truth.axes)
    speeds = {"truth": truth.sound_speed} | {name: sample(each, truth.axes) for name, each in images.items()}
    columns = [planes(truth, speed, scale, middle, name) for name, speed in speeds.items()]
    return [list(row) for row in zip(*columns, strict=True)]


if __name__ == "__main__":
    common.launch(main)
