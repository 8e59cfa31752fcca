"""Tošić, Jovanović, Frossard, Vetterli and Duric 2010, Figures 1 to 4: a learned dictionary against wavelets.

Each prior's weight and number of steps, and the wavelet's depth, are those that do best on another breast
than the one that is scored.
"""

from functools import partial
from pathlib import Path
from typing import Any

import click
import common
from matplotlib.axes import Axes
from tosic_trials import TUNED_SHARE, Tomography, denoised, framed, psnr

from usct_mpi import Image
from usct_mpi.cli.options import FILE, Quantity
from usct_mpi.io.pictures.atoms import draw_dictionary
from usct_mpi.io.pictures.canvas import Panel, draw
from usct_mpi.simulation.phantom import breast

PRIORS = ("dictionary", "wavelet")
SHARES = (0.125, 0.25, TUNED_SHARE, 1.0)
RAYS = {"paper": ("exact", "estimated"), "harder": ("exact", "retraced")}


@click.command()
@common.output_option
@common.setting_option
@common.dictionary_option
@click.option("--tune", type=FILE, help="The image on which weights are chosen.  [default: a phantom]")
@click.option("--test", type=FILE, help="The image that is scored.  [default: another phantom]")
@common.z_option
@click.option("--no-exact", is_flag=True, help="Leave out the experiments with exact rays.")
@click.option("--elements", type=click.IntRange(16), default=256, show_default=True)
@click.option("--spacing", type=Quantity("length"), default="1mm", show_default=True)
@click.option("--iterations", type=click.IntRange(1), default=8, show_default=True)
def main(
    output: Path,
    settings: tuple[str, ...],
    dictionary: Path | None,
    tune: Path | None,
    test: Path | None,
    z: float | None,
    no_exact: bool,
    **sizes: Any,
) -> None:
    """Denoise and reconstruct with a dictionary and with db5."""
    common.make_folder(output)
    atoms, spacing, table = common.dictionary_from(dictionary), sizes["spacing"], []
    phantoms = [common.read_truth(file, z) if file else breast(seed=n) for n, file in enumerate((tune, test))]
    for setting in settings:
        tuning, truth = (
            framed(common.like_an_mri(each) if setting == "paper" else each, spacing) for each in phantoms
        )
        images = denoised(atoms.atoms_at(spacing), tuning, truth)
        table.append({"setting": setting, "experiment": "denoising", "share": ""} | scores(images, truth))
        panels = [[*speed_panels("denoising", images, truth), common.speed_panel(truth, truth, "truth")]]
        for rays in [each for each in RAYS[setting] if not (no_exact and each == "exact")]:
            tomography, title = Tomography(atoms, rays=rays, **sizes), f"{rays} rays"
            series = zip(*(tomography.images(prior, tuning, truth, SHARES) for prior in PRIORS), strict=True)
            found = {
                share: dict(zip(PRIORS, own, strict=True)) for share, own in zip(SHARES, series, strict=True)
            }
            rows = [
                {"setting": setting, "experiment": title, "share": share} | scores(own, truth)
                for share, own in found.items()
            ]
            shown = found[TUNED_SHARE] | {"lowpass": tomography.low_pass(truth)}
            panels.append([*speed_panels(title, shown, truth), partial(curves, rows)])
            table += rows
        if common.is_writer():
            heading = f"A learned dictionary against db5, each with {TUNED_SHARE:.0%} of the paths"
            draw(output / f"tosic-{setting}.png", panels, heading)
    if common.is_writer():
        draw_dictionary(output / "tosic-atoms.png", atoms)
        common.write_table(output / "tosic.csv", table)
        common.show_table(table)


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
