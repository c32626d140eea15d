"""One node's SimPy process: it runs the program, and takes one step for each of its requests."""

import math
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

from simpy import Event as Wakeup
from simpy import Timeout

from agents import Heard, Message, Method, Node
from agents.errors import ProgramError
from agents.node import Runner
from agents.requests import Exchange, Record, Report, Round, Send, Sleep, Wait
from netsim import limits, units
from netsim.engine.clock import Clock
from netsim.engine.conduct import Cadence, Conduct
from netsim.engine.mailbox import Mailbox
from netsim.engine.port import Port
from netsim.engine.processor import Processor
from netsim.engine.program import endless_iteration
from netsim.engine.rows import Deed, Rows
from netsim.network.faults import Outage, up_again
from netsim.records import Event

_MOST_EXCHANGES = limits.EXCHANGES.most

State = Literal["running", "returned", "halted", "dead", "failed"]
Step = Generator[Wakeup, None, Heard | tuple[Heard, ...] | None]
"""Yields what it waits for, and returns the program's reply."""


class Endless(ProgramError):
    """A node goes on sending or sleeping, and none reports."""


class _Ended(Exception):
    """The program is to go no further."""

    def __init__(self, state: State) -> None:
        self.state = state


@dataclass
class World:
    """What the hosts of a run share. Programs never see it."""

    clock: Clock
    rows: Rows
    hosts: list["Host"]
    events: list[tuple[Deed, Event]]
    fail: Callable[["Host", BaseException], None]
    nobody_waits: bool
    """Whether the network is asynchronous."""
    own_pace: bool
    """Whether the method is."""
    conduct: Conduct = field(default_factory=Conduct)


class Host:
    def __init__(
        self,
        world: World,
        node: Node,
        method: Method,
        port: Port,
        mailbox: Mailbox,
        processor: Processor,
        outages: list[Outage],
    ) -> None:
        self.node, self.mailbox, self.tally = node, mailbox, world.rows.tallies[node.id]
        self.state: State = "running"
        self._world, self._clock, self._method = world, world.clock, method
        self._port, self._processor, self._outages = port, processor, outages
        self._runner = Runner(node, method.run)
        self._runner.connect(mailbox.neighbourhood.weight_of_each(), node.self_weight, port.receivers)
        self._exchanges = self._exchanges_at_report = 0
        """Numbers of the next exchange: now, and at the latest report."""
        self._skipped = 0
        """How many numbers no exchange has had."""
        self._reported_at = 0.0
        self._idle_steps = self._idle_since = 0
        self._listening: Wakeup | None = None
        self._request: object = None
        self._handled_during: object = None
        """The program's latest request, and the one that it had made when a handler last ran."""
        self.cadence = Cadence()
        self.last_received: tuple[float, Message] | None = None
        """The latest single message, with its time."""
        self.sent_since = False
        """Whether the node has sent one since then."""

    def process(self) -> Generator[Wakeup, None, None]:
        steps, timed = self._STEPS, self._processor.takes_time
        runner, reply = self._runner, None
        try:
            yield from self._awake()
            while True:
                request = self._request = runner.resume(reply)
                if timed and (ticks := self._processor.owed(type(request) is Report)) > 0:
                    if self._outages:
                        yield from self._work(ticks)
                    else:
                        yield Timeout(self._clock, ticks)
                reply = yield from steps[type(request)](self, request)
        except StopIteration:
            self.state = "returned"
        except _Ended as end:
            self.state = end.state
        except (Exception, SystemExit) as error:
            self._fail(error)
        if self.state == "returned":
            self._port.say_done(self._exchanges - self._skipped, self._exchanges)

    def handle(self, message: Message) -> None:
        """A handler takes no time, whatever the program is doing."""
        if self.state == "failed":
            return
        self.last_received, self.sent_since = (self._clock.time, message), False
        tally, conduct = self.tally, self._world.conduct
        evaluations = tally.gradients + tally.hessians + tally.values
        try:
            for request in self._runner.handle(message):
                if isinstance(request, Send):
                    self._send(request)
                elif isinstance(request, Record):
                    self._record(request)
                else:
                    self._report_from_handler(request)
        except (Exception, SystemExit) as error:
            self._fail(error)
        conduct.handlers_work |= (
            self._processor.takes_time and tally.gradients + tally.hessians + tally.values > evaluations
        )
        self._handled_during = self._request
        if self._listening:
            self._listening.succeed()
            self._listening = None

    @property
    def has_dropped_requests(self) -> bool:
        """A program may make some requests ahead, but hardly before it waits for a message."""
        return self._runner.unyielded > (0 if self._listening else 2 * self.node.degree + 2)

    @property
    def last_active(self) -> float:
        return max(self.mailbox.waiting_since, self.last_received[0] if self.last_received else 0)

    def last_action(self) -> str:
        text = f"node {self.node.id} acted last, at {self.last_active / units.TICKS_PER_SECOND:g} s"
        if self.last_received is None or self.last_received[0] < self.last_active:
            return text
        message = self.last_received[1]
        text += f": it got {message.kind!r} from node {message.sender}"
        return text if self.sent_since or not self._listening else f"{text}, and sent nothing"

    def waiting_for(self) -> str:
        if self._listening:
            since = self.mailbox.waiting_since / units.TICKS_PER_SECOND
            return f"node {self.node.id} waits for a message since {since:g} s"
        return f"node {self.node.id} {self.mailbox.waiting_for()}"

    def _exchange(self, request: Exchange) -> Step:
        """`_round` for a single exchange, which is kept apart for speed: most requests are this."""
        if request.reliable:
            return (yield from self._round((request,)))[0]
        mailbox, number, port = self.mailbox, self._number_exchanges(1), self._port
        label, own = port.prepare(request)
        port.broadcast(number, request, label, round := (label,))
        if wakeup := mailbox.expect(number, label, self._clock.time, round):
            yield wakeup
        heard = mailbox.take(request.kind, own)
        if heard is None:
            raise _Ended("returned")
        if self._outages or self._runner.handlers:
            yield from self._resume()
        if heard.stand_ins:
            self.tally.add(0, 0, heard.stand_ins)
        return heard

    def _round(self, requests: Round) -> Generator[Wakeup, None, tuple[Heard, ...]]:
        if not requests:
            self._count_idle_step()
        first, since = self._number_exchanges(len(requests)), self._clock.time
        prepared = [self._port.prepare(request) for request in requests]
        labels = [label for label, _ in prepared]
        for place, request in enumerate(requests):
            self._port.broadcast(first + place, request, labels[place], labels)
        mailbox, replies = self.mailbox, []
        for number, (request, (label, own)) in enumerate(zip(requests, prepared, strict=True), first):
            expect, take = mailbox.expect, mailbox.take
            if request.reliable:
                expect, take = mailbox.expect_reliable, mailbox.take_reliable
                self._world.conduct.reliable = True
            if wakeup := expect(number, label, since, labels):
                yield wakeup
            heard = take(request.kind, own)
            if heard is None:
                raise _Ended("returned")
            replies.append(heard)
        yield from self._resume()
        self.tally.add(0, 0, sum(heard.stand_ins for heard in replies))
        return tuple(replies)

    def _report(self, request: Report) -> Iterable[Wakeup]:
        if (made := self._exchanges - self._exchanges_at_report) != self.cadence.latest:
            self.cadence.change(self.tally.iteration, made)
        if not made:
            return self._report_after_the_others(request)
        if self._world.nobody_waits:
            self._insist_on_time()
        self._exchanges_at_report = self._exchanges
        if not self._world.rows.report(self.node.id, request, self._method.penalty()):
            raise _Ended("halted")
        return ()

    def _report_after_the_others(self, request: Report) -> Step:
        """A node that has waited for nobody must still let those run that are due."""
        yield self._clock.timeout(0)
        if self._world.nobody_waits and not self._world.own_pace:
            self._insist_on_time()
        if not self._world.rows.report(self.node.id, request, self._method.penalty()):
            raise _Ended("halted")
        return None

    def _report_from_handler(self, request: Report) -> None:
        self._world.conduct.handlers_report = True
        if isinstance(self._request, Report):  # which may still be waiting out its work, with an older x
            self._request.payload = request.payload
        self._world.rows.report(self.node.id, request, self._method.penalty())

    def _sleep(self, request: Sleep) -> Step:
        self._count_idle_step()
        yield self._clock.timeout(units.ticks(request.seconds))
        yield from self._resume()
        return None

    def _wait(self, request: Wait) -> Step:
        """Where nodes keep their own time, a message that came while this one was still at work counts."""
        world = self._world
        world.conduct.waits = True
        if not (self._handled_during is request and (world.own_pace or world.nobody_waits)):
            self._listening, self.mailbox.waiting_since = self._clock.event(), self._clock.time
            yield self._listening
        return None

    def _send(self, request: Send) -> Iterable[Wakeup]:
        self._count_idle_step()
        self._world.conduct.sends = self.sent_since = True
        self._port.send(request, self._world.hosts[request.to].handle)
        return ()

    def _record(self, request: Record) -> Iterable[Wakeup]:
        me, iteration, clock = self.node.id, self.tally.iteration, self._clock
        event = Event(clock.seconds(), me, request.event, iteration, request.stage, self._method.penalty())
        self._world.events.append((Deed(clock.time, me, iteration, iteration), event))
        return ()

    _STEPS: ClassVar[dict[type, Callable[..., Any]]] = {
        Exchange: _exchange,
        tuple: _round,
        Report: _report,
        Sleep: _sleep,
        Wait: _wait,
        Send: _send,
        Record: _record,
    }

    def _work(self, ticks: float) -> Generator[Wakeup, None, None]:
        """Let this much time pass outside the node's outages."""
        while ticks > 0:
            now = self._clock.time
            stretch = min([ticks, *(begins - now for begins, _ in self._outages if begins > now)])
            yield self._clock.timeout(stretch)
            ticks -= stretch
            yield from self._awake()

    def _awake(self) -> Generator[Wakeup, None, None]:
        """Wait out an outage of this node, if it is in one."""
        now = self._clock.time
        until = up_again(self._outages, now)
        if until == math.inf:
            raise _Ended("dead")
        if until > now:
            yield self._clock.timeout(until - now)

    def _resume(self) -> Generator[Wakeup, None, None]:
        yield from self._awake()
        if self._runner.handlers:
            yield self._clock.timeout(0)  # single messages that arrive at this instant are handled first

    def _number_exchanges(self, count: int) -> int:
        """The number of the first. A node that would need what a neighbour never sent ends instead."""
        first = self._exchanges
        if first + count - self._exchanges_at_report > _MOST_EXCHANGES:
            raise endless_iteration()
        if first + count > self.mailbox.done_from:
            raise _Ended("returned")
        self._exchanges = first + count
        return first

    def _insist_on_time(self) -> None:
        if self._clock.time == self._reported_at:
            raise ProgramError(
                "this iteration took no time, so with nobody waiting the clock would never move; "
                "give `compute` a time for each `iteration`"
            )
        self._reported_at = self._clock.time

    def _count_idle_step(self) -> None:
        reports = self._world.rows.reports
        self._idle_steps = self._idle_steps + 1 if self._idle_since == reports else 1
        self._idle_since = reports
        if self._idle_steps > limits.IDLE_STEPS.most + 4 * self.node.n * self.node.degree:  # beyond a flood
            raise Endless(
                f"{self._idle_steps:,} single messages and sleeps, and no report from any node; "
                "does a protocol never end?"
            )

    def _fail(self, error: BaseException) -> None:
        self.state = "failed"
        self._world.fail(self, error)
