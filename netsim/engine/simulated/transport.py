"""One node's `Transport` on simulated links and a simulated clock."""

import itertools
import math
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from heapq import heappush

from agents.payloads import Frozen
from netsim.engine.recording.send_records import pack_send
from netsim.engine.runtime.messages import Delivery, Envelope, Moment, Round, Tag
from netsim.engine.runtime.receive_buffer import Address, deliver
from netsim.engine.runtime.transport import DownForGood
from netsim.engine.runtime.work_counts import WorkCounts
from netsim.engine.simulated.clock import Wakeup
from netsim.engine.simulated.compute_time import ComputeTime
from netsim.engine.simulated.links import Link
from netsim.engine.simulated.retransmission import Channel, Retransmitter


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


class SimulatedTransport:
    def __init__(self, node: int, counts: WorkCounts, retransmitter: Retransmitter) -> None:
        network = retransmitter.network
        self.clock = retransmitter.clock
        self._node = node
        self._retransmitter = retransmitter
        self._table = retransmitter.links
        self._records = retransmitter.records
        self._record = self._records.add
        self._logs_payloads = self._records.log.payloads
        self._is_ideal = network.is_ideal
        self._links: dict[int, Link] = {}
        """By receiver, those that have carried a message for that receiver alone."""
        self._pace = self._table.paces[node]
        self._downtime = (
            self._table.downtimes(node) if network.outages.nodes or network.outages.churn else None
        )
        self.can_be_down = bool(self._downtime)
        self._compute = ComputeTime.of(node, retransmitter.links.instance, counts)
        self.work_takes_time = self._compute is not None
        self._wakeup = Wakeup(self.clock)
        self._is_suspended = False
        self._last_arrival = self._timer = -1
        """The sequence numbers of the two events that may end the present wait. Older ones are ignored."""
        self._expired: Callable[[], bool] = bool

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

    def _link_number(self, receiver: int) -> int:
        topology = self._retransmitter.network.topology
        first, end = topology.first_link[self._node : self._node + 2].tolist()
        return bisect_left(topology.links[1].data, receiver, first, end)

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
        self._record(
            pack_send(
                envelope.iteration, during, now, tag.id, envelope.size, 1, link.number, 1, content, continued
            )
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
        self._record(
            pack_send(iteration, iteration, now, tag, size, 1, route.first, route.count, content, continued)
        )
        if not route.links:  # for speed. The negative sequence number sorts before the instant's events
            deliver((now + route.latency, -1 - self._node, envelope), route.addresses)
        elif route.channels and envelope.reliable:
            self._retransmitter.send(route.links, route.channels, envelope, round)
        else:
            for link in route.links:
                if delivery := link.carry(envelope, now):
                    deliver(delivery, link.address)

    def allow_for(self, tag: Tag, array: Frozen) -> None:
        self._retransmitter.timeouts.allow_for(tag, array)

    def timeout(self, round: Round) -> float:
        return self._retransmitter.timeouts.of(round)

    def is_cut_off(self) -> bool:
        return self._retransmitter.network.silent_from <= self.clock.time

    def suspend(self) -> Wakeup:
        self._is_suspended = True
        self._last_arrival = self._timer = -1
        return self._wakeup

    def wake(self) -> None:
        if self._is_suspended:
            self._is_suspended = False
            self.clock.wake_together(self.clock.time, self._wakeup)

    def wake_after(self, last: Delivery | Moment) -> None:
        clock = self.clock
        if not self._is_suspended:
            return
        if self._is_ideal:  # for speed: the arrival itself needs no event
            self._is_suspended = False
            clock.wake_together(last[0], self._wakeup)
        elif last < clock.next_moment:
            self.wake()
        else:
            self._last_arrival = last[1]
            heappush(clock.events, (last[0], last[1], self._on_event))

    def set_timer(self, time: float, expired: Callable[[], bool]) -> None:
        self._timer = next(self.clock.sequence)
        self._expired = expired
        heappush(self.clock.events, (time, self._timer, self._on_event))

    def _on_event(self) -> None:
        """Resume the node on its last arrival or its timer, after all else that is due at this instant."""
        clock = self.clock
        sequence = clock.next_moment[1] - 1
        if self._is_suspended and (
            sequence == self._last_arrival or (sequence == self._timer and self._expired())
        ):
            self._is_suspended = False
            if clock.events and clock.events[0][0] <= clock.time:
                clock.wake_together(clock.time, self._wakeup)
            else:
                self._wakeup.fire()

    def sleep(self, ticks: float) -> Wakeup:
        clock = self.clock
        heappush(clock.events, (clock.time + ticks, next(clock.sequence), self._wakeup.fire))
        return self._wakeup

    def listen(self) -> Wakeup:
        return self._wakeup

    def others_are_due(self) -> bool:
        return self.clock.others_are_due()

    def work(self, ends_iteration: bool) -> Iterator[Wakeup]:
        """Wait for the node's compute time to pass. The work pauses while the node is down."""
        ticks = self._compute.owed(ends_iteration) if self._compute else 0
        while ticks > 0:
            now = self.clock.time
            stretch = min(ticks, self._downtime.next_start(now) - now) if self._downtime else ticks
            yield self.sleep(stretch)
            ticks -= stretch
            if self._downtime:
                yield from self.wait_out_outage()

    def wait_out_outage(self) -> Iterator[Wakeup]:
        now = self.clock.time
        until = self._downtime.up_again(now) if self._downtime else now
        if until == math.inf:
            raise DownForGood
        if until > now:
            yield self.sleep(until - now)
