"""The array engine: one program stands for all nodes, on n × p arrays, in lockstep."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from agents import Codec, Method, Vector
from agents.node import Runner
from agents.payloads import Frozen
from agents.requests import Exchange, Report, Round, Sleep
from agents.vectors import Scalar
from netsim import limits, units
from netsim.engine.all_nodes import AllCodecs, AllHeard, AllNodes, AllStreams, Unsupported
from netsim.engine.entries import Content, pack_entry
from netsim.engine.observer import Observer
from netsim.engine.outcome import STOPPED_BY_THEMSELVES, Ending
from netsim.engine.program import endless_iteration, explain, own_copy
from netsim.engine.rows import Row
from netsim.engine.tally import Tally
from netsim.engine.timeouts import CONTROL_BYTES


def drive(method: Method, observer: Observer) -> Ending:
    method, streams = own_copy(method), AllStreams(observer.instance, "node")
    for name, value in list(vars(method).items()):
        if isinstance(value, Codec):
            setattr(method, name, AllCodecs(value, len(observer.instance.x0), streams))
    return Lockstep(observer).run(method)


class Lockstep:
    """All links and nodes are alike here, so one clock serves them all."""

    def __init__(self, observer: Observer) -> None:
        instance, network = observer.instance, observer.instance.network
        self._observer, self._ledger, self._tally = observer, observer.ledger, Tally()
        self._weights = network.weights
        self._adjacency = cache(lambda: network.topology.matrix(np.ones(observer.ledger.link_count)))
        self._codec = None
        if "codec" in network.features and (codec := network.links.codec[0]) is not None:
            self._codec = AllCodecs(codec, len(instance.x0), AllStreams(instance, "codec"))
        self._latency, self._per_byte, self._header = (
            values.max(initial=0).item()
            for values in (network.links.latency, network.links.per_byte, network.links.header)
        )
        self._work: list[float] = network.compute.fixed[0].tolist()
        self._now = self._worked = 0.0
        self._exchanges = 0

    def run(self, method: Method) -> Ending:
        observer, tally = self._observer, self._tally
        node = AllNodes(observer.instance, tally, lambda: self._now / units.TICKS_PER_SECOND)
        resume = Runner(node, method.run).resume
        observer.add(Row(observer.instance.x0, 0.0, 0, 0, method.penalty()))
        while not observer.verdict and tally.iteration <= observer.budget.iterations:
            try:
                x = self._iterate(resume)
                row = Row(x, self._now, _mean(tally.gradients), _mean(tally.hessians), method.penalty())
            except StopIteration:
                done = self._ledger.log.content((self._exchanges,), None)
                self._put(self._ledger.labels.done(), CONTROL_BYTES, self._now, done)
                return Ending("converged", STOPPED_BY_THEMSELVES, time=self._now)
            except (Exception, SystemExit) as error:
                note = explain(error, f"all nodes, iteration {tally.iteration}")
                return Ending(
                    "failed", note, error.what if isinstance(error, Unsupported) else None, self._now
                )
            observer.add(row)
            tally.iteration += 1
        return Ending("completed")

    def _iterate(self, resume: Callable[[object], Any]) -> Vector:
        """Run the program to its next report."""
        reply: AllHeard | tuple[AllHeard, ...] | None = None
        timed = any(self._work)
        for _ in range(limits.EXCHANGES.most + 1):
            request = resume(reply)
            kind = type(request)
            if timed:
                self._compute(kind is Report)
            if kind is Report:
                return request.payload  # type: ignore[no-any-return]
            if kind is Exchange:
                (reply,) = self._round((request,))
            elif kind is Sleep:
                self._now, reply = self._now + units.ticks(request.seconds), None
            else:
                reply = self._round(request)
        raise endless_iteration()

    def _round(self, requests: Round) -> tuple[AllHeard, ...]:
        left, log, replies = self._now, self._ledger.log, []
        for request in requests:
            payload = request.payload
            assert isinstance(payload, Frozen)
            own, shape, size = payload
            rows = own.reshape(len(own), -1)
            if size is None and self._codec:
                rows, size = self._codec.pack(rows)
            label = self._ledger.labels.exchange(request.kind, request.k, shape)
            content = Content(None, rows) if log.payloads else None
            left = self._put(label, 8 * rows.shape[1] if size is None else size, left, content)
            replies.append(AllHeard(self._weights, self._adjacency, rows, own))
        if replies:
            self._exchanges += len(replies)
            self._now = left + self._latency
        return tuple(replies)

    def _put(self, label: int, size: int, free_at: float, content: Content | None) -> float:
        """One message on every link; returns when it has left."""
        ledger, iteration = self._ledger, self._tally.iteration
        size += self._header
        left: float = free_at + size * self._per_byte
        ticket = ledger.log.ticket(content) if content else 0
        ledger.record(
            pack_entry(iteration, iteration, self._now, left, 0, ledger.link_count, label, size, 1, ticket)
        )
        return left

    def _compute(self, ends_iteration: bool) -> None:
        tally = self._tally
        per_iteration, per_gradient, per_hessian = self._work
        if np.ndim(tally.gradients) and (per_gradient or per_hessian):
            raise Unsupported("compute time for a prox whose Newton steps differ from node to node")
        worked = _mean(tally.gradients) * per_gradient + _mean(tally.hessians) * per_hessian
        self._now += worked - self._worked + (per_iteration if ends_iteration else 0)
        self._worked = worked


def _mean(count: Scalar) -> float:
    return count if type(count) is int else float(count.sum() / count.size)
