"""The SimPy engine: it puts a run's parts together, runs the clock, and says how the run ended."""

import math
from functools import partial
from typing import cast

from agents import Method, Node
from agents.method import is_asynchronous
from netsim import units
from netsim.engine.changing import ChangingHost, ChangingMailbox, Timetable
from netsim.engine.clock import Clock
from netsim.engine.conduct import Cadence, Conduct
from netsim.engine.drifting import AsynchronousMailbox, StaleMailbox
from netsim.engine.entry_ledger import EntryLedger
from netsim.engine.host import Endless, Host, World
from netsim.engine.mailbox import Mailbox
from netsim.engine.metered import metered
from netsim.engine.observer import Observer
from netsim.engine.outcome import STOPPED_BY_THEMSELVES, Ending
from netsim.engine.port import Port
from netsim.engine.processor import Processor
from netsim.engine.program import explain, own_copy
from netsim.engine.wire import Wire
from netsim.errors import counted
from netsim.problem.combined import Stack

_SETTLING_TIMEOUTS = 10_000
"""A run that ends in a longer outage does not count the repeats past this."""


def drive(method: Method, observer: Observer) -> Ending:
    return Simulation(method, observer).run()


class Simulation:
    def __init__(self, method: Method, observer: Observer) -> None:
        instance, clock = observer.instance, Clock()
        network, n = instance.network, len(instance.x0)
        rows = observer.rule(clock, instance.x0, method.penalty(), observer.budget.iterations)
        assert isinstance(observer.ledger, EntryLedger)
        wire = Wire(instance, clock, observer.ledger, rows.tallies)
        world = World(clock, rows, [], [], self._fail, network.asynchronous, is_asynchronous(type(method)))
        timetable = Timetable(network.schedule, rows) if network.schedule else None
        mailboxes = [_mailbox(i, wire, timetable) for i in range(n)]
        costs = instance.objective.local()
        world.conduct.costs = Stack(costs) if instance.objective.users_own else None
        world.conduct.free_arrays = wire.free_arrays
        for i, cost in enumerate(costs):
            tally, stream = rows.tallies[i], partial(instance.streams.rng, "node", i)
            own, x0 = float(network.weights.own[i]), instance.x0[i].copy()
            counted_cost = metered(cost, tally, instance, [i], world.conduct)
            node = Node(i, n, {}, own, x0, counted_cost, stream, clock.seconds)
            parts = Port(i, wire, mailboxes), mailboxes[i], Processor(i, instance, tally)
            host = ChangingHost if timetable else Host
            world.hosts.append(host(world, node, own_copy(method), *parts, network.outages.nodes.get(i, [])))
        if rows.count_later_traffic:
            observer.first_unsettled = wire.courier.first_unsettled
        self._world, self._clock, self._rows = world, clock, rows
        self._observer, self._courier, self._network = observer, wire.courier, network
        self._failure: tuple[int, Host, BaseException] | None = None
        self._out_of_time = False

    def run(self) -> Ending:
        clock, rows = self._clock, self._rows
        processes = [clock.process(host.process()) for host in self._world.hosts]
        self._run_to_the_last_row()
        if rows.count_later_traffic and not self._observer.verdict:
            self._courier.settle(rows.last, _SETTLING_TIMEOUTS)
        # SimPy raises what escapes a process, such as Ctrl-C, only at a later step, which may not come.
        for process in processes:
            if process.triggered and not process.ok:
                raise cast(BaseException, process.value)
        ending = self._ending()
        ending.time, ending.stale = clock.time, sum(tally.stale for tally in rows.tallies)
        ending.events, ending.abandoned = self._world.events, self._courier.abandoned
        ending.conduct = self._conduct()
        self._courier.wind_up()
        if ending.status != "completed":
            rows.finish()
        self._hand_over_rows()
        return ending

    def _run_to_the_last_row(self) -> None:
        clock, rows, seconds = self._clock, self._rows, self._observer.budget.time
        horizon = math.inf if seconds is None else units.ticks(seconds) * (1 + 1e-12)
        self._hand_over_rows()
        while not self._observer.verdict and rows.complete < rows.last:
            if clock.run_until(horizon):
                self._hand_over_rows()
            elif clock.peek() == math.inf:
                return
            elif self._stopped_by_themselves():
                horizon = math.inf  # only their last acks and repeats are left
            else:
                self._out_of_time = not any(host.mailbox.waits_in_vain(horizon) for host in self._world.hosts)
                rows.last = rows.complete

    def _hand_over_rows(self) -> None:
        while self._rows.ready:
            self._observer.add(self._rows.ready.popleft())

    def _fail(self, host: Host, error: BaseException) -> None:
        """The failure that counts is the one in the earliest iteration."""
        if self._failure is None or host.tally.iteration < self._failure[0]:
            self._failure = host.tally.iteration, host, error
        self._rows.fail(host.node.id)
        self._clock.pause()

    def _conduct(self) -> Conduct:
        conduct, hosts = self._world.conduct, self._world.hosts
        conduct.waits |= any(host.cadence.latest for host in hosts)
        conduct.unyielded = [host.node.id for host in hosts if host.has_dropped_requests]
        if self._network.asynchronous:
            heard = [pair for host in hosts for pair in host.mailbox.heard.items()]
            unheard = {label for label, _ in heard} - {label for label, was in heard if was}
            conduct.unheard = [str(self._observer.ledger.labels.all[label]) for label in sorted(unheard)]
        elif not self._network.schedule:
            ended = min(self._rows.complete, *(host.tally.iteration - 1 for host in hosts))
            conduct.uneven_from = Cadence.first_difference([host.cadence for host in hosts], ended)
        return conduct

    def _stopped_by_themselves(self) -> bool:
        states = {host.state for host in self._world.hosts}
        return "returned" in states and "running" not in states

    def _ending(self) -> Ending:
        if self._failure:
            iteration, host, error = self._failure
            # A protocol that goes round and round behind a dead link is stuck, through no fault of its own.
            if isinstance(error, Endless) and (self._network.dead_from <= self._clock.time).any():
                return self._stall()
            return Ending("failed", explain(error, f"node {host.node.id}, iteration {iteration}"))
        if self._out_of_time:
            return Ending("completed")
        if self._stopped_by_themselves():
            return Ending("converged", STOPPED_BY_THEMSELVES)
        return self._stall()

    def _stall(self) -> Ending:
        dead = self._network.dead_nodes(self._clock.time)
        waiting = [host for host in self._world.hosts if host.state == "running" and host.node.id not in dead]
        waiting.sort(key=lambda host: host.mailbox.waiting_since)
        parts = [host.waiting_for() for host in waiting[:3]]
        if len(waiting) > 3:
            parts.append(f"{counted(len(waiting) - 3, 'more node')} behind them")
        if (
            last := max(self._world.hosts, key=lambda host: host.last_active)
        ).last_active or last.last_received:
            parts.append(last.last_action())
        return Ending("stalled", "; ".join(parts))


def _mailbox(node: int, wire: Wire, timetable: Timetable | None) -> Mailbox:
    network, shared = wire.instance.network, (node, wire.instance, wire.clock, wire.ledger.labels)
    if timetable:
        return ChangingMailbox(*shared, timetable)
    if network.asynchronous:
        return AsynchronousMailbox(*shared)
    if network.links.stale and network.topology.degrees[node]:
        return StaleMailbox(*shared, wire.timeouts)
    return Mailbox(*shared)
