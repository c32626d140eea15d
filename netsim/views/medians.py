"""The numbers of the comparison: each run's at its target or its end, and their medians over trials."""

import math
from statistics import median_high, median_low
from typing import Any, NamedTuple

from netsim.diagnostics import Notes
from netsim.records import OF_OWN_MODELS, TRACE
from netsim.results.reader import Run, readable
from netsim.results.summary import Cells
from netsim.views.groups import Group
from netsim.views.ranking import Goal
from netsim.views.text import MISS
from netsim.views.verdicts import Costs

_BROKEN = ("diverged", "failed")


class _Trial(NamedTuple):
    number: int
    cells: Cells
    has_missed: bool
    """Whether it missed a target that counts here, or broke down."""


class Medians:
    """Of the columns `names`, for each of `groups`. `is_new_goal`: the runs were not made for `goal`."""

    def __init__(
        self, groups: list[Group], names: list[str], goal: Goal, is_new_goal: bool, notes: Notes
    ) -> None:
        runs = [run for each in groups for run in each.runs]
        self._groups, self._goal, self._is_new_goal = groups, goal, is_new_goal
        self._taken = [name for name in OF_OWN_MODELS if any(name in run.record.row for run in runs)]
        self._trials = [[self._trial(run, names, notes) for run in each.runs] for each in groups]

    def column(self, name: str, dashes: bool) -> list[Any]:
        """With `dashes`, a group that never reached its target has no value."""
        return [
            MISS if dashes and all(trial.has_missed for trial in trials) else _cell(name, trials)
            for trials in self._trials
        ]

    def by_trial(self, name: str) -> list[Costs]:
        """The value in each trial, or infinity where it missed or has none."""
        return [
            {
                number: math.inf if has_missed or cells.get(name) is None else cells[name]
                for number, cells, has_missed in trials
            }
            for trials in self._trials
        ]

    def shares(self) -> list[float]:
        """Of the trials that did not miss."""
        return [sum(not trial.has_missed for trial in trials) / len(trials) for trials in self._trials]

    def counted_trials(self, dashes: bool) -> str:
        """In words, the trials that `column` takes its medians over."""
        aiming = [each.runs for each in self._groups if self._goal.target(each.runs[0])]
        if not aiming:
            has_broken = any(run.status in _BROKEN for each in self._groups for run in each.runs)
            return "the trials that neither diverged nor failed, if any" if has_broken else "all trials"
        if dashes or self._is_new_goal or all(any(map(self._goal.arrival, runs)) for runs in aiming):
            return "the trials that reached the target"
        return "the trials that reached the target; where none did, over those that did not diverge or fail"

    def _trial(self, run: Run, names: list[str], notes: Notes) -> _Trial:
        reached = self._goal.arrival(run)
        if self._is_new_goal:
            cells, has_missed = reached or {}, not reached
        else:
            cells = reached or run.record.final
            has_missed = not reached and (run.record.target is not None or run.status in _BROKEN)
            needs_trace = set(names) & set(TRACE) - cells.keys() and cells["iterations"] is not None
            for _, trace in readable(
                [run] if needs_trace else [], lambda run: run.trace, notes, lenient=True
            ):
                cells = trace.slice(len(trace) - 1).to_pylist()[0] | cells
        # Where some run has a user's column by the name of one of netsim's, netsim's gets its prefix in all.
        renamed = {name: f"netsim_{name}" for name in self._taken if name not in run.record.row}
        cells = {renamed.get(name, name): value for name, value in cells.items()}
        return _Trial(run.record.row["trial"], cells, has_missed)


def _cell(name: str, trials: list[_Trial]) -> Any:
    arrived = [trial for trial in trials if not trial.has_missed]
    counted = arrived or [trial for trial in trials if trial.cells.get("status") not in _BROKEN] or trials
    values = [trial.cells[name] for trial in counted if trial.cells.get(name) is not None]
    is_partial = name in OF_OWN_MODELS and len(values) < len(counted)  # earlier releases had none
    return _median(values) if values and not is_partial else None


def _median(values: list[Any]) -> Any:
    """Exact for whole numbers of any size. Among several values, NaN counts as infinity."""
    if len(values) == 1:
        return values[0]
    ordered = [math.inf if math.isnan(value) else value for value in values]
    twice = median_low(ordered) + median_high(ordered)
    is_whole = twice % 2 == 0 and (isinstance(twice, int) or twice < 2**54)
    return int(twice) // 2 if is_whole else twice / 2
