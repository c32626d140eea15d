"""Methods that show in `events.csv` whose vector of which iteration each node used, and when."""

import itertools

import numpy as np

from agents import Federated, Method, Packed


class Witness(Method):
    def run(self, node):
        x, iteration = node.x0, 0
        while True:
            iteration += 1
            # Equal entries that are whole numbers, of which every codec keeps at least one.
            heard = yield node.exchange("stamp", np.full(len(x), float(iteration * node.n + node.id)))
            for j in node.senders:
                stamp, author = divmod(round(heard[j].max()), node.n)
                yield node.record(f"used {j}", stamp if author == j else 0)
            x = x - 0.01 * node.cost.gradient(x)
            yield node.report(x)


class Talker(Method):
    """Sends each neighbour a matrix of its own, packed to any size or not at all, or nothing."""

    silence: float = 0
    reliable: bool = False

    def run(self, node):
        x, iteration, kind = node.x0, 0, "sure" if self.reliable else "word"
        while True:
            iteration += 1
            stamp = np.full((3, 4), float(iteration * node.n + node.id))
            words = {
                j: Packed(stamp, node.rng.integers(300)) if node.rng.random() < 0.5 else stamp
                for j in node.neighbours
                if node.rng.random() >= self.silence
            }
            heard, iterates = yield node.exchange(kind, words, reliable=self.reliable), node.exchange("x", x)
            for j in node.senders:
                stamp, author = divmod(round(heard[j].max()), node.n)
                yield node.record(f"{'new' if j in heard else 'old'} {j}", stamp if author == j else 0)
            x = iterates.mix() - 0.01 * node.cost.gradient(x)
            yield node.report(x)


class Signer(Method):
    """Sends nothing but its own id, plus 1, so that the payload log shows any forgery."""

    def run(self, node):
        while True:
            yield node.exchange("name", np.full(len(node.x0), node.id + 1.0))
            yield node.report(node.x0)


class Poller(Federated):
    """Records whom it samples, and from which round each reply is that it gets."""

    deadline: float | None = None

    def server(self, node):
        for round in itertools.count(1):
            sampled = node.sample(0.5)
            for client in sampled:
                yield node.record(f"sampled {client}", round)
            replies = yield node.gather(sampled, "round", np.full(2, float(round)), self.deadline)
            for client in replies:
                yield node.record(f"answered {client}", int(np.rint(replies[client].max())))
            yield node.report(node.x0)

    def client(self, node):
        while True:
            asked = yield node.receive("round")
            node.cost.gradient(node.x0)
            yield node.reply(asked, np.full(2, np.rint(asked.vector.max())))
