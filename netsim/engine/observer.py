"""The observer: outside the network, it measures each row and decides when a run is over."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from netsim.engine.ledger import Ledger
from netsim.engine.measures import Batch, Measures
from netsim.engine.message_log import MessageLog
from netsim.engine.outcome import Ending, Outcome, Outputs
from netsim.engine.rows import Deed, Deeds, Row, Rows
from netsim.engine.stopping import StopRule
from netsim.instance import Instance
from netsim.records import TRACE, Event, Integers, Status


class Observer:
    """Rows are measured in batches, which is far cheaper; what ran past the last one is discarded."""

    def __init__(
        self, instance: Instance, stop: StopRule, outputs: Outputs, rule: type[Rows], ledger: type[Ledger]
    ) -> None:
        budget = stop.budget
        self.instance, self.budget, self.rule, self._outputs = instance, budget, rule, outputs
        self._stop = stop
        network = instance.network
        self.ledger = ledger(
            network, MessageLog(network, outputs.messages, outputs.payloads), instance.x0.shape[1]
        )
        self.first_unsettled: Callable[[], float] = lambda: math.inf
        """Set by an engine whose rows may still gain traffic: the first such row."""
        self._measures = Measures(instance, outputs.metrics)
        self._rows: list[Row] = []
        self._first = 0
        """The number of the first of `_rows`."""
        self._last: tuple[Batch, int]
        """The last row so far, by its batch and its place in that."""
        self._first_error = self._peak_error = math.nan
        self._progress: list[float] = []
        """The target's column in all rows, if the run may be cut."""
        self._largest_batch = max(
            1,
            min(
                self.ledger.most_rows, 2**16 // instance.x0.size, 2**20 // max(instance.objective.samples, 1)
            ),
        )
        may_end_early = (
            budget.target or budget.exchanges or budget.bytes or budget.cut or budget.time is not None
        )
        self._batch = min(16 if may_end_early else 128, self._largest_batch)

    @property
    def verdict(self) -> Status | None:
        return self._stop.verdict

    def add(self, row: Row) -> None:
        self._rows.append(row)
        if len(self._rows) >= self._batch or self._first + len(self._rows) > self.budget.iterations:
            self._measure(self.first_unsettled())

    def conclude(self, ending: Ending) -> Outcome:
        """A run that ended at a row keeps what that row counts, and any other keeps all."""
        self._measure(math.inf)
        batch, place = self._last
        row, trace = batch.rows[place], batch.trace(np.array([place]))
        last = batch.values_at(place)
        if self._outputs.trace and trace.iteration[0] % self._outputs.every:
            self._outputs.trace(trace)
        if self.verdict is None and ending.status != "completed":
            self.ledger.accept(self._place_traffic([row]), math.inf)
            events, abandoned = [event for _, event in ending.events], len(ending.abandoned)
            until, stale = ending.time, ending.stale
        else:
            events, abandoned = self._events(ending.events), sum(self._counted(ending.abandoned))
            until, stale = row.time, row.stale
        return Outcome(
            status=self.verdict or ending.status,
            note="" if self.verdict else ending.note,
            unmodelled=ending.unmodelled,
            rows=self.rule.kind,
            first_error=self._first_error,
            peak_error=self._peak_error,
            halfway=self._progress[len(self._progress) // 2]
            if self.verdict == "cut" and self._progress
            else None,
            falls=self._measures.falls,
            reached=self.verdict == "converged",
            crossings=self._stop.crossings,
            last=last,
            work={"gradient": row.gradients, "hessian": row.hessians, "value": row.cost_evaluations},
            iterations=int(last["iteration"]),
            time=last["time"],
            error=last["error"],
            metrics={name: last[name] for name in trace.leading if name == "cost" or name not in TRACE},
            unmeasured=self._measures.problem_failure,
            until=until,
            iterates=row.x,
            ledger=self.ledger,
            events=events,
            stale=stale,
            abandoned=abandoned,
            conduct=ending.conduct,
        )

    def _counted(self, deeds: Sequence[Deed]) -> list[bool]:
        """Whether the last row counts each."""
        places = self.rule.place(Deeds.of(deeds), [self._last[0].rows[self._last[1]]], self._first - 1)
        return [place <= 0 for place in places.tolist()]

    def _events(self, dated: list[tuple[Deed, Event]]) -> list[Event]:
        """Those of the last row, and what led to them: a stage needs the flags of nodes that ran ahead."""
        events, counted = [event for _, event in dated], self._counted([deed for deed, _ in dated])
        stage, kept = -1, []
        for event, is_counted in zip(reversed(events), reversed(counted), strict=True):
            if is_counted and event.event == "stage_started":
                stage = max(stage, event.stage or 0)
            if is_counted or (event.event == "flag_raised" and (event.stage or 0) < stage):
                kept.append(event)
        return kept[::-1]

    def _measure(self, unsettled: float) -> None:
        """Judge the rows before the first whose traffic may still grow."""
        count = int(min(len(self._rows), unsettled - self._first))
        if self.verdict is not None or count <= 0:
            return
        rows, self._rows = self._rows[:count], self._rows[count:]
        places = self._place_traffic(rows)
        batch = Batch(rows, self._first, self.ledger.running_totals(places, count), self._measures)
        if not self._first:
            self._first_error = float(batch.column("error")[0])
        if count := self._stop.judge(batch):
            self._accept(batch, count)
            self.ledger.accept(places, count)
        # Batches grow with the run, so that the work past its last row stays a small share.
        self._batch = min(max(self._batch, self._first // 2), self._largest_batch)

    def _accept(self, batch: Batch, count: int) -> None:
        """Write out the first `count` rows of the batch."""
        outputs, budget = self._outputs, self.budget
        written = np.flatnonzero(batch.column("iteration")[:count] % outputs.every == 0)
        if len(written) and outputs.trace:
            outputs.trace(batch.trace(written))
        if outputs.iterates:
            outputs.iterates(batch.X[:count])
        if budget.cut:
            self._progress += batch.column(budget.target.column if budget.target else "error")[
                :count
            ].tolist()
        distance = batch.distance[:count]
        self._peak_error = float(np.fmax.reduce(distance[distance < math.inf], initial=self._peak_error))
        self._measures.accept(batch, count)
        self._last = batch, count - 1
        self._first += count

    def _place_traffic(self, rows: list[Row]) -> Integers:
        return self.rule.place(self.ledger.waiting(), rows, self._first)
