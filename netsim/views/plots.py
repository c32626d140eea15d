"""From a request for a plot to the figure. A new kind gets an entry in `_KINDS`, and a branch in `draw`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from netsim.errors import InputError, unknown
from netsim.results.reader import Folder
from netsim.views import curves, histogram, network, sharpness, traffic
from netsim.views.groups import group
from netsim.views.measures import column_of, fair_axis, lead, trace_column
from netsim.views.page import Page
from netsim.views.ranking import best

_KINDS = {  # each kind, with the options that it takes beside `run`
    "curves": {"x", "y", "best", "target", "log_x"},
    "histogram": {"x", "best", "target"},
    "tuning": {"x", "target"},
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
        if self.x:
            column_of(self.x)
        if self.kind == "flags" and self.x not in ("time", "iterations"):
            raise InputError("flags are drawn against time or iterations")

    @property
    def name(self) -> str:
        """For a file, once it is drawn."""
        axes = [name for axis in "yx" if axis in _KINDS[self.kind] and (name := getattr(self, axis))]
        parts = axes if self.kind == "curves" else [self.kind, *axes]
        name = "-".join([*parts, *(flag for flag in ("best", "log_x") if getattr(self, flag))])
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
            page.notes.append(f"drew {run.id}, the first of {len(runs)} runs; --run chooses another")
        if self.kind == "flags":
            return traffic.flags(page, run, str(self.x)), run.id
        if self.kind == "sequence":
            return traffic.sequence(page, run, self.nodes, self.iterations), run.id
        return network.network(page, run, str(self.y)), run.id

    def _comparison(self, folders: Sequence[Folder], page: Page) -> Figure:
        groups, title = group(folders, self.run), ", ".join(dict.fromkeys(folder.name for folder in folders))
        if self.kind == "tuning":
            return sharpness.sharpness(page, groups, title, self.x, fair_axis(folders), self.target)
        self.x = self.x or fair_axis(folders)
        runs = [run for each in groups for run in each.runs]
        if self.x != "iterations" and not any(run._row[self.x] for run in runs):
            page.notes.append(f"no run spent any {self.x}, so the plot is against iterations")
            self.x = "iterations"
        groups = best(groups, self.x, self.target, page.notes) if self.best else groups
        if self.kind == "histogram":
            return histogram.histogram(page, groups, title, self.x, self.target)
        self.y = trace_column(self.y or lead(runs), folders)
        return curves.curves(page, groups, title, self.x, self.y, self.log_x)
