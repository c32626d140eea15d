"""The array engine: one program stands for all nodes, on n × p arrays, in lockstep."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from agents import Codec, Method
from agents.errors import Unsupported
from agents.node import Runner
from agents.payloads import Frozen
from agents.requests import Exchange, Report, Round, Sleep
from agents.vectors import Indices, Scalar
from netsim import limits, units
from netsim.engine.all_nodes import AllCodecs, AllHeard, AllNodes, AllStreams
from netsim.engine.conduct import Conduct
from netsim.engine.labels import CONTROL_BYTES
from netsim.engine.load_ledger import LoadLedger, Logged
from netsim.engine.node_times import NodeTimes
from netsim.engine.observer import Observer
from netsim.engine.outcome import STOPPED_BY_THEMSELVES, Ending
from netsim.engine.program import endless_iteration, explain, own_copy
from netsim.engine.rows import Row
from netsim.engine.tally import Tally
from netsim.engine.wiring import Delivery, Wiring
from netsim.instance import Instance

_REQUESTS = range(limits.EXCHANGES.most + 1)
"""That one iteration may make."""


def drive(method: Method, observer: Observer) -> Ending:
    method, streams = own_copy(method), AllStreams(observer.instance, "node")
    for name, value in list(vars(method).items()):
        if isinstance(value, Codec):
            setattr(method, name, AllCodecs(value, len(observer.instance.x0), streams))
    engine = Lockstep(observer)
    return replace(engine.run(method), conduct=engine.conduct)


class Lockstep:
    def __init__(self, observer: Observer) -> None:
        instance, network = observer.instance, observer.instance.network
        assert isinstance(observer.ledger, LoadLedger)
        self._observer, self._ledger, self._network = observer, observer.ledger, network
        self._tally, self.conduct = Tally(), Conduct()
        self._times = NodeTimes(instance, self._tally)
        self._node = AllNodes(instance, self._tally, self.conduct, self._seconds)
        self._codecs = _link_codecs(instance)
        self._all_links = Wiring(network, network.weights)
        period = network.schedule.period if network.schedule else None
        self._graph = lru_cache(period or 0)(self._connected)
        self._wiring, self._plain, self._coded = self._connected(None)
        self._exchanges, self._timed = 0, "compute" in network.features

    def run(self, method: Method) -> Ending:
        observer, tally, times, schedule = self._observer, self._tally, self._times, self._network.schedule
        resume = Runner(self._node, method.run).resume
        observer.add(Row(observer.instance.x0, 0.0, 0, 0, 0, method.penalty()))
        while not observer.verdict and tally.iteration <= observer.budget.iterations:
            if schedule:
                self._wiring, self._plain, self._coded = self._graph(schedule.first_like(tally.iteration))
                self._node.connect(self._wiring.weights)
            try:
                report = self._iterate(resume)
                work = _mean(tally.gradients), _mean(tally.hessians), _mean(tally.values)
                row = Row(report.payload, times.latest(), *work, method.penalty(), report.values)
            except StopIteration:
                self._say_done()
                return Ending("converged", STOPPED_BY_THEMSELVES, time=times.latest())
            except (Exception, SystemExit) as error:
                note = explain(error, f"all nodes, iteration {tally.iteration}")
                unmodelled = error.what if isinstance(error, Unsupported) else None
                return Ending("failed", note, unmodelled, times.latest())
            observer.add(row)
            tally.iteration += 1
        return Ending("completed")

    def _connected(self, iteration: int | None) -> tuple[Wiring, Delivery, Delivery | None]:
        """The links of this iteration, or all; and their delivery without and with their codecs."""
        wiring, schedule = self._all_links, self._network.schedule
        if schedule and iteration:
            links, weights = schedule.at(iteration)
            wiring = Wiring(self._network, weights, links)
        coded = Delivery(wiring, *self._codecs) if self._codecs and wiring.count else None
        return wiring, Delivery(wiring, [None], None), coded

    def _seconds(self) -> Scalar:
        now = self._times.now / units.TICKS_PER_SECOND
        return now[:, None] if np.ndim(now) else now

    def _iterate(self, resume: Callable[[object], Any]) -> Report:
        """Run the program to its next report."""
        reply: AllHeard | tuple[AllHeard, ...] | None = None
        for _ in _REQUESTS:
            request = resume(reply)
            kind = type(request)
            if self._timed:
                self._times.work(kind is Report)
            if kind is Report:
                return request  # type: ignore[no-any-return]
            if kind is Exchange:
                (reply,) = self._round((request,))
            elif kind is Sleep:
                self._times.now, reply = self._times.now + units.ticks(request.seconds), None
            else:
                reply = self._round(request)
        raise endless_iteration()

    def _round(self, requests: Round) -> tuple[AllHeard, ...]:
        wiring, ledger, times = self._wiring, self._ledger, self._times
        iteration, replies = self._tally.iteration, []
        for request in requests:
            payload = request.payload
            assert isinstance(payload, Frozen)
            own, shape, size = payload
            rows, delivery = own if own.ndim == 2 else own.reshape(len(own), -1), self._plain
            if size is None and self._coded:
                delivery = self._coded
                rows, load = delivery.encode(rows)
            else:
                load = wiring.load((8 * rows.shape[1] if size is None else size,))
            if 0 in load.sizes and load.count and rows.any():
                self.conduct.free_arrays.add(request.kind)
            label = ledger.labels.exchange(request.kind, request.k, shape)
            sent, left = times.send(load)
            ledger.record(iteration, load, sent, left)
            if ledger.log.is_kept:
                vectors = (rows, delivery.row_of_link) if ledger.log.payloads else None
                ledger.logged.append(Logged(iteration, label, load, sent, left, vectors=vectors))
            replies.append(AllHeard(wiring.weights.own, delivery, rows, own))
        if replies:
            self._exchanges += len(replies)
            times.wait(wiring, left)
        return tuple(replies)

    def _say_done(self) -> None:
        ledger, iteration = self._ledger, self._tally.iteration
        load = self._all_links.load((CONTROL_BYTES,))
        load = replace(load, vectors=0, broadcast=load.total)
        sent, left = self._times.send(load)
        ledger.record(iteration, load, sent, left)
        if ledger.log.is_kept:
            ledger.logged.append(
                Logged(iteration, ledger.labels.done(), load, sent, left, (self._exchanges,))
            )


def _link_codecs(instance: Instance) -> tuple[list[AllCodecs | None], Indices | None] | None:
    """The links' codecs, if any; and if they are several, the place of each link's among them."""
    features, codecs, which = instance.network.features, instance.network.links.codec, None
    if "codec" not in features:
        return None
    firsts = np.zeros(1, np.int64)
    if "unequal codec" in features:
        _, firsts, which = np.unique(list(map(id, codecs)), return_index=True, return_inverse=True)
    n, distinct = len(instance.x0), [codecs[link] for link in firsts]
    return [
        None if each is None else AllCodecs(each, n, AllStreams(instance, "codec")) for each in distinct
    ], which


def _mean(count: Scalar) -> float:
    return count if type(count) is int else float(count.sum() / count.size)
