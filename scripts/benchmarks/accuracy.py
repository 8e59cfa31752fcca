"""The cases that measure the error on whole breasts."""

from dataclasses import replace

import numpy as np
from bench import row
from scipy.ndimage import binary_erosion, binary_fill_holes

from usct_mpi import Scan, read_image, read_scan, write_scan
from usct_mpi.core.image import doubts_of, plane, resample, sample
from usct_mpi.core.metrics import compare
from usct_mpi.io.scan_file import open_scan


def anatomy(bench):
    """Slices at z = −20 mm in a 20 cm ring, simulated at 0.4 mm with 30 ns noise and 3% late picks"""
    for number in range(1, 7):
        truth = plane(bench.volume(number), -0.02)
        inside = binary_fill_holes(np.abs(truth.sound_speed - truth.water_speed) > 5)
        skin = inside & ~binary_erosion(inside, iterations=2)
        fast_skin = replace(truth, sound_speed=np.where(skin, 1650, truth.sound_speed))
        for image, elements, note in ((truth, 128, ""), (truth, 256, ""), (fast_skin, 128, ", fast skin")):
            bench.simulate(
                image, "--elements", elements, "--spacing", "0.4mm", "--noise", "30ns", "--late", "3%"
            )
            bench.reconstruct(f"breast {number}, {elements} elements{note}", image)


def solid(bench):
    """True 3D on 2 ranks, simulated on a finer grid with 30 ns noise"""
    truth, rows, count = bench.volume(3), 8, 64
    array = ["--array", "multi-row", "--rows", rows, "--elements", count, "--radius", "85mm"]
    bench.simulate(truth, *array, "--spacing", "1.25mm", "--noise", "30ns")
    scan = read_scan(bench.folder / "scan.h5")
    heights = scan.transmitters[::count, 2]
    own_row = [scan.travel_times[n : n + count, n : n + count] for n in range(0, rows * count, count)]
    flat = scan.transmitters[:count, :2]
    for label, given in (
        ("8 rows of 64", scan),
        ("slice by slice", Scan(flat, flat, own_row, slice_z=heights, water_speed=scan.water_speed)),
    ):
        write_scan(bench.folder / "scan.h5", given)
        between = resample(
            truth, (truth.x, truth.y, truth.z[(truth.z >= heights.min()) & (truth.z <= heights.max())])
        )
        bench.reconstruct(label, between, ranks=2)
        image = read_image(bench.folder / "image.h5")
        for place, levels in (("in the rows", heights), ("midway", (heights[1:] + heights[:-1]) / 2)):
            errors = " ".join(
                f"{compare(plane(image, z), plane(truth, z)).rmse:.1f}" for z in np.sort(levels)
            )
            print(f"    {place}, from nipple to chest: {errors} m/s")


def bowl(bench):
    """Every fifth element of KIT's bowl on 2 ranks, simulated at 2.5 mm with 30 ns noise"""
    # Lowered into the bowl, whose highest elements are 15 mm below z = 0.
    truth = bench.volume(3)
    truth = replace(truth, z=truth.z - 0.02)
    geometry = ["--geometry", bench.outside_data() / "kit" / "usct3_geometry.mat", "--every", 5]
    bench.simulate(truth, *geometry, "--spacing", "2.5mm", "--noise", "30ns")
    bench.reconstruct("461 elements", truth, "--spacing", "3mm", ranks=2)


def scans(bench):
    """The whole chain on 2 ranks, for each folder in --data that holds object.h5, water.h5 and truth.h5"""
    for path in sorted(bench.outside_data().glob("*/object.h5")):
        folder = path.parent
        seconds = bench.usct(
            "reconstruct", path, "--water", folder / "water.h5", "-o", folder / "image.h5", ranks=2
        )
        image, truth = read_image(folder / "image.h5"), read_image(folder / "truth.h5")
        with open_scan(path) as scan:
            heights = scan.slice_z
        stages = " ".join(
            f"{name} {share_of_water_error(each, truth, heights):.2f}," for name, each in image.stages.items()
        )
        note = f"{share_of_water_error(image, truth, heights):.3f} of water's error ({stages} "
        if image.attenuation is not None and truth.attenuation is not None:
            scored = scored_nodes(truth, heights)
            error = (sample(image, truth.axes, "attenuation") - truth.attenuation)[scored]
            note += f"attenuation {np.linalg.norm(error) / np.linalg.norm(truth.attenuation[scored]):.2f}, "
        note += (
            f"water {image.water_speed - truth.water_speed:+.2f} m/s){', warned' * bool(doubts_of(image))}"
        )
        row(folder.name, f"{seconds:.0f} s", image.record["peak_memory"], note)


def share_of_water_error(image, truth, heights=None):
    scored = scored_nodes(truth, heights)
    error = (sample(image, truth.axes) - truth.sound_speed)[scored]
    return np.linalg.norm(error) / np.linalg.norm(truth.water_speed - truth.sound_speed[scored])


def scored_nodes(truth, heights):
    """Within 75 mm of the axis and between a stack's outer slices, or of a bowl's centre and below −12 mm."""
    *z, y, x = np.ix_(*truth.axes[::-1])
    if not z:
        return np.hypot(x, y) <= 0.075
    if heights is not None:
        return (np.hypot(x, y) <= 0.075) & (z[0] >= min(heights)) & (z[0] <= max(heights))
    return (x**2 + y**2 + z[0] ** 2 <= 0.075**2) & (z[0] < -0.012)
