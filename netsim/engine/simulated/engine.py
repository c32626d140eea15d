"""Puts a simulated run together, runs its clock, and says how it ended."""

import math
from functools import partial

from agents import Method
from agents.federated import NoCost
from netsim import units
from netsim.engine.outcome import Ending
from netsim.engine.recording.observer import Observer
from netsim.engine.recording.send_records import SendRecords
from netsim.engine.runtime.messages import Tags
from netsim.engine.simulated.clock import Clock
from netsim.engine.simulated.host import Host, ending_of, stopped_by_themselves
from netsim.engine.simulated.links import LinkTable
from netsim.engine.simulated.retransmission import Retransmitter
from netsim.engine.simulated.stalls import waits_in_vain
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
        links = LinkTable(instance, self._clock, observer.traffic.left)
        self._retransmitter = Retransmitter(links, observer.traffic, tags, Timeouts(instance), self._rows)
        if self._rows.count_later_traffic:
            observer.first_unsettled = self._retransmitter.first_unsettled
        costs = instance.objective.local()
        of_nodes = dict(enumerate(costs if self._network.server is None else [*costs, NoCost()]))
        transport = partial(SimulatedTransport, retransmitter=self._retransmitter)
        self._host = Host(method, links, of_nodes, tags, self._rows, transport)
        self._host.on_failure = self._on_failure
        self._host.shared.facts.costs = Stack(costs) if instance.objective.users_own else None
        self._out_of_time = False

    def run(self) -> Ending:
        rows = self._rows
        self._host.start()
        self._run_to_the_last_row()
        if rows.count_later_traffic and not self._observer.verdict:
            self._retransmitter.settle(rows.last, _SETTLING_TIMEOUTS)
        account = self._host.account(with_waits=not self._observer.verdict)
        ending = ending_of([account], self._network, rows, self._clock.time, self._out_of_time)
        self._retransmitter.wind_up()
        if ending.status != "completed":
            rows.finish()
        self._observer.take_rows()
        return ending

    def _run_to_the_last_row(self) -> None:
        clock, rows, seconds = self._clock, self._rows, self._observer.budget.time
        horizon = math.inf if seconds is None else units.ticks(seconds) * (1 + 1e-12)
        nodes, unreceived = self._host.nodes.values(), self._host.shared.kinds.unreceived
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
            elif stopped_by_themselves({node.id: node.state for node in nodes}, self._network):
                horizon = math.inf  # only the nodes' last acks and repeats are left
            else:
                self._out_of_time = not any(waits_in_vain(node, self._network, horizon) for node in nodes)
                rows.last = rows.complete

    def _on_failure(self, iteration: int) -> None:
        self._rows.end_before(iteration)
        self._clock.pause()
