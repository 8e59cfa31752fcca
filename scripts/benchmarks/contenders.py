"""One contender on one problem, in a process of its own: contenders.py NAME PROBLEM.npz RESULT.npz.

A problem has `speed` on the axes `x`, `y`[, `z`], `sources` and `receivers`. A contender returns its
result, (sources, receivers), and the seconds that count: a peer is charged for its solver calls alone.
Those that take a gradient are given `fields` too. They return their own fields' distance from those, as a
share of the scattered field, and the seconds for one source.
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy import sparse, special
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import splu


class Clock:
    seconds = 0.0

    def __call__(self, function, *arguments, **keywords):
        start = time.perf_counter()
        result = function(*arguments, **keywords)
        self.seconds += time.perf_counter() - start
        return result


def fastest_of(count, function):
    """The first run also loads the compiled kernels."""
    clocks = [Clock() for _ in range(count)]
    results = [clock(function) for clock in clocks]
    return results[-1], min(clock.seconds for clock in clocks)


def axes_of(problem):
    return [problem[name] for name in "xyz" if name in problem]


def at(problem, field, points):
    interpolator = RegularGridInterpolator(axes_of(problem)[::-1], field, bounds_error=False, fill_value=None)
    return interpolator(np.asarray(points)[..., ::-1])


def steps_of(problem):
    return [float(axis[1] - axis[0]) for axis in axes_of(problem)[::-1]]


def our_inputs(problem):
    from usct_mpi import Image, Scan

    image = Image(problem["speed"], *axes_of(problem), water_speed=problem["water_speed"])
    return image, Scan(problem["sources"], problem["receivers"])


def usct_times(problem):
    from usct_mpi import travel_times

    image, scan = our_inputs(problem)
    return fastest_of(2 if scan.ndim == 3 else 5, lambda: travel_times(image, scan))


def usct_rays(problem):
    from usct_mpi.core.image import grid_of
    from usct_mpi.kernels.eikonal import TimeFields, batches
    from usct_mpi.kernels.rays import trace_rays

    image, scan = our_inputs(problem)

    def solve():
        fields, kept = TimeFields(grid_of(image)), np.ones(image.sound_speed.shape, bool)
        fields.set_medium(image.water_speed / image.sound_speed, 1 / image.water_speed)
        times, rows = np.empty((len(scan.transmitters), len(scan.receivers))), []
        for batch in batches(scan.transmitters):
            fields.solve(scan.transmitters[batch])
            times[batch] = fields.at(scan.receivers)
            rows.append(trace_rays(fields, [scan.receivers] * len(batch), kept))
        return times

    return fastest_of(4, solve)


def scikit_fmm(problem):
    """Second order, from a sphere of four cells around the source."""
    import skfmm

    clock, times, steps = Clock(), [], steps_of(problem)
    mesh, speed = np.meshgrid(*axes_of(problem)[::-1], indexing="ij", sparse=True), problem["speed"]
    for source in problem["sources"]:
        distance = np.sqrt(sum((along - x) ** 2 for along, x in zip(mesh, source[::-1], strict=True)))
        radius, speed_there = 4 * max(steps), at(problem, speed, source[None])[0]
        marched = clock(skfmm.travel_time, distance - radius, speed, dx=steps, order=2)
        field = np.where(distance > radius, marched + radius / speed_there, distance / speed_there)
        offsets = np.linalg.norm(problem["receivers"] - source, axis=1)
        times.append(
            at(problem, field - distance / speed_there, problem["receivers"]) + offsets / speed_there
        )
    return np.array(times), clock.seconds


def eikonalfm(problem):
    """Factored and second order. Its sources must lie on nodes."""
    from eikonalfm import factored_fast_marching

    clock, times = Clock(), []
    for source in problem["sources"]:
        node = [np.abs(axis - x).argmin() for axis, x in zip(axes_of(problem), source, strict=True)][::-1]
        factor = clock(factored_fast_marching, problem["speed"], tuple(node), tuple(steps_of(problem)), 2)
        times.append(
            at(problem, factor, problem["receivers"]) * np.linalg.norm(problem["receivers"] - source, axis=1)
        )
    return np.array(times), clock.seconds


def ttcrpy(problem):
    """Times and the ray matrix, by whichever of its fast-sweeping and shortest-path methods is quicker."""
    from ttcrpy.rgrid import Grid2d

    slowness = 1 / problem["speed"].T
    cells = (slowness[1:, 1:] + slowness[1:, :-1] + slowness[:-1, 1:] + slowness[:-1, :-1]) / 4
    # In millimetres and microseconds, since its tolerances are absolute.
    sources = 1e3 * np.repeat(problem["sources"], len(problem["receivers"]), axis=0)
    receivers = 1e3 * np.tile(problem["receivers"], (len(problem["sources"]), 1))
    runs = []
    for method in ("FSM", "SPM"):
        clock, grid = Clock(), Grid2d(1e3 * problem["x"], 1e3 * problem["y"], method=method, nsnx=3, nsnz=3)
        times, _ = clock(grid.raytrace, sources, receivers, slowness=1e3 * cells, compute_L=True)
        runs.append((1e-6 * times.reshape(len(problem["sources"]), -1), clock.seconds))
    return min(runs, key=lambda run: run[1])


def usct_fields(problem):
    """The scattered field."""
    from usct_mpi.simulation.fields import incident_fields, simulate_fields

    image, scan = our_inputs(problem)
    frequency, spacing = float(problem["frequency"]), float(problem["spacing"])
    total, seconds = fastest_of(2, lambda: simulate_fields(image, scan, frequency, spacing=spacing))
    return (total - incident_fields(scan, [frequency], image.water_speed))[0], seconds


def sparse_lu(problem):
    """The scattered field by compact fourth-order differences in a box around the object, with a matched
    layer, SuperLU, and Green's functions from there to the elements. Only LU and its solves are timed."""
    h, k = float(problem["spacing"]), 2 * np.pi * problem["frequency"] / problem["water_speed"]
    layer, clock = 10, Clock()
    x, y = (np.arange(axis[0] - layer * h, axis[-1] + layer * h, h) for axis in axes_of(problem))
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    contrast = (problem["water_speed"] / problem["speed"]) ** 2 - 1
    contrast = RegularGridInterpolator(axes_of(problem)[::-1], contrast, bounds_error=False, fill_value=0)
    potential = k**2 * contrast(points[:, ::-1])
    inside = np.flatnonzero(np.abs(potential) > 1e-6 * k**2)

    def second_difference(count):
        place = np.arange(-1, 2 * count) / 2
        depth = np.maximum(np.maximum(layer - place, place - (count - 1 - layer)), 0) / layer
        stretch = 1 / (1 + 1j * 14 * depth**2 / (k * h * layer))
        first = sparse.diags([1.0, -1.0], [0, -1], (count + 1, count)) / h
        return -sparse.diags(stretch[1::2]) @ first.T @ sparse.diags(stretch[::2]) @ first

    def green(elements):
        r = k * np.linalg.norm(points[inside, None] - elements, axis=2)
        return 0.25j * (special.j0(r) + 1j * special.y0(r))

    dx, dy = second_difference(len(x)), second_difference(len(y))
    mx, my = (sparse.identity(d.shape[0]) + h**2 / 12 * d for d in (dx, dy))
    mass = sparse.kron(my, mx).tocsc()
    matrix = sparse.kron(my, dx) + sparse.kron(dy, mx) + mass @ sparse.diags(k**2 + potential)
    factors = clock(
        splu, matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
    )
    incident = green(problem["sources"])
    scattered = clock(factors.solve, -mass[:, inside] @ (potential[inside, None] * incident))
    induced = potential[inside, None] * (incident + scattered[inside]) * h**2
    return induced.T @ green(problem["receivers"]), clock.seconds


def our_gradient(problem, kind, extent=None):
    """With an `extent`, on all of that field of view, and else around the object."""
    from dataclasses import replace

    from scipy.ndimage import binary_dilation

    from usct_mpi.core.domain import Domain
    from usct_mpi.core.grid import Grid
    from usct_mpi.core.image import grid_of
    from usct_mpi.imaging.waves import models
    from usct_mpi.imaging.waves.recordings import Recordings
    from usct_mpi.imaging.waves.region import FieldOfView
    from usct_mpi.imaging.waves.schedule import Band
    from usct_mpi.kernels.waves.medium import band_limited, object_box
    from usct_mpi.operators.waves.shots import Shots
    from usct_mpi.parallel.layout import Layout
    from usct_mpi.parallel.world import ALONE

    (image, scan), frequency = our_inputs(problem), float(problem["frequency"])
    scan = replace(
        scan, frequencies=[frequency], fields=problem["fields"][None], water_speed=image.water_speed
    )
    view, wavelength = FieldOfView(scan, extent), image.water_speed / frequency
    if extent:
        grid = view.grid(view.spacing_for(wavelength, marched=True), margin=1)
    else:
        grid = Grid.covering(*object_box(image), float(problem["spacing"]), margin=3)
    x = np.zeros((2, *grid.shape))
    x[0] = band_limited(image.water_speed / image.sound_speed - 1, grid_of(image), grid)
    region = view.region(grid, wavelength).mask if extent else binary_dilation(abs(x[0]) > 1e-3, iterations=2)
    x *= region
    recordings, count = Recordings(scan, view.width, ALONE), len(scan.transmitters)
    recordings.transmitters(frequency)
    maker = models.MarchModels(recordings) if kind == "march" else models.FullModels(recordings, Shots)
    with Layout(grid.shape, ALONE, channels=2) as layout:
        domain, band = Domain(grid, region, view.width, wavelength / 2), Band((frequency,), count, 1, 0)
        model = maker.build(band, domain, layout, 1e9)

        def gradient():
            # As in an iteration, the full solver starts from the fields of a nearby image.
            if kind == "full":
                model.linearise(0.95 * x).gradient()
            start, point = time.perf_counter(), model.linearise(x)
            point.gradient()
            return point.misfit / model.water_misfit, (time.perf_counter() - start) / count

        return min(gradient() for _ in range(2))


def usct_march_gradient(problem):
    return our_gradient(problem, "march")


def usct_full_gradient(problem):
    return our_gradient(problem, "full")


def usct_large_gradient(problem):
    return our_gradient(problem, "march", float(problem["extent"]))


def deepwave_gradient(problem):
    """Eighth-order differences in time, for the first source. Its errors in water are divided out by a second
    run, which is not timed, and those of the time step by warping the frequency."""
    import deepwave
    import torch

    torch.set_num_threads(1)
    h, frequency, water = (float(problem[name]) for name in ("spacing", "frequency", "water_speed"))
    heard = np.isfinite(problem["fields"][0])
    points, wanted = (
        np.vstack([problem["sources"][:1], problem["receivers"][heard]]),
        problem["fields"][0, heard],
    )
    corners = np.array([axis[[0, -1]] for axis in axes_of(problem)]).T
    low, high = (
        np.floor(np.vstack([points, corners]).min(0) / h) - 2,
        np.vstack([points, corners]).max(0) / h + 3,
    )
    nodes = np.stack(
        np.meshgrid(*[h * np.arange(*ends) for ends in zip(low, high, strict=True)], indexing="ij")
    )
    medium = RegularGridInterpolator(
        axes_of(problem), problem["speed"].T, bounds_error=False, fill_value=water
    )
    speed, places = medium(np.moveaxis(nodes, 0, -1)), torch.tensor(np.round(points / h - low)).long()[None]
    apart, step = np.linalg.norm(points[1:] - points[0], axis=1), 0.34 * h / speed.max()
    stride = int(0.25 / frequency / step)
    times = step * np.arange(stride * int((apart.max() / water + 8 / frequency) / step / stride))
    pulse = deepwave.wavelets.ricker(frequency, len(times), step, 1.2 / frequency)[None, None]
    waves = torch.tensor(
        np.exp(2j * np.arcsin(np.pi * frequency * step) * times / step), dtype=torch.complex64
    )

    def spectrum(speed):
        elements = {"source_locations": places[:, :1], "receiver_locations": places[:, 1:]}
        effort = {
            "accuracy": 8,
            "pml_width": 8,
            "model_gradient_sampling_interval": stride,
        }
        traces = deepwave.scalar(
            speed, h, step, source_amplitudes=pulse, **elements, **effort, pml_freq=frequency
        ).receiver_amplitudes[0]
        return traces.to(waves.dtype) @ waves

    def gradient():
        found = spectrum(torch.tensor(speed, dtype=torch.float32, requires_grad=True))
        found.abs().square().sum().backward()
        return found.detach().numpy()

    clock, exact = Clock(), np.exp(2j * np.pi * frequency / water * apart) / (4 * np.pi * apart)
    fields = exact * clock(gradient) / spectrum(torch.full(speed.shape, water)).numpy()
    left = [
        np.linalg.norm(np.vdot(each, wanted) / np.vdot(each, each) * each - wanted)
        for each in (fields, exact)
    ]
    return left[0] / left[1], clock.seconds


if __name__ == "__main__":
    name, problem_file, result_file = sys.argv[1:]
    values, seconds = globals()[name](dict(np.load(problem_file)))
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    np.savez(result_file, values=values, seconds=seconds, peak=peak)
