"""The observer: outside the network, it measures each row and decides when a run is over."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from netsim.engine.ledger import Ledger, Totals
from netsim.engine.measures import Batch, Measures
from netsim.engine.message_log import MessageLog
from netsim.engine.outcome import Budget, Ending, Outcome, Outputs
from netsim.engine.rows import Deed, Deeds, Row, Rows
from netsim.instance import Instance
from netsim.records import Event, Integers, Status, Trace

_BLOWN_UP = 1e12
"""An error this many times the larger of 1 and its first two values counts as divergence."""


class Observer:
    """Rows are measured in batches, which is far cheaper; what ran past the last one is discarded."""

    def __init__(
        self, instance: Instance, budget: Budget, outputs: Outputs, rule: type[Rows], ledger: type[Ledger]
    ) -> None:
        self.instance, self.budget, self.rule, self._outputs = instance, budget, rule, outputs
        network = instance.network
        self.ledger = ledger(
            network, MessageLog(network, outputs.messages, outputs.payloads), instance.x0.shape[1]
        )
        self.verdict: Status | None = None
        self.first_unsettled: Callable[[], float] = lambda: math.inf
        """Set by an engine whose rows may still gain traffic: the first such row."""
        self._measures = Measures(instance, outputs.metrics)
        self._rows: list[Row] = []
        self._first = 0
        """The number of the first of `_rows`."""
        self._last: tuple[Row, Callable[[], Trace]]
        """The last row so far. If it is not to be written anyway, it is measured only once it stays last."""
        self._first_error, self._ceiling = math.nan, 1.0
        self._errors: list[float] = []
        """Of all rows, if the run may be cut."""
        self._largest_batch = max(
            1,
            min(
                self.ledger.most_rows, 2**16 // instance.x0.size, 2**20 // max(instance.objective.samples, 1)
            ),
        )
        may_end_early = (
            budget.error or budget.exchanges or budget.bytes or budget.cut or budget.time is not None
        )
        self._batch = min(16 if may_end_early else 128, self._largest_batch)

    def add(self, row: Row) -> None:
        self._rows.append(row)
        if len(self._rows) >= self._batch or self._first + len(self._rows) > self.budget.iterations:
            self._measure(self.first_unsettled())

    def conclude(self, ending: Ending) -> Outcome:
        """A run that ended at a row keeps what that row counts, and any other keeps all."""
        self._measure(math.inf)
        row, trace = self._last[0], self._last[1]()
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
            halfway_error=self._errors[len(self._errors) // 2] if self.verdict == "cut" else None,
            iterations=int(trace.iteration[0]),
            time=float(trace.time[0]),
            error=float(trace.error[0]),
            metrics={name: float(values[0]) for name, values in ({"cost": trace.cost} | trace.more).items()}
            | self._measures.latest,
            unmeasured=self._measures.failure,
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
        places = self.rule.place(Deeds.of(deeds), [self._last[0]], self._first - 1)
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
        totals, batch = self.ledger.running_totals(places, count), Batch(rows, self._first, self.instance)
        if not self._first:
            self._first_error = float(batch.error[0])
        if count := self._judge(batch, totals):
            written = np.flatnonzero(np.arange(self._first, self._first + count) % self._outputs.every == 0)
            last = partial(self._measures.trace, batch, totals, np.array([count - 1]))
            if len(written) and self._outputs.trace:
                self._outputs.trace(trace := self._measures.trace(batch, totals, written))
                if written[-1] == count - 1:
                    last = partial(trace.rows, slice(-1, None))
            if self._outputs.iterates:
                self._outputs.iterates(batch.X[:count])
            self._last = rows[count - 1], last
            self._first += count
            self._errors += batch.error[:count].tolist() if self.budget.cut else []
            self.ledger.accept(places, count)
        # Batches grow with the run, so that the work past its last row stays a small share.
        self._batch = min(max(self._batch, self._first // 2), self._largest_batch)

    def _place_traffic(self, rows: list[Row]) -> Integers:
        return self.rule.place(self.ledger.waiting(), rows, self._first)

    def _judge(self, batch: Batch, totals: Totals) -> int:
        """How many of these rows belong to the run. Sets the verdict if it ends among them."""
        budget, error = self.budget, batch.distance
        iteration = np.arange(self._first, self._first + len(error))
        self._ceiling = max([self._ceiling, *error[iteration <= 1]])
        spent = (iteration == budget.iterations) | (totals.exchanges == budget.exchanges)
        spent |= totals.bytes == budget.bytes
        spent[-1] &= batch.rows[-1].whole
        horizon = math.inf if budget.time is None else budget.time * (1 + 1e-12)
        counts = {"iterations": iteration, "time": batch.time} | totals._asdict()
        cut = np.any([spent, *(counts[name] >= most for name, most in budget.cut.items())], axis=0)
        beyond = np.any([iteration < 0, *(counts[name] > most for name, most in budget.cut.items())], axis=0)
        endings: list[tuple[np.ndarray, Status, bool]] = [
            # In order of precedence: the condition, the verdict, and whether its row is kept.
            (totals.exchanges > (budget.exchanges or math.inf), "completed", False),
            (totals.bytes > (budget.bytes or math.inf), "completed", False),
            (batch.time > horizon, "completed", False),
            (beyond, "cut", False),
            (~np.isfinite(error) | (error > _BLOWN_UP * self._ceiling), "diverged", True),
            (error < (budget.error or 0), "converged", True),
            (spent, "completed", True),
            (cut, "cut", True),
        ]
        met = [(int(rows.argmax()), rank) for rank, (rows, _, _) in enumerate(endings) if rows.any()]
        if not met:
            return len(error)
        row, rank = min(met)
        _, self.verdict, kept = endings[rank]
        return row + kept
