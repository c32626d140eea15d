"""The penalized cost F, and its minimizer y*, at which DGD and NN-K settle."""

from typing import Any

import numpy as np

from agents import Vector
from agents.costs import DiagonalQuadratic
from agents.newton import minimize
from agents.vectors import Solver, inner, product, shifted_solver
from netsim.instance import Instance

_HESSIAN_CELLS = 10**8


class Penalized:
    """F(y) = ½yᵀ(I − Z)y + αΣf_i(x_i), for y as n × p."""

    def __init__(self, instance: Instance, alpha: float) -> None:
        self._instance, self._alpha, self._costs = instance, alpha, instance.objective.stacked()
        self._laplacian = instance.network.weights.laplacian
        self._shift = np.maximum(2 * (1 - instance.network.weights.own[:, None]), 1e-12)

    def value(self, y: Vector) -> float:
        centred = y - y.mean(axis=0)
        return float(
            np.vdot(centred, self._laplacian @ centred) / 2 + self._alpha * self._costs.value(y).sum()
        )

    def gradient(self, y: Vector) -> Vector:
        pull: Vector = self._laplacian @ (y - y.mean(axis=0))
        return pull + self._alpha * self._costs.gradient(y)

    def weighted_gradient(self, y: Vector, before: Vector) -> float:
        """‖D^(−1/2)g‖, with g at y and D at `before`."""
        g = self.gradient(y)
        return float(
            np.sqrt(abs(np.vdot(g, self._costs.hessian_solver(before, self._alpha, self._shift)(g))))
        )

    def minimizer(self) -> Vector | None:
        """y*, by Newton's method with conjugate gradients; None if that does not settle."""
        known, shape = self._instance.settling_points, self._instance.x0.shape
        optimum = self._instance.objective.optimum
        assert optimum is not None
        if self._alpha not in known:
            try:
                y, _, converged, _ = minimize(
                    lambda y: self.value(y.reshape(shape)),
                    lambda y: self.gradient(y.reshape(shape)).ravel(),
                    lambda y: self._newton_solver(y.reshape(shape)),
                    np.tile(optimum, shape[0]),
                    tolerance=1e-7,
                    most_steps=60,
                )
                known[self._alpha] = y.reshape(shape) if converged else None
            except np.linalg.LinAlgError:
                known[self._alpha] = None
        return known[self._alpha]

    def _newton_solver(self, y: Vector) -> Solver:
        from scipy.sparse.linalg import LinearOperator, cg

        def operator(apply: Solver) -> Any:
            return LinearOperator((y.size, y.size), lambda v: apply(v.reshape(y.shape)).ravel(), dtype=float)

        costs, alpha = self._costs, self._alpha
        if isinstance(costs, DiagonalQuadratic):
            hessian = operator(lambda v: self._laplacian @ v + alpha * costs.A * v)
            precondition = operator(costs.hessian_solver(y, alpha, self._shift))
        else:
            blocks = costs.hessian(y)
            hessian = operator(lambda v: self._laplacian @ v + alpha * product(blocks, v))
            precondition = operator(shifted_solver(blocks, alpha, self._shift))
        return lambda g: cg(hessian, g, rtol=1e-10, maxiter=min(20_000, 10**8 // y.size), M=precondition)[0]


def error_of(instance: Instance, y: Vector) -> float:
    optimum = instance.objective.optimum
    assert optimum is not None
    return float(inner(y - optimum, y - optimum).mean() / (optimum @ optimum or 1))


def error_floor(instance: Instance, alpha: float) -> float | None:
    """None where F is not smooth, or its Hessians would take too much memory."""
    objective, (n, p) = instance.objective, instance.x0.shape
    fits = n * p * p <= _HESSIAN_CELLS or isinstance(objective.total, DiagonalQuadratic)
    known = instance.network.has_penalized_cost and fits and not objective.nonsmooth
    y = Penalized(instance, alpha).minimizer() if known else None
    return None if y is None else error_of(instance, y)
