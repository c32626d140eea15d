"""The mailboxes that let a node go on without the vectors that are due: after a timeout, or at once."""

import math
from bisect import bisect_left
from collections import defaultdict
from functools import partial
from operator import itemgetter
from typing import Final

from simpy import Event

from netsim.engine.clock import Clock, Moment
from netsim.engine.inbox import Inbox
from netsim.engine.labels import Labels
from netsim.engine.mailbox import Mailbox
from netsim.instance import Instance

Letter = tuple[float, int, int, int, bytes]
"""A vector's time and turn of arrival, by which letters compare; its exchange number, label and payload.

It is a plain tuple for speed.
"""
_NUMBER: Final = 2
_LABEL: Final = 3
_NONE: Letter = math.inf, 0, -1, -1, b""


def _just_after(moment: Moment) -> Moment:
    """Less than this are the letters that have arrived by that moment."""
    return moment[0], moment[1] + 1


class Series:
    """One neighbour's letters under one label, as far as they may yet be the newest that has arrived."""

    __slots__ = ("_letters",)

    def __init__(self) -> None:
        self._letters: list[Letter] = []

    def add(self, letter: Letter) -> None:
        """In the order of their sending. Those that this one overtakes are dropped, so arrivals rise."""
        letters = self._letters
        while letters and letters[-1] > letter:
            letters.pop()
        letters.append(letter)

    def newest(self, before: Moment) -> Letter:
        letters = self._letters
        arrived = bisect_left(letters, before)
        if not arrived:
            return _NONE
        del letters[: arrived - 1]
        return letters[0]


class AsynchronousMailbox(Mailbox):
    """Never waits: an exchange gets the newest that has arrived, up to this very instant."""

    def __init__(self, node: int, instance: Instance, clock: Clock, labels: Labels) -> None:
        super().__init__(node, instance, clock, labels)
        self._series = [defaultdict[int, Series](Series) for _ in self.neighbourhood.places]

    def put(self, number: int, label: int, place: int, payload: bytes, arrival: float, turn: int) -> None:
        self._series[place][label].add((arrival, turn, number, label, payload))

    def expect(self, number: int, label: int, since: float) -> Event | None:
        """No time passes, but neighbours that are due at this instant send first, for a latency of 0."""
        self._number, self._label = number, label
        return None if self._clock.is_last_of_its_instant() else self._clock.timeout(0)

    def take(self, own: bytes) -> Inbox:
        inbox = Inbox(self.neighbourhood, self._label)
        inbox.shape = self.neighbourhood.shapes[len(own)]
        next_instant = math.nextafter(self._clock.time, math.inf), -1
        for place, series in enumerate(self._series):
            _, _, number, _, payload = series[self._label].newest(next_instant)
            inbox.payloads[place] = payload or own
            if number < self._number:
                inbox.stand_ins += 1
        if self._series and not self.heard.get(self._label):
            self.heard[self._label] = any(payload is not own for payload in inbox.payloads)
        return inbox


class StaleMailbox(Mailbox):
    """Waits for one timeout at most, and then makes do with the newest.

    That is among the letters for exchanges to come, those that came late, and those that were last used.
    """

    def __init__(self, node: int, instance: Instance, clock: Clock, labels: Labels, timeout: float) -> None:
        super().__init__(node, instance, clock, labels)
        self._timeout, self._none = timeout, [_NONE] * self.neighbourhood.degree
        self._open: defaultdict[int, list[Letter]] = defaultdict(self._none.copy)
        """By exchange number, and then by place."""
        self._taken = 0
        self._inbox: Inbox
        self._late = [defaultdict[int, Series](Series) for _ in self._none]
        self._used: dict[int, list[Letter]] = {}
        """By label."""
        self._highest = [-1] * len(self._none)
        """The number of each neighbour's latest letter."""

    def put(self, number: int, label: int, place: int, payload: bytes, arrival: float, turn: int) -> None:
        self._highest[place] = number
        if number < self._taken:
            self._late[place][label].add((arrival, turn, number, label, payload))
            return
        letters = self._open[number]
        letters[place] = arrival, turn, number, label, payload
        if number == self._number and (inbox := self._awaited):
            inbox.missing -= 1
            if not inbox.missing:
                inbox.last, inbox.turn, _, _, _ = max(letters)
                self._wake_when_all_are_in(inbox)

    def expect(self, number: int, label: int, since: float) -> Event | None:
        self._number, self._label, self.waiting_since = number, label, since
        clock, letters = self._clock, self._open[number]
        inbox = self._inbox = Inbox(self.neighbourhood, label)
        now = _just_after(clock.moment)
        if len(self._open) > 1:
            self._skip_overtaken(letters, now)
        last = max(letters)
        if last < now or number >= self.done_from:
            return None
        self._awaited = inbox
        if last is _NONE:
            inbox.missing = letters.count(_NONE)
        else:
            inbox.last, inbox.turn, _, _, _ = last
            self._wake_when_all_are_in(inbox)
        deadline = clock.reserve(max(since + self._timeout, clock.time))
        if last[0] > deadline[0]:
            clock.call(deadline, partial(self._time_out, inbox))
        return self._bell

    def take(self, own: bytes) -> Inbox | None:
        number, label, now = self._number, self._label, _just_after(self._clock.moment)
        if number >= self.done_from:
            return None
        letters, inbox = self._open.pop(number), self._inbox
        for place, letter in enumerate(letters):
            if letter[_LABEL] != label and letter is not _NONE:
                raise self._mismatch(letter[_LABEL])
            if letter > now:
                letter = letters[place] = self._stand_in(place, letter, now)
                if letter[_NUMBER] < number:
                    inbox.stand_ins += 1
            inbox.payloads[place] = letter[-1] or own
        self._used[label], self._taken = letters, number + 1
        inbox.shape = self.neighbourhood.shapes[len(own)]
        return inbox

    def waits_in_vain(self, now: float) -> bool:
        """Once no link at all can deliver, going on would only spend the budget."""
        return self._awaited is not None and self._network.silent_from <= now

    def _time_out(self, inbox: Inbox) -> None:
        if inbox is self._awaited and not self.waits_in_vain(self._clock.time):
            self._wake_if_awaited(inbox)

    def _skip_overtaken(self, letters: list[Letter], now: Moment) -> None:
        """A node that has fallen behind does not wait for what a later vector has overtaken."""
        for place, highest in enumerate(self._highest):
            if highest > self._number and letters[place] > now:
                letters[place] = min(letters[place], self._ahead(place, now))

    def _stand_in(self, place: int, due: Letter, now: Moment) -> Letter:
        late, used = self._late[place][self._label], self._used.get(self._label, self._none)[place]
        if due is not _NONE:
            late.add(due)
        return max(self._ahead(place, now), late.newest(now), used, key=itemgetter(_NUMBER))

    def _ahead(self, place: int, now: Moment) -> Letter:
        """The newest that has arrived for an exchange to come, with the label of the present one."""
        for number in range(self._highest[place], self._number, -1):
            letter = self._open.get(number, self._none)[place]
            if letter < now and letter[_LABEL] == self._label:
                return letter
        return _NONE

    def _has_come(self, place: int) -> bool:
        return self._open[self._number][place] is not _NONE
