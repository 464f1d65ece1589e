"""Exact conversion between decimal text and doubles, for use inside kernels.

Both directions multiply a 64-bit integer by the leading 64 bits of a power of ten, as in
D. Lemire, "Number parsing at a gigabyte per second". That leaves ten spare bits, which settle the
rounding of all but the numbers that lie almost halfway between two doubles.
"""

import math
from fractions import Fraction

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros
from numpy.typing import NDArray

from crgw_lammps.compile.decorators import inlined

Text = NDArray[np.uint8]

MAX_POWER = 80
_MAX_DIGITS = 19
_EXACT_POWERS = np.array([float(10**power) for power in range(23)])
_ZERO, _NINE, _POINT, _PLUS, _MINUS, _SMALL_E, _LARGE_E = b"09.+-eE"

# 10^p is a little above _TEN_BITS[p + MAX_POWER] * 2^_TEN_SHIFTS[p + MAX_POWER].
_POWERS = range(-MAX_POWER, MAX_POWER + 1)
_SHIFTS = [math.floor(power * math.log2(10)) - 63 for power in _POWERS]
_TEN_SHIFTS = np.array(_SHIFTS)
_TEN_BITS = np.array(
    [int(Fraction(10) ** p / Fraction(2) ** s) for p, s in zip(_POWERS, _SHIFTS, strict=True)],
    dtype=np.uint64,
)


@inlined
def _times_power_of_ten(integer: np.uint64, power: int) -> tuple[np.uint64, int]:
    """(bits, shift) such that integer * 10^power is from bits * 2^shift to (bits + 2) * 2^shift."""
    half, mask = np.uint64(32), np.uint64(0xFFFFFFFF)
    zeros = leading_zeros(integer)
    left, right = integer << zeros, _TEN_BITS[power + MAX_POWER]
    lower = (left >> half) * (right & mask) + (((left & mask) * (right & mask)) >> half)
    upper = (left & mask) * (right >> half) + (lower & mask)
    bits = (left >> half) * (right >> half) + (lower >> half) + (upper >> half)
    return bits, _TEN_SHIFTS[power + MAX_POWER] + 64 - np.int64(zeros)


@inlined
def to_double(digits: np.uint64, power: int, truncated: bool) -> float:
    """The double nearest to digits * 10^power, or NaN when that takes more precision to tell."""
    if digits == 0:
        return 0.0
    if digits < np.uint64(2**53) and abs(power) < len(_EXACT_POWERS):
        exact = float(digits)
        return exact * _EXACT_POWERS[power] if power >= 0 else exact / _EXACT_POWERS[-power]
    if abs(power) > MAX_POWER:
        return math.nan
    bits, shift = _times_power_of_ten(digits, power)
    spare = 11 if bits >> np.uint64(63) else 10
    past_halfway = int(np.int64(bits & np.uint64((1 << spare) - 1))) - (1 << (spare - 1))
    if -(24 if truncated else 2) <= past_halfway <= 0:
        return math.nan
    mantissa = np.int64(bits >> np.uint64(spare)) + (past_halfway > 0)
    return math.ldexp(float(mantissa), shift + spare)


@inlined
def to_digits(magnitude: float, power: int) -> int:
    """Returns magnitude * 10^power, rounded. The result must lie between 1 and 10^18."""
    fraction, exponent = math.frexp(magnitude)
    bits, shift = _times_power_of_ten(np.uint64(fraction * 2.0**53), power)
    doubled = bits >> np.uint64(52 - exponent - shift)
    return (int(np.int64(doubled)) + 1) >> 1


@inlined
def read_number(text: Text, at: int) -> tuple[float, int]:
    """Returns the number at an offset, and the offset after it. NaN leaves it to `float`."""
    negative = text[at] == _MINUS
    if negative or text[at] == _PLUS:
        at += 1
    digits, significant, power = np.uint64(0), 0, 0
    any_digit, after_point, truncated = False, False, False
    while True:
        letter = text[at]
        if _ZERO <= letter <= _NINE:
            any_digit = True
            if significant < _MAX_DIGITS:
                digits = digits * np.uint64(10) + np.uint64(letter - _ZERO)
                significant += int(digits != 0)
                power -= after_point
            else:
                truncated = True
                power += not after_point
        elif letter == _POINT and not after_point:
            after_point = True
        else:
            break
        at += 1
    if any_digit and (letter == _SMALL_E or letter == _LARGE_E):  # noqa: SIM109
        at += 1
        sign = -1 if text[at] == _MINUS else 1
        if text[at] == _MINUS or text[at] == _PLUS:
            at += 1
        exponent, any_digit = 0, False
        while _ZERO <= text[at] <= _NINE and exponent < 1000:
            exponent, any_digit = 10 * exponent + text[at] - _ZERO, True
            at += 1
        power += sign * exponent
    value = to_double(digits, power, truncated) if any_digit else math.nan
    return -value if negative else value, at
