"""A built problem, in the forms that nodes, engines and the observer need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from agents import Cost, Vector
from agents.cost import Solved
from agents.errors import Unsupported
from agents.vectors import Indices, Scalar, Solver
from netsim.spec import Spec


class Solvable(Spec):
    optimum: Literal["none"] | None = None
    """`none` spares the search for x*, and so allows costs that are not convex."""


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
    dimension: int
    optimum: Vector | None
    samples: int = 0
    curvature: Callable[[], Curvature] | None = None
    costless: bool = False
    """Whether all f_i are 0, so that x* is only the mean of x0."""
    nonsmooth: bool = False
    """Whether the costs have a term r_i beside f_i."""
    batch: int | None = None
    metrics: Callable[[Vector], dict[str, float]] | None = None
    """Further columns of the trace, at one x."""
    users_own: bool = False

    def value(self, x: Vector) -> Scalar:
        return self.total.value(x) + self.total.nonsmooth(x) if self.nonsmooth else self.total.value(x)

    @cached_property
    def least_value(self) -> float:
        """f*, or NaN if it is not known."""
        value = np.nan if self.optimum is None else float(self.value(self.optimum))
        return value if np.isfinite(value) else np.nan

    def gradient_norm(self, x: Vector) -> float:
        """With a non-smooth term, that of the move of a proximal gradient step of length 1."""
        g = self.total.gradient(x)
        return float(np.linalg.norm(x - self.total.shrink(x - g, 1.0) if self.nonsmooth else g))


class Stack(Cost):
    """Costs that share no arrays, as one cost on n × p arrays."""

    def __init__(self, costs: Sequence[Cost]) -> None:
        self.costs = costs

    def value(self, x: Vector) -> Scalar:
        if x.ndim == 3:
            return np.array([self.value(rows) for rows in x])
        return np.array([cost.value(row) for cost, row in zip(self.costs, x, strict=True)])

    def nonsmooth(self, x: Vector) -> Scalar:
        if x.ndim == 3:
            return np.array([self.nonsmooth(rows) for rows in x])
        return np.array([cost.nonsmooth(row) for cost, row in zip(self.costs, x, strict=True)])

    def shrink(self, v: Vector, step: Scalar) -> Vector:
        each = zip(self.costs, v, self._each(step), strict=True)
        return np.array([cost.shrink(row, length) for cost, row, length in each])

    def gradient(self, x: Vector) -> Vector:
        return np.array([cost.gradient(row) for cost, row in zip(self.costs, x, strict=True)])

    def hessian(self, x: Vector) -> Vector:
        return np.array([cost.hessian(row) for cost, row in zip(self.costs, x, strict=True)])

    def hessian_solver(self, x: Vector, scale: Scalar, shift: Scalar) -> Solver:
        each = zip(self.costs, x, self._each(scale), self._each(shift), strict=True)
        solvers = [cost.hessian_solver(row, a, b) for cost, row, a, b in each]
        return lambda v: np.array([solve(row) for solve, row in zip(solvers, v, strict=True)])

    def _prox(self, v: Vector, shift: Scalar) -> Solved:
        each = zip(self.costs, v, self._each(shift), strict=True)
        return Solved(*map(np.array, zip(*(cost._prox(row, b) for cost, row, b in each), strict=True)))

    def _samples(self) -> Any:
        return np.array([[cost._samples()] for cost in self.costs])

    def _estimate(self, x: Vector, rows: Indices, scale: Scalar) -> Vector:
        estimates = []
        for cost, point, own, times in zip(self.costs, x, rows, self._each(scale), strict=True):
            padded = own.max() >= cost._samples()
            estimates.append(cost.gradient(point) if padded else cost._estimate(point, own, times))
        return np.array(estimates)

    def _users_own(self, name: str) -> object:
        if hasattr(self.costs[0]._users_own(name), name):
            raise Unsupported(f"a cost's own attributes (node.cost.{name})")
        return None

    def _each(self, scalar: Scalar) -> list[float]:
        return np.broadcast_to(scalar, (len(self.costs), 1))[:, 0].tolist()  # type: ignore[no-any-return]
