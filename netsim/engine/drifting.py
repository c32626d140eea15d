"""The mailboxes that let a node go on without the vectors that are due: after a timeout, or at once."""

import math
from collections import defaultdict
from functools import partial

from simpy import Event

from netsim.engine.clock import LONG_AGO, NEVER, Clock, Moment
from netsim.engine.inbox import Inbox, Neighbourhood
from netsim.engine.labels import Labels
from netsim.engine.mailbox import Mailbox
from netsim.instance import Instance

_KEPT = 4


class Series(list[tuple[Moment, int, bytes]]):
    """One neighbour's vectors under one label: each one's arrival, exchange number and payload.

    Both arrivals and numbers rise along it, since a vector that a later one overtakes is left out.
    """

    __slots__ = ()

    def add(self, arrival: Moment, number: int, payload: bytes, now: Moment) -> None:
        while self and self[-1][0] > arrival:
            self.pop()
        self.append((arrival, number, payload))
        if len(self) > _KEPT and self[_KEPT][0] <= now:
            del self[:_KEPT]

    def newest(self, now: Moment, own: bytes) -> tuple[int, bytes]:
        """The number and payload of the newest that has arrived; or else −1 and `own`."""
        found = -1, own
        for arrival, number, payload in self:
            if arrival > now:
                break
            found = number, payload
        return found


def _series(around: Neighbourhood) -> list[defaultdict[int, Series]]:
    """By place, and then by label."""
    return [defaultdict(Series) for _ in around.places]


class AsynchronousMailbox(Mailbox):
    """Never waits: an exchange gets the newest that has arrived, up to this very instant."""

    def __init__(self, node: int, instance: Instance, clock: Clock, labels: Labels) -> None:
        super().__init__(node, instance, clock, labels)
        self._series = _series(self.neighbourhood)

    def put(self, number: int, label: int, place: int, payload: bytes, arrival: float, turn: int) -> None:
        self._series[place][label].add((arrival, turn), number, payload, self._clock.moment)

    def expect(self, number: int, label: int, since: float) -> Event | None:
        """No time passes, but neighbours that are due at this instant send first, for a latency of 0."""
        self._number, self._label = number, label
        return None if self._clock.is_last_of_its_instant() else self._clock.timeout(0)

    def take(self, own: bytes) -> Inbox:
        inbox, just_after = Inbox(self.neighbourhood, self._label), math.nextafter(self._clock.time, math.inf)
        inbox.shape = self.neighbourhood.shapes[len(own)]
        for place, series in enumerate(self._series):
            newest, inbox.payloads[place] = series[self._label].newest((just_after, -1), own)
            if newest < self._number:
                inbox.stand_ins += 1
        return inbox


class StaleMailbox(Mailbox):
    """Waits for one timeout at most, and then makes do with the newest."""

    def __init__(self, node: int, instance: Instance, clock: Clock, labels: Labels, timeout: float) -> None:
        super().__init__(node, instance, clock, labels)
        self._timeout, self._series = timeout, _series(self.neighbourhood)
        self._none_yet = [NEVER] * self.neighbourhood.degree
        self._arrivals: defaultdict[int, list[Moment]] = defaultdict(self._none_yet.copy)
        """Of the vectors in each open inbox."""

    def put(self, number: int, label: int, place: int, payload: bytes, arrival: float, turn: int) -> None:
        moment = arrival, turn
        self._series[place][label].add(moment, number, payload, self._clock.moment)
        if number > self._number or number in self._arrivals:  # else its exchange is over
            arrivals = self._arrivals[number]
            if arrivals[place] is NEVER:  # else a later vector has taken its place
                arrivals[place] = moment
                Mailbox.put(self, number, label, place, payload, arrival, turn)

    def expect(self, number: int, label: int, since: float) -> Event | None:
        clock, arrivals = self._clock, self._arrivals[number]
        if len(self._arrivals) > 1:
            self._skip_overtaken(number, label, arrivals)
        wakeup = Mailbox.expect(self, number, label, since)
        if wakeup:
            inbox, deadline = self._inboxes[number], clock.reserve(max(since + self._timeout, clock.time))
            if inbox.missing or inbox.last > deadline[0]:
                clock.call(deadline, partial(self._time_out, inbox))
        return wakeup

    def take(self, own: bytes) -> Inbox | None:
        number, now = self._number, self._clock.moment
        inbox, arrivals = self._inboxes[number], self._arrivals.pop(number)
        if number < self.done_from and (inbox.missing or (inbox.last, inbox.turn) > now):
            inbox.missing = 0
            for place, arrival in enumerate(arrivals):
                if arrival > now:
                    newest, inbox.payloads[place] = self._series[place][self._label].newest(now, own)
                    if newest < number:
                        inbox.stand_ins += 1
        return Mailbox.take(self, own)

    def waits_in_vain(self, now: float) -> bool:
        """Once no link at all can deliver, going on would only spend the budget."""
        return self._awaited is not None and self._network.silent_from <= now

    def _time_out(self, inbox: Inbox) -> None:
        if inbox is self._awaited and not self.waits_in_vain(self._clock.time):
            self._wake_if_awaited(inbox)

    def _skip_overtaken(self, number: int, label: int, arrivals: list[Moment]) -> None:
        """A node that has fallen behind does not wait for what a later vector has overtaken."""
        now = self._clock.moment
        for place, arrival in enumerate(arrivals):
            if arrival > now:
                newest, payload = self._series[place][label].newest(now, b"")
                if newest > number:
                    inbox = self._inboxes.setdefault(number, Inbox(self.neighbourhood, label))
                    if arrival is NEVER:
                        inbox.missing -= 1
                    inbox.payloads[place], arrivals[place] = payload, LONG_AGO
                    inbox.last, inbox.turn = max(moment for moment in arrivals if moment is not NEVER)
