"""Lin's experiment: contrast source inversion of a noisy breast slice, with automatic and with fixed λ.

    python jobs/papers/lin.py -o FOLDER [--truth IMAGE [--z HEIGHT]]

The paper gives no array, frequency or noise. Here 64 elements ring the slice, which is 12 wavelengths
across, and the data come from a finer grid. No run is told the noise.
"""

from dataclasses import replace
from pathlib import Path

import click
import common
import numpy as np
from matplotlib.axes import Axes

from usct_mpi import Image, InputError, Scan
from usct_mpi.cli.options import Quantity
from usct_mpi.core.arrays import ring
from usct_mpi.core.image import sample
from usct_mpi.io.pictures.canvas import Panel, draw
from usct_mpi.kernels.waves.medium import object_box
from usct_mpi.simulation.fields import incident_fields, simulate_fields
from usct_mpi.simulation.phantom import breast

ELEMENTS, WAVELENGTHS, NOISE = 64, 12, 0.2
# The paper's fixed λ is also where the automatic one starts.
WEIGHTS = {"automatic λ": None, "λ = 0.0002": 2e-4, "λ = 0.05": 0.05}
# In each of the method's two stages, which makes the paper's 300.
ITERATIONS = 150


def noisy_scan(truth: Image) -> Scan:
    box = object_box(truth)
    if box is None:
        raise InputError("the slice holds only water; give another --z")
    width = float((box[1] - box[0]).max())
    elements = ring(ELEMENTS, 0.75 * width) + (box[0] + box[1]) / 2
    geometry = Scan(elements, elements, water_speed=truth.water_speed)
    frequency = WAVELENGTHS * truth.water_speed / width
    total = simulate_fields(truth, geometry, frequency)
    scattered = total - incident_fields(geometry, frequency, truth.water_speed)
    noise = np.random.default_rng(0).normal(size=(*total.shape, 2)) @ [1, 1j]
    noise *= NOISE * np.sqrt(np.nanmean(abs(scattered) ** 2) / 2)
    return replace(geometry, frequencies=np.array([frequency]), fields=total + noise)


def section_panel(truth: Image, runs: list[common.Run]) -> Panel:
    row = len(truth.y) // 2

    def panel(axes: Axes) -> None:
        axes.plot(1e3 * truth.x, truth.sound_speed[row], "k", label="truth")
        for run in runs:
            axes.plot(1e3 * truth.x, sample(run.image, truth.axes)[row], label=run.name)
        axes.set(xlabel="x (mm)", ylabel="sound speed (m/s)", title=f"y = {1e3 * truth.y[row]:.1f} mm")
        axes.legend()

    return panel


@click.command()
@common.output_option
@click.option(
    "--truth",
    "truth_file",
    type=click.Path(path_type=Path),
    help="The image to scan.  [default: a built-in phantom]",
)
@click.option(
    "--z", type=Quantity("length", signed=True), help="The plane of a volume.  [default: its middle]"
)
def main(output: Path, truth_file: Path | None, z: float | None) -> None:
    """Run csi with an automatic weight, with the paper's fixed one, and with a large one."""
    common.make_folder(output)
    truth = common.read_truth(truth_file, z) if truth_file else breast()
    scan = noisy_scan(truth)
    runs = [
        common.scored_run(name, scan, truth, np.inf, method="csi", weight=weight, iterations=ITERATIONS)
        for name, weight in WEIGHTS.items()
    ]
    if common.is_writer():
        report(output, runs, truth)


def report(output: Path, runs: list[common.Run], truth: Image) -> None:
    table = [
        {
            "run": run.name,
            "last_weight": f"{run.settings['weight']:.2g}",
            "least_error_m/s": round(min(run.errors), 2),
            "final_error_m/s": round(run.errors[-1], 2),
            "seconds": round(run.image.record["seconds"], 1),
        }
        for run in runs
    ]
    errors = {run.name: run.errors for run in runs}
    common.write_table(output / "lin.csv", table)
    common.write_table(
        output / "lin-iterations.csv",
        (
            {"iteration": n + 1} | {name: own[n] for name, own in errors.items()}
            for n in range(2 * ITERATIONS)
        ),
    )
    common.show_table(table)
    weights = {run.name: run.image.history["weight"] for run in runs}
    rows = [
        [
            common.speed_panel(truth, truth, "truth"),
            *(common.speed_panel(run.image, truth, run.name) for run in runs),
        ],
        [
            common.curves_panel(errors, "RMS error (m/s)", "error"),
            common.curves_panel(weights, "λ", "weight", "log"),
            section_panel(truth, runs),
        ],
    ]
    draw(output / "lin.png", rows, "Contrast source inversion with total variation")


if __name__ == "__main__":
    common.launch(main)
