"""The case that varies the scanner, and looks for poor images that carry no warning."""

import sys

from accuracy import share_of_water_error
from bench import row

from usct_mpi import read_image
from usct_mpi.core.image import doubts_of

CENTRES = (0.5e6, 0.75e6, 1e6)
# In wavelengths at the centre frequency.
WIDTHS = (0.0, 0.8, 1.5)
# The pulse has no energy below this share of the centre frequency.
LOWEST = (0.0, 0.5, 0.75)
# An image above the first error must carry the warning, and one under the second must not.
POOR, GOOD = 0.3, 0.2


def variations():
    """A Latin square: each two values of any two properties meet once."""
    for i, centre in enumerate(CENTRES):
        for j, width in enumerate(WIDTHS):
            yield centre, width, LOWEST[(i + j) % len(LOWEST)], 50 + len(WIDTHS) * i + j


def sweep(bench):
    """Rings of 64 × 256 elements around breast 5, made by --scanner, each with and without its water shot"""
    breast, faults = bench.outside_data() / "breasts" / "breast5.h5", 0
    for centre, width, lowest, seed in variations():
        folder = (bench.keep or bench.folder) / f"{centre / 1e3:.0f}kHz-{width}wide-{lowest}lowest"
        if not (folder / "truth.h5").exists():
            flags = {"frequency": centre, "width": width * 1500 / centre, "lowest": lowest, "seed": seed}
            scanner = bench.scanner or sys.exit("this case needs --scanner")
            options = (f"--{name}={value}" for name, value in flags.items())
            bench.run(scanner, "ring", breast, folder, "--transmitters=64", *options)
        truth = read_image(folder / "truth.h5")
        for name, water in (("image", ["--water", folder / "water.h5"]), ("no-water", [])):
            output = folder / f"{name}.h5"
            seconds = bench.usct("reconstruct", folder / "object.h5", *water, "-o", output, ranks=2)
            image = read_image(output)
            error, is_warned = share_of_water_error(image, truth), bool(doubts_of(image))
            fault = ""
            if (error < GOOD) if is_warned else (error >= POOR):
                fault = "FALSE ALARM" if is_warned else "SILENT FAILURE"
            faults += bool(fault)
            note = (
                f"{error:.3f}{', warned' * is_warned}; water {image.water_speed - truth.water_speed:+.2f} m/s"
            )
            label = f"{centre / 1e6:g} MHz, {width} λ, from {lowest}{'' if water else ', no water'}"
            row(label, f"{seconds:.0f} s", image.record["peak_memory"], f"{note} {fault}")
    print(f"  {faults} silent failures or false alarms")
