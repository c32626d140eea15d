"""How long a node waits for an ack, or under `stale` for a vector."""

import math
from functools import cached_property

import numpy as np

from agents import Codec, Vector
from agents.codecs import built_in
from agents.payloads import Frozen
from netsim import units
from netsim.engine.runtime.messages import CONTROL_BYTES, Round, Tag
from netsim.instance import Instance


class Timeouts:
    """The scenario's timeout if it sets one. Otherwise twice the slowest round trip of a message and its ack.

    The message is assumed as large as a p-vector, or as the largest that any node has sent with its tag. So a
    node that is silent, or compresses more than its neighbours, still waits long enough for them.
    """

    def __init__(self, instance: Instance) -> None:
        self._network, self._length = instance.network, instance.x0.shape[1]
        self._longer: dict[Tag, float] = {}
        """For each tag, how many more ticks its messages take to leave than a p-vector does."""
        self._first: dict[tuple[str, int | None], Tag] = {}
        """The first tag in `_longer` for each kind and k. It is used for a node that never sent that kind."""

    @cached_property
    def shortest(self) -> float:
        """The timeout for a p-vector or any smaller message. It is 1 ms if links are instant."""
        network, links = self._network, self._network.links
        if links.timeout:
            return links.timeout
        # A one-way link has no acks, but `stale` still needs a timeout. It serves as its own way back here.
        way_back = np.where(
            network.topology.way_back < 0, np.arange(len(links.codec)), network.topology.way_back
        )
        delay = links.latency + links.jitter + self._queued(links.header * links.per_byte)
        back = delay + self._queued(CONTROL_BYTES * links.per_byte) + self._uplink_busy
        trips = delay + self._queued(self._vectors) + back[way_back]
        return 2 * float(trips.max(initial=0)) or units.ticks(1e-3)

    def of(self, round: Round) -> float:
        """The timeout for each message of a round. It allows for the messages queueing behind one another."""
        timeout = self.shortest
        if len(round) > 1:
            timeout += (len(round) - 1) * self._each_further
        if self._longer:
            timeout += 2 * self._beyond_vectors(round)
        return timeout

    def _beyond_vectors(self, round: Round) -> float:
        """How many more ticks the round's messages take to leave than p-vectors do."""
        shaped = (
            tag if tag.single or tag.shape is not None else self._first.get((tag.kind, tag.k), tag)
            for tag, _, _ in round
        )
        return sum(self._longer.get(tag, 0) for tag in shaped)

    @cached_property
    def _vectors(self) -> Vector:
        """The ticks that a vector takes to leave on each link, without its header."""
        links = self._network.links
        ticks: Vector = np.array([_size(codec, self._length) for codec in links.codec]) * links.per_byte
        return ticks

    @cached_property
    def _uplink_busy(self) -> Vector:
        """For each link, the ticks that one exchange occupies its sender's uplink, delaying any ack."""
        network = self._network
        each = self._vectors + network.links.header * network.links.per_byte
        return np.where(network.shares_uplink[network.topology.links[0]], self._queued(each), 0)

    @cached_property
    def _each_further(self) -> float:
        return 0.0 if self._network.links.timeout else 2 * float(self._uplink_busy.max(initial=0))

    def _queued(self, ticks: Vector) -> Vector:
        """Each link's given ticks; but on a shared uplink, the sum over all of the uplink's links."""
        senders = self._network.topology.links[0]
        return np.where(self._network.shares_uplink[senders], np.bincount(senders, ticks)[senders], ticks)

    def longest(self) -> float:
        return self.of([(tag, None, None) for tag in self._longer])

    def allow_for(self, tag: Tag, array: Frozen) -> None:
        for codec, per_byte in self._slowest:
            size = _size(codec, math.prod(array.shape)) if array.packed_size is None else array.packed_size
            if (longer := (size - _size(codec, self._length)) * per_byte) > self._longer.get(tag, 0):
                self._longer[tag] = longer
                if not tag.single:
                    self._first.setdefault((tag.kind, tag.k), tag)

    @cached_property
    def _slowest(self) -> list[tuple[Codec | None, float]]:
        """Each codec, with the ticks per byte of its slowest link. Empty if the scenario sets a timeout."""
        links, slowest = self._network.links, dict[int, tuple[Codec | None, float]]()
        if not links.timeout:
            per_byte = self._queued(links.per_byte)
            for link in np.argsort(per_byte).tolist():
                slowest[id(links.codec[link])] = links.codec[link], float(per_byte[link])
        return list(slowest.values())


def _size(codec: Codec | None, length: int) -> int:
    """The encoded size in bytes. A user's codec has no known size, so it is assumed not to compress."""
    known = built_in(codec)
    return known.size(length) if known else 8 * length
