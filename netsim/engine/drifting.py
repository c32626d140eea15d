"""The mailboxes that let a node go on without the arrays that are due: after a timeout, or at once.

For a reliable exchange they wait as any mailbox does.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

from simpy import Event

from agents.errors import ProgramError
from agents.requests import Payload
from netsim.engine.clock import Clock, Moment
from netsim.engine.inbox import Inbox
from netsim.engine.labels import Labels
from netsim.engine.letters import LABEL, NONE, NUMBER, NUMBERS, Letter, Series, just_after, last_sent
from netsim.engine.mailbox import Mailbox, Value
from netsim.engine.timeouts import Timeouts
from netsim.instance import Instance


class DriftingMailbox(Mailbox):
    def __init__(self, node: int, instance: Instance, clock: Clock, labels: Labels) -> None:
        super().__init__(node, instance, clock, labels)
        self._none = [NONE] * self.neighbourhood.degree
        self._series = [defaultdict[int, Series](Series) for _ in self._none]
        """By place and label, the arrays that no exchange is waiting for."""
        self._silences: defaultdict[tuple[int, int], Series] = defaultdict(Series)
        """By place and label."""
        self._newest: defaultdict[int, list[Letter]] = defaultdict(self._none.copy)
        """By label and place, of those that the program has been given."""
        self._newest_of_kind: defaultdict[str, list[Letter]] = defaultdict(self._none.copy)

    def put_silence(self, number: int, label: int, place: int, arrival: float, turn: int) -> None:
        self._silences[place, label].add((arrival, turn, number, label, None))

    def put_reliable(
        self, number: int, label: int, place: int, numbers: bytes | None, arrival: float, turn: int
    ) -> None:
        super().put_reliable(number, label, place, numbers, arrival, turn)
        if number < self._number and self._awaited:
            self._wake(self._clock.time)  # to find that it has passed this one by

    def take_reliable(self, kind: str, own: Payload | None) -> Inbox | None:
        self._insist_on_agreement(self._number - 1)
        inbox = super().take_reliable(kind, own)
        if inbox is None:
            return None
        for place, numbers in enumerate(inbox.payloads):
            if place not in inbox.old:
                letter = 0.0, 0, self._number, self._label, numbers
                for newest in (self._newest[self._label], self._newest_of_kind[kind]):
                    newest[place] = last_sent(newest[place], letter)
        return inbox

    def _hand_over(self, inbox: Inbox, letters: list[Letter], kind: str, own: Payload | None) -> Inbox:
        """The inbox, with the array from each neighbour that is due, or else the newest."""
        number, payloads = self._number, inbox.payloads
        newest, of_kind = self._newest[self._label], self._newest_of_kind[kind]
        if self._inboxes:
            self._insist_on_agreement(number)
        unheard, silent = [], []
        for place, letter in enumerate(letters):
            sent_for = letter[NUMBER]
            if sent_for > newest[place][NUMBER]:
                newest[place] = letter
                if sent_for > of_kind[place][NUMBER]:
                    of_kind[place] = letter
            else:  # nothing new has come: the newest stands in, unless this is the one that is due
                inbox.old += (place,)
                if sent_for != number:
                    letter = newest[place]
            payloads[place] = letter[NUMBERS]
            if letter[NUMBER] >= number:
                continue
            if self._silences and (silence := self._silence(place)) > letter[NUMBER]:
                silent.append(place)  # the neighbour's latest word was silence, which may be old too
                inbox.stand_ins += silence < number
            else:
                inbox.stand_ins += 1
                if letter is NONE:
                    unheard.append(place)
        if silent or unheard or type(own) is not bytes:
            self._complete(inbox, kind, own, silent, unheard)
        else:  # for speed
            inbox.own, inbox.shape = own, self.neighbourhood.vectors
        if letters and not self.heard.get(self._label):
            self.heard[self._label] = len(unheard) < len(letters)
        return inbox

    def _now(self) -> Moment:
        """Less than this are the letters that count as having arrived."""
        return just_after(self._clock.moment)

    def _silence(self, place: int) -> int:
        """The number of the last exchange in which this neighbour is known to have been silent."""
        return self._silences[place, self._label].newest(self._now())[NUMBER]

    def _last_value(self, kind: str, place: int) -> Value | None:
        unread = self._series[place][self._label].newest(self._now())
        letter = last_sent(self._newest_of_kind[kind][place], unread)
        return None if letter is NONE else (letter[NUMBERS], self._labels.all[letter[LABEL]].shape)

    def _insist_on_agreement(self, passed: int) -> None:
        if (first := min(self._inboxes, default=math.inf)) <= passed:
            label = self._labels.all[self._inboxes[int(first)].label]
            raise ProgramError(
                f"exchange {first + 1}, of {label}, is reliable at a neighbour, but not at node "
                f"{self._node}. All must make the same exchanges in order, and agree on `reliable`"
            )


class AsynchronousMailbox(DriftingMailbox):
    """Never waits: an exchange gets the newest that has arrived, up to this very instant."""

    def put(
        self, number: int, label: int, place: int, numbers: bytes | None, arrival: float, turn: int
    ) -> None:
        self._series[place][label].add((arrival, turn, number, label, numbers))

    def expect(self, number: int, label: int, since: float, round: Sequence[int]) -> Event | None:
        """No time passes, but neighbours that are due at this instant send first, for a latency of 0."""
        self._number, self._label = number, label
        return None if self._clock.is_last_of_its_instant() else self._clock.timeout(0)

    def take(self, kind: str, own: Payload | None) -> Inbox:
        label, now = self._label, self._now()
        letters = [series[label].newest(now) for series in self._series]
        return self._hand_over(Inbox(self.neighbourhood, label), letters, kind, own)

    def _now(self) -> Moment:
        return math.nextafter(self._clock.time, math.inf), -1


class StaleMailbox(DriftingMailbox):
    """Waits for one timeout at most, and then makes do with the newest.

    That is among the letters for exchanges to come, those that came late, and those that were used before.
    """

    def __init__(
        self, node: int, instance: Instance, clock: Clock, labels: Labels, timeouts: Timeouts
    ) -> None:
        super().__init__(node, instance, clock, labels)
        self._timeouts = timeouts
        self._open: defaultdict[int, list[Letter]] = defaultdict(self._none.copy)
        """By exchange number, and then by place."""
        self._taken = 0
        self._inbox = Inbox(self.neighbourhood, -1)
        """Of the latest exchange that is not reliable."""
        self._highest = [-1] * len(self._none)
        """The number of each neighbour's latest letter."""

    def put(
        self, number: int, label: int, place: int, numbers: bytes | None, arrival: float, turn: int
    ) -> None:
        self._highest[place] = number
        if number < self._taken:
            self._keep(place, (arrival, turn, number, label, numbers))
            return
        letters = self._open[number]
        letters[place] = arrival, turn, number, label, numbers
        if number == self._number and (inbox := self._inbox) is self._awaited:
            inbox.missing -= 1
            if not inbox.missing:
                inbox.last, inbox.turn, _, _, _ = max(letters)
                self._wake_when_all_are_in(inbox)

    def put_silence(self, number: int, label: int, place: int, arrival: float, turn: int) -> None:
        super().put_silence(number, label, place, arrival, turn)
        self.put(number, label, place, None, arrival, turn)

    def expect(self, number: int, label: int, since: float, round: Sequence[int]) -> Event | None:
        self._number, self._label, self.waiting_since = number, label, since
        clock, letters = self._clock, self._open[number]
        inbox = self._inbox = Inbox(self.neighbourhood, label)
        now = just_after(clock.moment)
        if len(self._open) > 1:
            self._skip_overtaken(letters, now)
        last = max(letters)
        if last < now or number >= self.done_from:
            return None
        self._awaited = inbox
        if last is NONE:
            inbox.missing = letters.count(NONE)
        else:
            inbox.last, inbox.turn, _, _, _ = last
            self._wake_when_all_are_in(inbox)
        deadline = clock.reserve(max(since + (timeout := self._timeouts.of(round)), clock.time))
        if last[0] > deadline[0]:
            clock.call(deadline, partial(self._time_out, inbox, timeout, round))
        return self._bell

    def take(self, kind: str, own: Payload | None) -> Inbox | None:
        number, label, now = self._number, self._label, just_after(self._clock.moment)
        if number >= self.done_from:
            return None
        letters = self._open.pop(number)
        for place, letter in enumerate(letters):
            if letter[LABEL] != label and letter is not NONE:
                raise self._mismatch(letter[LABEL])
            if letter > now:
                self._keep(place, letter)
                letters[place] = last_sent(self._ahead(place, now), self._series[place][label].newest(now))
            elif letter[NUMBERS] is None:
                letters[place] = self._series[place][label].newest(now)
        self._taken = number + 1
        return self._hand_over(self._inbox, letters, kind, own)

    def waits_in_vain(self, now: float) -> bool:
        """Once no link at all can deliver, going on would only spend the budget."""
        if self._awaited is self._inbox:
            return self._network.silent_from <= now
        return super().waits_in_vain(now)

    def _keep(self, place: int, late: Letter) -> None:
        if late[NUMBERS] is not None:
            self._series[place][late[LABEL]].add(late)

    def _time_out(self, inbox: Inbox, timeout: float, round: Sequence[int]) -> None:
        if inbox is not self._awaited or self.waits_in_vain(self._clock.time):
            return
        if (longer := self._timeouts.of(round)) > timeout:  # a larger message has set out since
            deadline = self._clock.reserve(max(self.waiting_since + longer, self._clock.time))
            self._clock.call(deadline, partial(self._time_out, inbox, longer, round))
        else:
            self._wake_if_awaited(inbox)

    def _skip_overtaken(self, letters: list[Letter], now: Moment) -> None:
        """A node that has fallen behind does not wait for what a later array has overtaken."""
        for place, highest in enumerate(self._highest):
            if highest > self._number and letters[place] > now:
                letters[place] = min(letters[place], self._ahead(place, now))

    def _ahead(self, place: int, now: Moment) -> Letter:
        """The newest array that has arrived for an exchange to come, with the label of the present one."""
        for number in range(self._highest[place], self._number, -1):
            letter = self._open.get(number, self._none)[place]
            if letter < now and letter[LABEL] == self._label and letter[NUMBERS] is not None:
                return letter
        return NONE

    def _has_come(self, place: int) -> bool:
        if self._awaited is self._inbox:
            return self._open[self._number][place] is not NONE
        return super()._has_come(place)
