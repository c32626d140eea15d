"""Each node's time on the array engine: a max-plus recursion over the links.

A message leaves once its sender and its queue are ready, and a node resumes when the last that it hears has
come. While all nodes and links are alike, one number stands for all. Each formula is that of `simulated/`,
down to the order of its operations, so that both engines round alike.
"""

import math

import numpy as np

from agents import Vector
from agents.vectors import Indices, Scalar
from netsim.engine.runtime.work_counts import WorkCounts
from netsim.engine.vectorized.draws import Draws
from netsim.engine.vectorized.link_arrays import LinkArrays, TimedBatch, alike
from netsim.instance import Instance
from netsim.network.compute import USES, Exponential, Uniform
from netsim.units import TICKS_PER_SECOND


class NodeTimes:
    def __init__(self, instance: Instance) -> None:
        network = instance.network
        self.now: Scalar = 0.0
        """In ticks. An array of them is replaced, never changed."""
        self._network = network
        self._free: Scalar = 0.0
        """When each queue's latest message has left."""
        self._has_queues = "bandwidth" in network.features
        self._has_uplinks = "uplink" in network.features
        self._jitter = None
        if "jitter" in network.features:
            src, dst, _ = network.topology.links
            self._jitter = Draws(lambda k: instance.streams.key("link", int(src[k]), int(dst[k])), len(src))
        self._longest_latency = float(network.links.latency.max(initial=0))
        """Or 0 once all nodes' times are greater, since a shorter delay is added without rounding."""

    def latest(self) -> float:
        now = self.now
        return now if type(now) is float else float(now[now.argmax()])

    def send(self, links: LinkArrays, batch: TimedBatch) -> tuple[Scalar, Scalar]:
        """When each of these messages is sent, and when it has left."""
        now = self.now
        sent = left = now if type(now) is float else now.take(links.src)
        if self._has_queues:
            left = self._queue(links, sent, batch.takes)
        if self._jitter:
            left = left + self._network.links.jitter[links.links] * self._jitter.next(links.numbers)
        return sent, left

    def _queue(self, links: LinkArrays, sent: Scalar, takes: Scalar) -> Scalar:
        free = self._free
        if type(sent) is type(free) is type(takes) is float and links.whole and not self._has_uplinks:
            self._free = max(free, sent) + takes
            return self._free
        if type(free) is float:
            free = self._free = np.full(len(self._network.links.latency), free)
        left = np.maximum(free[links.queues], sent) + takes
        for places in links.uplinks if self._has_uplinks else ():
            # On an uplink, a message leaves after those to neighbours with lower ids.
            steps = np.broadcast_to(takes, links.count)[places]
            steps[:, 0] = left[places[:, 0]]
            left[places] = steps.cumsum(axis=1)
        free[links.queues] = left  # of those that share a queue, the last one stays
        return left

    def wait(self, links: LinkArrays, sent: Scalar, left: Scalar, is_broadcast: bool) -> None:
        """For the messages that were sent, and left, at these times."""
        arrival = left + links.latency
        if type(arrival) is float and links.whole:
            self.now = max(self.now, sent + (arrival - sent))
            return
        if not (self._network.is_ideal and is_broadcast):
            arrival = sent + (arrival - sent)
        before = self.now
        self.now = self._latest_heard(links, arrival)
        if self._network.is_ideal and self._longest_latency:
            # There a node sets its alarm once the last neighbour has sent, as a delay from that time.
            all_sent = self._latest_heard(links, sent, before)
            self.now = all_sent + (self.now - all_sent)
            self._longest_latency *= bool(self.now.min() < self._longest_latency)

    def _latest_heard(self, links: LinkArrays, times: Scalar, own: Scalar = None) -> Vector:
        """For each node, the latest of its own time and those of the links that it hears."""
        own = self.now if own is None else own
        latest = np.full(self._network.topology.n, own) if type(own) is float else own.copy()
        np.maximum.at(latest, links.dst, times)
        return latest


class ComputeTimes:
    """The time that the nodes' work takes."""

    def __init__(self, instance: Instance, counts: WorkCounts) -> None:
        compute = instance.network.compute
        self._counts = counts
        self._n = len(instance.x0)
        self._per_iteration, *others = (alike(column) for column in compute.fixed.T)
        self._fixed = [(place, ticks) for place, ticks in enumerate(others) if np.any(ticks)]
        self._shards = alike(instance.objective.shard_sizes) if "sample" in compute.timed else None
        is_random = map(any, zip(compute.random, *compute.random_at.values(), strict=True))
        self._random = [
            (place, RandomTimes(instance, place)) for place, found in enumerate(is_random) if found
        ]
        self._charged: list[Scalar] = [0, 0, 0, 0]
        """The gradients, Hessians, values and samples that have taken their time."""
        self._charged_ticks: Scalar = 0.0

    def owed(self, ends_iteration: bool) -> Scalar:
        """The ticks for what the nodes have evaluated since the last call, and for an iteration."""
        gradients, hessians, values, _ = self._counts.totals
        before = self._charged
        ticks: Scalar = 0.0
        if not (gradients is before[0] and hessians is before[1] and values is before[2]):
            samples = 0 if self._shards is None else np.rint(gradients * self._shards)
            done = self._charged = [
                gradients,
                hessians,
                values,
                samples if np.ndim(samples) else float(samples),
            ]
            total = 0.0
            for place, each in self._fixed:
                total = total + done[place] * each
            ticks, self._charged_ticks = total - self._charged_ticks, total
        if ends_iteration:
            ticks = ticks + self._per_iteration
        for place, times in self._random:
            uses = self._charged[place - 1] - before[place - 1] if place else int(ends_iteration)
            if uses if type(uses) is int else np.any(uses):
                ticks = times.added(np.full(self._n, ticks), uses)
        return ticks


class RandomTimes:
    """Those of one use, on the nodes where they are random."""

    def __init__(self, instance: Instance, place: int) -> None:
        times = [instance.network.compute.random_times(node)[place] for node in range(len(instance.x0))]
        self._nodes: Indices = np.flatnonzero([time is not None for time in times])
        self._means = np.array([time.exponential if isinstance(time, Exponential) else 0 for time in times])
        self._low, high = np.array(
            [time.uniform if isinstance(time, Uniform) else (0, 0) for time in times]
        ).T
        self._width = high - self._low
        self._draws = Draws(lambda node: instance.streams.key("compute", node, USES[place]), len(times))

    def added(self, ticks: Vector, uses: Scalar) -> Vector:
        """`ticks`, with one draw added for each use. A minibatch takes its share of one."""
        if type(uses) is int:  # for speed
            for _ in range(uses):
                ticks[self._nodes] += self._drawn(self._nodes)
            return ticks
        uses = np.full(len(ticks), uses, float)
        draws = np.ceil(uses - 1e-9)
        for made in range(int(draws.max())):
            nodes = self._nodes[draws[self._nodes] > made]
            ticks[nodes] += self._drawn(nodes) * (uses[nodes] / draws[nodes])
        return ticks

    def _drawn(self, nodes: Indices) -> Vector:
        shares = self._draws.next(nodes)
        # NumPy's log1p may round otherwise than Python's.
        logs = np.fromiter(map(math.log1p, (-shares).tolist()), float, len(nodes))
        seconds: Vector = (self._low[nodes] + shares * self._width[nodes]) - self._means[nodes] * logs
        return seconds * TICKS_PER_SECOND
