"""A method that shows in `events.csv` whose vector of which iteration each node used, and when."""

import numpy as np

from agents import Method


class Witness(Method):
    def run(self, node):
        x, iteration = node.x0, 0
        while True:
            iteration += 1
            # Equal entries that are whole numbers, of which every codec keeps at least one exactly.
            heard = yield node.exchange("stamp", np.full(len(x), float(iteration * node.n + node.id)))
            for j in node.neighbours:
                stamp, author = divmod(int(heard[j].max()), node.n)
                yield node.record(f"used {j}", stamp if author == j else 0)
            x = x - 0.01 * node.cost.gradient(x)
            yield node.report(x)
