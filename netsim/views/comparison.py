"""The table that compares methods: which rows and columns it has. Each row is a group of trials."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError
from netsim.results.reader import Folder, Run
from netsim.views.against import COLUMNS as PAIRED
from netsim.views.against import against
from netsim.views.descriptions import (
    GIVEN,
    Columns,
    arrivals,
    descriptions,
    global_knowledge,
    parameters_of,
    tuning_notes,
)
from netsim.views.groups import Group, group
from netsim.views.latex import symbol
from netsim.views.measures import (
    column_named,
    cost_axis,
    deciding_axis,
    fair_axis,
    further_columns,
    lead,
    trace_column,
    trace_columns,
)
from netsim.views.medians import Medians
from netsim.views.paper_table import BEST, prepare, with_symbols, with_values
from netsim.views.ranking import Goal, best, rivals
from netsim.views.sections import sections
from netsim.views.tables import OVERHEAD
from netsim.views.text import Sheet
from netsim.views.verdicts import ranked

_COSTS = ("iterations", "exchanges", "messages", "bytes", "time")
_SELDOM = (*OVERHEAD, "stale")
"""The counts that are shown only if some run has any."""
_HEADINGS = {"time": "time (s)", "signal_bytes": "signal bytes", GIVEN: "given"}


@dataclass
class Comparison:
    best: bool = False
    goal: Goal = field(default_factory=Goal)
    """If it has a value, or goes by first crossings, runs count as of when they reached it."""
    axis: str | None = None
    more: Sequence[str] = ()
    """Further columns of the trace."""
    columns: Sequence[str] = ()
    """In place of the usual ones."""
    for_paper: bool = False
    """A run that missed its own target then has no cost, and the best entries are marked."""
    on_a_page: bool = False
    """For booktabs: parameters are symbols, and the usual columns are cut down to the width of a page."""
    against: str | None = None
    """The method with which each other is compared in pairs of trials."""
    groups: list[Group] = field(default_factory=list, init=False)
    """Those of the sheet's rows, once it is made."""

    def sheet(self, folders: Sequence[Folder], notes: Notes) -> Sheet:
        self.axis = self.axis and cost_axis(self.axis, folders)
        everything = group(folders)
        self.goal.insist_on_one_column([run for each in everything for run in each.runs])
        self.groups = self._rows(everything, folders, notes)
        texts, footnotes = descriptions(self.groups, self.columns), Notes()
        if self.for_paper or self.against or _are_ranked(folders):
            footnotes += [note for part in sections(self.groups) for note in part.unlike_problems()]
        if is_new_goal := self.goal.differs_from_the_runs(self._runs):
            texts["status"] = arrivals(self.groups, self.goal, "trials" in texts)
        if self.against is not None:
            texts = self._pair(texts, folders, notes, footnotes)
        parameters, numbers = parameters_of(self.groups), [*trace_columns(folders)[1:], *_COSTS, *_SELDOM]
        names = self._names(list(texts), [*texts, *numbers, *parameters], folders)
        measured = [name for name in names if name in numbers and name not in texts]
        medians, cells = Medians(self.groups, measured, self.goal, is_new_goal, notes), dict(parameters)
        dashes = self.for_paper or self.against is not None
        for name in measured:  # a run that missed its own target still has an error, but no cost
            is_measure = name in (*BEST, *_leading(self._runs)) and not is_new_goal
            cells[name] = medians.column(name, dashes and not is_measure)
        cells |= texts
        if self.on_a_page:
            cells["method"] = list(map(with_values, self.groups))
            for name in cells.keys() & {"method", "tuned"}:
                cells[name] = [text and with_symbols(text, parameters) for text in cells[name]]
        headings = self._headings(parameters, is_new_goal)

        def sheet_of(names: list[str]) -> Sheet:
            sheet = self._plain_sheet({name: cells[name] for name in names}, headings)
            if self.for_paper:
                by_trial = {name: medians.by_trial(name) for name in measured if not self.against}
                prepare(sheet, names, self.groups, medians.shares(), self.goal, self._axes, by_trial)
            return sheet

        sheet = sheet_of(names)
        if self.on_a_page and not self.columns:
            left_out = []
            for name in self._dispensable(names, folders, all_arrive=all(medians.shares())):
                if sheet.too_wide_by() > 0:
                    left_out.append(name)
                    sheet = sheet_of([name for name in names if name not in left_out])
            # Swept keys become the titles of sections, and so are not lost.
            if lost := [headings.get(name, name) for name in left_out if name not in self.groups[0].context]:
                notes.append(Diagnostic("cut_to_the_page", columns=lost))
        sheet.footnotes = footnotes
        notes += footnotes
        if GIVEN in texts and "given" not in sheet.header:
            notes.append(Diagnostic("given_marked"))
        if len(self._runs) > len(self.groups):
            notes.append(Diagnostic("medians", trials=medians.counted_trials(dashes)))
        notes += [
            *self.goal.notes(everything),
            *tuning_notes(self.groups, self.goal, self.axis, "tuned" in names),
        ]
        return sheet

    @property
    def _runs(self) -> list[Run]:
        return [run for each in self.groups for run in each.runs]

    @property
    def _axes(self) -> list[str]:
        """The cost that was asked for, or else those that the methods were tuned for."""
        return [self.axis] if self.axis else [run.record.tuned["x"] for run in self._runs if run.record.tuned]

    def _cost(self, groups: list[Group], folders: Sequence[Folder]) -> str:
        return self.axis or deciding_axis((run for each in groups for run in each.runs), folders)

    def _rows(self, groups: list[Group], folders: Sequence[Folder], notes: Notes) -> list[Group]:
        if self.best:
            if self.axis is None and fair_axis(folders) == "bytes" and len(rivals(groups)) < len(groups):
                notes.append(Diagnostic("ranked_by_bytes"))
            groups = best(groups, self.axis or fair_axis(folders), self.goal, notes)
        if _are_ranked(folders):
            parts = [
                ranked(each, self._cost(each.groups, folders), self.goal, notes) for each in sections(groups)
            ]
        else:
            parts = [each.groups for each in sections(groups)] if self.for_paper else [groups]
        return [each for part in parts for each in part]

    def _pair(self, texts: Columns, folders: Sequence[Folder], notes: Notes, footnotes: Notes) -> Columns:
        """Drops the rival's rows, and adds the columns of `--against` to the others'."""
        axis = self._cost(self.groups, folders)
        cells = against(self.groups, str(self.against), axis, self.goal, notes)
        footnotes.append(Diagnostic("paired", axis=axis, method=self.against))
        rows = [row for row, each in enumerate(self.groups) if each in cells]
        self.groups = [self.groups[row] for row in rows]
        kept = {name: [values[row] for row in rows] for name, values in texts.items()}
        return kept | {name: [cells[each][name] for each in self.groups] for name in PAIRED}

    def _further(self, folders: Sequence[Folder]) -> list[str]:
        return [trace_column(name, folders) for name in self.more if name != "iteration"]

    def _names(self, texts: list[str], known: list[str], folders: Sequence[Folder]) -> list[str]:
        """Those of the columns to show."""
        further = self._further(folders)
        if unpaired := [name for name in self.columns if name in PAIRED and name not in known]:
            raise InputError(f"the column {unpaired[0]} needs --against")
        if self.columns:
            asked = (GIVEN if name == "given" and name not in known else name for name in self.columns)
            names = [*(column_named(name, known) for name in asked), *further]
        elif self.against is not None:
            names = [name for name in texts if name not in PAIRED]
            names += [*further, self._cost(self.groups, folders), *PAIRED]
        else:
            names = [*texts, *(self._axes if _are_ranked(folders) else ()), *_leading(self._runs)]
            names += [*further_columns(folders), *further, *_COSTS, *self._axes]
            if not self.goal.differs_from_the_runs(self._runs):
                names += [name for name in _SELDOM if any(run.record.row.get(name) for run in self._runs)]
        return list(dict.fromkeys(names))

    def _headings(self, parameters: Collection[str], is_new_goal: bool) -> dict[str, str]:
        """For the columns that do not go by their names."""
        headings = dict(_HEADINGS)
        if is_new_goal and (targets := {self.goal.target(run) for run in self._runs}):
            headings["status"] = f"reached {targets.pop() if len(targets) == 1 else 'its target'}"
        if self.on_a_page:
            headings = {name: symbol(name) for name in parameters} | headings
            headings |= {key: symbol(key.rpartition(".")[2]) for key in _short_enough(self.groups[0].context)}
        return headings

    def _plain_sheet(self, columns: Columns, headings: dict[str, str]) -> Sheet:
        if "method" in columns and GIVEN not in columns:
            named = zip(columns["method"], self.groups, strict=True)
            columns["method"] = [f"{name}†" if global_knowledge(each) else name for name, each in named]
        return Sheet(
            [headings.get(name, name) for name in columns],
            [list(row) for row in zip(*columns.values(), strict=True)],
            keys=sum(name in ("method", "with", *self.groups[0].context) for name in columns) or 1,
        )

    def _dispensable(self, names: list[str], folders: Sequence[Folder], all_arrive: bool) -> list[str]:
        """The columns that may be left out to fit a page, the least needed first."""
        leading = _leading(self._runs)
        needed = ["method", "with", *self._further(folders), *(self._axes or [fair_axis(folders)])]
        if not (all_arrive and all(map(self.goal.target, self._runs))):
            needed.append(leading[0])
        spare = [*_SELDOM, GIVEN, "messages", *self.groups[0].context, "trials", *further_columns(folders)]
        spare += ["iterations", "status", "wins", "pairs", *leading, "exchanges", "bytes", "time", "tuned"]
        return [name for name in dict.fromkeys(spare) if name in names and name not in needed]


def _are_ranked(folders: Sequence[Folder]) -> bool:
    """Whether they are those of `methods: all`, whose table lists the best first."""
    return all(folder.manifest.get("ranked") for folder in folders)


def _short_enough(keys: Collection[str]) -> list[str]:
    """The swept keys that their last word tells apart."""
    words = [key.rpartition(".")[2] for key in keys]
    return [key for key, word in zip(keys, words, strict=True) if words.count(word) == 1]


def _leading(runs: list[Run]) -> list[str]:
    """The columns of the runs' targets, and their error or cost."""
    aims = [run.record.target.column for run in runs if run.record.target]
    if lead(runs) == "error":
        return [*aims, "error"]
    return [*aims, "cost", *(["error"] if any(run.record.row["error"] is not None for run in runs) else [])]
