"""Average consensus, in which the nodes only have to agree on the mean of their starts."""

from typing import Literal

import numpy as np

from agents import Vector
from agents.costs import DiagonalQuadratic
from agents.vectors import Indices
from netsim.problem.objective import Curvature, Objective
from netsim.spec import Dimension, Spec


class ConsensusSpec(Spec):
    """No costs: x* is the mean of x0, which defaults to {normal: 1}."""

    type: Literal["consensus"]
    dimension: Dimension

    def build(self, x0: Vector, honest: Indices | None) -> Objective:
        def zero(*shape: int) -> DiagonalQuadratic:
            return DiagonalQuadratic(np.zeros(shape), np.zeros(shape))

        (n, p), mean = x0.shape, (x0 if honest is None else x0[honest]).mean(axis=0)
        if np.abs(mean).max() < 1e-14 * np.abs(x0).max():  # rounding, which the error must not divide by
            mean = np.zeros(p)
        return Objective(
            "consensus on the mean of x0",
            lambda: [zero(p) for _ in range(n)],
            lambda: zero(n, p),
            zero(p),
            p,
            mean,
            curvature=lambda: Curvature(0.0, 0.0, 0.0),
            costless=True,
        )
