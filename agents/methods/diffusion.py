import itertools

from agents.method import Decay, Method, Positive, added_parameter
from agents.node import Node
from agents.requests import Program


class Diffusion(Method):
    """Adapt-then-combine diffusion: x⁺ = W(x − α∇f(x)/t^decay).

    Chen and Sayed, "Diffusion adaptation strategies for distributed optimization and learning over
    networks", 2012.
    """

    alpha: Positive
    decay: Decay = 0.0

    assumes = ("doubly stochastic",)
    eigenvalues_above = -1
    _opt_in_parameters = ("decay",)

    def run(self, node: Node) -> Program:
        x, decay = node.x0, added_parameter(self, Diffusion, "decay")
        for t in itertools.count(1):
            psi = x - self.alpha * t**-decay * node.cost.gradient(x)
            heard = yield node.exchange("psi", psi)
            x = heard.mix()
            yield node.report(x)
