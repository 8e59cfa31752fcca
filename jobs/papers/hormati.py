"""Hormati, Jovanović, Roy and Vetterli 2010, Figures 3 and 4: does the wavelet prior prevent overfitting?"""

from pathlib import Path
from typing import Any

import click
import common
import numpy as np

import usct_mpi
from usct_mpi import Image, Scan
from usct_mpi.cli.options import FILE, Quantity
from usct_mpi.core.arrays import ring
from usct_mpi.io.pictures.canvas import draw
from usct_mpi.parallel.world import world
from usct_mpi.simulation.phantom import breast
from usct_mpi.simulation.times import Noise

RADIUS = 0.1
# Half the width of the uniform noise: one sample at 6.25 MHz.
NOISES = {"no noise": 0.0, "±0.16 µs": 0.16e-6}
PRIORS = {"least squares": "none", "wavelet": "wavelet"}
# The grid has two nodes beyond the ring on each side.
MARGIN = 2


@click.command()
@common.output_option
@click.option("--truth", "truth_file", type=FILE, help="The image to scan.  [default: a built-in phantom]")
@click.option(
    "--z", type=Quantity("length", signed=True), help="The plane of a volume.  [default: its middle]"
)
@click.option("--elements", type=click.IntRange(16), default=256, show_default=True)
@click.option("--nodes", type=click.IntRange(20), default=200, show_default=True, help="Along each side.")
@click.option("--iterations", type=click.IntRange(1), default=60, show_default=True)
def main(
    output: Path, truth_file: Path | None, z: float | None, elements: int, nodes: int, iterations: int
) -> None:
    """Run nlcg with and without the wavelet prior, on exact times and on noisy ones."""
    common.make_folder(output)
    truth = common.read_truth(truth_file, z) if truth_file else breast(2, 0.5e-3, 0, 0.15)
    spacing, positions = 2 * RADIUS / (nodes - 1 - 2 * MARGIN), ring(elements, RADIUS)
    times = usct_mpi.travel_times(truth, Scan(positions, positions), spacing=spacing / 2.5, comm=world())
    # Each path is measured once.
    times[np.tril_indices(elements)] = np.nan
    settings = {"method": "nlcg", "loss": "squares", "spacing": spacing, "iterations": iterations}
    runs = {}
    for case, noise in NOISES.items():
        noisy = Noise(times=noise, uniform=True).on_times(times)
        scan = Scan(positions, positions, noisy, water_speed=truth.water_speed)
        runs[case] = [
            common.scored_run(name, scan, truth, RADIUS, prior=prior, **settings)
            for name, prior in PRIORS.items()
        ]
    if common.is_writer():
        report(output, runs, truth)


def report(output: Path, runs: dict[str, list[common.Run]], truth: Image) -> None:
    every = [(case, run) for case, own in runs.items() for run in own]
    table = [summary(case, run) for case, run in every]
    common.write_table(output / "hormati.csv", table)
    common.write_table(
        output / "hormati-iterations.csv", (row for pair in every for row in iterations(*pair))
    )
    water = Image(np.full((2, 2), truth.water_speed), truth.x[:2], truth.y[:2], water_speed=truth.water_speed)
    click.echo(f"The water start's error is {common.rms_error(water, truth, RADIUS):.1f} m/s.")
    common.show_table(table)
    rows = [
        [
            *(common.speed_panel(run.image, truth, f"{run.name}, {run.errors[-1]:.2f} m/s") for run in own),
            common.curves_panel({run.name: run.image.history["cost"] for run in own}, "cost", case, "log"),
            common.curves_panel({run.name: run.errors for run in own}, "RMS error (m/s)", case),
        ]
        for case, own in runs.items()
    ]
    draw(output / "hormati.png", rows, "Nonlinear conjugate gradients, with and without the wavelet prior")


def summary(case: str, run: common.Run) -> dict[str, Any]:
    return {
        "noise": case,
        "prior": run.name,
        "least_error_m/s": round(min(run.errors), 2),
        "at_iteration": int(np.argmin(run.errors)) + 1,
        "final_error_m/s": round(run.errors[-1], 2),
        "misfit_ns": round(1e9 * run.image.history["misfit"][-1], 1),
        "seconds": round(run.image.record["seconds"], 1),
        "peak_MB": round(run.image.record["peak_memory"] / 1e6),
    }


def iterations(case: str, run: common.Run) -> list[dict[str, Any]]:
    history = run.image.history
    return [
        {"noise": case, "prior": run.name, "error": error}
        | {name: history[name][row] for name in ("iteration", "cost", "misfit", "weight")}
        for row, error in enumerate(run.errors)
    ]


if __name__ == "__main__":
    common.launch(main)
