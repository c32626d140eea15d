"""A rank that holds nodes: it takes one run after another from the observer."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from agents import Cost, Method
from agents.vectors import Scalar
from netsim.engine.mpi.batches import Batch, Job
from netsim.engine.mpi.transport import MpiTransport, RankLinks
from netsim.engine.mpi.world import OBSERVER, RankLost, World, pause, rank_timeout
from netsim.engine.runtime.messages import Tags
from netsim.engine.runtime.programs import explain
from netsim.engine.simulated.host import Host
from netsim.engine.simulated.timeouts import Timeouts
from netsim.instance import Instance
from netsim.records import Event
from netsim.units import TICKS_PER_SECOND

_BATCH_TICKS = 20e6
_BATCHES_AHEAD = 100
"""A rank stands still while the observer has yet to take this many, so that memory stays flat."""
_GRACE_SECONDS = 5
"""A rank waits this much longer for the observer than netsim's own launcher does, which explains best."""


class Part(NamedTuple):
    """What one rank needs of a run."""

    method: Method
    instance: Instance
    costs: dict[int, Cost]
    """Of the rank's own nodes."""
    timeouts: Timeouts


def serve(world: World, build: Callable[[Any], Part]) -> None:
    """Until the observer says `exit`. `build` makes the rank's part of a run from the job's recipe."""
    while (command := world.receive(OBSERVER))[0] != "exit":
        if command[0] != "run":
            continue
        try:
            run = _Run(world, command[1], build(command[1].recipe))
        except (Exception, SystemExit) as error:
            world.send(OBSERVER, explain(error, f"rank {world.rank}"))
            continue
        world.send(OBSERVER, None)
        while (command := world.receive(OBSERVER))[0] == "time":
            world.send(OBSERVER, world.now())
        if command[0] == "start":
            run.until_stopped(command[1])


class _Recorder:
    """Puts the nodes' reports into the rank's next batch."""

    def __init__(self, links: RankLinks, dates_work: bool) -> None:
        self._links = links
        self.dates_work = dates_work
        self.reports = 0

    def report(
        self,
        node: int,
        iteration: int,
        time: float,
        x: bytes,
        values: dict[str, float],
        alpha: float | None,
        work: Sequence[Scalar],
    ) -> bool:
        now = self._links.real_clock.tick()
        self._links.batch.calls.append((now, "report", (node, iteration, now, x, values, alpha, tuple(work))))
        self.reports += 1
        return True

    def work(self, node: int, iteration: int, time: float, column: int, amount: float) -> None:
        self._links.batch.calls.append((time, "work", (node, iteration, time, column, amount)))

    def working(self, node: int, iteration: int, start: float, ticks: float) -> None:
        self._links.batch.calls.append((start, "working", (node, iteration, start, ticks)))

    def event(self, time: float, event: Event) -> None:
        self._links.batch.calls.append((time, "event", (time, event)))


class _Run:
    def __init__(self, world: World, job: Job, part: Part) -> None:
        self._world = world
        tags = Tags()
        links = self._links = RankLinks(part.instance, world, job, tags, part.timeouts)
        self._recorder = _Recorder(links, job.dates_work)
        self._host = Host(
            part.method, links, part.costs, tags, self._recorder, partial(MpiTransport, links=links)
        )
        self._received_from = Counter[int]()
        self._timeout = rank_timeout() + _GRACE_SECONDS
        self._ahead = 0
        """The count of batches with records that the observer has yet to take."""

    def until_stopped(self, start: float) -> None:
        links, clock, world = self._links, self._links.real_clock, self._world
        clock.start = start
        self._host.start()
        time.sleep(max(0, -clock.tick() / TICKS_PER_SECOND))
        next_batch, busy_at, held_back, heard_at = _BATCH_TICKS, 0.0, 0.0, 0.0
        while True:
            is_held = self._ahead >= _BATCHES_AHEAD
            if is_busy := not is_held and clock.run_due():
                links.flush()
            polled_at = clock.time
            while message := world.poll():
                if message[0] == "posted":
                    self._received_from[message[1]] += 1
                    links.take(message[2])
                    is_busy = True
                elif message[0] == "taken":
                    self._ahead -= message[1]
                    self._recorder.reports += message[2]
                    heard_at = clock.time
                else:
                    self._stop(held_back)
                    return
            if polled_at - heard_at > self._timeout * TICKS_PER_SECOND:
                raise RankLost(
                    f"rank 0 has been silent for {self._timeout:g} s; if measuring some rows takes that "
                    "long, raise NETSIM_RANK_TIMEOUT"
                )
            now = clock.tick()
            if now >= next_batch:
                self._send_batch(now)
                next_batch = now + _BATCH_TICKS
            if is_busy:
                busy_at = now
            elif is_held:
                pause(math.inf)
                held_back += clock.tick() - now
            elif clock.peek() > now:
                pause((now - busy_at) / TICKS_PER_SECOND, (clock.peek() - now) / TICKS_PER_SECOND)

    def _send_batch(self, now: float) -> None:
        links = self._links
        batch, links.batch = links.batch, Batch(self._world.rank)
        batch.time = now
        batch.sent_to = links.sent_to
        batch.received_from = self._received_from
        batch.first_unsettled = min(
            (each.envelope.iteration for each in links.unacked.values()), default=math.inf
        )
        batch.is_idle = not links.clock.events
        batch.failure = self._host.failure
        self._ahead += bool(batch.calls or batch.sends)
        self._world.send(OBSERVER, batch)

    def _stop(self, held_back: float) -> None:
        """Nothing of this run may be left on its way, so the observer says how many messages are due."""
        world = self._world
        world.send(OBSERVER, "stopped", self._host.account(with_waits=True), self._links.sent_to, held_back)
        received, due = self._received_from.total(), math.inf
        while received < due:
            kind, count, *_ = world.receive()
            received += kind == "posted"
            due = count if kind == "due" else due
        world.send(OBSERVER, "drained")
