"""Accelerated proximal gradient, for users' non-smooth terms, of which only the prox is known."""

from collections.abc import Callable, Sequence

import numpy as np

from agents import Cost, Vector
from agents.newton import Minimum

Shrink = Callable[[Vector, float], Vector]


def minimize(gradient: Callable[[Vector], Vector], shrink: Shrink, start: Vector, most_steps: int) -> Minimum:
    """FISTA, restarted when it turns back, with a step from the curvature that it meets. Counts gradients."""
    x = y = start
    step, streak, evaluations, moved, size = 1.0, 0, 0, 0.0, 0.0
    while evaluations < most_steps:
        g, step = gradient(y), step * (1.25 if evaluations else 1)
        for _ in range(100):
            z = shrink(y - step * g, step)
            evaluations += 1
            moved, size = float(np.linalg.norm(z - y)), max(float(np.linalg.norm(z)), 1e-3 * size)
            if not moved > 1e-15 * size:
                return Minimum(z, 2 * evaluations, bool(np.isfinite(z).all()))
            if step * np.linalg.norm(gradient(z) - g) <= moved:
                break
            step /= 2
        streak = 0 if (y - z) @ (z - x) > 0 else streak + 1
        x, y = z, z + streak / (streak + 3) * (z - x)
    return Minimum(x, 2 * evaluations, moved <= 1e-12 * size)


def shrink_by_all(costs: Sequence[Cost], v: Vector, step: float) -> Vector:
    """The prox of the sum of their terms, by Dykstra's parallel method. For equal ones, one round does."""
    starts = np.tile(v, (len(costs), 1))
    for _ in range(10_000):
        points = np.array(
            [cost.shrink(start, len(costs) * step) for cost, start in zip(costs, starts, strict=True)]
        )
        mean: Vector = points.mean(axis=0)
        if not np.abs(points - mean).max() > 1e-15 * np.abs(starts).max():
            return mean
        starts += mean - points
    raise ArithmeticError("the nodes' non-smooth terms leave no point that all allow")
