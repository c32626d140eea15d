"""One directed link: it queues, delays and loses what is put on it, and tells the ledger."""

import math
import random
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from netsim.engine.clock import Clock, Moment
from netsim.engine.entries import Content, pack_entry
from netsim.engine.entry_ledger import EntryLedger
from netsim.engine.tally import Tally
from netsim.instance import Instance
from netsim.network.links import GilbertElliott, loss_range


@lru_cache(maxsize=64, typed=True)
def _shared(value: float) -> float:
    """One object for equal values. With a copy on each link, reading them would mostly miss the cache."""
    return value


class Link:
    free_at = 0.0
    """When the latest message has left."""

    def __init__(
        self, number: int, instance: Instance, clock: Clock, ledger: EntryLedger, sender: Tally
    ) -> None:
        network, links = instance.network, instance.network.links
        self.number, self._clock, self._sender = number, clock, sender
        self._record, self._log = ledger.record, ledger.log
        self.src, self.dst = (int(ends[number]) for ends in network.topology.links[:2])
        self._latency, self._jitter, self._per_byte = (
            _shared(float(values[number])) for values in (links.latency, links.jitter, links.per_byte)
        )
        self._header = int(links.header[number])
        self._outages = network.outages.links.get(number, [])
        loss = links.loss[number]
        lossy = loss_range(loss)[1] > 0
        self.can_lose = lossy or bool(self._outages)
        if lossy or self._jitter:
            self._random = random.Random(instance.streams.key("link", self.src, self.dst)).random
        self._loss, self._bursts = 0.0, None
        if not isinstance(loss, GilbertElliott):
            self._loss = loss
        elif lossy:
            self._bursts = Bursts(loss, self._random)
        self.was_down = False
        """Whether the latest message met an outage."""

    def carry(
        self,
        iteration: int,
        label: int,
        size: int,
        attempt: int,
        content: Content | None,
        again: bool = False,
    ) -> Moment | None:
        """Put a message on the link now. Its fate is settled at once: when it arrives, or None if lost."""
        clock = self._clock
        now, free_at = clock.time, self.free_at
        size += self._header
        left = self.free_at = (free_at if free_at > now else now) + size * self._per_byte
        if self._jitter:
            left += self._jitter * self._random()
        arrival, lost = left + self._latency, False
        if self._loss:
            lost = self._random() < self._loss
        elif self._bursts:
            lost = self._bursts.drops()
        if self._outages:
            self.was_down = any(begins <= arrival and now < ends for begins, ends in self._outages)
            lost = lost or self.was_down
        if lost:
            left = math.nan
        ticket = self._log.ticket(content) if content else 0
        self._record(
            pack_entry(
                iteration,
                self._sender.iteration,
                now,
                left,
                self.number,
                1,
                label,
                size,
                attempt,
                ticket,
                again,
            )
        )
        return None if lost else (now + (arrival - now), next(clock.turns))  # `reserve`, inlined for speed

    def silence(self) -> Moment:
        """When an empty message would arrive. None is put on the link, so none is delayed or lost."""
        left = max(self.free_at, self._clock.time) + self._header * self._per_byte
        return self._clock.reserve(left + self._latency)


class Uplink:
    free_at = 0.0


class SharedLink(Link):
    """One that queues with all other links of its sender."""

    def __init__(self, uplink: Uplink, *arguments: Any) -> None:
        self._uplink = uplink
        super().__init__(*arguments)

    @property
    def free_at(self) -> float:
        return self._uplink.free_at

    @free_at.setter
    def free_at(self, time: float) -> None:
        self._uplink.free_at = time


class Bursts:
    """The state of Gilbert and Elliott's chain on one link. It starts from its stationary law."""

    def __init__(self, model: GilbertElliott, draw: Callable[[], float]) -> None:
        self._model, self._draw = model, draw
        self._bad = draw() * (model.to_bad + model.to_good) < model.to_bad

    def drops(self) -> bool:
        model = self._model
        if self._bad:
            self._bad = self._draw() >= model.to_good
        else:
            self._bad = self._draw() < model.to_bad
        return self._draw() < (model.bad if self._bad else model.good)
