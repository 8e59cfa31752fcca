"""The FFT of one zero-padded line of a pack.

A convolution never needs its spectrum in order, so the forward transform (decimation in frequency)
leaves it scrambled and the inverse (decimation in time) starts from there. With that, and a source in
each lane, no value is ever shuffled, which makes this several times faster than a general library.
"""

from typing import Any

import numpy as np

from usct_mpi.kernels.jit import inlined, kernel
from usct_mpi.kernels.waves.packs import get, minus, number, plus, put, times, times_conjugate

_HALF = np.float32(0.5)
_SIN_60 = np.float32(np.sqrt(0.75))


def half_length(count: int) -> int:
    """The least 2ᵃ3ᵇ that is at least `count`. A line is padded to twice this."""
    return min(3**b << (-(-count // 3**b) - 1).bit_length() for b in range(5))


def twiddles(half: int) -> np.ndarray:
    return np.exp(-1j * np.pi / half * np.arange(2 * half)).astype(np.complex64)


def spectrum_order(half: int) -> np.ndarray:
    """The frequency that `forward` leaves at each place of the line."""
    order, span = np.arange(2), half
    while span > 1:
        radix = _radix(span)
        order = (order[:, None] + len(order) * np.arange(radix)).ravel()
        span //= radix
    return order


@kernel
def _radix(span: int) -> int:
    """Threes come first and fours last, since the last pass needs no twiddles."""
    if span % 3 == 0:
        return 3
    return 4 if span & 0x55555555 else 2


@inlined
def spread(line: np.ndarray, at: int, value: Any, twiddle: np.ndarray) -> None:
    """Set sample `at` and do the first pass on it, whose other input is padding."""
    put(line, at, value)
    put(line, at + len(twiddle) // 2, times(value, number(twiddle, at)))


@inlined
def collect(line: np.ndarray, at: int, twiddle: np.ndarray) -> Any:
    """Sample `at`, by the last pass of the inverse."""
    return plus(get(line, at), times_conjugate(get(line, at + len(twiddle) // 2), number(twiddle, at)))


@kernel
def forward(line: np.ndarray, twiddle: np.ndarray) -> None:
    """The passes that follow `spread`."""
    span = len(twiddle) // 2
    while span > 1:
        radix = _radix(span)
        _pass(line, twiddle, span, radix, False)
        span //= radix


@kernel
def inverse(line: np.ndarray, twiddle: np.ndarray) -> None:
    """The passes that come before `collect`, without the factor 1/length."""
    half, span = len(twiddle) // 2, 1
    while span < half:
        rest = half // span
        radix = 4 if rest % 4 == 0 else 2 if rest % 2 == 0 else 3
        span *= radix
        _pass(line, twiddle, span, radix, True)


@inlined
def _pass(line: np.ndarray, twiddle: np.ndarray, span: int, radix: int, back: bool) -> None:
    length = len(twiddle)
    if span == 4:
        for at in range(0, length, 4):
            _four(line, at, 1, twiddle, 0, back, False)
        return
    gap, stride = span // radix, length // span
    for block in range(stride):
        start = block * span
        if radix == 4:
            for j in range(gap):
                _four(line, start + j, gap, twiddle, j * stride, back, True)
        elif radix == 3:
            for j in range(gap):
                _three(line, start + j, gap, twiddle, j * stride, back)
        else:
            for j in range(gap):
                _two(line, start + j, gap, twiddle, j * stride, back)


@inlined
def _take(line: np.ndarray, at: int, twiddle: np.ndarray, turn: int, turned: bool) -> Any:
    return times_conjugate(get(line, at), number(twiddle, turn)) if turned else get(line, at)


@inlined
def _give(line: np.ndarray, at: int, value: Any, twiddle: np.ndarray, turn: int, turned: bool) -> None:
    put(line, at, times(value, number(twiddle, turn)) if turned else value)


@inlined
def _rotated(a: Any, b: Any, back: bool) -> Any:
    """a − ib and a + ib, or the reverse on the way back."""
    down, up = (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])
    return (up, down) if back else (down, up)


@inlined
def _two(line: np.ndarray, at: int, gap: int, twiddle: np.ndarray, turn: int, back: bool) -> None:
    a, b = get(line, at), _take(line, at + gap, twiddle, turn, back)
    put(line, at, plus(a, b))
    _give(line, at + gap, minus(a, b), twiddle, turn, not back)


@inlined
def _three(line: np.ndarray, at: int, gap: int, twiddle: np.ndarray, turn: int, back: bool) -> None:
    a = get(line, at)
    b = _take(line, at + gap, twiddle, turn, back)
    c = _take(line, at + 2 * gap, twiddle, 2 * turn, back)
    both, apart = plus(b, c), minus(b, c)
    middle = a[0] - both[0] * _HALF, a[1] - both[1] * _HALF
    first, second = _rotated(middle, (apart[0] * _SIN_60, apart[1] * _SIN_60), back)
    put(line, at, plus(a, both))
    _give(line, at + gap, first, twiddle, turn, not back)
    _give(line, at + 2 * gap, second, twiddle, 2 * turn, not back)


@inlined
def _four(
    line: np.ndarray, at: int, gap: int, twiddle: np.ndarray, turn: int, back: bool, turned: bool
) -> None:
    before, after = turned and back, turned and not back
    a = get(line, at)
    b = _take(line, at + gap, twiddle, turn, before)
    c = _take(line, at + 2 * gap, twiddle, 2 * turn, before)
    d = _take(line, at + 3 * gap, twiddle, 3 * turn, before)
    even, odd = plus(a, c), plus(b, d)
    first, third = _rotated(minus(a, c), minus(b, d), back)
    put(line, at, plus(even, odd))
    _give(line, at + gap, first, twiddle, turn, after)
    _give(line, at + 2 * gap, minus(even, odd), twiddle, 2 * turn, after)
    _give(line, at + 3 * gap, third, twiddle, 3 * turn, after)
