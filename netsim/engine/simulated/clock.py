"""The SimPy environment of a run.

Events of one instant run in the order of their sequence numbers. That order shows in results: it decides,
say, whether an ack or a vector meets a link's next random draw. A sequence number can be taken now, and its
event queued later or never. So an arrival that wakes nobody, or a timer that an ack forestalls, costs no
event, and all else runs just as if it had had one.

SimPy's own queue cannot do that, so `Clock` keeps the queue itself. It overrides only SimPy's public methods.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sized
from functools import partial
from heapq import heappop, heappush
from typing import cast

from simpy import Environment, Event
from simpy.events import NORMAL, EventPriority

from netsim.engine.runtime.messages import Moment

Action = Callable[[], None]


class Clock(Environment):
    def __init__(self) -> None:
        super().__init__()
        self.time = 0.0
        self.next_moment: Moment = (-1.0, 0)
        """The moment right after that of the event under way."""
        self.sequence = itertools.count(0, 2)
        """The number after that of a message's arrival is kept for the message's timer."""
        self.events: list[tuple[float, int, Action]] = []
        """A heap. An event is any function, since nothing needs to wait for it."""
        self._is_paused = False
        self._group_time = math.nan
        self._group: list[Wakeup] | None = None
        """The nodes that `wake_together` has last been given, until they wake."""

    @property
    def now(self) -> float:
        return self.time

    def schedule(self, event: Event, priority: EventPriority = NORMAL, delay: float = 0) -> None:
        """For SimPy's own events: the start and the end of each process."""
        if not isinstance(event, Wakeup):
            self.call(self.time + delay, next(self.sequence), partial(_run_callbacks, event))

    def peek(self) -> float:
        return self.events[0][0] if self.events else math.inf

    def call(self, time: float, sequence: int, action: Action) -> None:
        heappush(self.events, (time, sequence, action))

    def wake_together(self, time: float, wakeup: "Wakeup") -> None:
        """Nodes that are due at one time, as all are on equal links, share one event."""
        if time != self._group_time or self._group is None:
            self._group_time = time
            self._group = []
            self.call(self.time + (time - self.time), next(self.sequence), partial(self._wake, self._group))
        self._group.append(wakeup)

    def _wake(self, group: list["Wakeup"]) -> None:
        if group is self._group:
            self._group = None
        for wakeup in group:
            wakeup.callbacks.pop()(wakeup)  # `fire`, inline for speed

    def others_are_due(self) -> bool:
        return bool(self.events) and self.events[0][0] <= self.time

    def run_until(self, horizon: float, results: Sized = ()) -> bool:
        """Run the events up to this time. Returns True early, after one that pauses or adds a result."""
        events = self.events
        self._is_paused = False
        while events and events[0][0] <= horizon:
            time, sequence, action = heappop(events)
            self.time = time
            self.next_moment = time, sequence + 1
            action()
            if results or self._is_paused:
                return True
        return False

    def pause(self) -> None:
        self._is_paused = True

    def skip_all(self) -> Iterator[Action]:
        """Go to the time of each event that is left, without running it."""
        while self.events:
            self.time, sequence, action = heappop(self.events)
            self.next_moment = self.time, sequence + 1
            yield action


def _run_callbacks(event: Event) -> None:
    callbacks, event.callbacks = event.callbacks, None  # type: ignore[assignment]
    for callback in callbacks:
        callback(event)
    if not event.ok:
        raise cast(BaseException, event.value)


class Wakeup(Event):
    """What a node's process always waits for. Unlike other SimPy events, it can fire any number of times."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self.succeed()

    def fire(self) -> None:
        """Resume the process, within the event under way."""
        self.callbacks.pop()(self)
