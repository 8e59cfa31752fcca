"""Ali, Hsieh and Dahl 2019, Figures 1, 5 and 6: three ways to keep Gauss-Newton's image smooth."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import common
import numpy as np

import usct_mpi
from usct_mpi import Image, InputError, Scan
from usct_mpi.cli.options import FILE, Quantity
from usct_mpi.core.arrays import ring
from usct_mpi.core.scan import elements
from usct_mpi.io.pictures.canvas import draw
from usct_mpi.parallel.world import world
from usct_mpi.simulation.phantom import breast
from usct_mpi.simulation.times import Noise, with_times

PRIORS = ("laplacian", "bayesian", "resolution-filling")
# The paper's ring, water and noise. Its breast is about as wide as this.
ELEMENTS, RADIUS, WATER_SPEED, NOISE, DIAMETER = 128, 0.055, 1525.0, 10e-9, 0.09


@click.command()
@common.output_option
@click.option("--scan", "scan_file", type=FILE, help="Travel times of one slice.  [default: simulated]")
@click.option("--truth", "truth_file", type=FILE, help="The known image.  [default: a built-in phantom]")
@click.option("--radius", type=Quantity("length"), help="Score within this radius.  [default: the ring's]")
@click.option("--loss", type=click.Choice(["squares", "robust"]), default="squares", show_default=True)
def main(
    output: Path, scan_file: Path | None, truth_file: Path | None, radius: float | None, loss: str
) -> None:
    """Run fbp and the three priors on all elements and on every second one, with automatic weights."""
    if scan_file and not truth_file:
        raise click.UsageError("--scan needs --truth, to score its images.")
    common.make_folder(output)
    truth = common.read_truth(truth_file) if truth_file else breast(2, 0.25e-3, 0, DIAMETER, WATER_SPEED)
    full = read_times(scan_file) if scan_file else simulated(truth)
    radius = radius or float(np.linalg.norm(elements(full), axis=1).max())
    runs = {len(scan.transmitters): compare(scan, truth, radius, loss) for scan in (full, halved(full))}
    if common.is_writer():
        report(output, runs, truth)


def read_times(path: Path) -> Scan:
    scan = usct_mpi.read_scan(path)
    if scan.travel_times is None or scan.ndim != 2 or scan.slice_z is not None:
        raise InputError(f"{path}: is not the travel times of one slice; give such a scan")
    return Scan(
        scan.transmitters, scan.receivers, np.asarray(scan.travel_times), water_speed=scan.water_speed
    )


def simulated(truth: Image) -> Scan:
    """On the paper's ring, or on one wide enough for this image."""
    positions = ring(ELEMENTS, max(RADIUS, min(np.ptp(truth.x), np.ptp(truth.y)) / 2))
    return with_times(truth, Scan(positions, positions), Noise(times=NOISE), 0.25e-3, "sweep", world())


def halved(scan: Scan) -> Scan:
    times = np.asarray(scan.travel_times)[::2, ::2]
    return replace(
        scan, transmitters=scan.transmitters[::2], receivers=scan.receivers[::2], travel_times=times
    )


def compare(scan: Scan, truth: Image, radius: float, loss: str) -> list[common.Run]:
    return [
        common.scored_run("fbp", scan, truth, radius, method="fbp"),
        *(
            common.scored_run(prior, scan, truth, radius, prior=prior, loss=loss, **common.PLAIN_RAYS)
            for prior in PRIORS
        ),
    ]


def report(output: Path, runs: dict[int, list[common.Run]], truth: Image) -> None:
    table = [summary(count, run) for count, own in runs.items() for run in own]
    common.write_table(output / "ali.csv", table)
    common.show_table(table)
    rows = [
        [
            common.speed_panel(truth, truth, "truth"),
            *(common.speed_panel(run.image, truth, f"{run.name}, {run.errors[-1]:.2f} m/s") for run in own),
            common.curves_panel(
                {run.name: run.errors for run in own[1:]}, "RMS error (m/s)", f"{count} elements"
            ),
        ]
        for count, own in runs.items()
    ]
    draw(output / "ali.png", rows, "Gauss-Newton's three updates, beside straight rays")


def summary(count: int, run: common.Run) -> dict[str, Any]:
    return {
        "elements": count,
        "method": run.name,
        "error_m/s": round(run.errors[-1], 2),
        "steps": len(run.errors),
        "weight": f"{run.settings['weight']:.2g}",
        "spacing_mm": round(1e3 * run.settings["spacing"], 3),
    }


if __name__ == "__main__":
    common.launch(main)
