"""When traces were sampled and at what frequency they were demodulated, from flags or from their file."""

import re
from typing import NamedTuple

import numpy as np

from usct_mpi.core.errors import InputError
from usct_mpi.core.plausibility import TIME_UNITS
from usct_mpi.core.units import UNITS, format_frequency
from usct_mpi.io.foreign.formats.contents import Variable
from usct_mpi.io.foreign.options import Options
from usct_mpi.io.foreign.variables import last_part, real_values

# Names in lower case, with letters and digits only.
_TIME_AXIS = "times?|t|t(ime)?(axis|array|vec(tor)?)"
_RATE = "fs|fsample|sampl(e|ing)(rate|freq(uency)?)"
_INTERVAL = "dt|sampl(e|ing)(interval|period)"
_START = "t0|tstart|(start|initial)time"
DEMODULATION = "fdemod|fmod|(de)?mod(ulation)?freq(uency)?"
# Of complex traces, this may be the demodulation frequency. Analytic signals have a carrier too.
CARRIER = "fc|f0|cent(er|re)freq(uency)?|carrier(freq(uency)?)?"
# A recording ends about when sound has crossed the array: after this many crossings at least and at most.
_CROSSINGS = (0.1, 100.0)
# The array's width in wavelengths, at least and at most.
_WAVELENGTHS = (2.0, 2000.0)


class Clock(NamedTuple):
    """In Hz and s."""

    rate: float
    start: float


def time_axis(beside: list[Variable], sides: tuple[int, ...]) -> Variable | None:
    """The vector of the samples' times, if there is one. One as long as an axis of the traces comes first."""
    vectors = [
        variable for variable, _ in _called(beside, _TIME_AXIS, TIME_UNITS) if len(variable.sides) == 1
    ]
    return min(vectors, key=lambda vector: vector.size not in sides, default=None)


def read_clock(
    beside: list[Variable], axis: Variable | None, samples: int, crossing_time: float, options: Options
) -> Clock:
    """Flags outrank the time `axis`, and that outranks the single numbers `beside` the traces."""
    rate, start = options.sample_rate, options.start_time
    if axis and (rate is None or start is None):
        clock = _clock_of_axis(real_values(axis).ravel(), crossing_time, options)
        return Clock(rate or clock.rate, clock.start if start is None else start)
    rate = rate or _stated_rate(beside, samples / crossing_time, options)
    if start is None and (found := _number(beside, _START, TIME_UNITS)):
        name, value, unit = found
        start = value * (unit or 1)
        if not abs(start) < 10 * crossing_time:
            raise InputError(f"{name} is {value:g}, which is no time in s; give --start-time, such as 20us")
        options.announce(f"the traces start at {1e6 * start:g} µs, by {name}")
    return Clock(rate, start or 0.0)


def stated_frequency(
    beside: list[Variable], names: str, crossing_time: float, options: Options
) -> float | None:
    """In Hz, from the number whose name fits the pattern `names`."""
    if not (found := _number(beside, names, UNITS["frequency"])) or not found[1]:
        return None
    name, value, unit = found
    unit = unit or frequency_unit(value, crossing_time)
    if unit is None:
        raise InputError(
            f"{name} is {value:g}, which suits this array in no unit; give --demodulation-frequency"
        )
    options.announce(f"the traces were demodulated at {format_frequency(value * unit)}, by {name}")
    return value * unit


def frequency_unit(value: float, crossing_time: float) -> float | None:
    """The unit in which sound of this frequency can image the array's inside."""
    low, high = _WAVELENGTHS
    return next((u for u in UNITS["frequency"].values() if low < value * u * crossing_time <= high), None)


def _called(
    beside: list[Variable], names: str, units: dict[str, float]
) -> list[tuple[Variable, float | None]]:
    """With the unit that ends the name, or that its attribute states."""
    known = {name.lower().replace("µ", "u"): unit for name, unit in units.items()}
    found = []
    for variable in beside:
        bare = re.sub(r"[^a-z0-9]", "", last_part(variable).lower().replace("µ", "u"))
        if match := re.fullmatch(f"(?:{names})(?P<unit>{'|'.join(known)})??", bare):
            found.append((variable, known.get(match["unit"] or variable.unit.lower().replace("µ", "u"))))
    return found


def _number(
    beside: list[Variable], names: str, units: dict[str, float]
) -> tuple[str, float, float | None] | None:
    """A name, its value and its stated unit. Each shot of a struct array may repeat the value."""
    for variable, unit in _called(beside, names, units):
        if len(variable.sides) <= 1 and variable.dtype.kind != "c":
            values = np.unique(real_values(variable))
            if len(values) > 1:
                raise InputError(f"{variable.name} is not the same for all traces; bring them to one clock")
            return variable.name, float(values[0]), unit
    return None


def _stated_rate(beside: list[Variable], once_across: float, options: Options) -> float:
    """At the rate `once_across`, the recording would last as long as sound takes to cross the array."""
    for names, units, power in ((_RATE, UNITS["frequency"], 1), (_INTERVAL, TIME_UNITS, -1)):
        if (found := _number(beside, names, units)) and 1e-30 < found[1] < 1e30:
            name, value, unit = found
            for rate in ((value * each) ** power for each in ([unit] if unit else units.values())):
                if _CROSSINGS[0] < once_across / rate < _CROSSINGS[1]:
                    options.announce(f"the sample rate is {format_frequency(rate)}, by {name}")
                    return float(rate)
    raise InputError("states no sample rate that suits this array; give --sample-rate, such as 12.5MHz")


def _clock_of_axis(time: np.ndarray, crossing_time: float, options: Options) -> Clock:
    if not (np.abs(time) < 1e30).all() or time[-1] <= time[0]:
        raise InputError("time must hold the increasing time of every sample; correct it")
    if np.abs(time - np.linspace(time[0], time[-1], len(time))).max() > 0.05 * np.ptp(time) / len(time):
        raise InputError(
            "time is not evenly spaced; resample the traces at one rate or, if it is only rounded, "
            "give --sample-rate and --start-time"
        )
    unit = options.time_unit
    if unit is None:
        low, high = (count * crossing_time for count in _CROSSINGS)
        name = next((name for name, unit in TIME_UNITS.items() if low < time[-1] * unit < high), None)
        if name is None or (time[1] - time[0] == 1 and name != "ns"):
            raise InputError(
                f"time runs from {time[0]:g} to {time[-1]:g}, which does not tell its unit; "
                "give --time-unit (for counts of samples, their interval, such as 80ns)"
            )
        if name != "s":
            options.announce(f"time is in {name}, by the length of the recording")
        unit = TIME_UNITS[name]
    return Clock(float((len(time) - 1) / (np.ptp(time) * unit)), float(time[0] * unit))
