"""Newton's method for a smooth convex function plus an ℓ1 norm and a box. Zeros and bounds come out exact."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents import Cost, Vector
from agents.newton import Minimum, conjugate_gradients
from agents.vectors import WIDE, Scalar

Mask = NDArray[np.bool_]
_NOISE = 1e-14
_MOST_STEPS = 3000
_LEAST_DAMPING = 1e-13


class Term(NamedTuple):
    """l1·‖x‖₁, within a box."""

    l1: float
    low: float = -math.inf
    high: float = math.inf

    def value(self, x: Vector) -> Scalar:
        outside = np.abs(x - x.clip(self.low, self.high)) > 1e-12 * np.abs(x)  # more than a mean's rounding
        return np.where(outside.any(axis=-1), np.inf, self.l1 * np.abs(x).sum(axis=-1))[()]

    def shrink(self, v: Vector, step: Scalar) -> Vector:
        reach = step * self.l1
        shrunk: Vector = np.clip(v - np.clip(v, -reach, reach), self.low, self.high)
        return shrunk


def minimize(cost: Cost, term: Term, centre: Vector, shift: float, start: Vector | None = None) -> Minimum:
    """Of cost + term + shift/2·‖x − centre‖².

    Each step keeps to one orthant, where the term is linear, and holds the entries that press on its faces.
    Steps are damped while they overshoot, which also copes with a singular Hessian.
    """

    values = 0

    def value(x: Vector) -> float:
        nonlocal values
        values += 1
        return float(cost.value(x) + term.l1 * np.abs(x).sum() + shift / 2 * (x - centre) @ (x - centre))

    x = term.shrink(centre, 1 / shift if shift else 0) if start is None else start.clip(term.low, term.high)
    level, scale, moved, damping = value(x), None, math.inf, _LEAST_DAMPING
    for steps in range(1, _MOST_STEPS + 1):
        g = cost.gradient(x) + shift * (x - centre)
        upwards = np.where(x == 0, g <= 0, x > 0)
        slope = g + np.where(upwards, term.l1, -term.l1)
        low = np.where(upwards & (term.l1 > 0), max(term.low, 0), term.low)
        high = np.where(~upwards & (term.l1 > 0), min(term.high, 0), term.high)
        free = ~((x <= low) & (slope >= 0) | (x >= high) & (slope <= 0))
        if not np.isfinite(level):
            break
        solve, diagonal = _newton(cost, x, shift)
        scale = np.sqrt(np.maximum(diagonal, 1e-300 + 1e-30 * diagonal.max())) if scale is None else scale
        size = np.linalg.norm(scale * x) + np.linalg.norm(((term.l1 + shift * np.abs(centre)) / scale)[free])
        if np.linalg.norm((slope / scale)[free]) <= _NOISE * size:
            return Minimum(x, steps, True, values)
        d, whole = solve(slope, free, damping * scale**2), True
        while (outwards := (x <= low) & (d < 0) | (x >= high) & (d > 0)).any():
            free, whole = free & ~outwards, False
            d = solve(slope, free, damping * scale**2) if len(x) <= WIDE else d * free
        x, level, length = _search(value, level, x, d, slope, low, high)
        before, moved = moved, float(np.linalg.norm(scale * d) / np.linalg.norm(scale * x) if x.any() else 1)
        only_rounding = before <= moved <= 1e-8
        if whole and damping < 1e-9 and (moved <= 1e-11 or only_rounding):
            return Minimum(x, steps, True, values)
        damping = max(damping / 10, _LEAST_DAMPING) if length == 1 else min(max(damping * 10, 1e-8), 1e3)
    return Minimum(x, steps, False, values)


def _newton(cost: Cost, x: Vector, shift: float) -> tuple[Callable[[Vector, Mask, Vector], Vector], Vector]:
    """The step of the free entries, for a slope and with more on the diagonal; and that diagonal."""
    hessian = cost.hessian(x) if len(x) <= WIDE else None
    times, diagonal = cost._hessian_operator(x) if hessian is None else (hessian.dot, hessian.diagonal())

    def solve(slope: Vector, free: Mask, more: Vector) -> Vector:
        more = more + shift
        if hessian is None:
            inverse = conjugate_gradients(lambda d: free * times(d) + more * d, diagonal + more, 1e-3, 200)
            return -inverse(free * slope)
        d = np.zeros(len(x))
        d[free] = -np.linalg.solve(hessian[np.ix_(free, free)] + np.diag(more[free]), slope[free])
        return d

    return solve, diagonal + shift


def _search(
    value: Callable[[Vector], float],
    level: float,
    x: Vector,
    d: Vector,
    slope: Vector,
    low: Vector,
    high: Vector,
) -> tuple[Vector, float, float]:
    """Halves the step, but also tries the length at which it meets a face, or an entry might creep there."""
    room = np.divide(np.where(d > 0, high, low) - x, d, out=np.full(len(x), np.inf), where=d != 0)
    length, first_face = 1.0, float(room.min())
    for _ in range(80):
        trial = np.where(room <= length, np.where(d > 0, high, low), np.clip(x + length * d, low, high))
        # Near the minimum the decrease drowns in rounding; the slack lets full steps through.
        enough = level + 1e-4 * min(float(slope @ (trial - x)), 0) + 1e-13 * abs(level)
        if (reached := value(trial)) <= enough:
            break
        length = first_face if length / 2 < first_face < length else length / 2
    return trial, reached, length
