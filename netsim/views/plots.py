"""From a request for a plot to the figure. A new kind gets a branch in `draw`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from netsim.errors import InputError, unknown
from netsim.results.reader import Folder
from netsim.views import curves, network, traffic
from netsim.views.groups import best, column_of, fair_axis, group, lead, trace_column

_KINDS = {  # each kind, with the options that it takes beside `run`
    "curves": {"x", "y", "best", "target"},
    "histogram": {"x", "best", "target"},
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
        axes = [getattr(self, axis) for axis in "yx" if axis in _KINDS[self.kind]]
        name = "-".join([self.kind] * (self.kind != "curves") + axes + ["best"] * self.best)
        return re.sub(r"[^\w-]", "_", name)  # a metric's name may be any text

    def draw(self, folders: Sequence[Folder], notes: list[str]) -> tuple[Figure, str]:
        """The figure, and the id of the run that it shows, if it is about one or one was asked for."""
        self.x = self.x or fair_axis(folders)
        self.y = self.y or lead(run for folder in folders for run in folder.runs)
        if self.kind in ("curves", "histogram"):
            groups, title = (
                group(folders, self.run),
                ", ".join(dict.fromkeys(folder.name for folder in folders)),
            )
            groups = best(groups, self.x, self.target, notes) if self.best else groups
            about = groups[0].runs[0].id if self.run else ""
            if self.kind == "histogram":
                return curves.histogram(groups, title, self.x, self.target), about
            return curves.curves(groups, title, self.x, trace_column(self.y, folders), notes), about
        if len(folders) > 1:
            raise InputError(f"a plot of the kind {self.kind!r} shows one run, so give one folder")
        runs = folders[0].select(self.run)
        if self.kind == "flags":
            runs = [run for run in runs if run.summary.get("signals")] or runs
        run = runs[0]
        if len(runs) > 1:
            notes.append(f"drew {run.id}, the first of {len(runs)} runs; --run chooses another")
        if self.kind == "flags":
            return traffic.flags(run, self.x), run.id
        if self.kind == "sequence":
            return traffic.sequence(run, self.nodes, self.iterations, notes), run.id
        return network.network(run, self.y), run.id
