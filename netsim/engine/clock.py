"""The SimPy environment of a run.

SimPy runs the events of one instant in the order in which they were scheduled. That order shows in
results: it decides, say, whether an ack or a vector meets a link's next random draw. A `Moment` is a
place in it, which can be reserved now and used later or never. So an arrival that wakes nobody, or a
timer that an ack forestalls, costs no event, and all else runs just as if it had had one.

This is the only file that reaches into SimPy's queue.
"""

import math
from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from typing import Any

from simpy import Environment, Event, Timeout
from simpy.events import NORMAL

from netsim.units import TICKS_PER_SECOND

Moment = tuple[float, int]
"""A time in ticks, and a turn among the events of that instant."""
NEVER: Moment = math.inf, 0
LONG_AGO: Moment = -1.0, 0


class Clock(Environment):
    def __init__(self) -> None:
        super().__init__()
        self.time = 0.0
        """`now` as a plain attribute, which is read for every message."""
        self.moment = LONG_AGO
        """That of the event under way."""
        self._agenda: list[tuple[float, int, int, Any]] = self._queue  # type: ignore[assignment]
        self.turns = self._eid
        self._paused = False
        self._alarm_time, self._alarm = math.nan, self.event()

    def seconds(self) -> float:
        return self.time / TICKS_PER_SECOND

    def reserve(self, time: float) -> Moment:
        """When a timeout for `time` would run if it were set now, SimPy's rounding included."""
        now = self.time
        return now + (time - now), next(self.turns)

    def call(self, moment: Moment, function: Callable[[], None]) -> None:
        """For speed, the function itself is queued: nothing waits on it, so it needs no SimPy event."""
        heappush(self._agenda, (moment[0], NORMAL, moment[1], function))

    def alarm(self, time: float) -> Event:
        """A timeout. Nodes that are due at one instant, as all are on equal links, share one."""
        if time != self._alarm_time or self._alarm.callbacks is None:
            self._alarm_time, self._alarm = time, Timeout(self, time - self.time)
        return self._alarm

    def is_last_of_its_instant(self) -> bool:
        return not self._agenda or self._agenda[0][0] > self.time

    def run_until(self, horizon: float) -> bool:
        """Run the events up to this time. True if one of them paused the clock."""
        agenda, self._paused = self._agenda, False
        while agenda:
            time, _, turn, due = agenda[0]
            if time > horizon:
                break
            self._now = self.time = time
            self.moment = time, turn
            if isinstance(due, Event):
                self.step()
            else:
                heappop(agenda)
                due()
            if self._paused:
                return True
        return False

    def pause(self) -> None:
        """Have `run_until` return after the event under way."""
        self._paused = True

    def skip_all(self) -> Iterator[object]:
        """Go to the time of each event or function that is left, without running it."""
        while self._agenda:
            self.time, _, turn, due = heappop(self._agenda)
            self.moment = self.time, turn
            yield due


class Bell(Event):
    """What a process waits on before its time of waking is known. It can ring any number of times."""

    _ok, _value = True, None

    def ring(self, _: Event | None = None) -> None:
        """Resume the process within the event under way."""
        self.callbacks.pop()(self)
