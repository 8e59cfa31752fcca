"""Pictures of a scan: its geometry, sinogram, fields and traces. Only what is drawn is read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import map_coordinates

from usct_mpi.core.delays import recording_delays
from usct_mpi.core.errors import InputError
from usct_mpi.core.grid import cell_edges
from usct_mpi.core.scan import Scan, distances, is_reciprocal, measurements, one_slice, slice_count
from usct_mpi.core.units import format_frequency
from usct_mpi.core.water import speed_beside_object
from usct_mpi.io.atomic import PathLike
from usct_mpi.io.pictures.canvas import MISSING, Panel, draw, wrapped
from usct_mpi.io.pictures.maps import Scale
from usct_mpi.signals.baseband import with_real_traces

# The measurement that each view needs.
VIEWS = {"geometry": None, "sinogram": "travel_times", "fields": "fields", "traces": "traces"}
_PRESSURE = Scale("pressure / trace's peak", "RdBu_r", -1, 1)
# Periods of the pulse that the close-up shows before and after the arrivals.
_CLOSE_UP = (-2, 4)


@dataclass(frozen=True)
class Selection:
    """Which part of a scan to draw. None is the middle slice and frequency, and the scan's own picks."""

    slice_index: int | None = None
    transmitter: int = 0
    frequency: float | None = None
    picks: Scan | None = None


def draw_scan(
    path: PathLike, scan: Scan, view: str | None = None, selection: Selection | None = None, title: str = ""
) -> None:
    """Draw one of `VIEWS`, or all that the scan's content allows."""
    selection, held = selection or Selection(), measurements(scan)
    possible = [name for name, needed in VIEWS.items() if needed is None or needed in held]
    if view is not None and view not in possible:
        raise InputError(f"holds no {VIEWS[view]}; its views are {', '.join(possible)}")
    index = slice_count(scan) // 2 if selection.slice_index is None else selection.slice_index
    _check_index("slice", index, slice_count(scan))
    _check_index("transmitter", selection.transmitter, len(scan.transmitters))
    part = one_slice(scan, index)
    makers: dict[str, Callable[[], list[Panel]]] = {
        "geometry": lambda: _geometry(part),
        "sinogram": lambda: [partial(_sinogram, part)],
        "fields": lambda: _fields(part, selection.frequency),
        "traces": lambda: _traces(with_real_traces(part), selection, _picks(scan, index, selection)),
    }
    if scan.slice_z is not None:
        title += f", slice {index} at z = {1e3 * scan.slice_z[index]:g} mm"
    panels = [panel for name in ([view] if view else possible) for panel in makers[name]()]
    draw(path, wrapped(panels), title.removeprefix(", "))


def _check_index(what: str, index: int, count: int) -> None:
    if not 0 <= index < count:
        raise InputError(f"has no {what} {index}; give a --{what} from 0 to {count - 1}")


def _geometry(scan: Scan) -> list[Panel]:
    return [partial(_elements, scan, up) for up in range(1, scan.ndim)]


def _elements(scan: Scan, up: int, axes: Axes) -> None:
    kinds = {"receivers": scan.receivers, "transmitters": scan.transmitters}
    for name, positions in ({"elements": scan.receivers} if is_reciprocal(scan) else kinds).items():
        size = np.clip(60 / np.sqrt(len(positions)), 1.5, 6) * (0.55 if name == "transmitters" else 0.8)
        axes.plot(*1e3 * positions[:, [0, up]].T, "o", markersize=size, label=f"{len(positions)} {name}")
    count = len(scan.transmitters)
    for index in sorted({0, count // 4}) if scan.ndim == 2 else ():
        axes.annotate(str(index), 1e3 * scan.transmitters[index], (5, 5), textcoords="offset points")
    axes.set(xlabel="x (mm)", ylabel=f"{'xyz'[up]} (mm)", aspect="equal", adjustable="datalim")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0.2)
    axes.margins(0.08)
    axes.grid()


def _pairs(values: np.ndarray, scale: Scale, title: str, axes: Axes) -> None:
    axes.set(facecolor=MISSING, xlabel="receiver", ylabel="transmitter", title=title)
    rows, columns = (cell_edges(np.arange(count)) for count in values.shape)
    scale.paint(axes, columns, rows, np.ma.masked_invalid(values))


def _sinogram(scan: Scan, axes: Axes) -> None:
    lengths, times = distances(scan.transmitters, scan.receivers), np.asarray(scan.travel_times[...], float)
    times = np.where(np.isfinite(times) & (times > 0), times, np.nan)
    if np.isnan(times).all():
        _pairs(times, Scale.around_zero("time (µs)", times), "no travel times", axes)
        return
    water = (
        scan.water_speed
        or speed_beside_object(scan.transmitters, scan.receivers, times)
        or float(np.nanmedian(lengths / times))
    )
    delay = 1e6 * (times - lengths / water)
    # Stray picks lie far out, and would leave the rest colourless.
    scale = Scale.around_zero(
        "time − water's (µs)", np.minimum(np.abs(delay), np.nanpercentile(np.abs(delay), 99))
    )
    _pairs(delay, scale, f"travel times, against water at {water:.1f} m/s", axes)


def _fields(scan: Scan, frequency: float | None) -> list[Panel]:
    assert scan.frequencies is not None
    index = int(np.abs(scan.frequencies - (frequency or np.median(scan.frequencies))).argmin())
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, against = _against_water(scan, index)
        ratio = np.where(np.isfinite(ratio) & (ratio != 0), ratio, np.nan)
    level = 20 * np.log10(np.abs(ratio))
    title = f"{format_frequency(scan.frequencies[index])}, against {against}"
    return [
        partial(_pairs, level, Scale.around_zero("amplitude (dB)", level), title),
        partial(_pairs, np.angle(ratio), Scale("phase (rad)", "twilight_shifted", -np.pi, np.pi), title),
    ]


def _against_water(scan: Scan, index: int) -> tuple[np.ndarray, str]:
    """The fields over water's: the measured ones, else a spreading wave of each source's mean strength."""
    assert scan.frequencies is not None
    if scan.incident_fields is not None:
        return scan.fields[index] / scan.incident_fields[index], "the water shot"
    lengths, water = distances(scan.transmitters, scan.receivers), scan.water_speed or 1500.0
    wave = np.exp(2j * np.pi * scan.frequencies[index] * lengths / water) / lengths ** ((scan.ndim - 1) / 2)
    ratio = np.ma.masked_invalid(scan.fields[index] / wave)
    strength = np.ma.median(np.abs(ratio), axis=1) * np.exp(1j * np.angle(ratio.sum(axis=1)))
    return np.ma.filled(ratio / strength[:, None], np.nan), f"water at {water:.5g} m/s"


def _picks(scan: Scan, index: int, selection: Selection) -> np.ndarray | None:
    source = selection.picks or scan
    if source.travel_times is None or source.travel_times.shape != scan.traces.shape[:-1]:
        if selection.picks is None:
            return None
        raise InputError(
            "the scan given as --picks has no travel times of these pairs; make it with `usct pick`"
        )
    times = np.asarray(one_slice(source, index).travel_times[selection.transmitter], float)
    return times + recording_delays(source)[selection.transmitter]


def _traces(scan: Scan, selection: Selection, picks: np.ndarray | None) -> list[Panel]:
    """The whole shot, and a close-up in which a pick that is a fraction of a period off can be seen."""
    assert scan.sample_rate is not None
    transmitter = selection.transmitter
    shot = np.nan_to_num(np.asarray(scan.traces[transmitter], float), posinf=0, neginf=0)
    shot -= np.median(shot, axis=1, keepdims=True)
    shot /= np.maximum(np.abs(shot).max(axis=1, keepdims=True), np.finfo(float).tiny)
    times = scan.start_time + np.arange(shot.shape[1]) / scan.sample_rate
    whole = partial(_shot, shot, times, picks, "time (µs)", f"traces of transmitter {transmitter}")
    if len(times) < 4:
        return [whole]
    water = (selection.picks or scan).water_speed or 1500.0
    direct = distances(scan.transmitters[[transmitter]], scan.receivers)[0] / water
    delays = None if picks is None else picks - direct
    window = _arrival_window(shot, times, direct, delays)
    # Splines, since three samples a period would look like noise if joined by lines.
    close_up = [
        map_coordinates(trace, [(shift + window - times[0]) * scan.sample_rate])
        for trace, shift in zip(shot, direct, strict=True)
    ]
    title = f"arrivals, against water at {water:.1f} m/s"
    return [whole, partial(_shot, np.array(close_up), window, delays, "time − water's (µs)", title)]


def _arrival_window(
    shot: np.ndarray, times: np.ndarray, direct: np.ndarray, delays: np.ndarray | None
) -> np.ndarray:
    """Times after the `direct` ones that span the picks' `delays`, or else the traces' peaks."""
    power = (np.abs(np.fft.rfft(shot)) ** 2).sum(axis=0)
    period = 1 / np.fft.rfftfreq(len(times), times[1] - times[0])[1 + power[1:].argmax()]
    if delays is not None and np.isfinite(delays).any():
        first, last = np.percentile(delays[np.isfinite(delays)], [1, 99])
    else:
        # A dead receiver's peak lies anywhere, and a pulse starts before its peak.
        first, last = np.percentile(times[np.abs(shot).argmax(axis=1)] - direct, [10, 90])
        first -= 2 * period
    return np.linspace(first + _CLOSE_UP[0] * period, last + _CLOSE_UP[1] * period, 400)


def _shot(
    shot: np.ndarray, times: np.ndarray, picks: np.ndarray | None, label: str, title: str, axes: Axes
) -> None:
    receivers = np.arange(len(shot))
    _PRESSURE.paint(axes, cell_edges(receivers), cell_edges(1e6 * times), shot.T)
    axes.set(xlabel="receiver", ylabel=label, title=title)
    if picks is not None:
        axes.plot(receivers, 1e6 * picks, "k.", markersize=2.5, label="picks")
        axes.legend(loc="upper right", markerscale=3)
