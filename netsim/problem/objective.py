"""A built problem, in the forms that nodes, engines and the observer need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from agents import Cost, Vector
from agents.vectors import Scalar, Solver


class Curvature(NamedTuple):
    """mI ⪯ ∇²f_i ⪯ MI, and ∇²f_i is L-Lipschitz."""

    m: float
    M: float
    L: float


@dataclass
class Objective:
    description: str
    local: Callable[[], Sequence[Cost]]
    """Makes new f_i, each with a copy of its own data alone."""
    stacked: Callable[[], Cost]
    """Makes all f_i as one cost on n × p arrays."""
    total: Cost
    """f = Σ f_i."""
    optimum: Vector
    samples: int = 0
    curvature: Callable[[], Curvature] | None = None
    costless: bool = False
    """Whether all f_i are 0, so that x* is only the mean of x0."""

    @property
    def dimension(self) -> int:
        return len(self.optimum)


class Stack(Cost):
    """Costs that share no arrays, as one cost on n × p arrays."""

    def __init__(self, costs: Sequence[Cost]) -> None:
        self.costs = costs

    def value(self, x: Vector) -> Scalar:
        if x.ndim == 3:
            return np.array([self.value(rows) for rows in x])
        return np.array([cost.value(row) for cost, row in zip(self.costs, x, strict=True)])

    def gradient(self, x: Vector) -> Vector:
        return np.array([cost.gradient(row) for cost, row in zip(self.costs, x, strict=True)])

    def hessian(self, x: Vector) -> Vector:
        return np.array([cost.hessian(row) for cost, row in zip(self.costs, x, strict=True)])

    def hessian_solver(self, x: Vector, scale: Scalar, shift: Scalar) -> Solver:
        each = zip(self.costs, x, self._each(scale), self._each(shift), strict=True)
        solvers = [cost.hessian_solver(row, a, b) for cost, row, a, b in each]
        return lambda v: np.array([solve(row) for solve, row in zip(solvers, v, strict=True)])

    def _prox(self, v: Vector, shift: Scalar) -> tuple[Vector, Scalar]:
        each = zip(self.costs, v, self._each(shift), strict=True)
        points, steps = zip(*(cost._prox(row, b) for cost, row, b in each), strict=True)
        return np.array(points), np.array(steps)

    def _each(self, scalar: Scalar) -> list[float]:
        return np.broadcast_to(scalar, (len(self.costs), 1))[:, 0].tolist()  # type: ignore[no-any-return]
