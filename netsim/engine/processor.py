"""The time that a node's work takes."""

import math
import operator
import random

from netsim.engine.tally import Tally
from netsim.instance import Instance
from netsim.network.compute import USES
from netsim.units import TICKS_PER_SECOND


class Processor:
    def __init__(self, node: int, instance: Instance, tally: Tally) -> None:
        compute, self._tally = instance.network.compute, tally
        self._fixed: list[float] = compute.fixed[node].tolist()
        # A stream for each use, so that a node's t-th gradient takes as long under every method.
        self._random = [
            (place, time, random.Random(instance.streams.key("compute", node, use)).random)
            for place, (use, time) in enumerate(zip(USES, compute.random_times(node), strict=True))
            if time
        ]
        self.takes_time = any(self._fixed) or bool(self._random)
        self._evaluations_take_time = any(self._fixed[1:]) or any(place for place, _, _ in self._random)
        self._shard = int(instance.objective.shard_sizes[node]) if "sample" in compute.timed else 0
        self._before = 0.0, 0.0, 0.0, 0.0
        self._worked = 0.0

    def owed(self, ends_iteration: bool) -> float:
        """The ticks for what the node has evaluated since it was last asked, and for an iteration."""
        if not (ends_iteration or self._evaluations_take_time):  # for speed
            return 0.0
        per_iteration, per_gradient, per_hessian, per_value, per_sample = self._fixed
        tally = self._tally
        gradients, hessians, values = float(tally.gradients), float(tally.hessians), float(tally.values)
        samples = float(round(gradients * self._shard))
        worked = gradients * per_gradient + hessians * per_hessian + values * per_value + samples * per_sample
        done = gradients, hessians, values, samples
        ticks = worked - self._worked
        if ends_iteration:
            ticks += per_iteration
        uses = [int(ends_iteration), *map(operator.sub, done, self._before)] if self._random else []
        for place, time, draw in self._random:
            draws = math.ceil(uses[place] - 1e-9)  # a minibatch takes its share of one
            for _ in range(draws):
                ticks += time.quantile(draw()) * TICKS_PER_SECOND * (uses[place] / draws)
        self._before, self._worked = done, worked
        return ticks
