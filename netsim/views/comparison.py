"""The table that compares methods: one row for each group, with medians over trials."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.errors import InputError, unknown
from netsim.records import TRACE
from netsim.results.reader import Folder, Run, readable
from netsim.results.summary import Row
from netsim.views.groups import Group, group
from netsim.views.measures import fair_axis, lead, own_metrics, trace_column
from netsim.views.paper_table import BEST, prepare, sections
from netsim.views.ranking import arrival, best
from netsim.views.tables import OVERHEAD
from netsim.views.text import MISS, Sheet

_COSTS = ("iterations", "exchanges", "messages", "bytes", "time")
_HEADINGS = {"time": "time (s)", "signal_bytes": "signal bytes"}


@dataclass
class Comparison:
    best: bool = False
    target: float | None = None
    """With one, runs count as of when they reached it."""
    axis: str | None = None
    more: Sequence[str] = ()
    """Further columns of the trace."""
    columns: Sequence[str] = ()
    """In place of the usual ones."""
    for_paper: bool = False
    """A run that missed its own target then has no cost, and the best entries are marked."""

    def sheet(self, folders: Sequence[Folder], notes: list[str]) -> Sheet:
        groups = self._groups(folders, notes)
        runs = [run for each in groups for run in each.runs]
        asked = [trace_column(name, folders) for name in self.more if name != "iteration"]
        texts = self._descriptions(groups)
        numbers = [*TRACE[1:], "gap", *own_metrics(folders), *_COSTS, *OVERHEAD, "stale"]
        usual = [*texts, *_leading(runs), *own_metrics(folders), *asked, *_COSTS]
        usual += [n for n in (*OVERHEAD, "stale") if self.target is None and any(r._row.get(n) for r in runs)]
        parameters = _parameters(groups)
        known = [*texts, *numbers, *parameters]
        names = list(
            dict.fromkeys(
                [*(_column(name, known) for name in self.columns), *asked] if self.columns else usual
            )
        )
        measured = [name for name in names if name in numbers and name not in texts]
        found = [[self._row(run, measured, notes) for run in each.runs] for each in groups]
        cells = parameters | {name: [self._cell(name, rows) for rows in found] for name in measured} | texts
        headings = _HEADINGS | ({} if self.target is None else {"status": f"reached {self.target:g}"})
        sheet = Sheet(
            [headings.get(name, name) for name in names],
            [list(row) for row in zip(*(cells[name] for name in names), strict=True)],
            keys=sum(name in ("method", "with", *groups[0].context) for name in names) or 1,
        )
        if self.for_paper:
            shares = [sum(not row["missed"] for row in rows) / len(rows) for rows in found]
            prepare(sheet, names, groups, shares, self.target)
        if len(runs) > len(groups):
            all_count = self.target is None and not (self.for_paper and any(r._row["target"] for r in runs))
            covered = (
                "all trials, whatever their status" if all_count else "the trials that reached the target"
            )
            notes.append(f"numbers are medians over {covered}")
        notes += self._tuning_notes(groups, names)
        return sheet

    def _groups(self, folders: Sequence[Folder], notes: list[str]) -> list[Group]:
        groups = group(folders)
        if self.best:
            if self.axis is None and fair_axis(folders) == "bytes":
                notes.append("messages differ in size, so settings are ranked by bytes")
            groups = best(groups, self.axis or fair_axis(folders), self.target, notes)
        return [each for part in sections(groups) for each in part] if self.for_paper else groups

    def _descriptions(self, groups: list[Group]) -> dict[str, list[Any]]:
        """The columns that say what a row is, as far as these runs need them."""
        runs = [run for each in groups for run in each.runs]
        found: dict[str, list[Any]] = {"method": [each.method for each in groups]}
        if any(run._record.get("with", "") not in run.label for run in runs):  # a label of the user's own
            changes = ([run._record.get("with", "") for run in each.runs] for each in groups)
            found["with"] = [" or ".join(dict.fromkeys(own)) for own in changes]
        for key in dict.fromkeys(key for each in groups for key in each.context):
            found[key] = [each.context.get(key) for each in groups]
        if any(run._tuned for run in runs):
            found["tuned"] = list(map(_tuned, groups))
        if len(runs) > len(groups) or "trials" in self.columns:
            found["trials"] = [len(each.runs) for each in groups]
        found["status"] = [self._status(each, "trials" in found) for each in groups]
        return found

    def _status(self, each: Group, trials: bool) -> str:
        if self.target is None:
            return each.status
        reached = sum(arrival(run, self.target) is not None for run in each.runs)
        return f"{reached} of {len(each.runs)}" if trials else ["no", "yes"][reached]

    def _row(self, run: Run, names: list[str], notes: list[str]) -> Row:
        """A run's numbers at the target or at its end, and whether it `missed` one that counts here."""
        reached = arrival(run, self.target)
        if self.target is not None:
            return (reached or {}) | {"missed": not reached}
        row = run._row | run._metrics
        lacking = [run] if set(names) & set(TRACE) - row.keys() and row["iterations"] is not None else []
        for _, trace in readable(lacking, lambda run: run.trace, notes, lenient=True):
            row = trace.slice(len(trace) - 1).to_pylist()[0] | row
        missed = not reached and (row["target"] is not None or run.status == "failed")
        return row | {"missed": self.for_paper and missed}

    def _cell(self, name: str, rows: list[Row]) -> Any:
        arrived = [row for row in rows if not row["missed"]]
        if self.for_paper and not arrived and (name not in BEST or self.target is not None):
            return MISS
        values = [row[name] for row in arrived or rows if row.get(name) is not None]
        if len(values) < 2:
            return values[0] if values else None
        middle = float(np.median(np.nan_to_num(values, nan=np.inf, posinf=np.inf)))
        return int(middle) if middle < 2**53 and middle % 1 == 0 else middle

    def _tuning_notes(self, groups: list[Group], names: list[str]) -> Iterator[str]:
        if "tuned" not in names and (missing := [each.label for each in groups if _misses_its_target(each)]):
            yield f"tuned for their final error, as they never reached the target: {'; '.join(missing[:12])}"
        for run in (each.runs[0] for each in groups):
            own = run._row["target"]
            if run._tuned and (self.target not in (None, own) or self.axis not in (None, run._tuned["x"])):
                aim = f"{run._tuned['x']} to {own:g}" if own else f"the final {lead([run])}"
                yield f"the tuned settings are the best for {aim}, and may not be for what is asked here"


def _leading(runs: list[Run]) -> list[str]:
    if lead(runs) == "error":
        return ["error"]
    return ["cost", "error"] if any(run._row["error"] is not None for run in runs) else ["cost"]


def _parameters(groups: list[Group]) -> dict[str, list[Any]]:
    """Each parameter's value in each row, unless trials differ in it."""
    found = {}
    for name in dict.fromkeys(name for each in groups for name in each.runs[0].parameters):
        values = [[run.parameters.get(name) for run in each.runs] for each in groups]
        found[name] = [own[0] if own.count(own[0]) == len(own) else "drawn" for own in values]
    return found


def _column(name: str, known: list[str]) -> str:
    """A swept key may go by its last word."""
    for matches in (
        lambda key: key == name,
        lambda key: key.rpartition(".")[2].casefold() == name.casefold(),
    ):
        found = list(dict.fromkeys(filter(matches, known)))
        if len(found) > 1:
            raise InputError(f"the column {name!r} may be {' or '.join(found)}; give the whole name")
        if found:
            return found[0]
    raise unknown("column", name, known)


def _misses_its_target(each: Group) -> bool:
    tuned = each.runs[0]._tuned
    return bool(tuned and not tuned["reached"] and each.status != "failed" and each.runs[0]._row["target"])


def _tuned(each: Group) -> str | None:
    run = each.runs[0]
    if not run._tuned or each.status == "failed":
        return None
    setting = ", ".join(f"{name}={run.parameters[name]:g}" for name in run._tuned["asked"])
    return setting if run._tuned["reached"] else f"{setting} (for final {lead(each.runs)})"
