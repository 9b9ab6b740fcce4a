"""Sampled curves. Here and in the measurements, a ValueError says why there is no result."""

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.float64]
Complex = NDArray[np.complex128]

_END_TOLERANCE = 1e-6


def window(x: Real, y: Real, start: float | None, stop: float | None) -> tuple[Real, Real]:
    """The curve between two points of its axis, with interpolated ends."""
    if start is None and stop is None:
        return x, y
    ends = np.array([x[0] if start is None else start, x[-1] if stop is None else stop])
    slack = _END_TOLERANCE * (x[-1] - x[0])
    if not x[0] - slack <= ends[0] <= ends[1] <= x[-1] + slack:
        raise ValueError("the sweep does not cover the range asked for")
    inside = (x > ends[0]) & (x < ends[1])
    first, last = np.interp(ends, x, y)
    return np.concatenate([ends[:1], x[inside], ends[1:]]), np.concatenate([[first], y[inside], [last]])


def crossings(y: Real, level: float) -> list[int]:
    """Each i such that `level` is crossed between samples i and i + 1."""
    above = y > level
    return [int(i) for i in (above[:-1] != above[1:]).nonzero()[0]]


def linear_crossing(x: Real, y: Real, i: int, level: float) -> float:
    return float(x[i] + (x[i + 1] - x[i]) * (level - y[i]) / (y[i + 1] - y[i]))


def cubic_at(x: Real, y: Real, i: int, at: float) -> float:
    """Between samples i and i + 1 of a smooth curve, from up to four samples around them."""
    around = slice(max(i - 1, 0), i + 3)
    xs, ys = x[around].tolist(), y[around].tolist()
    for order in range(1, len(xs)):  # Neville's scheme
        for j in range(len(xs) - order):
            ys[j] = ((at - xs[j + order]) * ys[j] + (xs[j] - at) * ys[j + 1]) / (xs[j] - xs[j + order])
    return float(ys[0])


def cubic_crossing(x: Real, y: Real, i: int, level: float) -> float:
    """Regula falsi on the cubic, which cannot leave the interval."""
    low, high, at_low, at_high = float(x[i]), float(x[i + 1]), float(y[i] - level), float(y[i + 1] - level)
    for _ in range(4):
        guess = low + (high - low) * at_low / (at_low - at_high)
        miss = cubic_at(x, y, i, guess) - level
        if miss == 0:
            break
        if (miss > 0) == (at_low > 0):
            low, at_low = guess, miss
        else:
            high, at_high = guess, miss
    return guess
