"""Scoring draws by table look-up, where special functions would be too slow.

The data are scored with the same tables as the draws, so their small errors cancel.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from gsetcomb.arrays import Floats, Integers
from gsetcomb.jit import vector_kernel
from gsetcomb.null.special import log_p_from_z

# Knots are even in the signed root of z: close near 0, where quantiles bend sharply, and reaching to |z| = 1024.
_HALF, _DENSITY = 2048, 64
_ROOTS = np.arange(-_HALF, _HALF + 2) / _DENSITY
_KNOTS = _ROOTS * np.abs(_ROOTS)


def tabulate(of_log_p: Callable[[Floats], Floats], sides: int) -> Floats:
    """A table over z of a function of log p."""
    log_p = log_p_from_z(_KNOTS, sides)
    if sides == 1:
        return of_log_p(log_p).astype(np.float32)
    half = of_log_p(log_p[_HALF:]).astype(np.float32)
    return np.concatenate([half[_HALF:0:-1], half])


def look_up(table: Floats, z: Floats) -> Floats:
    """The table's function at each z."""
    z = np.ascontiguousarray(z, dtype=np.float32)
    values = np.empty_like(z)
    _look_up(table, z.reshape(-1), values.reshape(-1))
    return values


def pieces(tables: Floats) -> Integers:
    """Each knot's value and the step to the next, as the halves of one word, so that one access fetches both."""
    steps = np.diff(tables, append=tables[:, -1:])
    return tables.view(np.uint32).astype(np.uint64) | steps.view(np.uint32).astype(np.uint64) << np.uint64(32)


def look_up_sums(tables: Integers, choices: Integers, weights: Floats, z: Floats) -> Floats:
    """For each row of `choices`, which picks a table of `pieces` for each SNP, each draw's weighted sum."""
    sums = np.empty((len(choices), len(z)), dtype=np.float32)
    starts = (choices * tables.shape[1]).astype(np.uint32)
    places = np.empty(z.shape[1], dtype=np.uint32)
    _look_up_sums(tables.reshape(-1), starts, weights, z, places, np.empty(z.shape[1], dtype=np.float32), sums)
    return sums


@cache
def minus_log_p(sides: int) -> Floats:
    return tabulate(np.negative, sides)


@vector_kernel
def _place(z: np.float32) -> tuple[np.uint32, np.float32]:
    """The knot below z, and the way to the next one as a fraction. Beyond the ends, the last piece is extended."""
    at = np.float32(math.copysign(math.sqrt(abs(z)), z)) * np.float32(_DENSITY)
    knot = np.floor(min(max(at, np.float32(-_HALF)), np.float32(_HALF)))
    return np.uint32(np.int32(knot) + np.int32(_HALF)), at - knot


@vector_kernel
def _look_up(table: Floats, z: Floats, values: Floats) -> None:
    for i in range(len(z)):
        knot, fraction = _place(z[i])
        values[i] = table[knot] + fraction * (table[knot + np.uint32(1)] - table[knot])


@vector_kernel
def _look_up_sums(
    tables: Integers, starts: Integers, weights: Floats, z: Floats, knots: Integers, fractions: Floats, sums: Floats
) -> None:
    for draw in range(len(z)):
        for j in range(z.shape[1]):
            knots[j], fractions[j] = _place(z[draw, j])
        for row in range(len(starts)):
            total = np.float32(0)
            for j in range(z.shape[1]):
                piece = tables[starts[row, j] + knots[j]]
                value, step = np.uint32(piece).view(np.float32), np.uint32(piece >> np.uint64(32)).view(np.float32)
                total += weights[j] * (value + fractions[j] * step)
            sums[row, draw] = total


class TailCurve:
    """A log tail as a function of the root of a statistic, interpolated between even knots and extended beyond."""

    def __init__(self, log_tail: Callable[[Floats], Floats], observed: float, typical: float, knots: int = 64) -> None:
        roots = np.arange(knots) * (1.3 * math.sqrt(max(observed, 4 * typical)) / (knots - 1))
        self._values = log_tail(roots**2)
        self._slopes = np.diff(self._values)
        self._step = roots[1]

    def __call__(self, statistic: Floats) -> Floats:
        at = np.sqrt(statistic, dtype=float) / self._step
        knot = np.minimum(at.astype(int), len(self._slopes) - 1)
        return self._values.take(knot) + (at - knot) * self._slopes.take(knot)


def normal_scale(log_p: Floats) -> Floats:
    """A score from a log p-value."""
    return np.sqrt(np.maximum(-2 * log_p, 0))
