from agents.method import Method, Positive
from agents.node import Node
from agents.requests import Program


class Diffusion(Method):
    """Adapt-then-combine diffusion: x⁺ = W(x − α∇f(x)).

    Chen and Sayed, "Diffusion adaptation strategies for distributed optimization and learning over
    networks", 2012.
    """

    alpha: Positive

    assumes = ("doubly stochastic",)
    eigenvalues_above = -1

    def run(self, node: Node) -> Program:
        x = node.x0
        while True:
            psi = x - self.alpha * node.cost.gradient(x)
            heard = yield node.exchange("psi", psi)
            x = heard.mix()
            yield node.report(x)
