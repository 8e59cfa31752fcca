"""Hormati, Jovanović, Roy and Vetterli 2010, Figures 3 and 4: least squares with and without wavelets."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import click
import common
import numpy as np

import usct_mpi
from usct_mpi import Image, Scan
from usct_mpi.core.arrays import ring
from usct_mpi.core.image import resample
from usct_mpi.io.pictures.canvas import draw
from usct_mpi.parallel.world import world
from usct_mpi.simulation.phantom import breast
from usct_mpi.simulation.times import Noise

RADIUS, DIAMETER = 0.1, 0.15
# The paper's breast nearly fills its ring: water's error is 41 m/s there, about the contrast of fat.
FILLED_SHARE = 0.85
# Half the width of the uniform noise: one sample at 6.25 MHz.
NOISE = 0.16e-6
# The automatic weight follows the noise, so it fades away on exact times. The paper's λ is fixed. Here it is
# this share of the weight that the noisy run ends with. On another breast, 0.1 and 0.3 did equally well.
FIXED_SHARE = 0.2
# The grid has two nodes beyond the ring on each side.
MARGIN = 2
# The harder setting's times come from a grid this much finer.
REFINEMENT = 2.5


@dataclass(frozen=True)
class Experiment:
    elements: int
    nodes: int
    iterations: int
    wavelet: str

    @property
    def spacing(self) -> float:
        return 2 * RADIUS / (self.nodes - 1 - 2 * MARGIN)

    def as_in_paper(self, phantom: Image) -> Image:
        """As smooth as an MRI, on the grid that inverts it, and enlarged to nearly fill the ring."""
        low, high = common.box_of_object(phantom)
        scale = 2 * RADIUS * FILLED_SHARE / (high - low).max()
        x, y = (scale * (axis - middle) for axis, middle in zip(phantom.axes, (low + high) / 2, strict=True))
        axis = self.spacing * (np.arange(self.nodes) - (self.nodes - 1) / 2)
        return resample(common.like_an_mri(replace(phantom, x=x, y=y)), [axis, axis])

    def runs(self, truth: Image, refinement: float) -> dict[str, list[common.Run]]:
        """For each noise, one run with each prior."""
        geometry = Scan(*[ring(self.elements, RADIUS)] * 2, water_speed=truth.water_speed)
        times = usct_mpi.travel_times(truth, geometry, spacing=self.spacing / refinement, comm=world())
        times = common.measured_once(times)
        settings = common.PLAIN_RAYS | {"method": "nlcg", "loss": "squares", "wavelet": self.wavelet}
        settings |= {"spacing": self.spacing, "iterations": self.iterations}
        run = partial(common.scored_run, truth=truth, radius=RADIUS, **settings)
        exact = replace(geometry, travel_times=times)
        noisy = replace(geometry, travel_times=Noise(times=NOISE, uniform=True).on_times(times))
        automatic = run("wavelet", noisy, prior="wavelet")
        fixed = run("wavelet", exact, prior="wavelet", weight=FIXED_SHARE * automatic.settings["weight"])
        return {
            "none": [run("least squares", exact, prior="none"), fixed],
            f"±{1e6 * NOISE:g} µs": [run("least squares", noisy, prior="none"), automatic],
        }


@click.command()
@common.output_option
@common.setting_option
@common.truth_option
@common.z_option
@click.option("--elements", type=click.IntRange(16), default=256, show_default=True)
@click.option("--nodes", type=click.IntRange(20), default=200, show_default=True, help="Along each side.")
@click.option("--iterations", type=click.IntRange(1), default=40, show_default=True)
@click.option("--wavelet", default="db2", show_default=True, help="Any orthogonal one of PyWavelets.")
def main(output: Path, settings: tuple[str, ...], truth: Path | None, z: float | None, **sizes: Any) -> None:
    """Run nlcg with and without the wavelet prior, on exact times and on noisy ones."""
    common.make_folder(output)
    phantom = common.read_truth(truth, z) if truth else breast(2, 0.5e-3, 0, DIAMETER)
    experiment, table, history = Experiment(**sizes), [], []
    for setting in settings:
        known, refinement = (
            (experiment.as_in_paper(phantom), 1.0) if setting == "paper" else (phantom, REFINEMENT)
        )
        runs = experiment.runs(known, refinement)
        for case, own in runs.items():
            for run in own:
                names = {"setting": setting, "noise": case, "prior": run.name}
                table.append(names | summary(run, known))
                history += [names | row for row in iterations(run)]
        if common.is_writer():
            draw_runs(output / f"hormati-{setting}.png", runs, known)
    if common.is_writer():
        common.write_table(output / "hormati.csv", table)
        common.write_table(output / "hormati-iterations.csv", history)
        common.show_table(table)


def water_error(truth: Image) -> float:
    water = replace(truth, sound_speed=np.full_like(truth.sound_speed, truth.water_speed))
    return common.rms_error(water, truth, RADIUS)


def summary(run: common.Run, truth: Image) -> dict[str, Any]:
    return {
        "water_m/s": round(water_error(truth), 1),
        "least_error_m/s": round(min(run.errors), 2),
        "at_iteration": int(np.argmin(run.errors)) + 1,
        "final_error_m/s": round(run.errors[-1], 2),
        "misfit_ns": round(1e9 * run.image.history["misfit"][-1], 1),
    }


def iterations(run: common.Run) -> list[dict[str, Any]]:
    history = run.image.history
    return [
        {name: history[name][row] for name in ("iteration", "cost", "misfit", "weight")} | {"error": error}
        for row, error in enumerate(run.errors)
    ]


def draw_runs(path: Path, runs: dict[str, list[common.Run]], truth: Image) -> None:
    rows = [
        [
            common.speed_panel(truth, truth, "truth"),
            *(common.speed_panel(run.image, truth, f"{run.name}: {run.errors[-1]:.2f} m/s") for run in own),
            common.curves_panel({run.name: run.image.history["cost"] for run in own}, "cost", title, "log"),
            common.curves_panel({run.name: run.errors for run in own}, "RMS error (m/s)", title),
        ]
        for title, own in ((f"noise: {case}", own) for case, own in runs.items())
    ]
    draw(path, rows, "Nonlinear conjugate gradients, with and without the wavelet prior")


if __name__ == "__main__":
    common.launch(main)
