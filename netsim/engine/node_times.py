"""Each node's time on the array engine: a max-plus recursion over the links.

A message leaves once its sender and its queue are ready, and a node resumes when the last that it
hears has come. While all nodes and links are alike, one number stands for all.
"""

from functools import lru_cache

import numpy as np

from agents.vectors import Scalar
from netsim.engine.tally import Tally
from netsim.engine.wiring import Load, Wiring, alike
from netsim.instance import Instance


class NodeTimes:
    def __init__(self, instance: Instance, tally: Tally) -> None:
        network = instance.network
        self._shards = alike(instance.objective.shard_sizes) if "sample" in network.compute.timed else 0
        self.now: Scalar = 0.0
        """In ticks. An array of them is replaced, never changed."""
        self._free: Scalar = 0.0
        """When each queue's latest message has left."""
        self._n, self._link_count = network.topology.n, len(network.links.latency)
        self._instant = "bandwidth" not in network.features
        self._tally, self._before = tally, (0, 0, 0)
        self._work = [alike(column) for column in network.compute.fixed.T]
        self._usual_ticks = lru_cache(8)(self._ticks)

    def latest(self) -> float:
        now = self.now
        return now if type(now) is float else float(now[now.argmax()])

    def work(self, ends_iteration: bool) -> None:
        """Let the time pass for what was evaluated since the last call, and for an iteration."""
        tally = self._tally
        done = tally.gradients, tally.hessians, tally.values
        uses = ends_iteration, *(now - before for now, before in zip(done, self._before, strict=True))
        self._before = done
        if type(uses[1]) is not int:  # as shares of samples, or the steps in a prox, differ from node to node
            self.now = self.now + self._ticks(*map(np.ravel, uses))
        elif any(uses):
            self.now = self.now + self._usual_ticks(*uses)

    def _ticks(self, iterations: Scalar, gradients: Scalar, hessians: Scalar, values: Scalar) -> Scalar:
        per_iteration, per_gradient, per_hessian, per_value, per_sample = self._work
        samples = gradients * self._shards if type(gradients) is int else np.rint(gradients * self._shards)
        worked = gradients * per_gradient + hessians * per_hessian + values * per_value + samples * per_sample
        return worked + iterations * per_iteration

    def send(self, load: Load) -> tuple[Scalar, Scalar]:
        """When each of these messages is sent, and when it has left."""
        wiring, now, free = load.wiring, self.now, self._free
        sent = now if type(now) is float else now.take(wiring.src)
        if self._instant:
            return sent, sent
        if type(now) is type(free) is type(load.takes) is float and wiring.whole:
            left = self._free = max(free, now) + load.takes
            return sent, left
        if type(free) is float:
            free = self._free = np.full(self._link_count, free)
        left = np.maximum(free[wiring.queues], sent) + load.takes
        free[wiring.queues] = left  # of those that share a queue, the last one stays
        return sent, left

    def wait(self, wiring: Wiring, left: Scalar) -> None:
        """For the messages that left at these times."""
        arrival = left + wiring.latency
        if type(arrival) is float and wiring.whole:
            self.now = arrival
        else:
            self.now = np.full(self._n, self.now) if type(self.now) is float else self.now.copy()
            np.maximum.at(self.now, wiring.dst, arrival)
