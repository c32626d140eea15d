import itertools

from agents.cost import shrunk
from agents.method import Decay, Positive, added_parameter
from agents.methods.momentum import WithMomentum
from agents.methods.penalty import Iteration
from agents.node import Node
from agents.requests import Program
from agents.vectors import Vector


class DGD(WithMomentum):
    """Decentralized gradient descent: x⁺ = x − step·g, with g = (I − W)x + α∇f(x).

    With step 1 that is x⁺ = Wx − α∇f(x), and with a non-smooth term, its prox of that. With `decay`,
    iteration t takes α/t^decay. `momentum` adds β(x − x⁻). Nedić and Ozdaglar, 2009.
    """

    title = "DGD"
    _takes_k_plus_one_rounds = True
    proximal = True
    assumes = ("doubly stochastic",)
    eigenvalues_above = -1
    _opt_in_parameters = ("decay",)

    step: Positive = 1.0
    decay: Decay = 0.0

    def iterate(self, node: Node, x: Vector) -> Iteration:
        heard = yield node.exchange("x", x)
        g = (1 - node.self_weight) * x - heard.weighted_sum() + self.alpha * node.cost.gradient(x)
        stepped = x - (g if self.step == 1 else self.step * g)
        if self._heavy_ball:
            stepped = self._carried_on(x, stepped)
        return shrunk(node.cost, stepped, self.step * self.alpha), g

    def run(self, node: Node) -> Program:
        decay = added_parameter(self, DGD, "decay")
        return self._decaying(node, decay) if decay else super().run(node)

    def _lowers_its_penalty(self) -> bool:
        return bool(added_parameter(self, DGD, "decay"))

    def _decaying(self, node: Node, decay: float) -> Program:
        x, alpha = node.x0, self.alpha
        for t in itertools.count(1):
            self.alpha = alpha * t**-decay
            x, _ = yield from self.iterate(node, x)
            yield node.report(x)
