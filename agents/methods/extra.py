from agents.method import Method, Positive
from agents.node import Node
from agents.requests import Program


class EXTRA(Method):
    """Exact first-order algorithm: x⁺ = (I + W)x − W̃x⁻ − α(g − g⁻), with W̃ = (I + W)/2.

    The first step is x¹ = Wx − αg. Shi, Ling, Wu and Yin, "EXTRA", 2015.
    """

    alpha: Positive

    exact = True
    assumes = ("symmetric", "fixed")
    eigenvalues_above = -1

    def run(self, node: Node) -> Program:
        x = node.x0
        before = x  # W̃x⁻ − αg⁻
        while True:
            heard = yield node.exchange("x", x)
            mixed = heard.mix()
            descent = self.alpha * node.cost.gradient(x)
            x, before = x + mixed - descent - before, (x + mixed) / 2 - descent
            yield node.report(x)
