"""A node under a schedule: in each iteration it has other neighbours, and other weights.

Exchanges meet by their iteration and their place in it, so a node that is alone may leave its own out.
"""

from collections.abc import Callable, Generator
from typing import Any, ClassVar

import numpy as np
from simpy import Event as Wakeup

from agents.errors import ProgramError
from agents.requests import Payload, Report
from agents.vectors import Indices
from netsim import limits
from netsim.engine.clock import Clock
from netsim.engine.host import Host, Step
from netsim.engine.inbox import Inbox, Neighbourhood
from netsim.engine.labels import Labels
from netsim.engine.mailbox import Mailbox, Value
from netsim.engine.rows import Rows
from netsim.instance import Instance
from netsim.network.schedules import Schedule
from netsim.network.weights import Weights

_NUMBERS = limits.EXCHANGES.most + 1
"""The exchanges of iteration t are numbered from t times this."""


class Timetable:
    """Keeps the graphs of the iterations that some node has yet to end."""

    def __init__(self, schedule: Schedule, rows: Rows) -> None:
        self._schedule, self._rows = schedule, rows
        self._kept: dict[int, tuple[Weights, Indices]] = {}

    def weights(self, iteration: int) -> Weights:
        return self._graph(iteration)[0]

    def receivers(self, iteration: int, node: int) -> dict[int, int]:
        """Those that this node sends to, each with its place among those that they hear."""
        weights, places = self._graph(iteration)
        span = slice(*weights.topology.first_link[node : node + 2].tolist())
        return dict(zip(weights.topology.links[1][span].tolist(), places[span].tolist(), strict=True))

    def _graph(self, iteration: int) -> tuple[Weights, Indices]:
        if iteration not in self._kept:
            self._kept = {t: graph for t, graph in self._kept.items() if t > self._rows.complete}
            weights = self._schedule.at(iteration).weights
            graph = weights.topology
            self._kept[iteration] = weights, np.argsort(graph.inward) - graph.first_sender[graph.links[1]]
        return self._kept[iteration]


class ChangingMailbox(Mailbox):
    def __init__(
        self, node: int, instance: Instance, clock: Clock, labels: Labels, timetable: Timetable
    ) -> None:
        super().__init__(node, instance, clock, labels)
        self.timetable, self._length = timetable, instance.x0.shape[1]
        self._coming: dict[int, Neighbourhood] = {}
        """By iteration, from the present one."""
        self._last: dict[tuple[str, int], Value] = {}
        """By kind and sender, however long ago its link was in use."""

    def begin(self, iteration: int) -> None:
        self._coming.pop(iteration - 1, None)
        self.neighbourhood = self._neighbourhood(iteration)

    def put_reliable(
        self, number: int, label: int, place: int, numbers: bytes | None, arrival: float, turn: int
    ) -> None:
        if number not in self._inboxes:
            self._inboxes[number] = Inbox(self._neighbourhood(number // _NUMBERS), label)
        super().put_reliable(number, label, place, numbers, arrival, turn)

    def take_reliable(self, kind: str, own: Payload | None) -> Inbox | None:
        inbox = super().take_reliable(kind, own)
        if inbox is not None:
            for j, place in self.neighbourhood.places.items():
                if place not in inbox.old:
                    self._last[kind, j] = inbox.payloads[place], inbox.shape[1:]
        return inbox

    put, take = put_reliable, take_reliable

    def _neighbourhood(self, iteration: int) -> Neighbourhood:
        if iteration not in self._coming:
            weights = self.timetable.weights(iteration)
            self._coming[iteration] = Neighbourhood(self._node, weights, self._length)
        return self._coming[iteration]

    def _last_value(self, kind: str, place: int) -> Value | None:
        return self._last.get((kind, list(self.neighbourhood.places)[place]))

    def _named(self) -> str:
        iteration, place = divmod(self._number, _NUMBERS)
        return f"exchange {place + 1} of iteration {iteration}"


class ChangingHost(Host):
    mailbox: ChangingMailbox

    def process(self) -> Generator[Wakeup, None, None]:
        self._begin_iteration()
        return super().process()

    def _begin_iteration(self) -> None:
        iteration, mailbox = self.tally.iteration, self.mailbox
        mailbox.begin(iteration)
        receivers, around = mailbox.timetable.receivers(iteration, self.node.id), mailbox.neighbourhood
        self._port.use_only(receivers)
        self._runner.connect(around.weight_of_each(), around.own_weight, receivers)
        self._skipped += iteration * _NUMBERS - self._exchanges
        self._exchanges = self._exchanges_at_report = iteration * _NUMBERS

    def _report(self, request: Report) -> Step:
        yield from super()._report(request)
        self._begin_iteration()
        return None

    def _report_from_handler(self, request: Report) -> None:
        raise ProgramError("a handler reports, and a schedule goes by the program's iterations; report there")

    _STEPS: ClassVar[dict[type, Callable[..., Any]]] = Host._STEPS | {Report: _report}
