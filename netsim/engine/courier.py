"""Gets a message across a link that can lose it, exactly once: by acks, timers and repeats.

Each copy that arrives is acknowledged, and the first is handed over. With no ack within the timeout of
a copy's leaving, the sender makes another. So that every run ends, it does at last give up.
"""

import math
from collections.abc import Callable, Sequence

from agents.errors import ProgramError
from netsim.engine.clock import NEVER, Clock, Moment
from netsim.engine.entries import Content
from netsim.engine.labels import CONTROL_BYTES, Labels
from netsim.engine.link import Link
from netsim.engine.rows import Deed
from netsim.engine.tally import Tally
from netsim.engine.timeouts import Timeouts
from netsim.instance import Instance
from netsim.network.faults import up_again

Deliver = Callable[[float, int], None]
"""Gets the moment of arrival."""

_TRIES_ON_A_DEAD_LINK = 3
_TRIES = 10_000
"""Copies of one message outside outages, after which its sender gives up."""
_LONGEST_BACKOFF = 64


class Courier:
    """What the parcels of a run share."""

    def __init__(
        self, instance: Instance, clock: Clock, labels: Labels, tallies: list[Tally], timeouts: Timeouts
    ) -> None:
        self.network, self.clock, self.labels = instance.network, clock, labels
        self._tallies, self.timeouts = tallies, timeouts
        self.abandoned: list[Deed] = []
        """The giving up of single messages that never arrived."""
        self._open: dict[int, int] = {}
        self._awaited = -1

    def opened(self, iteration: int) -> None:
        self._open[iteration] = self._open.get(iteration, 0) + 1

    def closed(self, iteration: int) -> None:
        left = self._open[iteration] = self._open[iteration] - 1
        if not left:
            del self._open[iteration]
            if iteration <= self._awaited:
                self.clock.pause()

    def gave_up(self, sender: int, iteration: int) -> None:
        self.abandoned.append(Deed(self.clock.time, sender, self._tallies[sender].iteration, iteration))

    def first_unsettled(self) -> float:
        """The earliest iteration whose messages may yet cause an ack or a repeat."""
        return min(self._open, default=math.inf)

    def settle(self, last: int, timeouts: int) -> None:
        """Run on until the iterations up to `last` are settled, but for this many timeouts at most."""
        if self.first_unsettled() <= last:
            self._awaited, deadline = last, self.clock.time + timeouts * self.timeouts.longest()
            while self.first_unsettled() <= last and self.clock.run_until(deadline):
                pass

    def wind_up(self) -> None:
        """End all activity, but acknowledge what is on its way, as the log has promised its arrival."""
        for due in self.clock.skip_all():
            if isinstance(due, Parcel):
                due.acknowledge()


class Parcel:
    """A message on its way. Being one object stands for its sequence number: copies are told apart by it."""

    def __init__(
        self,
        courier: Courier,
        link: Link,
        back: Link | None,
        iteration: int,
        label: int,
        size: int,
        content: Content | None,
        deliver: Deliver,
        round: Sequence[int],
        single: bool = False,
        again: bool = False,
    ) -> None:
        """Sends the first copy. `round` has the labels of all that go out with it, for the timeout.

        `single` tells a message of its own from a vector of an exchange.
        """
        if back is None:
            raise ProgramError(
                f"{courier.labels.all[label]} must arrive, but the link from {link.src} to {link.dst} "
                "can lose it, and has no way back for acks. "
                "Use an exchange that is not reliable, or keep loss and faults off that link"
            )
        self._courier, self._link, self._back = courier, link, back
        self._iteration, self._label, self._size, self._content = iteration, label, size, content
        self._deliver: Deliver | None = deliver
        self._single, self._round = single, round
        self._timeout = self._patience = courier.timeouts.of(round)
        self._attempt = self._tries = self._events = 0
        self._acked = NEVER
        self._unset_timer: Moment | None = None
        courier.opened(iteration)
        self._send(again)

    def _send(self, again: bool = False) -> None:
        link, clock = self._link, self._courier.clock
        self._attempt += 1
        arrival = link.carry(self._iteration, self._label, self._size, self._attempt, self._content, again)
        if not link.was_down:
            self._tries += 1
        # The timer starts once the copy has left, so that its own queue causes no repeats.
        timer = clock.reserve(link.free_at + self._patience)
        if arrival:
            self._events += 1
            clock.call(arrival, self)
        if arrival and arrival < timer:
            self._unset_timer = timer  # for speed: by the arrival it is known whether an ack forestalls it
        else:
            self._set_timer(timer)

    def _set_timer(self, moment: Moment) -> None:
        self._unset_timer = None
        self._events += 1
        self._courier.clock.call(moment, self._expire)

    def acknowledge(self) -> None:
        ack = self._courier.labels.ack(self._label)
        arrival = self._back.carry(self._iteration, ack, CONTROL_BYTES, 1, None)
        if arrival and arrival < self._acked:
            self._acked = arrival

    def __call__(self) -> None:
        """A copy arrives."""
        self.acknowledge()
        if self._unset_timer and self._unset_timer < self._acked:
            self._set_timer(self._unset_timer)
        if deliver := self._deliver:
            self._deliver = None
            deliver(*self._courier.clock.moment)
        self._event_over()

    def _expire(self) -> None:
        clock = self._courier.clock
        if self._acked > clock.moment:
            # A larger message may have set out since, and be holding up the ack.
            timeout = self._courier.timeouts.of(self._round)
            if (longer := timeout - self._timeout) > 0:
                self._timeout, self._patience = timeout, self._patience + longer
                self._set_timer(clock.reserve(clock.time + longer))
            else:
                self._repeat()
        self._event_over()

    def _repeat(self) -> None:
        courier, sender = self._courier, self._link.src
        now, network = courier.clock.time, courier.network
        if self._is_hopeless(now):
            if self._single and self._deliver:
                courier.gave_up(sender, self._iteration)
            return
        awake = up_again(network.outages.nodes.get(sender, []), now)
        if awake == now:
            self._patience = min(self._patience * network.links.backoff, _LONGEST_BACKOFF * self._timeout)
            self._send()
        elif awake < math.inf:
            self._set_timer(courier.clock.reserve(awake))

    def _is_hopeless(self, now: float) -> bool:
        """No node could know that a link is dead for good. While only the way back is, a copy must pass."""
        if self._attempt < _TRIES_ON_A_DEAD_LINK:
            return False
        dead_from = self._courier.network.dead_from
        no_way_there = now >= dead_from[self._link.number]
        no_way_back = now >= dead_from[self._back.number]
        return bool(no_way_there or (no_way_back and not self._deliver) or self._tries >= _TRIES)

    def _event_over(self) -> None:
        self._events -= 1
        if not self._events:
            self._courier.closed(self._iteration)
