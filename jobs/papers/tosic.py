"""Tošić, Jovanović, Frossard, Vetterli and Duric 2010, Figures 1 to 4: a learned dictionary against wavelets.

Each prior's weight and number of steps, and the wavelet's depth, are those that do best on another breast
than the one that is scored.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import click
import common
from matplotlib.axes import Axes
from tosic_trials import SETTINGS, TUNED_SHARE, Setting, Tomography, denoised, framed, psnr

import usct_mpi
from usct_mpi import Dictionary, Image
from usct_mpi.cli.options import FILE, Quantity
from usct_mpi.io.pictures.atoms import draw_dictionary
from usct_mpi.io.pictures.canvas import Panel, draw
from usct_mpi.parallel.failure import together
from usct_mpi.parallel.world import world
from usct_mpi.run.learn import Training, learn
from usct_mpi.simulation.phantom import breast

PRIORS = ("dictionary", "wavelet")
SHARES = (0.125, 0.25, TUNED_SHARE, 1.0)
# The rows of the table, and a row of panels, for each breast.
Results = dict[str, tuple[list[dict[str, Any]], list[Panel]]]


@click.command()
@common.output_option
@common.setting_option
@click.option("--train", type=FILE, multiple=True, help="An image to learn atoms from. Repeat it for more.")
@common.dictionary_option
# mpirun takes --tune for a flag of its own, so it has a second name.
@click.option(
    "--choose-on", "--tune", type=FILE, help="The image on which weights are chosen.  [default: a phantom]"
)
@click.option("--test", type=FILE, multiple=True, help="An image to score.  [default: another phantom]")
@common.z_option
@click.option("--no-exact", is_flag=True, help="Leave out the experiments with exact rays.")
@click.option("--elements", type=click.IntRange(16), default=256, show_default=True)
@click.option("--spacing", type=Quantity("length"), default="1mm", show_default=True)
@click.option("--iterations", type=click.IntRange(1), default=16, show_default=True)
def main(
    output: Path,
    settings: tuple[str, ...],
    train: tuple[Path, ...],
    dictionary: Path | None,
    choose_on: Path | None,
    test: tuple[Path, ...],
    z: float | None,
    no_exact: bool,
    **sizes: Any,
) -> None:
    """Denoise and reconstruct with a dictionary and with db5."""
    if train and dictionary:
        raise click.UsageError("give --train or --dictionary, and not both.")
    common.make_folder(output)
    spacing, table = sizes["spacing"], []
    tuning_breast = common.read_truth(choose_on, z) if choose_on else breast(seed=0)
    breasts = {path.stem: common.read_truth(path, z) for path in test} or {"phantom": breast(seed=1)}
    for name in settings:
        setting = SETTINGS[name]
        atoms = learned(train, setting, output) if train else common.dictionary_from(dictionary)
        tuning = framed(setting.view(tuning_breast), spacing)
        truths = {label: framed(setting.view(each), spacing) for label, each in breasts.items()}
        results = [denoising(atoms, spacing, tuning, truths)] + [
            tomography(Tomography(setting, atoms, rays=rays, **sizes), tuning, truths)
            for rays in setting.rays
            if not (no_exact and rays == "exact")
        ]
        for label in truths:
            table += [{"setting": name, "breast": label} | row for own in results for row in own[label][0]]
            if common.is_writer():
                heading = f"A learned dictionary against db5, each with {TUNED_SHARE:.0%} of the paths"
                draw(output / f"tosic-{name}-{label}.png", [own[label][1] for own in results], heading)
        if common.is_writer():
            draw_dictionary(output / f"tosic-{name}-atoms.png", atoms)
    if common.is_writer():
        common.write_table(output / "tosic.csv", table)
        common.show_table(table)


def learned(paths: Sequence[Path], setting: Setting, output: Path) -> Dictionary:
    """As `usct learn` does it. Blurred copies of the images are written to the `output` folder first."""
    if not setting.is_blurred:
        return learn(paths, Training(), world())
    copies = [output / f"tosic-training-{number}.h5" for number in range(len(paths))]
    with together(world()):
        if common.is_writer():
            for path, copy in zip(paths, copies, strict=True):
                usct_mpi.write_image(copy, setting.view(usct_mpi.read_image(path)))
    return learn(copies, Training(), world())


def denoising(atoms: Dictionary, spacing: float, tuning: Image, truths: dict[str, Image]) -> Results:
    """Figure 2."""
    results = {}
    found = denoised(atoms.atoms_at(spacing), tuning, list(truths.values()))
    for (label, truth), images in zip(truths.items(), found, strict=True):
        row = {"experiment": "denoising", "share": ""} | scores(images, truth)
        panels = [*speed_panels("denoising", images, truth), common.speed_panel(truth, truth, "truth")]
        results[label] = [row], panels
    return results


def tomography(experiment: Tomography, tuning: Image, truths: dict[str, Image]) -> Results:
    """Figures 3 and 4."""
    results, title = {}, f"{experiment.rays} rays"
    methods = {prior: experiment.tuned_on(tuning, prior) for prior in PRIORS}
    for label, truth in truths.items():
        found = {share: {prior: run(truth, share) for prior, run in methods.items()} for share in SHARES}
        rows = [{"experiment": title, "share": share} | scores(own, truth) for share, own in found.items()]
        start = speed_panels("all paths", {"lowpass": experiment.low_pass(truth)}, truth)
        results[label] = (
            rows,
            [*speed_panels(title, found[TUNED_SHARE], truth), *start, partial(curves, rows)],
        )
    return results


def scores(images: dict[str, Image], truth: Image) -> dict[str, float]:
    """PSNR in dB."""
    dictionary, wavelet = (psnr(images[prior], truth) for prior in PRIORS)
    return {
        "dictionary": round(dictionary, 2),
        "wavelet": round(wavelet, 2),
        "gain": round(dictionary - wavelet, 2),
    }


def speed_panels(title: str, images: dict[str, Image], truth: Image) -> list[Panel]:
    return [
        common.speed_panel(image, truth, f"{title}, {name}: {psnr(image, truth):.1f} dB")
        for name, image in images.items()
    ]


def curves(rows: list[dict[str, Any]], axes: Axes) -> None:
    for prior in PRIORS:
        axes.plot([100 * row["share"] for row in rows], [row[prior] for row in rows], "o-", label=prior)
    axes.set(xlabel="paths used (%)", ylabel="PSNR (dB)", title=rows[0]["experiment"])
    axes.grid()
    axes.legend()


if __name__ == "__main__":
    common.launch(main)
