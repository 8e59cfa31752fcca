"""A whole simulated scan of an image: the array, its times, fields or traces, and their noise."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any, get_args

import numpy as np

from usct_mpi.core.arguments import check_choice, check_count, check_type, face_lengths, quantity
from usct_mpi.core.errors import InputError
from usct_mpi.core.image import Image
from usct_mpi.core.plausibility import array_width
from usct_mpi.core.scan import BEAMS, Scan, elements, with_faces
from usct_mpi.core.settings import Eikonal
from usct_mpi.parallel.failure import aborting_if_alone
from usct_mpi.parallel.world import Comm, world
from usct_mpi.simulation.geometry import ArrayRequest, array_for
from usct_mpi.simulation.times import Noise, with_fields, with_times

WAVE_MODELS = ("full", "march")

# The pulse's centre, by the dimension of the waves. The work grows as its cube in 2D, and faster in 3D.
_USUAL_CENTRE = {2: 500e3, 3: 200e3}
_USUAL_BANDWIDTH, _BANDWIDTHS = 0.75, (0.1, 1.2)


def simulate(
    image: Image,
    *,
    array: str | None = None,
    elements: int | None = None,
    radius: float | str | None = None,
    rows: int | None = None,
    slices: int | None = None,
    z: float | str | None = None,
    geometry: Scan | np.ndarray | None = None,
    every: int = 1,
    element_size: Sequence[float | str] | str | None = None,
    elevation_focus: float | str | None = None,
    times: bool = True,
    noise: float | str = 0.0,
    uniform: bool = False,
    late: float | str = 0.0,
    frequency: float | str | Sequence[float | str] | np.ndarray = (),
    field_noise: float | str = 0.0,
    beam: str = "point",
    wave_model: str = "full",
    traces: bool = False,
    bandwidth: float | str | None = None,
    trace_noise: float | str = 0.0,
    element_spread: float | str = 0.0,
    water: bool = False,
    spacing: float | str | None = None,
    eikonal: str = "sweep",
    seed: int = 0,
    comm: Comm | None = None,
) -> Scan:
    """The scan that an array would make of `image`, as `usct simulate` writes it.

    Travel times are first arrivals: they solve |∇t| = 1/c. Fields solve ρ ∇·(∇u / ρ) + (ω/c)² u = −δ for a
    unit source, with the time factor exp(−iωt), and with the image's density and attenuation if it has them.
    Traces are a pulse that obeys the same equation, solved in time, with all its echoes.
    Quantities are numbers in SI units, or text such as "0.5mm", "30ns", "350kHz" and "3%".

    Args:
        image: The medium, with water all around it.
        array: "ring" (the default), "multi-row" or "bowl". A ring steps along z through a 3D image.
        elements: How many a ring, a row or a bowl has; by default 128, or 256 in a bowl.
        radius: Of the array, in m; by default 0.1, or more if the object needs it.
        rows: Of a multi-row array; by default 8.
        slices: How many heights a ring takes, spread over the image; by default one for each plane.
        z: The height of a single 2D slice of a 3D image, in m.
        geometry: In place of a built-in array: a scan, or positions (elements, 2 or 3) in m.
        every: Use only every n-th element.
        element_size: The width and the height of an element's face, in m or as in "1.6mm,24mm"; by default
            the geometry's, or points. Times do not depend on it, and a tall ring needs a 3D image.
        elevation_focus: The distance at which a tall element is focused, in m.
        times: Whether to make travel times.
        noise: The standard deviation of the times' noise, in s.
        uniform: Make all noise uniform within ± its size, not Gaussian.
        late: The share of picks that are 0.3 to 3 µs late.
        frequency: One or several at which to make fields, in Hz. With `traces`, the pulse's centre; by
            default 500 kHz, or 200 kHz for waves in 3D.
        field_noise: The fields' noise, as a share of the scattered field's RMS.
        beam: The transmitters' field in water, "point" or "bessel".
        wave_model: "full", or "march", which is far quicker but follows only waves that are scattered
            forward, and leaves the other pairs NaN.
        traces: Make traces, in place of times and fields.
        bandwidth: The width of the pulse's spectrum at half its height, as a share of its centre; by
            default 75%.
        trace_noise: The traces' noise, as a share of the peak that the longest pairs record in water.
        element_spread: The standard deviation of the elements' gains, as a share. Their delays differ by
            that share of half a period.
        water: Make the water shot that goes with these traces: the same scanner, with no object.
        spacing: Of the solvers' grids, in m; by default from the image and the wavelength.
        eikonal: The travel-time solver, "sweep" or "scikit-fmm".
        seed: Of the noise, and of the elements' gains and delays.
        comm: The ranks that all call this, share the work and get the scan; by default all.

    Example:
        >>> import usct_mpi
        >>> breast = usct_mpi.phantom(spacing="2mm")
        >>> usct_mpi.simulate(breast, elements=16, noise="20ns")
        <Scan 16×16 in 2D: travel_times>
        >>> usct_mpi.simulate(breast, elements=16, traces=True, water=True)
        <Scan 16×16 in 2D: traces>
    """
    check_type("image", image, Image)
    check_choice("beam", beam, BEAMS)
    check_choice("eikonal", eikonal, get_args(Eikonal))
    check_choice("wave_model", wave_model, WAVE_MODELS)
    check_count("seed", seed, 0)
    for name, flag in {"times": times, "uniform": uniform, "traces": traces, "water": water}.items():
        check_type(name, flag, bool)
    request = ArrayRequest(
        array,
        elements,
        None if radius is None else quantity("radius", radius, "length"),
        rows,
        slices,
        None if z is None else quantity("z", z, "length", signed=True),
        every,
    )
    errors = Noise(
        quantity("noise", noise, "time", zero=True),
        quantity("field_noise", field_noise, "share", zero=True),
        quantity("late", late, "share", zero=True),
        uniform,
        seed,
    )
    frequencies = np.unique([quantity("frequency", each, "frequency") for each in np.ravel(frequency)])
    step = None if spacing is None else quantity("spacing", spacing, "length")
    flaws = {
        "trace_noise": quantity("trace_noise", trace_noise, "share", zero=True),
        "element_spread": quantity("element_spread", element_spread, "share", zero=True),
    }
    width = None if bandwidth is None else quantity("bandwidth", bandwidth, "share")
    if traces:
        others = {
            "noise": errors.times,
            "field_noise": errors.fields,
            "late": errors.late,
            "uniform": uniform,
        }
        _check_traces(others | {"beam": beam != "point", "wave_model": wave_model != "full"}, frequencies)
        _check_scanner(width or _USUAL_BANDWIDTH, flaws)
    else:
        _check_content(times, frequencies, errors, flaws | {"bandwidth": width, "water": water})
    medium, scan = array_for(image, request, geometry)
    scan = with_faces(scan, *face_lengths(element_size, elevation_focus))
    _check_scales(medium, scan, frequencies, errors, step)
    if beam != "point" and any(scan.element_size or ()):
        raise InputError("a Bessel beam has no face; leave out element_size, or the beam")

    comm = world(comm)
    if traces:
        from usct_mpi.simulation.traces import Scanner, with_traces

        ndim = 3 if (scan.element_size or (0, 0))[1] else scan.ndim
        centre = float(frequencies[0]) if len(frequencies) else _USUAL_CENTRE[ndim]
        scanner = Scanner(
            centre, width or _USUAL_BANDWIDTH, flaws["trace_noise"], flaws["element_spread"], seed
        )
        record = asdict(request) | flaws | {"traces": True, "water": water, "frequency": [centre]}
        record |= {"bandwidth": scanner.bandwidth, "spacing": step, "seed": seed}
        scan = replace(scan, record={"simulated": record})
        with aborting_if_alone(comm):
            return with_traces(medium, scan, scanner, step, comm, in_water=water)
    record = asdict(request) | {"noise": errors.times, "field_noise": errors.fields, "late": errors.late}
    record |= {"uniform": uniform, "seed": seed, "times": times, "frequency": frequencies.tolist()}
    record |= {"beam": beam, "wave_model": wave_model, "spacing": step, "eikonal": eikonal}
    scan = replace(scan, beam=beam, record={"simulated": record})
    with aborting_if_alone(comm):
        if times:
            scan = with_times(medium, scan, errors, step, eikonal, comm)
        if len(frequencies):
            scan = with_fields(medium, scan, frequencies, errors, step, comm, marched=wave_model == "march")
    return scan


def _check_traces(not_for_traces: dict[str, Any], frequencies: np.ndarray) -> None:
    if given := [name for name, value in not_for_traces.items() if value]:
        mend = "give trace_noise instead, as in 1%" if given[0].endswith("noise") else "leave it out"
        raise InputError(f"{given[0]} is for times or fields, not for traces; {mend}")
    if len(frequencies) > 1:
        raise InputError("traces have one frequency, the pulse's centre; give one, and a bandwidth")


def _check_scanner(bandwidth: float, flaws: dict[str, float]) -> None:
    if not _BANDWIDTHS[0] <= bandwidth <= _BANDWIDTHS[1]:
        raise InputError(
            f"bandwidth is a share of the centre frequency, from {_BANDWIDTHS[0]:.0%} to "
            f"{_BANDWIDTHS[1]:.0%}; write it as 0.75 or as 75%"
        )
    for name, value in flaws.items():
        if value >= 1:
            raise InputError(f"{name} is a share under 1; write it as 0.03 or as 3%")


def _check_content(times: bool, frequencies: np.ndarray, noise: Noise, for_traces: dict[str, Any]) -> None:
    if given := [name for name, value in for_traces.items() if value]:
        raise InputError(f"{given[0]} applies only to traces; ask for traces, or leave it out")
    if not (times or len(frequencies)):
        raise InputError("with no times there is nothing to simulate; add a frequency")
    if noise.late > 1:
        raise InputError("late is a share of the picks; write it as 0.03 or as 3%")
    if noise.fields and not len(frequencies):
        raise InputError("field noise needs fields; add a frequency, or give the times noise instead")


def _check_scales(
    medium: Image, scan: Scan, frequencies: np.ndarray, noise: Noise, spacing: float | None
) -> None:
    """Refuse what can only be a number whose unit was forgotten."""
    width = array_width(elements(scan))
    crossing = width / medium.water_speed
    if noise.times > crossing:
        raise InputError(
            f"a noise of {noise.times:g} s is longer than the travel times; add a unit, as in 30ns"
        )
    if spacing and spacing > width / 4:
        raise InputError(
            f"a spacing of {spacing:g} m is too coarse for an array {width:.3g} m wide; "
            "add a unit, as in 0.5mm"
        )
    if len(frequencies) and frequencies[0] * crossing < 0.25:
        raise InputError(
            f"at a frequency of {frequencies[0]:g} Hz a wave is far longer than the array; "
            "add a unit, as in 350kHz"
        )
