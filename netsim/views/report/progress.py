"""The report's curves: every column of the trace against every cost, in a panel for each sweep point."""

from typing import Any

import numpy as np
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from netsim.diagnostics import Notes
from netsim.errors import printable
from netsim.records import COUNTS, NETWORK_COUNTS, Floats
from netsim.results.reader import Folder
from netsim.views.curves import Scale, stage_starts, trouble
from netsim.views.groups import Curve, Group, evenly, panels
from netsim.views.measures import (
    LABELS,
    column_of,
    further_columns,
    has_measured_times,
    last_row_only,
    lead,
    main_measure,
    trace_columns,
)
from netsim.views.naming import curve_names, point_names
from netsim.views.paper_table import BEST
from netsim.views.ranking import Goal
from netsim.views.report.values import Json, allowed, cut, numbers
from netsim.views.style import MARKERS, in_distinct_colours

_CURVES = 120
_NUMBERS = 600_000
_MOST_POINTS, _MOST_OVER_TRIALS = 2000, 300
_PLOTLY_MARKERS = ["circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "x"]
_PLOTLY_MARKERS += ["triangle-left", "star", "triangle-right", "pentagon", "diamond-tall", "hexagon"]


class _Series:
    """Curves share most of their columns, so each distinct one is stored once, and goes by its number."""

    def __init__(self) -> None:
        self.all: list[list[Any]] = []
        self._known: dict[bytes, int] = {}

    def number(self, values: Floats) -> int:
        if (key := values.tobytes()) not in self._known:
            self._known[key] = len(self.all)
            self.all.append(numbers(values, 7))
        return self._known[key]


def progress(folder: Folder, groups: list[Group], axis: str, detail: float, notes: Notes) -> Json:
    drawn = groups[: allowed(_CURVES, detail**0.5)]
    parts, unread, series = panels(drawn), Notes(), _Series()
    names = curve_names(drawn, parts)
    first = [main_measure(folder.runs), lead(folder.runs), "gap", "cost", *further_columns([folder])]
    no_curves = last_row_only([folder])
    measures = [y for y in dict.fromkeys([*first, *trace_columns([folder])[1:]]) if y not in no_curves]
    traces = {each: each.traces(unread) for each in drawn}
    tuned_for = [run.record.tuned["x"] for run in folder.runs if run.record.tuned]
    counted = [name for name in NETWORK_COUNTS if name in measures]
    others = [name for name in further_columns([folder]) if name in measures and name not in BEST]
    rising = [x for x in [*counted, *others] if _never_falls(x, traces)]
    axes = [x for x in dict.fromkeys([*COUNTS, *tuned_for, *rising]) if x == axis or _is_spent(x, traces)]
    room = _NUMBERS * detail / max(len(drawn), 1) / len(measures)
    scales: dict[str, list[Json | None]] = {printable(y): [] for y in measures}
    shown = []
    for part, title in zip(parts, point_names([part[0].point for part in parts]), strict=True):
        curves = {each: _Curves(each, traces[each], axes, measures, room) for each in part}
        for y in measures:
            scales[printable(y)].append(_scale(y, curves))
        entries = [own.as_json(series) | {"name": printable(names[each])} for each, own in curves.items()]
        shown.append({"title": printable(title), "curves": entries})
    notes += unread
    labels = LABELS | ({"time": "measured time (s)"} if has_measured_times([folder]) else {})
    return {
        "axes": {printable(name): labels.get(name, printable(name)) for name in axes},
        "axis": axis,
        "measure": next((y for y, own in scales.items() if any(own)), None),
        "scales": {y: own for y, own in scales.items() if any(own)},
        "legend": _legend(names),
        "panels": shown,
        "series": series.all,
        "notes": [cut(len(drawn), len(groups), "settings' curves", "try --best", notes), *unread],
    }


def _never_falls(name: str, traces: dict[Group, list[dict[str, Floats]]]) -> bool:
    columns = (trace[name] for own in traces.values() for trace in own if name in trace)
    return not any((values < np.fmax.accumulate(values)).any() for values in columns)


def _is_spent(x: str, traces: dict[Group, list[dict[str, Floats]]]) -> bool:
    return x == "iterations" or any(
        np.any(trace.get(column_of(x), 0) > 0) for own in traces.values() for trace in own
    )


class _Curves:
    """Of one group, by measure and then by axis. They take about `room` numbers for each measure."""

    def __init__(
        self, each: Group, traces: list[dict[str, Floats]], axes: list[str], measures: list[str], room: float
    ) -> None:
        self._trials = len(traces)
        most = min(_MOST_OVER_TRIALS, room / 3 / len(axes)) if len(traces) > 1 else min(_MOST_POINTS, room)
        self._points = max(12, int(most))
        self._stages = stage_starts(each.runs[0]) if len(each.runs) == 1 else []
        self._has_stages = any(run.summary.get("signals") for run in each.runs) and any(
            map(stage_starts, each.runs[:3])
        )
        self._is_thinned = any(len(trace["iteration"]) > self._points for trace in traces)
        self.found: dict[str, dict[str, Curve]] = {}
        for y in measures:
            own = {x: curve for x in axes if (curve := each.curve(traces, x, y, self._points))}
            if own and not np.isnan(own["iterations"].y).all():
                self.found[y] = own

    def as_json(self, series: _Series) -> Json:
        points = {
            printable(y): {printable(x): self._columns(curve, series) for x, curve in own.items()}
            for y, own in self.found.items()
        }
        return {
            "points": points,
            "trials": self._trials,
            "stages": self._stages,
            "hasStages": self._has_stages,
            "thinnedTo": self._points * self._is_thinned,
        }

    def _columns(self, curve: Curve, series: _Series) -> dict[str, int]:
        kept: Any = slice(None) if curve.iterations is None else evenly(curve.iterations, self._points)
        columns = {"x": curve.x[kept], "y": curve.y[kept]}
        if curve.band:
            columns["low"], columns["high"] = curve.band
        if self._stages:
            columns["stageX"], columns["stageY"] = curve.at(self._stages)
        return {name: series.number(values) for name, values in columns.items()}


def _scale(y: str, curves: dict[Group, _Curves]) -> Json | None:
    drawn = [(each, own.found[y]["iterations"]) for each, own in curves.items() if y in own.found]
    if not drawn:
        return None
    scale = Scale(y, drawn, Goal())
    return {"logarithmic": scale.logarithmic, "limits": scale.limits, "floor": scale.floor}


def _legend(names: dict[Group, str]) -> list[Json]:
    families = {name: each.family for each, name in names.items()}
    return [
        {
            "name": printable(name),
            "trouble": trouble([each for each in names if names[each] == name]),
            "colour": look.colour,
            "dashes": [] if look.dash == "-" else [2 * length for length in look.dash[1]],
            "outline": _outline(look.marker),
            "marker": _PLOTLY_MARKERS[MARKERS.index(look.marker)] + ("" if look.filled else "-open"),
        }
        for name, look in zip(families, in_distinct_colours(list(families.values())), strict=True)
    ]


def _outline(marker: str) -> str:
    """The corners of a marker of 9 pixels, for a polygon in SVG."""
    style = MarkerStyle(marker)
    corners = style.get_path().to_polygons(style.get_transform() + Affine2D().scale(9, -9))[0]
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in np.asarray(corners))
