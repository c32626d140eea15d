"""From a request for a plot to the figure. A new kind gets an entry in `_KINDS`, and a branch in `draw`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from netsim.diagnostics import Diagnostic
from netsim.errors import InputError, unknown
from netsim.results.reader import Folder
from netsim.views import curves, histogram, network, nodes, sharpness, traffic
from netsim.views.bands import BANDS
from netsim.views.groups import group
from netsim.views.measures import (
    cost_axis,
    deciding_axis,
    fair_axis,
    has_measured_times,
    last_row_only,
    main_measure,
    trace_column,
)
from netsim.views.page import Page
from netsim.views.ranking import Goal, best
from netsim.views.scaling import Scaling
from netsim.views.tradeoff import tradeoff
from netsim.views.winners import winners

_KINDS: dict[str, set[str]] = {  # each kind, with the options that it takes beside `run`
    "curves": {"x", "y", "best", "target", "first", "log_x", "band"},
    "scaling": {"x", "y", "over", "best", "target", "first", "log_x", "band"},
    "winners": {"x", "over", "best", "target", "first"},
    "tradeoff": {"x", "y", "best", "target", "first"},
    "histogram": {"x", "best", "target", "first"},
    "tuning": {"x", "target", "first"},
    "flags": {"x"},
    "sequence": {"nodes", "iterations"},
    "network": {"y"},
    "nodes": {"x", "nodes"},
    "working": set(),
}
_WANTED = {"sequence": ("stalled",), "nodes": ("diverged", "failed")}
"""Among several runs, these kinds show the first that ended so."""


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
    over: str | Sequence[str] = ()
    """One key for a scaling plot, and two for a map of winners."""
    band: str | None = None

    def __post_init__(self) -> None:
        self.kind = "curves" if self.kind == "error" else self.kind
        self.over = [self.over] if isinstance(self.over, str) else self.over
        if self.kind not in _KINDS:
            raise unknown("kind of plot", self.kind, _KINDS)
        for option in sorted(
            {name for name, value in vars(self).items() if value} - {"kind", "run"} - _KINDS[self.kind]
        ):
            raise InputError(f"a plot of the kind {self.kind!r} takes no {option!r}")
        if self.band not in (None, *BANDS):
            raise unknown("band", str(self.band), BANDS)
        if self.kind == "scaling" and not self.over:
            raise InputError("a scaling plot needs --over: a swept key, spectral_gap or condition")
        if self.kind == "winners" and len(set(self.over)) != 2:
            raise InputError("a map of winners needs two swept keys, as in --over latency --over bandwidth")
        if self.kind == "scaling":
            self.over = self.over[-1:]
        if self.kind == "tradeoff":
            self.x, self.y = self.x or "bytes", self.y or "time"
        if self.kind == "flags":
            self.x = self.x or "time"
        if self.kind == "flags" and self.x not in ("time", "iterations"):
            raise InputError("flags are drawn against time or iterations")

    @property
    def name(self) -> str:
        """For a file, once it is drawn."""
        axes = [name for axis in "yx" if axis in _KINDS[self.kind] and (name := getattr(self, axis))]
        parts = axes if self.kind == "curves" else [self.kind, *axes[: 2 if self.kind == "tradeoff" else 1]]
        flags = (flag for flag in ("best", "first", "log_x") if getattr(self, flag))
        name = "-".join([*parts, *filter(None, [*self.over, self.band]), *flags])
        return re.sub(r"[^\w-]", "_", name)  # a metric's name may be any text

    def draw(self, folders: Sequence[Folder], page: Page) -> tuple[Figure, str]:
        """The figure, and the id of the run that it shows, if it is about one or one was asked for."""
        page.has_measured_times = has_measured_times(folders)
        if self.kind in ("curves", "scaling", "winners", "tradeoff", "histogram", "tuning"):
            return self._comparison(folders, page), folders[0].select(self.run)[0].id if self.run else ""
        if len(folders) > 1:
            raise InputError(f"a plot of the kind {self.kind!r} shows one run, so give one folder")
        runs = folders[0].select(self.run)
        if self.kind == "flags":
            runs = [run for run in runs if run.summary.get("signals")] or runs
        elif self.kind in _WANTED:
            runs = sorted(runs, key=lambda run: run.status not in _WANTED[self.kind])
        run = runs[0]
        if len(runs) > 1:
            page.notes.append(Diagnostic("first_run_drawn", run=run.id, count=len(runs)))
        if self.kind == "flags":
            return traffic.flags(page, run, str(self.x)), run.id
        if self.kind == "sequence":
            return traffic.sequence(page, run, self.nodes, self.iterations), run.id
        if self.kind == "nodes":
            self.x = cost_axis(self.x or "iterations", folders)
            return nodes.errors(page, run, self.x, self.nodes), run.id
        if self.kind == "working":
            return nodes.working(page, run), run.id
        self.y = self.y or (network.UTILIZATION if run.has_underlay else "messages")
        return network.network(page, run, self.y), run.id

    def _comparison(self, folders: Sequence[Folder], page: Page) -> Figure:
        groups, title = group(folders, self.run), ", ".join(dict.fromkeys(folder.name for folder in folders))
        runs, goal = [run for each in groups for run in each.runs], Goal(self.target, self.first)
        goal.insist_on_one_column(runs)
        self.x = self.x and cost_axis(self.x, folders)
        if self.kind == "tuning":
            return sharpness.sharpness(page, groups, title, self.x, fair_axis(folders), goal)
        if self.kind in ("winners", "tradeoff") and not all(map(goal.target, runs)):
            raise InputError(f"the plot {self.kind} needs a target: these runs had none, so add --target")
        self.x = self.x or (deciding_axis(runs, folders) if self.kind == "winners" else fair_axis(folders))
        spent = [run.record.final.get(self.x) for run in runs]
        if self.x != "iterations" and 0 in spent and not any(spent):
            page.notes.append(Diagnostic("nothing_spent", axis=self.x))
            self.x = "iterations"
        shown = best(groups, self.x, goal, page.notes) if self.best else groups
        band = self.band or "quartiles"
        if self.kind == "histogram":
            figure = histogram.histogram(page, shown, title, self.x, goal)
        elif self.kind == "winners":
            figure = winners(page, shown, title, self.x, self.over, goal)
        elif self.kind == "tradeoff":
            self.y = cost_axis(str(self.y), folders)
            figure = tradeoff(page, shown, title, self.x, self.y, goal)
        elif self.over:
            self.y = self.y and trace_column(self.y, folders)
            figure = Scaling(self.x, self.over[0], goal, band, self.log_x, self.y).draw(page, shown, title)
        else:
            self.y = trace_column(self.y or main_measure(runs), folders)
            if self.y in last_row_only(folders):
                page.notes.append(Diagnostic("last_row_only", column=self.y))
            figure = curves.curves(page, shown, title, self.x, self.y, self.log_x, band, goal)
        page.notes += goal.notes(groups)
        return figure
