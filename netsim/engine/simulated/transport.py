"""One node's `Transport` on simulated links and a simulated clock."""

import itertools
from collections.abc import Sequence
from functools import partial

from netsim.engine.recording.send_records import pack_send
from netsim.engine.runtime.messages import Envelope, Round
from netsim.engine.runtime.receive_buffer import Address, deliver
from netsim.engine.runtime.work_counts import WorkCounts
from netsim.engine.simulated.links import Link
from netsim.engine.simulated.retransmission import Channel, Retransmitter
from netsim.engine.simulated.waiting import Waiting


class Route:
    """Some consecutive links of one sender."""

    __slots__ = ("addresses", "channels", "count", "first", "latency", "links")

    def __init__(self, first: int, addresses: list[Address], links: list[Link], latency: float) -> None:
        self.first = first
        self.count = len(addresses)
        self.addresses = addresses
        self.links = links
        """Empty for a broadcast on an ideal network, where a link only adds its latency."""
        self.latency = latency
        """The latency that all these links share. It is used only if `links` is empty."""
        self.channels: list[Channel | None] | None = None
        """The result of `Retransmitter.channels`. None until the first reliable message."""


class SimulatedTransport(Waiting):
    __slots__ = ("_links", "_logs_payloads", "_pace", "_packed", "_records", "_retransmitter")

    def __init__(self, node: int, counts: WorkCounts, retransmitter: Retransmitter) -> None:
        super().__init__(
            node, counts, retransmitter.links, retransmitter.timeouts, retransmitter.network.is_ideal
        )
        self._retransmitter = retransmitter
        self._records = retransmitter.records
        self._packed = self._records.packed
        self._logs_payloads = self._records.log.payloads
        self._links: dict[int, Link] = {}
        """By receiver, those that have carried a message for that receiver alone."""
        self._pace = self._table.paces[node]

    def routes(self, receivers: Sequence[int]) -> list[Route]:
        table, latency = self._table, self._retransmitter.network.links.latency

        def key(each: tuple[int, int]) -> tuple[int, float]:
            place, number = each
            return number - place, float(latency[number]) if self._is_ideal else 0.0

        routes = []
        for (_, common_latency), run in itertools.groupby(enumerate(map(self._link_number, receivers)), key):
            places, numbers = zip(*run, strict=True)
            buffers = [table.nodes[receivers[place]].buffer for place in places]
            addresses = [(buffer, buffer.places[self._node]) for buffer in buffers]
            links = [] if self._is_ideal else [table[number] for number in numbers]
            routes.append(Route(numbers[0], addresses, links, common_latency))
        return routes

    def send(self, envelope: Envelope, receiver: int, round: Round, continued: bool = False) -> None:
        link = self._links.get(receiver)
        if link is None:
            link = self._links[receiver] = self._table[self._link_number(receiver)]
        now, tag = self.clock.time, envelope.tag
        if envelope.numbers is None and not tag.single:
            deliver(link.silence(envelope, now), link.address)
            return
        has_content = self._logs_payloads or envelope.values is not None
        content = self._records.log.hold(envelope.values, envelope.numbers) if has_content else 0
        channels = link.can_lose and envelope.reliable and self._retransmitter.channels([link], tag)
        during = self._pace.iteration
        self._packed += pack_send(
            envelope.iteration, during, now, tag.id, envelope.size, 1, link.number, 1, content, continued
        )
        if channels:
            self._retransmitter.send([link], channels, envelope, round)
        elif self._is_ideal and tag.single and envelope.values is None:  # for speed: a gather, or a reply
            self.clock.hand_over_together(now + link.latency, link.receiver.handle, envelope)
        elif delivery := link.carry(envelope, now):
            if tag.single:
                self.clock.call(delivery[0], delivery[1], partial(link.receiver.handle, envelope))
            else:
                deliver(delivery, link.address)

    def broadcast(self, envelope: Envelope, route: Route, round: Round, continued: bool) -> None:
        now, iteration = self.clock.time, envelope.iteration
        if route.channels is None and envelope.reliable:
            route.channels = self._retransmitter.channels(route.links, envelope.tag)
        content = self._records.log.hold(None, envelope.numbers) if self._logs_payloads else 0
        tag, size = envelope.tag.id, envelope.size
        self._packed += pack_send(
            iteration, iteration, now, tag, size, 1, route.first, route.count, content, continued
        )
        if not route.links:  # for speed. The negative sequence number sorts before the instant's events
            deliver((now + route.latency, -1 - self._node, envelope), route.addresses)
        elif route.channels and envelope.reliable:
            self._retransmitter.send(route.links, route.channels, envelope, round)
        else:
            for link in route.links:
                if delivery := link.carry(envelope, now):
                    deliver(delivery, link.address)
