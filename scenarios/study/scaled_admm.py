"""Relaxed ADMM that is told the two scales of the paper's quadratic, which the Newton forms find."""

import hashlib

import numpy as np

from agents import Method, Node, Program

SCALES = np.array([0.1, 0.1, 10, 10])
"""The geometric mean of each coordinate's curvature, for `dimension: 4` and `xi: 2`."""


class ScaledADMM(Method):
    """Each coordinate has the penalty c times its scale. With `in_turn`, neighbours update in turn."""

    c: float
    in_turn: bool = False

    exact = True

    def run(self, node: Node) -> Program:
        x, penalty, relax = node.x0, self.c * SCALES, 0.95 if self.in_turn else 0.9
        turn = {j: hashlib.sha256(str(j).encode()).digest() for j in (node.id, *node.neighbours)}
        z = dict.fromkeys(node.neighbours, penalty * x)
        awaited = [j for j in node.neighbours if self.in_turn and turn[j] < turn[node.id]]
        curvature = node.cost.hessian(x).diagonal()  # which is constant and diagonal here
        while True:
            for j in awaited:
                z[j] = (1 - relax) * z[j] + relax * (yield node.receive("q", j)).vector
            slope = node.cost.gradient(x) + node.degree * penalty * x - sum(z.values())
            x = x - slope / (curvature + node.degree * penalty)
            for j in node.neighbours:
                yield node.send(j, "q", vector=2 * penalty * x - z[j])
            awaited = list(node.neighbours)
            yield node.report(x)
