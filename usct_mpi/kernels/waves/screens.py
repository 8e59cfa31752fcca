"""What a march does at one pack of the medium: the incident field there, and the thin screen it meets."""

from typing import Any

import numpy as np

from usct_mpi.kernels.jit import inlined
from usct_mpi.kernels.lanes import floor, load, maximum, minimum, sqrt
from usct_mpi.kernels.waves.packs import WIDTH, times, zero

_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)
_ONE, _HALF, _THIRD, _QUARTER, _SIXTH = np.float32([1, 1 / 2, 1 / 3, 1 / 4, 1 / 6])
# Nearer than this many wavelengths a source's field is no longer followed.
_NEAREST = np.float32(0.5)
_STEEPEST_SECANT = np.float32(2.0)
# H₀⁽¹⁾(2πr) has the phase, in cycles, r − 1/8 − 1/(32π²r) + ...
_HANKEL_TERM = np.float32(1 / (32 * np.pi**2))
# Least-squares fits of sin(πt)/t and cos(πt) on |t| ≤ ½, as polynomials in t².
_T = np.cos(np.linspace(0.01, np.pi / 2 - 0.01, 64)) / 2
_S0, _S1, _S2, _S3 = np.float32(np.polyfit(_T**2, np.sin(np.pi * _T) / _T, 3)[::-1])
_C0, _C1, _C2, _C3 = np.float32(np.polyfit(_T**2, np.cos(np.pi * _T), 3)[::-1])


@inlined
def lane_numbers() -> Any:
    return load(_LANE_NUMBERS, 0, WIDTH)


@inlined
def incident(points: np.ndarray, depth: Any, height: Any, across: Any, is_line: bool) -> Any:
    """Σ weight · exp(2πir)/r over `points`, whose rows are (depth, height, across, weight), in wavelengths.

    For line sources it is H₀⁽¹⁾(2πr), but for a constant factor.
    """
    field = zero()
    for at in range(len(points)):
        ahead, above, beside = depth - points[at, 0], height - points[at, 1], across - points[at, 2]
        distance = maximum(sqrt(beside * beside + (ahead * ahead + above * above)), _NEAREST)
        size = _ONE / distance
        if is_line:
            distance, size = distance - size * _HANKEL_TERM, sqrt(size)
        # The sine and cosine of half the phase need few terms.
        t = distance - floor(distance + _HALF)
        square = t * t
        sine = t * (((square * _S3 + _S2) * square + _S1) * square + _S0)
        cosine = ((square * _C3 + _C2) * square + _C1) * square + _C0
        size = size * points[at, 3]
        field = field[0] + size * (cosine * cosine - sine * sine), field[1] + size * sine * (cosine + cosine)
    return field


@inlined
def secant(ahead: Any, above: Any, beside: Any) -> Any:
    """Of the angle between the march and the ray from the source."""
    ratio = sqrt(beside * beside + (ahead * ahead + above * above)) * (_ONE / max(ahead, np.float32(1e-3)))
    return maximum(minimum(ratio, _STEEPEST_SECANT), _ONE)


@inlined
def screen(delta: Any, slant: Any, thickness: Any) -> Any:
    """The sources t that a unit field makes in one step, and dt/dδ; `thickness` is k₀ times the step.

    A wave at the angle whose secant is `slant`, σ, gains the phase σφ, with
    φ = thickness · (δ + (1 − σ²) δ²/2). The propagator multiplies sources by σ, so t = (exp(iσφ) − 1)/σ,
    which is taken to the fourth power of φ. To first order in δ this is the Born approximation, for any
    pair of angles.
    """
    bend = (_ONE - slant * slant) * _HALF
    half = delta[0] * bend, delta[1] * bend
    phase = times(delta, (half[0] + _ONE, half[1]))
    first = phase[1] * -thickness, phase[0] * thickness
    z = first[0] * slant, first[1] * slant
    series = times(z, (z[0] * (_SIXTH * _QUARTER) + _SIXTH, z[1] * (_SIXTH * _QUARTER)))
    series = times(z, (series[0] + _HALF, series[1]))
    slope = times(z, (z[0] * _SIXTH + _HALF, z[1] * _SIXTH))
    slope = times(z, (slope[0] + _ONE, slope[1]))
    inner = (half[1] + half[1]) * -thickness, (half[0] + half[0] + _ONE) * thickness
    return times(first, (series[0] + _ONE, series[1])), times(inner, (slope[0] + _ONE, slope[1]))
