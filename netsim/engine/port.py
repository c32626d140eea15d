"""A node's way out. It encodes what the node sends, puts it on the links, and tells the receivers.

An array that is sent once goes into the receiver's mailbox at once, stamped with its arrival, and
costs no event. One that must get across a link that can lose it goes as a parcel.
"""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property, partial

import numpy as np

from agents import Message
from agents.payloads import Frozen
from agents.requests import Exchange, Payload, Send
from netsim.engine.courier import Deliver, Parcel
from netsim.engine.encoder import Encoder
from netsim.engine.entries import Content, pack_entry
from netsim.engine.labels import CONTROL_BYTES
from netsim.engine.link import Link
from netsim.engine.mailbox import Mailbox
from netsim.engine.wire import Wire

Route = tuple[Mailbox, int, Link, Link | None, Encoder | None]
"""To one neighbour: its mailbox, this node's place in that, the links there and back, and the codec.

It is a plain tuple for speed.
"""


class Port:
    def __init__(self, node: int, wire: Wire, mailboxes: Sequence[Mailbox]) -> None:
        network = wire.instance.network
        self._node, self._wire, self._tally = node, wire, wire.tallies[node]
        self._clock, self._labels, self._timeouts = wire.clock, wire.ledger.labels, wire.timeouts
        self._record, self._log = wire.ledger.record, wire.ledger.log
        self._vector, self._lockstep = wire.instance.x0.shape[1:], not network.drifts
        self._first, last = network.topology.first_link[node : node + 2].tolist()
        neighbours = network.topology.links[1][self._first : last].tolist()
        self._receivers = {j: (mailboxes[j], mailboxes[j].place_of(node)) for j in neighbours}
        self._of_vectors = self._labels.of_vectors
        self._last_sent: dict[str, Payload] = {}
        self._ideal = network.is_ideal
        if self._ideal:
            latencies: list[float] = network.links.latency[self._first : last].tolist()
            self._direct = [(*to, each) for to, each in zip(self._receivers.values(), latencies, strict=True)]
            self._header = int(network.links.header[self._first : last].max(initial=0))

    @property
    def receivers(self) -> Collection[int]:
        return self._receivers.keys()

    def use_only(self, places: dict[int, int]) -> None:
        """From now on, send only to these neighbours, which have this node at these places."""
        routes = self._all_routes
        self._routes = {j: (routes[j][0], place, *routes[j][2:]) for j, place in places.items()}

    @cached_property
    def _routes(self) -> dict[int, Route]:
        return self._all_routes

    @cached_property
    def _all_routes(self) -> dict[int, Route]:
        """Made when first used, which on an ideal network is mostly never."""
        instance, routes, encoders = self._wire.instance, {}, dict[int, Encoder]()
        for number, (j, receiver) in enumerate(self._receivers.items(), self._first):
            codec = instance.network.links.codec[number]
            if codec is not None and id(codec) not in encoders:
                encoders[id(codec)] = Encoder(codec, self._node, instance.streams)
            routes[j] = *receiver, *self._wire.both_ways(number), encoders.get(id(codec))
        return routes

    def prepare(self, request: Exchange) -> tuple[int, Payload | None]:
        """The label of this exchange, and the node's own value in it: in silence, the last that it sent."""
        kind, own = request.kind, request.payload
        if type(own) is bytes:
            self._last_sent[kind] = own
            label = self._of_vectors.get((kind, request.k))
            if label is None:
                label = self._of_vectors[kind, request.k] = self._labels.exchange(
                    kind, request.k, self._vector
                )
            return label, own
        if own:
            self._last_sent[kind] = own
        elif kind in self._last_sent:
            own = self._last_sent[kind]
        else:
            return self._labels.silence(kind, request.k), None
        arrays = list(own.values()) if isinstance(own, dict) else [self._frozen(own)]
        label = self._labels.exchange(kind, request.k, arrays[0].shape)
        if request.payload:
            for array in arrays:
                self._timeouts.allow_for(label, array)
        return label, own

    def broadcast(self, number: int, request: Exchange, label: int, round: Sequence[int]) -> None:
        """Send this node's `number`-th exchange. `round` has the labels of all that go out with it."""
        payload, reliable = request.payload, self._lockstep or request.reliable
        if type(payload) is bytes:
            numbers, packed_size = payload, None
        elif isinstance(payload, dict):
            self._to_each(number, label, payload, reliable, round)
            return
        else:
            numbers, _, packed_size = self._frozen(payload)
        if not self._ideal:
            self._over(self._routes.values(), number, label, numbers, packed_size, reliable, round)
            return
        # For speed: nothing queues, varies or gets lost, so one entry serves all links.
        now, iteration, direct = self._clock.time, self._tally.iteration, self._direct
        ticket = self._log.ticket(Content(None, np.frombuffer(numbers))) if self._log.payloads else 0
        if packed_size == 0 and direct:
            self._note_if_free(label, numbers)
        size = self._header + (len(numbers) if packed_size is None else packed_size)
        self._record(
            pack_entry(iteration, iteration, now, now, self._first, len(direct), label, size, 1, ticket, 0)
        )
        for mailbox, place, latency in direct:
            mailbox.put(number, label, place, numbers, now + latency, 0)

    def _frozen(self, payload: bytes | Frozen) -> Frozen:
        return payload if isinstance(payload, Frozen) else Frozen(payload, self._vector, None)

    def _to_each(
        self, number: int, label: int, arrays: dict[int, Frozen], reliable: bool, round: Sequence[int]
    ) -> None:
        for j, route in self._routes.items():
            mailbox, place, link, _, _ = route
            if array := arrays.get(j):
                self._over([route], number, label, array.numbers, array.packed_size, reliable, round)
            else:
                put = mailbox.put_reliable_silence if reliable else mailbox.put_silence
                put(number, label, place, *link.silence())

    def _over(
        self,
        routes: Iterable[Route],
        number: int,
        label: int,
        original: bytes,
        packed_size: int | None,
        reliable: bool,
        round: Sequence[int],
    ) -> None:
        iteration, logged = self._tally.iteration, self._log.payloads
        numbers, size = original, len(original) if packed_size is None else packed_size
        used: Encoder | None = None
        again = False
        encodings: dict[Encoder | None, tuple[bytes, int]] = {}
        for mailbox, place, link, back, encoder in routes:
            if encoder is not used and packed_size is None:  # links that share a codec share one encoding
                used, encoded = encoder, encodings.get(encoder)
                if encoded is None:
                    encoded = encoder.encode(original) if encoder else (original, len(original))
                    encodings[encoder] = encoded
                numbers, size = encoded
            if not size:
                self._note_if_free(label, numbers)
            content = Content(None, np.frombuffer(numbers)) if logged else None
            if reliable and link.can_lose:
                deliver = partial(mailbox.put_reliable, number, label, place, numbers)
                Parcel(
                    self._wire.courier,
                    link,
                    back,
                    iteration,
                    label,
                    size,
                    content,
                    deliver,
                    round,
                    again=again,
                )
            elif arrival := link.carry(iteration, label, size, 1, content, again):
                if reliable:
                    mailbox.put_reliable(number, label, place, numbers, arrival[0], arrival[1])
                else:
                    mailbox.put(number, label, place, numbers, arrival[0], arrival[1])
            again = True

    def _note_if_free(self, label: int, numbers: bytes) -> None:
        if np.frombuffer(numbers).any():
            self._wire.free_arrays.add(self._labels.all[label].kind)

    def send(self, request: Send, handle: Callable[[Message], None]) -> None:
        """Send one message, which `handle` gets when it arrives."""
        route, array = self._routes[request.to], request.payload
        label = self._labels.single(request.kind, array.shape if array else None)
        size, vector, copy = CONTROL_BYTES * len(request.values), None, None
        if array is None:
            size = max(size, CONTROL_BYTES)
        else:
            self._timeouts.allow_for(label, array)
            numbers, array_size = _encoded(array, encoder=route[-1])
            if not array_size:
                self._note_if_free(label, numbers)
            size, vector = size + array_size, np.frombuffer(numbers)
            copy = vector.reshape(array.shape).copy()[()]
        message = Message(self._node, request.kind, request.values, copy)
        self._single(
            route, label, size, self._log.content(request.values, vector), lambda *_: handle(message)
        )

    def say_done(self, exchanges: int, first_unmade: int) -> None:
        """`done` carries how many exchanges this node made, so it may overtake the last of them.

        It goes on all links, in use or not. Where no ack can come, and so nobody waits for it, it goes once.
        """
        label, content = self._labels.done(), self._log.content((exchanges,), None)
        for route in self._all_routes.values():
            mailbox, _, _, back, _ = route
            deliver = partial(mailbox.hear_done, first_unmade)
            self._single(route, label, CONTROL_BYTES, content, deliver, once=back is None)

    def _single(
        self,
        route: Route,
        label: int,
        size: int,
        content: Content | None,
        deliver: Deliver,
        once: bool = False,
    ) -> None:
        iteration, (_, _, link, back, _) = self._tally.iteration, route
        if link.can_lose and not once:
            courier = self._wire.courier
            Parcel(courier, link, back, iteration, label, size, content, deliver, [label], single=True)
        elif arrival := link.carry(iteration, label, size, 1, content):
            self._clock.call(arrival, partial(deliver, *arrival))


def _encoded(array: Frozen, encoder: Encoder | None) -> tuple[bytes, int]:
    """The numbers that arrive, and their bytes without the header."""
    if array.packed_size is not None:
        return array.numbers, array.packed_size
    return encoder.encode(array.numbers) if encoder else (array.numbers, len(array.numbers))
