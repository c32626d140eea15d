"""From a request for a plot to the figure. A new kind gets an entry in `_KINDS`, and a branch in `draw`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from netsim.diagnostics import Diagnostic
from netsim.errors import InputError, unknown
from netsim.results.reader import Folder
from netsim.views import curves, histogram, network, sharpness, traffic
from netsim.views.groups import group
from netsim.views.measures import cost_axis, fair_axis, main_measure, trace_column
from netsim.views.page import Page
from netsim.views.ranking import Goal, best

_KINDS = {  # each kind, with the options that it takes beside `run`
    "curves": {"x", "y", "best", "target", "first", "log_x"},
    "histogram": {"x", "best", "target", "first"},
    "tuning": {"x", "target", "first"},
    "flags": {"x"},
    "sequence": {"nodes", "iterations"},
    "network": {"y"},
}


@dataclass
class Plot:
    kind: str = "curves"
    x: str | None = None
    y: str | None = None
    run: str | None = None
    best: bool = False
    target: float | None = None
    nodes: Sequence[int | str] = ()
    iterations: str | None = None
    log_x: bool = False
    first: bool = False

    def __post_init__(self) -> None:
        self.kind = "curves" if self.kind == "error" else self.kind
        if self.kind not in _KINDS:
            raise unknown("kind of plot", self.kind, _KINDS)
        for option in sorted(
            {name for name, value in vars(self).items() if value} - {"kind", "run"} - _KINDS[self.kind]
        ):
            raise InputError(f"a plot of the kind {self.kind!r} takes no {option!r}")
        if self.kind == "flags":
            self.x = self.x or "time"
        if self.kind == "network":
            self.y = self.y or "messages"
        if self.kind == "flags" and self.x not in ("time", "iterations"):
            raise InputError("flags are drawn against time or iterations")

    @property
    def name(self) -> str:
        """For a file, once it is drawn."""
        axes = [name for axis in "yx" if axis in _KINDS[self.kind] and (name := getattr(self, axis))]
        parts = axes if self.kind == "curves" else [self.kind, *axes]
        name = "-".join([*parts, *(flag for flag in ("best", "first", "log_x") if getattr(self, flag))])
        return re.sub(r"[^\w-]", "_", name)  # a metric's name may be any text

    def draw(self, folders: Sequence[Folder], page: Page) -> tuple[Figure, str]:
        """The figure, and the id of the run that it shows, if it is about one or one was asked for."""
        if self.kind in ("curves", "histogram", "tuning"):
            return self._comparison(folders, page), folders[0].select(self.run)[0].id if self.run else ""
        if len(folders) > 1:
            raise InputError(f"a plot of the kind {self.kind!r} shows one run, so give one folder")
        runs = folders[0].select(self.run)
        if self.kind == "flags":
            runs = [run for run in runs if run.summary.get("signals")] or runs
        run = runs[0]
        if len(runs) > 1:
            page.notes.append(Diagnostic("first_run_drawn", run=run.id, count=len(runs)))
        if self.kind == "flags":
            return traffic.flags(page, run, str(self.x)), run.id
        if self.kind == "sequence":
            return traffic.sequence(page, run, self.nodes, self.iterations), run.id
        return network.network(page, run, str(self.y)), run.id

    def _comparison(self, folders: Sequence[Folder], page: Page) -> Figure:
        groups, title = group(folders, self.run), ", ".join(dict.fromkeys(folder.name for folder in folders))
        runs, goal = [run for each in groups for run in each.runs], Goal(self.target, self.first)
        goal.insist_on_one_column(runs)
        self.x = self.x and cost_axis(self.x, folders)
        if self.kind == "tuning":
            return sharpness.sharpness(page, groups, title, self.x, fair_axis(folders), goal)
        self.x = self.x or fair_axis(folders)
        spent = [run.record.final.get(self.x) for run in runs]
        if self.x != "iterations" and 0 in spent and not any(spent):
            page.notes.append(Diagnostic("nothing_spent", axis=self.x))
            self.x = "iterations"
        shown = best(groups, self.x, goal, page.notes) if self.best else groups
        if self.kind == "histogram":
            figure = histogram.histogram(page, shown, title, self.x, goal)
        else:
            self.y = trace_column(self.y or main_measure(runs), folders)
            figure = curves.curves(page, shown, title, self.x, self.y, self.log_x)
        page.notes += goal.notes(groups)
        return figure
