"""A user's own problem: its costs behind checks, and their derivatives against finite differences."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents import Cost, Problem, Vector
from agents.errors import ProgramError
from agents.newton import differences
from agents.vectors import Scalar, Solver, shifted_solver
from netsim import limits
from netsim.errors import InputError
from netsim.plugins import users_traceback
from netsim.problem.objective import Objective, Stack
from netsim.problem.optimum import solve
from netsim.streams import Streams


class Guarded(Cost):
    """Hands a user's cost copies, checks the shapes that come back, and fills in what it lacks."""

    def __init__(self, cost: Any) -> None:
        self.cost = cost
        for name in ("value", "gradient"):
            if not self.has(name):
                raise ProgramError(f"a cost needs a method {name}(x), and {type(cost).__name__} has none")

    def has(self, name: str) -> bool:
        method = getattr(self.cost, name, None)
        return callable(method) and getattr(method, "__func__", None) is not getattr(Cost, name)

    def _call(self, name: str, x: Vector, shape: tuple[int, ...], *more: Scalar) -> Vector:
        result = getattr(self.cost, name)(x.copy(), *more)
        if result is None or np.shape(result) != shape:
            found = "None" if result is None else f"shape {np.shape(result)}"
            raise ProgramError(f"{type(self.cost).__name__}.{name} returned {found}; expected shape {shape}")
        return np.array(result, dtype=float)

    def value(self, x: Vector) -> Scalar:
        return float(self._call("value", x, ()))

    def gradient(self, x: Vector) -> Vector:
        return self._call("gradient", x, x.shape)

    def hessian(self, x: Vector) -> Vector:
        """The user's, or else by differences: good enough to steer a Newton solve for prox or x*."""
        if self.has("hessian"):
            return self._call("hessian", x, x.shape * 2)
        estimate = differences(self.gradient, x)
        return (estimate + estimate.T) / 2

    def hessian_solver(self, x: Vector, scale: Scalar, shift: Scalar) -> Solver:
        if self.has("hessian_solver"):
            return self.cost.hessian_solver(x.copy(), scale, shift)  # type: ignore[no-any-return]
        if not self.has("hessian"):
            raise ProgramError(f"a second-order method needs {type(self.cost).__name__}.hessian(x)")
        return super().hessian_solver(x, scale, shift)

    def _prox(self, v: Vector, shift: Scalar) -> tuple[Vector, Scalar]:
        return (self._call("prox", v, v.shape, shift), 1) if self.has("prox") else super()._prox(v, shift)

    def _prox_solver(self, x: Vector, shift: Scalar) -> Solver:
        return shifted_solver(self.hessian(x), 1.0, shift)


class Sum(Cost):
    def __init__(self, costs: Sequence[Cost]) -> None:
        self.costs = costs

    def value(self, x: Vector) -> Scalar:
        return (
            np.array([self.value(row) for row in x]) if x.ndim == 2 else sum(c.value(x) for c in self.costs)
        )

    def gradient(self, x: Vector) -> Vector:
        return np.add.reduce([cost.gradient(x) for cost in self.costs])  # type: ignore[no-any-return]

    def hessian(self, x: Vector) -> Vector:
        return sum((cost.hessian(x) for cost in self.costs), np.zeros(x.shape * 2))


@dataclass
class Custom:
    cls: type[Problem]
    twin: type[Problem]
    """The same class, from another loading of its file."""
    parameters: dict[str, Any]

    def build(self, n: int, streams: Streams, notes: list[str]) -> Objective:
        limits.DIMENSION.check(p := self.parameters["dimension"], ("dimension",))
        if not isinstance(p, int) or p < 1:
            raise InputError(f"must be a whole number from 1; it is {p}", ("dimension",))

        def local(cls: type[Problem] = self.cls) -> list[Guarded]:
            problem = cls(**self.parameters)
            return [Guarded(problem.cost(i, n, streams.rng("problem", i))) for i in range(n)]

        try:
            costs = local()
            check_derivatives(costs, p, streams.rng("derivatives"))
            self._check_repeatable(local(), local(self.twin), streams.rng("repeatable").standard_normal(p))
            given = self.cls(**self.parameters).optimum([cost.cost for cost in costs])
            optimum = _search(costs, p, notes) if given is None else np.asarray(given, float)
        except (InputError, ProgramError) as error:
            raise InputError(str(error), ("type",)) from None
        except Exception as error:
            raise InputError(f"{self.cls.__name__} fails:\n{users_traceback(error)}", ("type",)) from None
        if optimum.shape != (p,) or not np.isfinite(optimum).all():
            raise InputError(f"optimum() must return {p} finite numbers, or None", ("type",))
        slopes = Stack(costs).gradient(np.tile(optimum, (n, 1)))
        if (residual := np.linalg.norm(slopes.sum(axis=0))) > 1e-6 * max(float(np.linalg.norm(slopes)), 1e-3):
            notes.append(f"the gradient of the sum has norm {residual:.3g} at x*, so x* may be no minimum")
        found = "found numerically" if given is None else "given"
        description = f"{self.cls.__name__}; derivatives agree with finite differences; x* {found}"
        return Objective(description, local, lambda: Stack(local()), Sum(local()), optimum)

    def _check_repeatable(self, costs: Sequence[Cost], again: Sequence[Cost], x: Vector) -> None:
        """Costs are made anew for x*, for each run and on each worker, and must be the same each time."""
        for node, pair in enumerate(zip(costs, again, strict=True)):
            one, other = (np.r_[cost.value(x), cost.gradient(x)] for cost in pair)
            if not np.allclose(one, other, rtol=1e-9, atol=1e-12 * np.abs(one).max(), equal_nan=True):
                raise InputError(
                    f"{self.cls.__name__}.cost gives node {node} another cost each time, so runs would not "
                    "solve the problem of x*. Draw only from its argument `rng`"
                )


def _search(costs: Sequence[Cost], p: int, notes: list[str]) -> Vector:
    """L-BFGS gets near first, since Newton's method is lost where a cost has no curvature, as Huber's."""
    from scipy.optimize import minimize

    total = Sum(costs)
    near = minimize(total.value, np.zeros(p), jac=total.gradient, method="L-BFGS-B").x
    try:
        return solve(total, Stack(costs), len(costs), p, notes, start=near)
    except InputError as error:
        raise InputError(f"{error}. If you know x*, return it from optimum(self, costs)") from None


def check_derivatives(costs: Sequence[Guarded], p: int, rng: np.random.Generator) -> None:
    """Along random directions at random points. A kink can spoil one probe, so two of three must fail."""
    for node in sorted({*np.linspace(0, len(costs) - 1, 100).astype(int)}):
        cost = costs[node]
        pairs = [("gradient", "value")] + [("hessian", "gradient")] * cost.has("hessian")
        for derivative, function in pairs:
            misses = [_miss(cost, function, derivative, *rng.standard_normal((2, p))) for _ in range(3)]
            if sorted(misses)[1] > 1e-4:
                raise InputError(
                    f"on node {node}, {type(cost.cost).__name__}.{derivative} differs from "
                    f"finite differences of {function} by {sorted(misses)[1]:.2%}; one of the two is wrong"
                )


def _miss(cost: Cost, function: str, derivative: str, x: Vector, direction: Vector) -> float:
    claimed = getattr(cost, derivative)(x) @ direction
    level = getattr(cost, function)
    measured = differences(lambda t: level(x + t * direction), np.zeros(1))[0]
    size = np.linalg.norm(claimed) + np.linalg.norm(measured) + 1e-6 * np.linalg.norm(level(x)) + 1e-300
    return float(np.nan_to_num(np.linalg.norm(claimed - measured) / size))
