"""What the papers' experiments share: reading their inputs, scoring runs, and writing tables and pictures."""

import csv
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import click
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter

import usct_mpi
from usct_mpi import Dictionary, Image, InputError, Scan
from usct_mpi.cli.options import FILE, Quantity
from usct_mpi.core.image import plane, sample
from usct_mpi.io.atomic import replacing, write_faults
from usct_mpi.io.dictionary_file import built_in_dictionary, read_dictionary
from usct_mpi.io.pictures.canvas import Panel
from usct_mpi.io.pictures.maps import Scale, planes
from usct_mpi.kernels.waves.medium import object_box
from usct_mpi.parallel.failure import run_on_all_ranks
from usct_mpi.parallel.world import world

# The settings under which travel times follow the eikonal equation, as in the papers.
PLAIN_RAYS: dict[str, Any] = {"ray_model": "bent"}
# The σ of a Gaussian, in m, that leaves about the detail of a clinical MRI.
MRI_BLUR = 1e-3

output_option = click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    required=True,
    help="The folder for tables and pictures.",
)

truth_option = click.option("--truth", type=FILE, help="The image to scan.  [default: a built-in phantom]")
z_option = click.option(
    "--z", type=Quantity("length", signed=True), help="The plane of a volume.  [default: its middle]"
)
dictionary_option = click.option(
    "--dictionary", type=FILE, help="From usct learn.  [default: the built-in one]"
)
setting_option = click.option(
    "--setting",
    "settings",
    type=click.Choice(["paper", "harder"]),
    multiple=True,
    default=["paper", "harder"],
    help="The paper's own experiment, or ours with independent data.  [default: both]",
)


@dataclass(frozen=True)
class Run:
    """A reconstruction, with its RMS error in m/s after each iteration."""

    name: str
    image: Image
    errors: list[float]

    @property
    def settings(self) -> dict[str, Any]:
        return self.image.record["settings"]


def scored_run(name: str, scan: Scan, truth: Image, radius: float, **settings: Any) -> Run:
    """The truth only scores the iterations, afterwards."""
    images: list[Image] = []
    image = usct_mpi.reconstruct(scan, callback=lambda _, __, step: images.append(step), **settings)
    return Run(name, image, [rms_error(step, truth, radius) for step in images])


def rms_error(image: Image, truth: Image, radius: float) -> float:
    """As `usct compare` gives it: on the truth's grid, within `radius` of the axis."""
    inside = np.hypot(truth.x, truth.y[:, None]) <= radius
    return float(np.sqrt(np.mean((sample(image, truth.axes) - truth.sound_speed)[inside] ** 2)))


def read_truth(path: Path, z: float | None = None) -> Image:
    """A 2D image, a volume's plane at `z` or in its middle, or a MAT file of sound_speed[y, x], x, y."""
    if path.suffix == ".mat" and path.is_file():
        known = loadmat(path)
        if missing := {"sound_speed", "x", "y"} - set(known):
            raise InputError(f"{path}: has no variable {', '.join(sorted(missing))}; add it")
        speed = known["sound_speed"]
        return Image(speed, known["x"].ravel(), known["y"].ravel(), water_speed=float(speed[0, 0]))
    image = usct_mpi.read_image(path)
    return image if image.z is None else plane(image, float(np.median(image.z)) if z is None else z)


def dictionary_from(path: Path | None) -> Dictionary:
    return read_dictionary(path) if path else built_in_dictionary()


def measured_once(times: np.ndarray) -> np.ndarray:
    """One time for each path of a ring, from the end that a reconstruction solves from.

    The solver's times for the two directions differ a little, which would be noise in data that have none.
    """
    transmitter, receiver = np.indices(times.shape)
    ahead = 2 * ((receiver - transmitter) % len(times))
    kept = (ahead < len(times)) | ((ahead == len(times)) & (transmitter < receiver))
    return np.where(kept, times, np.nan)


def box_of_object(image: Image) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest corner."""
    box = object_box(image)
    if box is None:
        raise InputError("the slice holds only water; give another --z")
    return box


def like_an_mri(image: Image) -> Image:
    """The sound speed alone, with each slice blurred, as in the phantoms that the papers make from an MRI."""
    sigma = MRI_BLUR / (image.x[1] - image.x[0])
    speed = gaussian_filter(image.sound_speed.astype(float), sigma, axes=(-2, -1))
    return Image(speed, image.x, image.y, image.z, water_speed=image.water_speed)


def make_folder(path: Path) -> None:
    with write_faults(path):
        path.mkdir(parents=True, exist_ok=True)


def is_writer() -> bool:
    return world().rank == 0


def write_table(path: Path, rows: Iterable[dict[str, Any]]) -> None:
    """Write CSV, with the first row's keys as its header."""
    rows = list(rows)
    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def show_table(rows: Sequence[dict[str, Any]]) -> None:
    cells = [list(rows[0]), *([str(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells:
        click.echo("  ".join(map(str.ljust, line, widths)).rstrip())


def speed_panel(image: Image, truth: Image, title: str) -> Panel:
    """The image on the truth's grid, in the truth's colours."""
    scale = Scale.of("sound_speed", truth.sound_speed)
    return planes(truth, sample(image, truth.axes), scale, (0, 0), title)[0]


def curves_panel(curves: dict[str, Any], label: str, title: str, scale: str = "linear") -> Panel:
    """Each named curve against the iteration."""

    def panel(axes: Axes) -> None:
        for name, values in curves.items():
            axes.plot(np.arange(1, len(values) + 1), values, ".-", markersize=3, label=name)
        axes.set(xlabel="iteration", ylabel=label, title=title, yscale=scale)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid()
        axes.legend()

    return panel


def launch(command: click.Command) -> NoReturn:
    """Run a job alone or under mpirun; a fault in its input ends it with one message and status 2."""

    def program() -> tuple[int, str]:
        try:
            return command.main(standalone_mode=False) or 0, ""
        except click.ClickException as error:
            return 2, f"error: {error.format_message()}"
        except InputError as error:
            return 2, f"error: {error}"

    sys.exit(run_on_all_ranks(program, lambda message: click.echo(message, err=True, nl=bool(message))))
