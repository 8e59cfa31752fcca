"""Lin, Azuma, Qu and Takagi, Figure 1: contrast source inversion with automatic and with fixed λ.

The paper gives no array, frequency or noise. Here a ring has 5⅓ elements for each wavelength across the
breast, and the data come from a finer grid. No run is told the noise.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import common
import numpy as np
from matplotlib.axes import Axes

from usct_mpi import Image, Scan
from usct_mpi.core.arrays import ring
from usct_mpi.core.image import sample
from usct_mpi.io.pictures.canvas import Panel, draw
from usct_mpi.parallel.world import world
from usct_mpi.simulation.fields import incident_fields, simulate_fields
from usct_mpi.simulation.phantom import breast

ELEMENTS_PER_WAVELENGTH = 64 / 12
# As a share of the scattered field.
NOISE = {"paper": 0.05, "harder": 0.2}
# The paper's fixed λ is also where the automatic one starts. The others show where the best λ lies.
WEIGHTS = {"automatic": None, "0.0002": 2e-4, "0.002": 2e-3, "0.02": 2e-2}
# The share of the truth's nodes, the steepest, that count as its edges.
EDGE_SHARE = 0.05


def noisy_scan(truth: Image, wavelengths: int, noise_share: float) -> Scan:
    box = common.box_of_object(truth)
    width = float((box[1] - box[0]).max())
    elements = ring(round(ELEMENTS_PER_WAVELENGTH * wavelengths), 0.75 * width) + (box[0] + box[1]) / 2
    geometry = Scan(elements, elements, water_speed=truth.water_speed)
    frequency = wavelengths * truth.water_speed / width
    total = simulate_fields(truth, geometry, frequency, comm=world())
    scattered = total - incident_fields(geometry, frequency, truth.water_speed)
    noise = np.random.default_rng(0).normal(size=(*total.shape, 2)) @ [1, 1j]
    noise *= noise_share * np.sqrt(np.nanmean(abs(scattered) ** 2) / 2)
    return replace(geometry, frequencies=np.array([frequency]), fields=total + noise)


def sharpness(image: Image, truth: Image) -> float:
    """The image's slope across the truth's edges, as a share of the truth's."""
    found, known = (np.array(np.gradient(each)) for each in (sample(image, truth.axes), truth.sound_speed))
    steepness = np.sum(known**2, axis=0)
    edges = steepness >= np.quantile(steepness, 1 - EDGE_SHARE)
    return float(np.sum((found * known)[:, edges]) / np.sum(steepness[edges]))


@click.command()
@common.output_option
@common.setting_option
@common.truth_option
@common.z_option
@click.option(
    "--wavelengths", type=click.IntRange(3), default=12, show_default=True, help="Across the breast."
)
@click.option("--iterations", type=click.IntRange(2), default=300, show_default=True)
def main(
    output: Path,
    settings: tuple[str, ...],
    truth: Path | None,
    z: float | None,
    wavelengths: int,
    iterations: int,
) -> None:
    """Run csi with an automatic λ, and with fixed ones."""
    common.make_folder(output)
    phantom, table = common.read_truth(truth, z) if truth else breast(), []
    for setting in settings:
        known = common.like_an_mri(phantom) if setting == "paper" else phantom
        scan = noisy_scan(known, wavelengths, NOISE[setting])
        # The method has two levels, and `iterations` counts those of each.
        runs = [
            common.scored_run(
                name, scan, known, np.inf, method="csi", weight=weight, iterations=iterations // 2
            )
            for name, weight in WEIGHTS.items()
        ]
        table += [{"setting": setting} | summary(run, runs[1], known) for run in runs]
        if common.is_writer():
            draw_runs(output / f"lin-{setting}.png", runs, known)
    if common.is_writer():
        common.write_table(output / "lin.csv", table)
        common.show_table(table)


def summary(run: common.Run, fixed: common.Run, truth: Image) -> dict[str, Any]:
    """`balance` is λR over the state's cost at the end, which the balancing principle makes 1."""
    reached = np.flatnonzero(np.array(run.errors) <= fixed.errors[-1])
    return {
        "λ": run.name,
        "last_λ": f"{run.settings['weight']:.2g}",
        "balance": f"{run.image.record['balance']:.2f}",
        "error_m/s": round(run.errors[-1], 2),
        "sharpness": round(sharpness(run.image, truth), 3),
        f"reaches_error_of_{fixed.name}_at": int(reached[0]) + 1 if len(reached) else "",
    }


def draw_runs(path: Path, runs: list[common.Run], truth: Image) -> None:
    rows = [
        [
            common.speed_panel(truth, truth, "truth"),
            *(
                common.speed_panel(run.image, truth, f"λ {run.name}: {run.errors[-1]:.2f} m/s")
                for run in runs[:2]
            ),
        ],
        [
            section_panel(truth, runs[:2]),
            common.curves_panel({run.name: run.errors for run in runs}, "RMS error (m/s)", "error"),
            common.curves_panel(
                {run.name: run.image.history["weight"] for run in runs}, "λ", "weight", "log"
            ),
        ],
    ]
    draw(path, rows, "Contrast source inversion with total variation")


def section_panel(truth: Image, runs: list[common.Run]) -> Panel:
    row = len(truth.y) // 2

    def panel(axes: Axes) -> None:
        axes.plot(1e3 * truth.x, truth.sound_speed[row], "k", label="truth")
        for run in runs:
            axes.plot(1e3 * truth.x, sample(run.image, truth.axes)[row], label=run.name)
        axes.set(xlabel="x (mm)", ylabel="sound speed (m/s)", title=f"y = {1e3 * truth.y[row]:.1f} mm")
        axes.margins(y=0.15)
        axes.legend(loc="upper center", ncols=3, columnspacing=1, handlelength=1)

    return panel


if __name__ == "__main__":
    common.launch(main)
