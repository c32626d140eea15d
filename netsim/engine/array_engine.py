"""The array engine: one program stands for all nodes, on n × p arrays, in lockstep."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from agents import Method, Node, Vector
from agents.node import Runner
from agents.requests import Exchange, ProgramError, Report, Round, Sleep
from agents.vectors import Scalar, inner
from netsim import limits, units
from netsim.engine.courier import CONTROL_BYTES
from netsim.engine.entries import Content, pack_entry
from netsim.engine.observer import Observer
from netsim.engine.outcome import STOPPED_BY_THEMSELVES, Ending
from netsim.engine.program import endless_iteration, explain, own_copy
from netsim.engine.rows import Row
from netsim.engine.tally import Metered, Tally
from netsim.instance import Instance

_ONE_BY_ONE = "a program that takes neighbours one by one (node.neighbours, node.weight, heard[j])"


class Unsupported(ProgramError):
    def __init__(self, what: str) -> None:
        super().__init__(f"the array engine cannot model {what}; use --engine simpy")
        self.what = what


class AllNodes(Node):
    """Vectors are n × p, and scalars n × 1."""

    def __init__(self, instance: Instance, tally: Tally, clock: Callable[[], float]) -> None:
        network, n = instance.network, len(instance.x0)
        ids: Scalar = np.arange(n)[:, None]
        own: Scalar = network.weights.own[:, None].copy()
        cost = Metered(instance.objective.stacked(), tally)
        super().__init__(ids, n, {}, own, instance.x0.copy(), cost, self._no_stream, clock)
        self.degree = network.topology.degrees[:, None].copy()

    def dot(self, u: Vector, v: Vector) -> Scalar:
        return inner(u, v)[:, None]

    def _freeze(self, vector: Any, call: str) -> Vector:
        if type(vector) is np.ndarray and vector.shape == self._shape and vector.dtype is self.x0.dtype:
            return vector.copy()
        if call == "exchange" and vector is None:
            raise Unsupported("silence")
        if call == "exchange" and np.ndim(vector) == 0:
            vector = np.full((self.n, 1), vector)
        return self._convert(vector, call, number=(self.n, 1))

    def _protocol(self, *_: object, **__: object) -> NoReturn:
        raise Unsupported("single messages and events, such as the flags of `tol` and the adaptive methods")

    send = on = wait = record = _protocol

    def sleep(self, seconds: float) -> Sleep:
        if np.ndim(seconds):
            raise Unsupported("a sleep that differs from node to node")
        return super().sleep(seconds)

    def _one_by_one(self, *_: object) -> NoReturn:
        raise Unsupported(_ONE_BY_ONE)

    weight = _one_by_one  # type: ignore[assignment]
    neighbours = property(_one_by_one, lambda *_: None)

    def _no_stream(self) -> NoReturn:
        raise Unsupported("each node's own random stream (node.rng)")


class AllHeard:
    __slots__ = ("_engine", "_vectors")

    def __init__(self, engine: "Lockstep", vectors: Vector) -> None:
        self._engine, self._vectors = engine, vectors

    def weighted_sum(self) -> Any:
        return self._engine.weights @ self._vectors

    def sum(self) -> Any:
        return self._engine.adjacency @ self._vectors

    def __getitem__(self, neighbour: int) -> NoReturn:
        raise Unsupported(_ONE_BY_ONE)


def drive(method: Method, observer: Observer) -> Ending:
    return Lockstep(observer).run(own_copy(method))


class Lockstep:
    """All links and nodes are alike here, so one clock serves them all."""

    def __init__(self, observer: Observer) -> None:
        network = observer.instance.network
        self.weights, self._tally = network.weights.off_diagonal, Tally()
        self._observer, self._ledger, self._topology = observer, observer.ledger, network.topology
        self._latency, self._per_byte, self._header = (
            values.max(initial=0).item()
            for values in (network.links.latency, network.links.per_byte, network.links.header)
        )
        self._work: list[float] = network.compute.fixed[0].tolist()
        self._length = observer.instance.x0.shape[1]
        self._now = self._worked = 0.0
        self._exchanges = 0

    @cached_property
    def adjacency(self) -> Any:
        return self._topology.matrix(np.ones(self._ledger.link_count))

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
            length = request.payload.shape[1]
            label = self._ledger.labels.code(request.kind, request.k, length if length == self._length else 0)
            left = self._put(
                label, 8 * length, left, Content(None, request.payload) if log.payloads else None
            )
            replies.append(AllHeard(self, request.payload))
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
