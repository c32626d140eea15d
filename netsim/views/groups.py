"""Runs as they are compared: the trials of one method and setting form one group."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from netsim.diagnostics import Notes
from netsim.records import Floats
from netsim.results.reader import Folder, Run, arrays, readable
from netsim.views.measures import column_of
from netsim.views.points import Point

_DRAWN_ROWS = 10_000
"""Of one run: several for each dot of a printed figure."""
_GRID = 1000


@dataclass
class Curve:
    x: Floats
    y: Floats
    band: tuple[Floats, Floats] | None = None
    """The quartiles over trials, where `y` is their median."""
    iterations: Floats | None = None
    """Those of the points, for a single run."""

    def at(self, iterations: list[int]) -> tuple[Floats, Floats]:
        assert self.iterations is not None
        rows = np.searchsorted(self.iterations, iterations).clip(max=len(self.x) - 1)
        return self.x[rows], self.y[rows]

    def past_zero(self) -> "Curve":
        """The part that a log x axis can show."""
        kept = self.x > 0
        band = self.band and (self.band[0][kept], self.band[1][kept])
        return Curve(
            self.x[kept], self.y[kept], band, None if self.iterations is None else self.iterations[kept]
        )


@dataclass(eq=False)
class Group:
    method: str
    context: dict[str, Any]
    """The swept values, and the folder where several are compared."""
    runs: list[Run]
    only_here: bool = False
    """Whether no other folder has this method, so that its label need not name the folder."""
    among_tuned: bool = False

    @property
    def family(self) -> str:
        return str(self.runs[0].summary["family"])

    @property
    def point(self) -> dict[str, Any]:
        """The swept values that change the problem or the network; and `stop`, where that is tuned for."""
        swept: dict[str, Any] = self.runs[0].record.swept
        sections = (
            ("problem", "network", "seed", "stop") if self.among_tuned else ("problem", "network", "seed")
        )
        return {key: value for key, value in swept.items() if key.casefold().startswith(sections)}

    @property
    def label(self) -> str:
        details = (
            f"{key.rpartition('.')[2]}={'none' if value is None else value}"
            if key != "folder"
            else str(value)
            for key, value in self.context.items()
            if not (key == "folder" and self.only_here)
        )
        return ", ".join([self.method, *details])

    @property
    def status(self) -> str:
        counts = Counter(run.status for run in self.runs)
        return (
            next(iter(counts)) if len(counts) == 1 else ", ".join(f"{n} {s}" for s, n in counts.most_common())
        )

    def curves(self, axes: list[str], y: str, notes: Notes) -> dict[str, Curve]:
        """One curve for each x axis; none if no trace can be read, or some run lacks that column."""

        def read(run: Run) -> dict[str, Floats]:
            trace = arrays(run.sampled_trace(_DRAWN_ROWS if len(self.runs) == 1 else 2 * _GRID))
            for name in (y, *map(column_of, axes)):
                trace.setdefault(name, np.full(len(trace["iteration"]), np.nan))
            trace |= {name: _running_total(trace[name]) for name in map(column_of, axes)}
            known = ~np.isnan(trace[y].astype(float))
            rows = known if y != "error" and known.any() else slice(None)  # a metric may come now and then
            return {name: trace[name][rows].astype(float) for name in (y, "iteration", *map(column_of, axes))}

        traces = [trace for _, trace in readable(self.runs, read, notes, lenient=True)]
        axes = [x for x in axes if not any(np.isnan(trace[column_of(x)]).any() for trace in traces)]
        blown_up = y == "error" and not self.runs[0].record.has_no_optimum  # which is then what NaN means
        values = [np.where(np.isnan(t[y]), np.inf, t[y]) if blown_up else t[y] for t in traces]
        if len(traces) == 1:
            return {x: Curve(traces[0][column_of(x)], values[0], None, traces[0]["iteration"]) for x in axes}
        return {x: _over_trials([t[column_of(x)] for t in traces], values) for x in axes if traces}


def _running_total(values: Floats) -> Floats:
    """A user's cost starts at 0, and keeps its value through rows that lack one. All NaN if it has none."""
    return values if np.isnan(values).all() else np.nan_to_num(np.fmax.accumulate(values), nan=0.0)


def _over_trials(xs: list[Floats], ys: list[Floats]) -> Curve:
    """A run that has ended keeps its last value, and the curve ends once most have."""
    if not any(x[-1] for x in xs):  # nothing was spent, so they go row by row
        curve = _over_trials([np.arange(1.0, len(x) + 1) for x in xs], ys)
        return Curve(0 * curve.x, curve.y, curve.band)
    usual = sorted(xs, key=lambda x: x[-1])[len(xs) // 2]
    grid = usual[np.unique(np.linspace(0, len(usual) - 1, _GRID).astype(int))]
    held = [y[(np.searchsorted(x, grid, side="right") - 1).clip(0)] for x, y in zip(xs, ys, strict=True)]
    low, middle, high = np.quantile(np.minimum(held, 1e300), [0.25, 0.5, 0.75], axis=0)
    return Curve(grid, middle, (low, high))


def group(folders: Sequence[Folder], reference: str | None = None) -> list[Group]:
    folders = list({folder.path.resolve(): folder for folder in folders}.values())
    names = [folder.name for folder in folders]
    if len(set(names)) < len(names):
        names = [str(folder.path) for folder in folders]
    groups: dict[tuple[str, str, Point], Group] = {}
    for folder, name in zip(folders, names, strict=True):
        for run in folder.select(reference):
            home, point = {"folder": name} if len(folders) > 1 else {}, run.record.swept
            context = home | {key: run.summary.get(key) for key in point}  # which a `with` may have changed
            groups.setdefault((run.label, name, Point.of(point)), Group(run.label, context, [])).runs.append(
                run
            )
    homes = Counter(method for method, _ in {(g.method, g.context.get("folder")) for g in groups.values()})
    tuned = any(each.runs[0].record.tuned for each in groups.values())
    for each in groups.values():
        each.only_here, each.among_tuned = homes[each.method] == 1, tuned
    return list(groups.values())


def panels(groups: list[Group]) -> list[list[Group]]:
    """Those that meet the same problem and network."""
    found: dict[Point, list[Group]] = {}
    for each in groups:
        found.setdefault(Point.of(each.point), []).append(each)
    return list(found.values())
