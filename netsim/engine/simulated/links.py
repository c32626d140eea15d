"""Directed links. Each queues, delays and loses what is put on it, and records what became of it."""

import math
import random
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache

from netsim.engine.recording.send_records import SendRecords
from netsim.engine.runtime.interpreter import Interpreter
from netsim.engine.runtime.messages import Delivery, Envelope, Moment
from netsim.engine.runtime.receive_buffer import Address
from netsim.engine.simulated.clock import Clock
from netsim.instance import Instance
from netsim.network.faults import next_outage
from netsim.network.links import GilbertElliott, loss_range


class Queue:
    """Sends one message at a time: for one link, or as an uplink for all links of a node."""

    __slots__ = ("free_at",)

    def __init__(self) -> None:
        self.free_at = 0.0
        """When the latest message has left."""


class LinkTable(dict[int, "Link"]):
    """By number. A link is made when it is first used, as most on an ideal network never are."""

    def __init__(self, instance: Instance, clock: Clock, records: SendRecords) -> None:
        self.instance = instance
        self.clock = clock
        self.records = records
        self.nodes: list[Interpreter] = []
        self.uplinks = defaultdict[int, Queue](Queue)

    def __missing__(self, number: int) -> "Link":
        self[number] = link = Link(number, self)
        return link

    def carry(self, links: Sequence["Link"], envelope: Envelope) -> list[Delivery | None]:
        """Put a message on each of these links, and settle its fate at once. None stands for a loss.

        The caller records the send, and this adds when each message left.
        """
        now, sequence, record = self.clock.time, self.clock.sequence, self.records.left
        size = envelope.size
        deliveries: list[Delivery | None] = []
        for link in links:
            queue = link.queue
            left = queue.free_at
            if left < now:
                left = now
            if link.per_byte:
                left = queue.free_at = left + (size + link.header) * link.per_byte
            number = next(sequence)
            if link.can_lose:
                link.has_left = left, number
            if link.jitter:
                left += link.jitter * link.random()
            arrival = left + link.latency
            if link.can_lose:
                is_lost = link.random() < link.loss if link.loss else link.bursts and link.bursts.drops()
                if link.outages:
                    link.was_down = next_outage(link.outages, now)[0] <= arrival
                if is_lost or link.was_down:
                    record.append(math.nan)
                    deliveries.append(None)
                    continue
            record.append(left)
            # Times are rounded as SimPy rounds those of timeouts: it adds a delay to the present.
            deliveries.append((now + (arrival - now), number, envelope))
        return deliveries

    def silence(self, link: "Link", envelope: Envelope) -> Delivery:
        """It comes when an empty message would. Nothing is put on the link, so nothing is delayed or lost."""
        now = self.clock.time
        arrival = max(link.queue.free_at, now) + link.header * link.per_byte + link.latency
        return now + (arrival - now), next(self.clock.sequence), envelope

    def way_back(self, link: "Link") -> "Link | None":
        number = int(self.instance.network.topology.way_back[link.number])
        return self[number] if number >= 0 else None


@lru_cache(maxsize=64, typed=True)
def _shared(value: float) -> float:
    """One object for equal values. With a copy on each link, reading them would mostly miss the cache."""
    return value


class Link:
    __slots__ = (
        "address", "bursts", "can_lose", "dst", "has_left", "header", "jitter", "latency", "loss", "number",
        "outages", "per_byte", "queue", "random", "receiver", "src", "was_down",
    )  # fmt: skip

    def __init__(self, number: int, table: LinkTable) -> None:
        network, links = table.instance.network, table.instance.network.links
        self.number = number
        self.src = int(network.topology.links[0][number])
        self.dst = int(network.topology.links[1][number])
        self.receiver = table.nodes[self.dst]
        self.address: Address = self.receiver.buffer, self.receiver.buffer.places[self.src]
        self.queue = table.uplinks[self.src] if network.shares_uplink[self.src] else Queue()
        self.latency = _shared(float(links.latency[number]))
        self.jitter = _shared(float(links.jitter[number]))
        self.per_byte = _shared(float(links.per_byte[number]))
        self.header = int(links.header[number])
        self.outages = network.outages.links.get(number)
        loss = links.loss[number]
        is_lossy = loss_range(loss)[1] > 0
        self.can_lose = is_lossy or bool(self.outages)
        self.random = random.random
        if is_lossy or self.jitter:
            self.random = random.Random(table.instance.streams.key("link", self.src, self.dst)).random
        self.loss = 0.0 if isinstance(loss, GilbertElliott) else loss
        self.bursts = Bursts(loss, self.random) if isinstance(loss, GilbertElliott) and is_lossy else None
        self.has_left: Moment = (0.0, 0)
        """If it can lose messages: when the latest has left the queue, and that one's sequence number."""
        self.was_down = False
        """True if the latest message met an outage."""


class Bursts:
    """The state of Gilbert and Elliott's chain on one link. It starts from its stationary law."""

    def __init__(self, model: GilbertElliott, draw: Callable[[], float]) -> None:
        self._model = model
        self._draw = draw
        self._bad = draw() * (model.to_bad + model.to_good) < model.to_bad

    def drops(self) -> bool:
        model = self._model
        if self._bad:
            self._bad = self._draw() >= model.to_good
        else:
            self._bad = self._draw() < model.to_bad
        return self._draw() < (model.bad if self._bad else model.good)
