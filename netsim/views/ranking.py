"""What stored runs paid to reach a target, and which setting of each method paid least."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from netsim.diagnostics import Diagnostic, Notes, about_runs
from netsim.errors import InputError, listed
from netsim.records import Floats, Spent, is_of_a_method
from netsim.results.merit import Merit, Ranking
from netsim.results.reader import Run, arrays
from netsim.results.summary import Cells
from netsim.targets import Crossings, Target
from netsim.views.groups import Group
from netsim.views.measures import column_of, lead
from netsim.views.points import Point


class Arrival(NamedTuple):
    row: Cells | None
    """The run's numbers when it reached the target. None if it did not."""
    crossings: Crossings | None = None
    """Known if the trace had to be read."""


@dataclass
class Goal:
    """The target that a view goes by: each run's own, or another value for the same column."""

    value: float | None = None
    """`--target`. For a run with no target of its own, it is an error."""
    first: bool = False
    """`--first`: the first crossing counts, whatever follows."""
    _arrivals: dict[Path, Arrival] = field(default_factory=dict)

    def differs_from_the_runs(self, runs: Sequence[Run]) -> bool:
        """True if runs count as of a row that need not be their last, and whatever their status."""
        return self.value is not None or (self.first and any(run.record.held is not None for run in runs))

    def target(self, run: Run) -> Target | None:
        own = run.record.target
        if self.value is None:
            return own
        if not math.isfinite(self.value) or (self.value < 0 and (own is None or own.column == "error")):
            raise InputError(f"no run can reach a --target of {self.value:g}")
        return own._replace(value=self.value) if own else Target("error", self.value)

    def insist_on_one_column(self, runs: Sequence[Run]) -> None:
        targets = {target._replace(value=0) for run in runs if (target := self.target(run))}
        if self.value is not None and len(targets) > 1:
            columns = listed(sorted(target.column for target in targets))
            raise InputError(
                f"--target is one number, and these runs have targets on {columns}; leave it out"
            )

    def arrival(self, run: Run) -> Cells | None:
        """The run's numbers at the row where it reached the target; None if it did not."""
        if run.path not in self._arrivals:
            self._arrivals[run.path] = self._find(run)
        return self._arrivals[run.path].row

    def _find(self, run: Run) -> Arrival:
        record, target, own = run.record, self.target(run), run.record.target
        if target is None or record.row["iterations"] is None:
            return Arrival(None)
        if record.has_no_optimum and target.column == "error":
            raise InputError(f"a target is an error, and {run.id} has optimum: none; leave out --target")
        ended_there = record.final if run.reached_its_target else None
        if target == own and not (self.first and record.held is not None):
            return Arrival(ended_there)
        is_tighter = own is not None and target != own and own.met(target.value)
        if own and is_tighter and ended_there:
            raise InputError(
                f"{run.id} stopped at its own target, {own}, and so before {target}; "
                + (
                    "give a larger --target, or run it again with a smaller stop.error"
                    if own.column == "error" and not own.above
                    else "give an easier --target, or run it again with that one"
                )
            )
        trace = arrays(run.trace)
        values = trace.get(column_of(target.column), np.full(len(trace["iteration"]), np.nan))
        crossings = Crossings.of(target, trace["iteration"], values.astype(float))
        # A watch may have seen it leave only after the last row that is stored.
        seen = [note.facts["worst"] for note in record.notes if note.code.startswith("left_target")]
        left_later = any(not target.met(float(worst)) and worst not in values for worst in seen)
        is_lost = run.status in ("diverged", "failed") or (
            record.held is False and (is_tighter or left_later)
        )
        row = crossings.first if self.first else None if is_lost else crossings.since
        return Arrival(None if row is None else _row_at(run, row), crossings)

    def spent(self, run: Run, ranking: Ranking) -> Spent:
        row = self.arrival(run)
        if (
            row and row.get(ranking.axis) is None and not run.record.last
        ):  # an earlier netsim kept no last row
            row = _row_at(run, row["iterations"]) | row
        if row and row.get(ranking.axis) is None:
            raise InputError(f"{run.id} has no {ranking.axis} at its target, so it cannot be ranked by that")
        return Spent.of(row or run.record.final, row is not None, (ranking.axis, ranking.measure))

    def costs(self, runs: Sequence[Run], axis: str) -> Floats:
        """What each run paid to reach the target; infinity if it never did."""
        each = (self.spent(run, Ranking(axis, "error")) for run in runs)
        return np.array([spent.on(axis) if spent.reached else math.inf for spent in each])

    def ranking(self, runs: Sequence[Run], axis: str) -> Ranking:
        """Runs with targets on different columns share no measure but the error."""
        targets = {target._replace(value=0) for run in runs if (target := self.target(run))}
        return Ranking.of(axis, targets.pop() if len(targets) == 1 else None, lead(runs) == "error")

    def notes(self, groups: Sequence[Group]) -> Notes:
        """Of the runs that met the target and left it again, one for each setting."""
        notes = []
        for each in groups:
            found = [(run, self._arrivals.get(run.path, Arrival(None)).crossings) for run in each.runs]
            leavers = [(run, crossings) for run, crossings in found if crossings and crossings.left]
            for run, crossings in leavers[:1]:
                note = crossings.note()
                notes.append(about_runs(each.label, run.id, len(leavers) - 1, note))
        return notes


def _row_at(run: Run, iteration: int) -> Cells:
    """A user's column that this row lacks has its last value before it."""
    trace = run.trace
    trace = trace.slice(0, int(np.searchsorted(trace["iteration"].to_numpy(), iteration)) + 1)
    known = {name: trace[name].drop_null() for name in trace.column_names}
    found = {name: values[-1].as_py() if len(values) else None for name, values in known.items()}
    return found | {"iterations": iteration, "status": "converged"}


def rivals(groups: list[Group]) -> list[list[Group]]:
    """The settings of each method at each sweep point."""
    found: dict[tuple[str, Point, Point], list[Group]] = {}
    for each in groups:
        outside = {k: value for k, value in each.context.items() if not is_of_a_method(k)}
        found.setdefault((each.family, Point.of(outside), Point.of(each.point)), []).append(each)
    return list(found.values())


def grids(settings: list[Group]) -> dict[str, set[float]]:
    """The parameters in whose numbers these settings differ, each with its values."""
    found: dict[str, set[float]] = {}
    for run in (each.runs[0] for each in settings if not each.runs[0].record.tuned):
        for name, value in run.parameters.items():
            if isinstance(value, int | float) and not isinstance(value, bool):
                found.setdefault(name, set()).add(value)
    return {name: values for name, values in found.items() if len(values) > 1}


def best(groups: list[Group], axis: str, goal: Goal, notes: Notes) -> list[Group]:
    """Each method's setting of the least `Merit`."""
    winners = []
    for settings in rivals(groups):
        ranking = goal.ranking([run for each in settings for run in each.runs], axis)
        merits: list[Merit] = [
            ranking.merit([goal.spent(run, ranking) for run in each.runs]) for each in settings
        ]
        winner = settings[merits.index(min(merits))]
        winners.append(winner)
        if winner.runs[0].record.tuned:
            continue
        for name, grid in grids(settings).items():
            if (value := winner.runs[0].parameters.get(name)) in (min(grid), max(grid)) and value != 0:
                notes.append(
                    Diagnostic("best_at_edge_of_grid", parameter=name, method=winner.family, value=value)
                )
    return winners
