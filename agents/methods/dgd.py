from agents.method import Positive
from agents.methods.penalty import Iteration, PenaltyMethod
from agents.node import Node
from agents.vectors import Vector


class DGD(PenaltyMethod):
    """Decentralized gradient descent: x⁺ = x − step·g, with g = (I − W)x + α∇f(x).

    With step 1 that is x⁺ = Wx − α∇f(x). Nedić and Ozdaglar, 2009.
    """

    title = "DGD"
    assumes = ("doubly stochastic",)
    eigenvalues_above = -1

    step: Positive = 1.0

    def iterate(self, node: Node, x: Vector) -> Iteration:
        heard = yield node.exchange("x", x)
        g = (1 - node.self_weight) * x - heard.weighted_sum() + self.alpha * node.cost.gradient(x)
        return x - (g if self.step == 1 else self.step * g), g
