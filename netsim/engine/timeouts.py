"""How long a node waits for an ack, or under `stale` for a vector."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from agents import Codec
from agents.codecs import built_in
from agents.payloads import Frozen
from netsim.instance import Instance

CONTROL_BYTES = 4
"""Of each integer in a control message, and of one that has none."""


class Timeouts:
    """As set, or twice the slowest trip of a message and its ack, for a message of at least a vector.

    Its size is the largest that its label has had so far, at any node. So a node that is silent, or packs
    tighter than its neighbours, still waits long enough for them.
    """

    def __init__(self, instance: Instance) -> None:
        self._network, self._length = instance.network, instance.x0.shape[1]
        self._longer: dict[int, float] = {}
        """By label, the ticks that its messages take to leave beyond those of a vector."""

    @cached_property
    def shortest(self) -> float:
        """For a vector and anything smaller; 1 ms if links are instant."""
        links, way_back = self._network.links, self._network.topology.way_back
        if links.timeout:
            return links.timeout
        sizes = np.array([_size(codec, self._length) for codec in links.codec])
        delay = links.latency + links.jitter + links.header * links.per_byte
        trips = delay + sizes * links.per_byte + (delay + CONTROL_BYTES * links.per_byte)[way_back]
        return 2 * float(trips.max(initial=0)) or 1e6

    def of(self, labels: Sequence[int]) -> float:
        """For each of the messages of one round, which queue behind one another."""
        if not self._longer:
            return self.shortest
        return self.shortest + 2 * sum(self._longer.get(label, 0) for label in labels)

    def longest(self) -> float:
        return self.of(list(self._longer))

    def allow_for(self, label: int, array: Frozen) -> None:
        for codec, per_byte in self._slowest:
            size = _size(codec, math.prod(array.shape)) if array.packed_size is None else array.packed_size
            if (longer := (size - _size(codec, self._length)) * per_byte) > self._longer.get(label, 0):
                self._longer[label] = longer

    @cached_property
    def _slowest(self) -> list[tuple[Codec | None, float]]:
        """The slowest link with each codec; none if the timeout is set."""
        links, slowest = self._network.links, dict[int, tuple[Codec | None, float]]()
        if not links.timeout:
            for link in np.argsort(links.per_byte).tolist():
                slowest[id(links.codec[link])] = links.codec[link], float(links.per_byte[link])
        return list(slowest.values())


def _size(codec: Codec | None, length: int) -> int:
    """A user's codec cannot tell beforehand, and is taken to save nothing."""
    known = built_in(codec)
    return known.size(length) if known else 8 * length
