"""Puts a simulated run together, runs its clock, and says how it ended."""

import math
from typing import cast

from agents import Method
from agents.federated import NoCost
from netsim import units
from netsim.engine.outcome import STOPPED_BY_THEMSELVES, Ending
from netsim.engine.recording.observer import Observer
from netsim.engine.recording.send_records import SendRecords
from netsim.engine.runtime.diagnostics import ExchangesPerIteration, ProgramFacts
from netsim.engine.runtime.interpreter import Endless, Interpreter, Shared
from netsim.engine.runtime.messages import Tags
from netsim.engine.runtime.neighbours import ScheduledNeighbours, Stacks
from netsim.engine.runtime.programs import explain
from netsim.engine.runtime.work_counts import STALE, WorkCounts
from netsim.engine.simulated.clock import Clock
from netsim.engine.simulated.links import LinkTable
from netsim.engine.simulated.retransmission import Retransmitter
from netsim.engine.simulated.stalls import account_of_stall, waits_in_vain
from netsim.engine.simulated.timeouts import Timeouts
from netsim.engine.simulated.transport import SimulatedTransport
from netsim.problem.combined import Stack

_SETTLING_TIMEOUTS = 10_000
"""After the last row, the most timeouts to wait for pending repeats. Later repeats are not counted."""
_UNRECEIVED_ROWS = 1000
"""A run ends once a message has waited for this many rows, and no program has asked for its kind."""


def drive(method: Method, observer: Observer, tags: Tags) -> Ending:
    return Simulation(method, observer, tags).run()


class Simulation:
    def __init__(self, method: Method, observer: Observer, tags: Tags) -> None:
        instance = observer.instance
        assert isinstance(observer.traffic, SendRecords)
        self._observer = observer
        self._rows = observer.rows
        self._network = instance.network
        self._clock = Clock()
        links = LinkTable(instance, self._clock, observer.traffic)
        self._retransmitter = Retransmitter(links, tags, Timeouts(instance), self._rows)
        if self._rows.count_later_traffic:
            observer.first_unsettled = self._retransmitter.first_unsettled

        costs = instance.objective.local()
        schedule = ScheduledNeighbours(self._network.schedule, len(costs)) if self._network.schedule else None
        self._shared = Shared(
            method, instance, schedule, tags, Stacks(instance.x0.shape[1]), self._rows, self._on_failure
        )
        self._shared.facts.costs = Stack(costs) if instance.objective.users_own else None
        self._nodes = links.nodes
        server = self._network.server
        all_counts = [WorkCounts() for _ in instance.x0]
        links.paces = all_counts if server is None else [all_counts[server]] * len(all_counts)
        for id, counts in enumerate(all_counts):
            cost = NoCost() if id == server else costs[id]
            transport = SimulatedTransport(id, counts, self._retransmitter)
            self._nodes.append(Interpreter(id, cost, counts, transport, self._shared))
        self._failure: tuple[int, Interpreter, BaseException] | None = None
        """The failure in the earliest iteration: that iteration, the node and the error."""
        self._out_of_time = False

    def run(self) -> Ending:
        clock, rows = self._clock, self._rows
        processes = [clock.process(node.run()) for node in self._nodes]
        self._run_to_the_last_row()
        if rows.count_later_traffic and not self._observer.verdict:
            self._retransmitter.settle(rows.last, _SETTLING_TIMEOUTS)
        # SimPy re-raises a process's exception, such as Ctrl-C, in a later event, which may not have run.
        for process in processes:
            if process.triggered and not process.ok:
                raise cast(BaseException, process.value)
        ending = self._ending()
        ending.time = clock.time
        ending.stale = sum(node.counts.totals[STALE] for node in self._nodes)
        ending.facts = self._facts()
        if unreceived := next(iter(self._shared.kinds.unreceived.values()), None):
            ending.unreceived = unreceived.envelope.iteration, str(unreceived)
        self._retransmitter.wind_up()
        if ending.status != "completed":
            rows.finish()
        self._observer.take_rows()
        return ending

    def _run_to_the_last_row(self) -> None:
        clock, rows, seconds = self._clock, self._rows, self._observer.budget.time
        horizon = math.inf if seconds is None else units.ticks(seconds) * (1 + 1e-12)
        unreceived = self._shared.kinds.unreceived
        self._observer.take_rows()
        while not self._observer.verdict and rows.complete < rows.last:
            if clock.run_until(horizon, rows.ready):
                self._observer.take_rows()
                if (
                    unreceived
                    and rows.complete > next(iter(unreceived.values())).envelope.iteration + _UNRECEIVED_ROWS
                ):
                    return
            elif clock.peek() == math.inf:
                return
            elif self._stopped_by_themselves():
                horizon = math.inf  # only the nodes' last acks and repeats are left
            else:
                self._out_of_time = not any(
                    waits_in_vain(node, self._network, horizon) for node in self._nodes
                )
                rows.last = rows.complete

    def _on_failure(self, node: Interpreter, error: BaseException) -> None:
        iteration = node.counts.iteration
        if self._failure is None or iteration < self._failure[0]:
            self._failure = iteration, node, error
        self._rows.end_before(iteration)
        self._clock.pause()

    def _facts(self) -> ProgramFacts:
        facts, nodes = self._shared.facts, self._nodes
        facts.waits |= any(node.exchanges.latest for node in nodes)
        facts.unyielded = [node.id for node in nodes if node.has_dropped_requests]
        if not (self._network.asynchronous or self._network.schedule):
            ended = min(self._rows.complete, *(node.counts.iteration - 1 for node in nodes))
            facts.uneven_from = ExchangesPerIteration.first_difference(
                [node.exchanges for node in nodes], ended
            )
        return facts

    def _stopped_by_themselves(self) -> bool:
        """Clients need not return once their server has."""
        server = self._network.server
        states = {node.state for node in (self._nodes if server is None else [self._nodes[server]])}
        return "returned" in states and "running" not in states

    def _ending(self) -> Ending:
        now = self._clock.time
        if self._failure:
            iteration, node, error = self._failure
            # A protocol that loops because a link is dead has stalled. That is not the program's failure.
            if not (isinstance(error, Endless) and (self._network.dead_from <= now).any()):
                return Ending("failed", explain(error, f"node {node.id}, iteration {iteration}"))
        elif self._out_of_time:
            return Ending("completed")
        elif self._stopped_by_themselves():
            return Ending("converged", STOPPED_BY_THEMSELVES)
        return Ending("stalled", account_of_stall(self._nodes, self._network, now))
