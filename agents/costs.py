"""The built-in quadratic costs. With a leading axis on its arrays, one object is the costs of all n nodes."""

import numpy as np

from agents.cost import ConstantHessian, HessianOperator
from agents.vectors import Scalar, Solver, Vector, inner, product


class Quadratic(ConstantHessian):
    """½xᵀAx + bᵀx."""

    def __init__(self, A: Vector, b: Vector) -> None:
        self.A, self.b = A, b

    def value(self, x: Vector) -> Scalar:
        return inner(self.gradient(x) + self.b, x) / 2

    def gradient(self, x: Vector) -> Vector:
        return product(self.A, x) + self.b

    def hessian(self, x: Vector) -> Vector:
        return self.A


class DiagonalQuadratic(Quadratic):
    """½xᵀdiag(A)x + bᵀx."""

    def gradient(self, x: Vector) -> Vector:
        return self.A * x + self.b

    def hessian(self, x: Vector) -> Vector:
        return self.A[..., None] * np.eye(self.A.shape[-1])

    def _hessian_operator(self, x: Vector) -> HessianOperator:
        return HessianOperator(lambda v: self.A * v, self.A)

    def _invert(self, x: Vector, scale: Scalar, shift: Scalar) -> Solver:
        diagonal: Vector = scale * self.A + shift
        return lambda v: v / diagonal
