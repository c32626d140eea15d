"""A user's own costs, behind checks."""

from typing import Any

import numpy as np

from agents import Composite, Cost, Vector
from agents.cost import Solved
from agents.errors import ProgramError
from agents.newton import differences
from agents.vectors import Indices, Scalar, Solver, shifted_solver
from netsim import limits
from netsim.problem import proximal_gradient


class Guarded(Cost):
    """Hands a user's cost copies, checks the shapes that come back, and fills in what it lacks.

    Only a `Composite` has a non-smooth term: in any other cost, `shrink` may mean anything.
    """

    def __init__(self, cost: Any) -> None:
        self.cost, self.is_composite = cost, isinstance(cost, Composite)
        needed = {"value": "x", "gradient": "x"} | (
            {"nonsmooth": "x", "shrink": "v, step"} if self.is_composite else {}
        )
        for name, arguments in needed.items():
            if not self.has(name):
                raise ProgramError(
                    f"a cost needs a method {name}({arguments}), and {type(cost).__name__} has none"
                )

    def has(self, name: str) -> bool:
        method = getattr(self.cost, name, None)
        inherited = getattr(Cost, name), getattr(Composite, name)
        return callable(method) and getattr(method, "__func__", None) not in inherited

    def _call(self, name: str, x: Vector, shape: tuple[int, ...], *more: Scalar, **named: Any) -> Vector:
        result = getattr(self.cost, name)(x.copy(), *more, **named)
        if result is None or np.shape(result) != shape:
            found = "None" if result is None else f"shape {np.shape(result)}"
            raise ProgramError(f"{type(self.cost).__name__}.{name} returned {found}; expected shape {shape}")
        return np.array(np.asarray(result), dtype=float)

    def value(self, x: Vector) -> Scalar:
        return float(self._call("value", x, ()))

    def gradient(self, x: Vector) -> Vector:
        return self._call("gradient", x, x.shape)

    def nonsmooth(self, x: Vector) -> Scalar:
        """A point on a constraint's edge may miss it by rounding, and then counts as the nearest inside."""
        value = float(self._call("nonsmooth", x, ())) if self.is_composite else 0.0
        if value == np.inf:
            near = self.shrink(x, 1e-300)
            if np.abs(near - x).max() <= 1e-11 * np.abs(x).max():
                return float(self._call("nonsmooth", near, ()))
        return value

    def shrink(self, v: Vector, step: Scalar) -> Vector:
        return self._call("shrink", v, v.shape, step) if self.is_composite else v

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

    def _prox(self, v: Vector, shift: Scalar, start: Vector | None) -> Solved:
        if self.has("prox"):
            return Solved(self._call("prox", v, v.shape, shift), 1, 1)
        if not self.is_composite and len(v) <= limits.HESSIAN.most:
            return super()._prox(v, shift, start)
        z, gradients, converged, _ = proximal_gradient.minimize(
            lambda z: self.gradient(z) + shift * (z - v),
            self.shrink,
            v if start is None else start,
            most_steps=10_000,
        )
        if not converged and np.isfinite(z).all():
            raise ProgramError(
                f"prox did not settle; give {type(self.cost).__name__} a method prox(v, shift)"
            )
        return Solved(z, gradients, 0)

    def _prox_solver(self, x: Vector, shift: Scalar) -> Solver:
        return shifted_solver(self.hessian(x), 1.0, shift)

    def _samples(self) -> Any:
        return getattr(self.cost, "samples", 0)

    def _estimate(self, x: Vector, rows: Indices, scale: Scalar) -> Vector:
        return self._call("gradient", x, x.shape, samples=rows.copy())

    def _users_own(self, name: str) -> object:
        return self.cost
