"""FFTs of lines of packs: eight transforms at once, one in each vector lane.

A convolution never needs its spectrum in order, so the forward transform (decimation in frequency)
leaves it scrambled and the inverse (decimation in time) starts from there. No value ever changes its
lane, which makes this several times faster than a general library.
"""

from typing import Any

import numpy as np

from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.waves.packs import WIDTH, get, minus, number, plus, put, times, times_conjugate

_HALF, _ROOT_HALF, _SIN_60 = np.float32([0.5, np.sqrt(0.5), np.sqrt(0.75)])
_COS_72, _COS_144 = np.float32(np.cos(np.radians([72, 144])))
_SIN_72, _SIN_144 = np.float32(np.sin(np.radians([72, 144])))


def fast_length(count: float) -> int:
    """The least 8·2ᵃ3ᵇ5ᶜ that is at least `count`."""
    eights = max(int(np.ceil(count / WIDTH)), 1)
    odd = [3**b * 5**c for b in range(4) for c in range(3)]
    return WIDTH * min(factor << (-(-eights // factor) - 1).bit_length() for factor in odd)


def radices(length: int) -> np.ndarray:
    """The passes of a transform, but for the last, which is of radix 8 and needs no twiddles."""
    found, rest = [], length // WIDTH
    for radix in (4, 2, 3, 5):
        while rest % radix == 0:
            found.append(radix)
            rest //= radix
    return np.array(found, np.int64)


def twiddles(length: int) -> np.ndarray:
    return np.exp(-2j * np.pi / length * np.arange(length)).astype(np.complex64)


def spectrum_order(length: int) -> np.ndarray:
    """The frequency, from 0 to length − 1, that `forward` leaves at each place of a line."""
    order = np.zeros(1, int)
    for radix in (*radices(length), WIDTH):
        order = (order[:, None] + len(order) * np.arange(radix)).ravel()
    return order


@kernel
def forward(lines: np.ndarray, start: int, stop: int, passes: np.ndarray, twiddle: np.ndarray) -> None:
    """Transform in place the whole lines that lie between two packs of `lines`."""
    span, stride = len(twiddle), 1
    for radix in passes:
        gap = _part(span, radix)
        _pass(lines, start, stop, gap, radix, twiddle, stride, False)
        span, stride = gap, stride * radix
    for at in range(start, stop, 8):
        _eight(lines, at, False)


@kernel
def inverse(lines: np.ndarray, start: int, stop: int, passes: np.ndarray, twiddle: np.ndarray) -> None:
    """The reverse of `forward`, without the factor 1/length."""
    for at in range(start, stop, 8):
        _eight(lines, at, True)
    gap, stride = 8, len(twiddle) >> 3
    for index in range(len(passes) - 1, -1, -1):
        radix = passes[index]
        stride = _part(stride, radix)
        _pass(lines, start, stop, gap, radix, twiddle, stride, True)
        gap *= radix


@inlined
def _part(count: int, radix: int) -> int:
    return np.int64(np.uint32(count) // np.uint32(radix))  # type: ignore[return-value]


@inlined
def _pass(
    line: np.ndarray, at: int, stop: int, gap: int, radix: int, twiddle: np.ndarray, stride: int, back: bool
) -> None:
    while at < stop:
        if radix == 4:
            for j in range(gap):
                _four(line, at + j, gap, twiddle, j * stride, back)
        elif radix == 2:
            for j in range(gap):
                _two(line, at + j, gap, twiddle, j * stride, back)
        elif radix == 3:
            for j in range(gap):
                _three(line, at + j, gap, twiddle, j * stride, back)
        else:
            for j in range(gap):
                _five(line, at + j, gap, twiddle, j * stride, back)
        at += radix * gap


@inlined
def _take(line: np.ndarray, at: int, twiddle: np.ndarray, turn: int, back: bool) -> Any:
    return times_conjugate(get(line, at), number(twiddle, turn)) if back else get(line, at)


@inlined
def _give(line: np.ndarray, at: int, value: Any, twiddle: np.ndarray, turn: int, back: bool) -> None:
    put(line, at, value if back else times(value, number(twiddle, turn)))


@inlined
def _rotated(a: Any, b: Any, back: bool) -> Any:
    """a − ib and a + ib, or the reverse on the way back."""
    down, up = (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])
    return (up, down) if back else (down, up)


@inlined
def _scaled(a: Any, factor: Any) -> Any:
    return a[0] * factor, a[1] * factor


@inlined
def _dft_of_four(a: Any, b: Any, c: Any, d: Any, back: bool) -> Any:
    even, odd = plus(a, c), plus(b, d)
    first, third = _rotated(minus(a, c), minus(b, d), back)
    return plus(even, odd), first, minus(even, odd), third


@inlined
def _two(line: np.ndarray, at: int, gap: int, twiddle: np.ndarray, turn: int, back: bool) -> None:
    a, b = get(line, at), _take(line, at + gap, twiddle, turn, back)
    put(line, at, plus(a, b))
    _give(line, at + gap, minus(a, b), twiddle, turn, back)


@inlined
def _three(line: np.ndarray, at: int, gap: int, twiddle: np.ndarray, turn: int, back: bool) -> None:
    a = get(line, at)
    b = _take(line, at + gap, twiddle, turn, back)
    c = _take(line, at + 2 * gap, twiddle, 2 * turn, back)
    both = plus(b, c)
    first, second = _rotated(minus(a, _scaled(both, _HALF)), _scaled(minus(b, c), _SIN_60), back)
    put(line, at, plus(a, both))
    _give(line, at + gap, first, twiddle, turn, back)
    _give(line, at + 2 * gap, second, twiddle, 2 * turn, back)


@inlined
def _four(line: np.ndarray, at: int, gap: int, twiddle: np.ndarray, turn: int, back: bool) -> None:
    b = _take(line, at + gap, twiddle, turn, back)
    c = _take(line, at + 2 * gap, twiddle, 2 * turn, back)
    d = _take(line, at + 3 * gap, twiddle, 3 * turn, back)
    a, b, c, d = _dft_of_four(get(line, at), b, c, d, back)
    put(line, at, a)
    _give(line, at + gap, b, twiddle, turn, back)
    _give(line, at + 2 * gap, c, twiddle, 2 * turn, back)
    _give(line, at + 3 * gap, d, twiddle, 3 * turn, back)


@inlined
def _five(line: np.ndarray, at: int, gap: int, twiddle: np.ndarray, turn: int, back: bool) -> None:
    a = get(line, at)
    b = _take(line, at + gap, twiddle, turn, back)
    c = _take(line, at + 2 * gap, twiddle, 2 * turn, back)
    d = _take(line, at + 3 * gap, twiddle, 3 * turn, back)
    e = _take(line, at + 4 * gap, twiddle, 4 * turn, back)
    outer, inner, wide, narrow = plus(b, e), plus(c, d), minus(b, e), minus(c, d)
    put(line, at, plus(a, plus(outer, inner)))
    even = plus(plus(a, _scaled(outer, _COS_72)), _scaled(inner, _COS_144))
    first, fourth = _rotated(even, plus(_scaled(wide, _SIN_72), _scaled(narrow, _SIN_144)), back)
    _give(line, at + gap, first, twiddle, turn, back)
    _give(line, at + 4 * gap, fourth, twiddle, 4 * turn, back)
    even = plus(plus(a, _scaled(outer, _COS_144)), _scaled(inner, _COS_72))
    second, third = _rotated(even, minus(_scaled(wide, _SIN_144), _scaled(narrow, _SIN_72)), back)
    _give(line, at + 2 * gap, second, twiddle, 2 * turn, back)
    _give(line, at + 3 * gap, third, twiddle, 3 * turn, back)


@inlined
def _eight(line: np.ndarray, at: int, back: bool) -> None:
    even = _dft_of_four(get(line, at), get(line, at + 2), get(line, at + 4), get(line, at + 6), back)
    odd = _dft_of_four(get(line, at + 1), get(line, at + 3), get(line, at + 5), get(line, at + 7), back)
    put(line, at, plus(even[0], odd[0]))
    put(line, at + 4, minus(even[0], odd[0]))
    second, sixth = _rotated(even[2], odd[2], back)
    put(line, at + 2, second)
    put(line, at + 6, sixth)
    turned = _scaled(_rotated(odd[1], odd[1], back)[0], _ROOT_HALF)
    put(line, at + 1, plus(even[1], turned))
    put(line, at + 5, minus(even[1], turned))
    turned = _scaled(_rotated(odd[3], odd[3], back)[1], _ROOT_HALF)
    put(line, at + 3, minus(even[3], turned))
    put(line, at + 7, plus(even[3], turned))
