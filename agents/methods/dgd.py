import itertools

from agents.method import Decay, Positive, redefines
from agents.methods.penalty import Iteration, PenaltyMethod
from agents.node import Node
from agents.requests import Program
from agents.vectors import Vector


class GradientDescent(PenaltyMethod):
    """The iteration of DGD."""

    assumes = ("doubly stochastic",)
    eigenvalues_above = -1

    step: Positive = 1.0

    def iterate(self, node: Node, x: Vector) -> Iteration:
        heard = yield node.exchange("x", x)
        g = (1 - node.self_weight) * x - heard.weighted_sum() + self.alpha * node.cost.gradient(x)
        return node.cost.shrink(x - (g if self.step == 1 else self.step * g), self.step * self.alpha), g


class DGD(GradientDescent):
    """Decentralized gradient descent: x⁺ = x − step·g, with g = (I − W)x + α∇f(x).

    With step 1 that is x⁺ = Wx − α∇f(x), and with a non-smooth term, its prox of that. With `decay`,
    iteration t takes α/t^decay. Nedić and Ozdaglar, 2009.
    """

    title = "DGD"
    proximal = True

    decay: Decay = 0.0

    def run(self, node: Node) -> Program:
        return (
            self._decaying(node)
            if not redefines(type(self), DGD, "decay") and self.decay
            else super().run(node)
        )

    def _decaying(self, node: Node) -> Program:
        x, alpha = node.x0, self.alpha
        for t in itertools.count(1):
            self.alpha = alpha * t**-self.decay
            x, _ = yield from self.iterate(node, x)
            yield node.report(x)
