"""What a node has done besides sending: its reports, its evaluations, and its uses of stale vectors."""

from agents import Cost, Vector
from agents.vectors import Scalar, Solver


class Tally:
    __slots__ = ("gradients", "hessians", "iteration", "stale")

    def __init__(self) -> None:
        self.iteration = 1
        """The one that the node is in, which its next report ends."""
        self.gradients: Scalar = 0
        self.hessians: Scalar = 0
        self.stale = 0

    def add(self, gradients: Scalar, hessians: Scalar, stale: int) -> None:
        self.gradients = self.gradients + gradients
        self.hessians = self.hessians + hessians
        self.stale += stale


class Metered(Cost):
    """Counts a node's gradients and Hessians. A solver counts once, however often it is applied."""

    def __init__(self, cost: Cost, tally: Tally) -> None:
        self._cost, self._count = cost, tally.add

    def value(self, x: Vector) -> Scalar:
        value = self._cost.value(x)
        return value[:, None] if x.ndim == 2 else value

    def gradient(self, x: Vector) -> Vector:
        self._count(1, 0, 0)
        return self._cost.gradient(x)

    def hessian(self, x: Vector) -> Vector:
        self._count(0, 1, 0)
        return self._cost.hessian(x).copy()

    def hessian_solver(self, x: Vector, scale: Scalar, shift: Scalar) -> Solver:
        self._count(0, 1, 0)
        return self._cost.hessian_solver(x, scale, shift)

    def prox(self, v: Vector, shift: Scalar) -> Vector:
        z, steps = self._cost._prox(v, shift)
        self._count(steps, steps, 0)
        return z
