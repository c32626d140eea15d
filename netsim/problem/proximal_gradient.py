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


class SumOfTerms:
    """The prox of the sum of the costs' terms, by Dykstra's method: each in turn takes back its last move.

    A call starts from the subgradients that the one before it found, so a converging search needs few rounds.
    """

    def __init__(self, costs: Sequence[Cost], p: int, most_rounds: int) -> None:
        self._costs, self._most_rounds, self._slopes = costs, most_rounds, np.zeros((len(costs), p))
        self.settled = False
        """Whether the last call found the prox."""

    def shrink(self, v: Vector, step: float) -> Vector:
        moves = step * self._slopes
        x: Vector = v - moves.sum(axis=0)
        for _ in range(self._most_rounds):
            before = moves.copy()
            for cost, move in zip(self._costs, moves, strict=True):
                free = x + move
                x = cost.shrink(free, step)
                move[:] = free - x
            self.settled = not np.abs(moves - before).max() > 1e-14 * max(np.abs(v).max(), np.abs(x).max())
            if self.settled:
                break
        self._slopes = moves / step
        return x


def minimize_sum(gradient: Callable[[Vector], Vector], costs: Sequence[Cost], p: int) -> Vector | None:
    """The least of a smooth function plus all the costs' terms, or None if it is not found."""
    terms, x, left = SumOfTerms(costs, p, most_rounds=20), np.zeros(p), 40_000.0
    for _ in range(100):
        x, spent, converged, _ = minimize(gradient, terms.shrink, x, int(left / 2))
        if converged and terms.settled:
            return x
        if not converged or (left := left - spent) <= 0:
            break
    return None
