"""The cases that measure time and memory."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from bench import ENVIRONMENT, row
from scipy.ndimage import gaussian_filter

import usct_mpi
from usct_mpi import Image, Scan, read_image, read_scan, write_scan
from usct_mpi.core.arrays import ring
from usct_mpi.core.image import plane, resample
from usct_mpi.simulation.phantom import breast


def on_251(image):
    return resample(image, [np.linspace(axis[0], axis[-1], 251) for axis in image.axes])


def race(bench, image, sources, receivers, contenders, refinement):
    """A contender solves every n-th source, for its n in `contenders`. Errors are those of up to 16 sources,
    against our solver on a grid `refinement` times as fine."""
    step, checked = image.x[1] - image.x[0], slice(None, None, -(-len(sources) // 16))
    origin = np.array([axis[0] for axis in image.axes])
    on_nodes = origin + step * np.round((sources - origin) / step)
    references, ours = {}, None
    for name, every in contenders.items():
        snap = name == "eikonalfm"
        points = on_nodes if snap else sources
        if snap not in references:
            references[snap] = np.full((len(sources), len(receivers)), np.nan)
            references[snap][checked] = usct_mpi.travel_times(
                image, Scan(points[checked], receivers), spacing=step / refinement
            )
        times, seconds, peak = bench.contend(name, image, points[::every], receivers)
        each, error = seconds / len(times), np.sqrt(np.nanmean((times - references[snap][::every]) ** 2))
        ours = ours or each
        row(
            name,
            f"{1e3 * each:.4g} ms a source",
            peak,
            f"{1e9 * error:.1f} ns RMS, {each / ours:.1f} times ours",
        )


def times_2d(bench):
    """travel_times at 251×251 on one core"""
    image, scan = bench.slice()
    race(
        bench,
        on_251(image),
        scan.transmitters,
        scan.receivers,
        {"usct_times": 1, "scikit_fmm": 2, "eikonalfm": 2},
        8,
    )


def times_3d(bench):
    """travel_times at 64×160×160 on one core"""
    points = np.vstack([np.c_[ring(64, 0.078), np.full(64, z)] for z in (-0.0104, -0.0303, -0.0502)])
    race(bench, bench.volume(), points[64:80], points, {"usct_times": 1, "scikit_fmm": 4}, 2.5)


def rays(bench):
    """Times and the ray matrix at 251×251, to 128 receivers, on one core"""
    image, scan = bench.slice()
    race(bench, on_251(image), scan.transmitters, scan.receivers, {"usct_rays": 1, "ttcrpy": 32}, 8)


def waves(bench):
    """The scattered fields of 128 sources at 500 kHz on one core, each solver refined to 1%"""
    image, frequency = breast(2, 0.25e-3), 500e3
    smooth = gaussian_filter(image.sound_speed, 3, mode="nearest")
    image, points = Image(smooth, *image.axes, water_speed=image.water_speed), ring(128, 0.11)
    wavelength = image.water_speed / frequency

    def solve(name, density, sources=points):
        return bench.contend(
            name, image, sources, 1.01 * points, frequency=frequency, spacing=wavelength / density
        )

    reference, ours = solve("usct_fields", 12, points[::16])[0], None
    for name, densities in (("usct_fields", (3, 4, 5, 7)), ("sparse_lu", (8, 12, 15, 18, 22))):
        for density in densities:
            fields, seconds, peak = solve(name, density)
            error = np.linalg.norm(fields[::16] - reference) / np.linalg.norm(reference)
            if error < 0.01:
                break
        ours = ours or seconds
        row(
            f"{name}, {density} a wavelength",
            f"{seconds:.2f} s",
            peak,
            f"{error:.2%}, {seconds / ours:.1f} times ours",
        )


def start_up(bench):
    """Whole processes: usct reconstruct on 128 elements with defaults, on one rank"""
    image, scan = bench.slice()
    write_scan(bench.folder / "scan.h5", scan)
    runs = [
        bench.reconstruct(label, image, radius=0.055) for label in ("first run", "second run", "third run")
    ]
    _, seconds, peak = bench.contend("scikit_fmm", on_251(image), scan.transmitters, scan.receivers)
    row(
        "512 scikit-fmm solves (4 × 128)",
        f"{4 * seconds:.1f} s",
        peak,
        f"ours is {min(runs) / 4 / seconds:.2f} of it",
    )
    print(f"  usct --help: {min(bench.usct('--help') for _ in range(3)):.2f} s")


def ranks(bench):
    """2 ranks against 1, on one slice, after the first iteration; best of three"""
    truth = breast(2, 0.4e-3)
    for name, elements, flags in (
        ("rays", 256, ["--noise", "30ns"]),
        ("fwi at 250 kHz", 256, ["--no-times", "--frequency", "250kHz"]),
    ):
        bench.simulate(truth, "--elements", elements, *flags)
        runs = [(bench.iterating(1), bench.iterating(2), side_by_side(bench)) for _ in range(3)]
        one, two, crowded = np.min(runs, axis=0)
        print(
            f"  {name}, {elements} elements: {one:.2f} and {two:.2f} s, {one / two:.2f} times as fast; "
            f"two separate runs side by side gain {2 * one / crowded:.2f}"
        )


def side_by_side(bench):
    """What the machine allows: its cores share caches, memory and a power limit."""
    with ThreadPoolExecutor() as pool:
        return max(pool.map(bench.iterating, (1, 1), ("left.h5", "right.h5")))


def volume(bench):
    """60 slices of 256 elements at 1 mm, simulated at 0.7 mm with 30 ns noise and 3% late picks"""
    truth = bench.volume()
    bench.simulate(
        truth, "--elements", 256, "--slices", 60, "--spacing", "0.7mm", "--noise", "30ns", "--late", "3%"
    )
    two, one = (bench.reconstruct(f"on {count}", truth, "--spacing", "1mm", ranks=count) for count in (2, 1))
    print(f"  {one / two:.2f} times as fast")


def growth(bench):
    """Ten times the elements, pixels or slices, at 6 iterations on one rank"""
    image = plane(bench.volume(), -0.02)
    for elements, slices, spacing in ((128, 6, 1), (1280, 6, 1), (128, 6, 10**-0.5), (128, 60, 1)):
        bench.simulate(image, "--elements", elements, "--noise", "30ns")
        scan = read_scan(bench.folder / "scan.h5")
        copies = np.stack([scan.travel_times] * slices)
        write_scan(
            bench.folder / "scan.h5", replace(scan, travel_times=copies, slice_z=np.arange(slices) * 1e-3)
        )
        label = f"{elements} elements, {slices} slices, {spacing:.2g} mm"
        bench.reconstruct(label, image, "--spacing", f"{spacing}mm", "--iterations", 6, z=0.0)


def chain(bench):
    """Whole processes on outside data: picking, the chain from traces, and ring-fd"""
    data = bench.outside_data()
    for name in ("object", "water"):
        bench.usct("import", data / "traces" / f"{name}.mat", "-o", f"{name}.h5")
    scan = read_scan(bench.folder / "object.h5")
    write_scan(bench.folder / "scan.h5", scan)
    stack = replace(scan, traces=np.stack([scan.traces] * 10), slice_z=np.arange(10) * 1e-3)
    write_scan(bench.folder / "stack.h5", stack)
    for name, count in (("scan.h5", "16,384"), ("stack.h5", "163,840")):
        seconds = min(bench.usct("pick", name, "--water", "water.h5", "-o", "picks.h5") for _ in range(3))
        print(f"  picking {count} traces on one rank: {seconds:.1f} s")
    bench.reconstruct("traces, on 2", bench.slice()[0], "--water", "water.h5", ranks=2, radius=0.05)
    recorded = data / "ring-fd" / "RecordedData.mat"
    bench.run(sys.executable, Path(__file__).parents[2] / "tests" / "ring_fd.py", recorded, ".")
    bench.usct("import", recorded, "--positions", "positions.npy", "-o", "scan.h5")
    for method in ("fwi", "dbim", "csi"):
        truth = read_image(bench.folder / "truth.h5")
        bench.reconstruct(f"ring-fd by {method}, on 2", truth, "--method", method, ranks=2, radius=0.07)


def loops(bench):
    """The hot loops on one core"""
    subprocess.run([sys.executable, Path(__file__).with_name("loops.py")], env=ENVIRONMENT, check=True)
