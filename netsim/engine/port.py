"""A node's way out. It encodes what the node sends, puts it on the links, and tells the receivers.

A vector that is sent once goes into the receiver's mailbox at once, stamped with its arrival, and
costs no event. One that must get across a link that can lose it goes as a parcel.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from agents import Message, Vector
from agents.requests import SILENCE, Exchange, ProgramError, Send
from netsim.engine.courier import CONTROL_BYTES, Deliver, Parcel
from netsim.engine.entries import Content, pack_entry
from netsim.engine.link import Link
from netsim.engine.mailbox import Mailbox
from netsim.engine.wire import Wire
from netsim.network.codecs import Codec


class Port:
    def __init__(self, node: int, wire: Wire, mailboxes: Sequence[Mailbox]) -> None:
        network = wire.instance.network
        self._node, self._wire, self._tally = node, wire, wire.tallies[node]
        self._mailboxes = mailboxes
        self._clock, self._labels = wire.clock, wire.ledger.labels
        self._record, self._log = wire.ledger.record, wire.ledger.log
        self._length, self._lockstep = wire.instance.x0.shape[1], not network.drifts
        self._first, last = network.topology.first_link[node : node + 2].tolist()
        neighbours = network.topology.links[1][self._first : last].tolist()
        self._link_to = {j: self._first + place for place, j in enumerate(neighbours)}
        receivers = [(mailboxes[j], mailboxes[j].place_of(node)) for j in neighbours]
        self._ideal = network.is_ideal
        self._last_sent: dict[str, bytes] = {}
        if self._ideal:
            latencies: list[float] = network.links.latency[self._first : last].tolist()
            self._direct = [(*to, latency) for to, latency in zip(receivers, latencies, strict=True)]
            self._header = int(network.links.header[self._first : last].max(initial=0))
        else:
            self._routes = [(*to, *wire.both_ways(link)) for link, to in enumerate(receivers, self._first)]

    def broadcast(self, number: int, request: Exchange) -> int:
        """Send the vector of this node's `number`-th exchange to all neighbours. Returns its label."""
        payload = request.payload
        if payload is SILENCE:
            return self._keep_silent(number, request)
        self._last_sent[request.kind] = payload
        size = len(payload)
        label = self._labels.code(request.kind, request.k, self._length if size == 8 * self._length else 0)
        if not self._ideal:
            self._over_links(number, label, payload)
            return label
        # For speed: nothing queues, varies or gets lost, so one entry serves all links.
        now, iteration, direct = self._clock.time, self._tally.iteration, self._direct
        ticket = self._log.ticket(Content(None, np.frombuffer(payload))) if self._log.payloads else 0
        size += self._header
        self._record(
            pack_entry(iteration, iteration, now, now, self._first, len(direct), label, size, 1, ticket)
        )
        for mailbox, place, latency in direct:
            mailbox.put(number, label, place, payload, now + latency, 0)
        return label

    def _keep_silent(self, number: int, request: Exchange) -> int:
        """In lockstep, the last that a neighbour got is the last that was sent, so that is what it hears."""
        if not self._lockstep:
            raise ProgramError(
                "exchange(kind, None) needs lockstep: no recovery: stale, and not asynchronous"
            )
        last = request.payload = self._last_sent.get(request.kind, bytes(8 * self._length))
        label = self._labels.code(
            request.kind, request.k, self._length if len(last) == 8 * self._length else 0
        )
        for j, link_number in self._link_to.items():
            link, mailbox = self._wire.both_ways(link_number)[0], self._mailboxes[j]
            heard = _encoded(link.codec, last)[0].tobytes()
            mailbox.put(number, label, mailbox.place_of(self._node), heard, *link.silence())
        return label

    def _over_links(self, number: int, label: int, original: bytes) -> None:
        iteration, logged = self._tally.iteration, self._log.payloads
        codec, payload, size = None, original, len(original)
        for mailbox, place, link, back in self._routes:
            if link.codec is not codec:  # so links that share a codec share one encoding
                codec = link.codec
                vector, size = _encoded(codec, original)
                payload = vector.tobytes()
            content = Content(None, np.frombuffer(payload)) if logged else None
            if link.can_lose and self._lockstep:
                deliver = partial(mailbox.put, number, label, place, payload)
                Parcel(self._wire.courier, link, back, iteration, label, size, content, deliver)
            elif arrival := link.carry(iteration, label, size, 1, content):
                mailbox.put(number, label, place, payload, arrival[0], arrival[1])

    def send(self, request: Send, handle: Callable[[Message], None]) -> None:
        """Send one message, which `handle` gets when it arrives."""
        link, back = self._wire.both_ways(self._link_to[request.to])
        size, vector = CONTROL_BYTES * len(request.values), None
        if request.payload is None:
            size = max(size, CONTROL_BYTES)
        else:
            vector, vector_size = _encoded(link.codec, request.payload)
            size += vector_size
        label = self._labels.code(request.kind, None, None if vector is None else len(vector))
        message = Message(self._node, request.kind, request.values, None if vector is None else vector.copy())
        content = self._log.content(request.values, vector)
        self._reliably(link, back, label, size, content, lambda *_: handle(message))

    def say_done(self, exchanges: int) -> None:
        """`done` carries how many exchanges this node made, so it may overtake the last of them."""
        label, content = self._labels.done(), self._log.content((exchanges,), None)
        for j, number in self._link_to.items():
            deliver = partial(self._mailboxes[j].hear_done, exchanges)
            self._reliably(*self._wire.both_ways(number), label, CONTROL_BYTES, content, deliver)

    def _reliably(
        self, link: Link, back: Link, label: int, size: int, content: Content | None, deliver: Deliver
    ) -> None:
        iteration, clock = self._tally.iteration, self._clock
        if link.can_lose:
            Parcel(self._wire.courier, link, back, iteration, label, size, content, deliver, single=True)
        elif arrival := link.carry(iteration, label, size, 1, content):
            clock.call(arrival, partial(deliver, *arrival))


def _encoded(codec: Codec | None, payload: bytes) -> tuple[Vector, int]:
    """The vector that arrives, and its bytes without the header."""
    vector = np.frombuffer(payload)
    if codec is None:
        return vector, len(payload)
    return codec.received(vector), codec.size(len(vector))
