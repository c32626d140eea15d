"""A node's way in for exchanges. Its i-th exchange meets the i-th of each neighbour, and waits for all.

Ports `put` arrays, each with its arrival, which may still lie ahead. The host calls `expect`, waits
for the event that this gives, if any, and then calls `take`. Here every exchange is reliable.
`drifting.py` has the mailboxes that wait less for the others.
"""

import math
import sys
from collections.abc import Collection, Sequence
from functools import partial

from simpy import Event

from agents.errors import ProgramError
from agents.payloads import Frozen, Shape
from agents.requests import Payload
from netsim.engine.clock import Bell, Clock
from netsim.engine.inbox import Inbox, Neighbourhood
from netsim.engine.labels import Labels, different_shapes
from netsim.errors import listed
from netsim.instance import Instance
from netsim.units import TICKS_PER_SECOND

Value = tuple[bytes, Shape | None]


class _Zeros(bytes):
    """What is heard from a neighbour that has never sent this kind."""


class Mailbox:
    def __init__(self, node: int, instance: Instance, clock: Clock, labels: Labels) -> None:
        self._node, self._network, self._clock, self._labels = node, instance.network, clock, labels
        self.neighbourhood = Neighbourhood(node, instance.network.weights, instance.x0.shape[1])
        self._ideal = instance.network.is_ideal
        self.done_from = sys.maxsize
        """The first exchange that some neighbour will never make."""
        self.waiting_since = 0.0
        self.heard: dict[int, bool] = {}
        """Where nobody waits: for each label, whether any neighbour's vector has been used."""
        self._inboxes: dict[int, Inbox] = {}
        self._number = self._label = -1
        """Of the exchange that is expected, or was last."""
        self._awaited: Inbox | None = None
        self._bell = Bell(clock)
        self._ring = self._bell.ring
        self._clashes: dict[int, int] = {}
        """A second label that came for an exchange, by its number."""
        self._latest: dict[str, Inbox] = {}
        """By kind."""

    def place_of(self, neighbour: int) -> int:
        return self.neighbourhood.places[neighbour]

    def put_reliable(
        self, number: int, label: int, place: int, numbers: bytes | None, arrival: float, turn: int
    ) -> None:
        inbox = self._inboxes.get(number)
        if inbox is None:
            inbox = self._inboxes[number] = Inbox(self.neighbourhood, label)
        elif inbox.label != label:
            self._clashes[number] = label
        inbox.payloads[place] = numbers
        if arrival > inbox.last or (turn > inbox.turn and arrival == inbox.last):
            inbox.last = arrival
            inbox.turn = turn
        inbox.missing = missing = inbox.missing - 1
        if not missing and inbox is self._awaited:
            self._wake_when_all_are_in(inbox)

    def put_reliable_silence(self, number: int, label: int, place: int, arrival: float, turn: int) -> None:
        self.put_reliable(number, label, place, None, arrival, turn)
        self._inboxes[number].old += (place,)

    def hear_done(self, exchanges: int, *_: object) -> None:
        self.done_from = min(self.done_from, exchanges)
        if self._awaited and self._number >= self.done_from:
            self._wake(self._clock.time)

    def expect_reliable(self, number: int, label: int, since: float, round: Sequence[int]) -> Event | None:
        """What to wait for, if anything, before taking this exchange, whose round began at `since`."""
        self._number, self._label, self.waiting_since = number, label, since
        inbox = self._inboxes.get(number)
        if inbox is None:
            inbox = self._inboxes[number] = Inbox(self.neighbourhood, label)
        if number >= self.done_from:
            return None
        if not inbox.missing and (inbox.last, inbox.turn) <= self._clock.moment:
            # A lone node has nobody to wait for, ever, but must let the observer have its turn.
            return None if self.neighbourhood.degree else self._clock.timeout(0)
        self._awaited = inbox
        if not inbox.missing:
            self._wake_when_all_are_in(inbox)
        return self._bell

    def take_reliable(self, kind: str, own: Payload | None) -> Inbox | None:
        """The expected arrays, or None if a neighbour is done."""
        inbox = self._inboxes.pop(self._number)
        if inbox.label != self._label or self._number in self._clashes:
            raise self._mismatch(self._clashes[self._number] if inbox.label == self._label else inbox.label)
        if inbox.missing:
            return None
        if inbox.old or type(own) is not bytes:
            self._complete(inbox, kind, own, inbox.old, ())
        else:  # for speed
            inbox.own, inbox.shape = own, self.neighbourhood.vectors
        self._latest[kind] = inbox
        return inbox

    put, put_silence, expect, take = put_reliable, put_reliable_silence, expect_reliable, take_reliable

    def _complete(
        self, inbox: Inbox, kind: str, own: Payload | None, silent: Collection[int], unheard: Sequence[int]
    ) -> None:
        """Give it its shape, the last value of each that is silent, and this node's own for the unheard."""
        label, around, payloads = self._labels.all[self._label], self.neighbourhood, inbox.payloads
        for place in silent:
            if value := self._last_value(kind, place):
                payloads[place], shape = value
                if shape != label.shape:
                    raise different_shapes(label, shape)
        neighbours = list(around.places) if unheard else []
        for place in unheard:
            sent = own.get(neighbours[place]) if isinstance(own, dict) else own
            payloads[place] = sent.numbers if isinstance(sent, Frozen) else sent
        nothing_known = own is None and payloads.count(None) == len(payloads)
        inbox.own = own
        inbox.shape = around.vectors if nothing_known else (around.degree, *(label.shape or ()))
        for place in (*silent, *unheard):
            if payloads[place] is None:
                payloads[place] = _Zeros(8 * math.prod(inbox.shape[1:]))

    def _last_value(self, kind: str, place: int) -> Value | None:
        latest = self._latest.get(kind)
        if latest is None or isinstance(latest.payloads[place], _Zeros):
            return None
        return latest.payloads[place], latest.shape[1:]

    def _wake_when_all_are_in(self, inbox: Inbox) -> None:
        if self._ideal:  # for speed: such vectors have no turn to wait for, and this is `_wake`
            self._awaited = None
            self._clock.alarm(inbox.last).callbacks.append(self._ring)
        elif (last := (inbox.last, inbox.turn)) <= self._clock.moment:
            self._wake(self._clock.time)
        else:
            self._clock.call(last, partial(self._wake_if_awaited, inbox))

    def _wake_if_awaited(self, inbox: Inbox) -> None:
        if inbox is not self._awaited:
            return
        if self._clock.is_last_of_its_instant():  # for speed: nothing can come first
            self._awaited = None
            self._ring()
        else:
            self._wake(self._clock.time)

    def _wake(self, time: float) -> None:
        """Waking takes an event of its own, so all else that arrives at that instant comes first."""
        self._awaited = None
        self._clock.alarm(time).callbacks.append(self._ring)

    def _mismatch(self, theirs: int) -> ProgramError:
        ours, other = self._labels.all[self._label], self._labels.all[theirs]
        if (ours.kind, ours.k) == (other.kind, other.k):
            return different_shapes(ours, other.shape)
        return ProgramError(
            f"around node {self._node}, neighbours ask for different exchanges: {self._named()} "
            f"is {ours} on one and {other} on another. "
            "All must make the same exchanges in the same order"
        )

    def _named(self) -> str:
        return f"exchange {self._number + 1}"

    def _absent(self) -> list[int]:
        places = self.neighbourhood.places if self._awaited else {}
        return [j for j, place in places.items() if not self._has_come(place)]

    def _has_come(self, place: int) -> bool:
        inbox = self._inboxes[self._number]
        return inbox.payloads[place] is not None or place in inbox.old

    def waits_in_vain(self, now: float) -> bool:
        link = self._network.topology.link
        return any(self._network.dead_from[link((j, self._node))] <= now for j in self._absent())

    def waiting_for(self) -> str:
        absent = self._absent()
        if not absent:
            return "is at work"
        nodes = f"nodes {listed(absent, 5)}" if len(absent) > 1 else f"node {absent[0]}"
        since = self.waiting_since / TICKS_PER_SECOND
        return f"waits for {self._labels.all[self._label]} from {nodes} since {since:g} s"
