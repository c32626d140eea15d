"""What the report holds. `detail`, up to 1, scales every allowance; each cut is named in the notes."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, printable
from netsim.results.reader import Folder, Run, arrays, readable
from netsim.views.comparison import Comparison
from netsim.views.curves import Scale, stage_starts, trouble
from netsim.views.groups import Curve, Group, group, panels
from netsim.views.layout import layout, way_back
from netsim.views.measures import AXES, LABELS, fair_axis, lead, main_measure, own_metrics
from netsim.views.naming import curve_names, point_names
from netsim.views.ranking import Goal, best
from netsim.views.style import DASHES, MARKERS, Look, looks
from netsim.views.tables import by_link
from netsim.views.text import rounded

_TABLE_ROWS = 2000
_CURVES = 60
_POINTS = 12_000
_METRICS = 8
_NETWORKS = 12
_EDGES = 6000
_MESSAGES = 30_000
_SCENARIO = 100_000
_PLOTLY_DASHES = ["solid", "dash", "dashdot", "dot", "longdashdot"]
_PLOTLY_MARKERS = ["circle", "square", "triangle-up", "diamond", "triangle-down", "cross", "x"]
_PLOTLY_MARKERS += ["triangle-left", "star", "triangle-right", "pentagon", "diamond-tall", "hexagon"]
_LOGGED = ["sent", "arrived", "src", "dst", "kind", "iteration", "k", "bytes", "attempt"]


def gather(folder: Folder, tuned: bool, detail: float) -> dict[str, Any]:
    notes = list(folder.notes)

    def cut(items: Any, allowance: int, what: str) -> Any:
        kept = items[: math.ceil(allowance * detail)]
        if len(kept) < len(items):
            notes.append(Diagnostic("report_cut", shown=len(kept), count=len(items), what=what))
        return kept

    sheet, axis = Comparison(tuned).sheet([folder], notes), fair_axis([folder])
    groups = best(group([folder]), axis, Goal(), notes) if tuned else group([folder])
    drawn = cut(groups, _CURVES, "error curves")
    runs = cut([each.runs[0] for each in groups], _NETWORKS, "settings' networks")
    if len(folder.runs) > len(groups) and not tuned:
        notes.append(Diagnostic("report_first_trials"))
    path = folder.path / "scenario.yaml"
    scenario = (
        path.read_text(encoding="utf-8", errors="replace") if path.is_file() else "scenario.yaml is missing"
    )
    parts = panels(drawn)
    labels, titles = curve_names(drawn, parts), point_names([part[0].point for part in parts])
    families = {labels[each]: each.family for each in drawn}
    styles = dict(zip(families, looks(list(families.values())), strict=True))
    names = dict.fromkeys(
        [
            main_measure(folder.runs),
            lead(folder.runs),
            "gap",
            "cost",
            *cut(own_metrics([folder]), _METRICS, "metrics"),
        ]
    )
    tuned_for = (run.record.tuned["x"] for run in folder.runs if run.record.tuned)
    axes = {name: LABELS.get(name, printable(name)) for name in (*AXES, *tuned_for)}
    points, measures = max(20, int(_POINTS * detail / max(len(drawn), 1))), []
    for y in names:
        found = (_panel(part, list(axes), y, labels, styles, points, notes) for part in parts)
        if shown := [
            panel | {"title": printable(title)} for panel, title in zip(found, titles, strict=True) if panel
        ]:
            measures.append({"name": printable(y), "panels": shown})
    networks = readable(runs, lambda run: _network(run, detail / len(runs), notes), notes, lenient=True)
    settings = {each.runs[0].id: each.label for each in groups}
    return {
        "name": folder.name,
        "scenario": cut(scenario, _SCENARIO, "characters of the scenario"),
        "summary": [
            sheet.header,
            *(list(map(rounded, row)) for row in cut(sheet.rows, _TABLE_ROWS, "table rows")),
        ],
        "axes": axes,
        "axis": axis,
        "measures": measures,
        "networks": [network | {"label": f"{settings[run.id]} ({run.id})"} for run, network in networks],
        "notes": list(dict.fromkeys(notes)),
    }


def _numbers(values: NDArray[Any], digits: int = 6) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if abs(value) < 1e200 else None for value in values.tolist()]


def _panel(
    part: list[Group],
    costs: list[str],
    y: str,
    labels: dict[Group, str],
    styles: dict[str, Look],
    points: int,
    notes: Notes,
) -> dict[str, Any] | None:
    read = [(each, each.curves(costs, y, notes)) for each in part]
    found = [(each, axes) for each, axes in read if axes and not np.isnan(axes["iterations"].y).all()]
    if not found:
        return None
    scale, curves = Scale(y, [(each, axes["iterations"]) for each, axes in found]), []
    if scale.floor:
        notes.append(Diagnostic("report_zero"))
    for each, axes in found:
        starts, look = stage_starts(each.runs[0]) if len(each.runs) == 1 else [], styles[labels[each]]
        curves.append(
            {
                "label": printable(labels[each]),
                "axes": {axis: _points(curve, starts, points, notes) for axis, curve in axes.items()},
                "stages": starts,
                "colour": look.colour,
                "dash": _PLOTLY_DASHES[DASHES.index(look.dash)],
                "marker": _PLOTLY_MARKERS[MARKERS.index(look.marker)] + ("" if look.filled else "-open"),
                "trouble": trouble([each]),
            }
        )
    limits = scale.limits and _numbers(
        np.log10(scale.limits) if scale.logarithmic else np.array(scale.limits)
    )
    return {"curves": curves, "logarithmic": scale.logarithmic, "limits": limits, "floor": scale.floor}


def _points(curve: Curve, starts: list[int], most: int, notes: Notes) -> dict[str, Any]:
    kept = np.unique(np.linspace(0, len(curve.x) - 1, most).astype(int))
    if len(kept) < len(curve.x):
        notes.append(Diagnostic("report_thinned", points=most))
    found = {"x": _numbers(curve.x[kept], 12), "y": _numbers(curve.y[kept])}
    if curve.band:
        found |= {"low": _numbers(curve.band[0][kept], 3), "high": _numbers(curve.band[1][kept], 3)}
    if starts:
        across, up = curve.at(starts)
        found |= {"stageX": _numbers(across, 12), "stageY": _numbers(up)}
    return found


def _network(run: Run, share: float, notes: Notes) -> dict[str, Any]:
    links, nodes = arrays(run.links), arrays(run.places)
    points, geographic, note = layout(nodes, links)
    back = way_back(links)
    forward = np.flatnonzero((links["src"] < links["dst"]) | (back < 0))
    chosen = forward[: math.ceil(_EDGES * share)]
    if len(chosen) < len(forward):
        note += f" Only the first {len(chosen):,} of {len(forward):,} edges are drawn."
    pairs = [[link] if back[link] < 0 else [link, back[link]] for link in chosen]
    totals = by_link(run, [link for pair in pairs for link in pair])
    rows = (list(map(rounded, row)) for row in totals.rows)
    ends = np.c_[links["src"][chosen], links["dst"][chosen]].astype(np.int64)
    shown = np.union1d(ends, [0]).tolist()
    roles = nodes.get("role", np.full(len(points), "")).tolist()
    try:
        messages, logged = _first_messages(run, ends, max(2, int(_MESSAGES * share / max(len(ends), 1)))), ""
    except InputError as error:
        messages, logged = [[] for _ in ends], str(error)
    edges: list[dict[str, Any]] = [
        {
            "ends": pair,
            "oneWay": len(pairs[k]) == 1,
            "count": int(links["messages"][pairs[k]].sum()),
            "totals": [next(rows) for _ in pairs[k]],
            "messages": messages[k],
        }
        for k, pair in enumerate(ends.tolist())
    ]
    if any(0 < len(edge["messages"]) < edge["count"] for edge in edges):
        notes.append(Diagnostic("report_first_messages"))
    return {
        "nodes": {i: [printable(nodes["name"][i]), *_numbers(points[i]), roles[i]] for i in shown},
        "geographic": geographic,
        "note": note.strip(),
        "noLog": logged,
        "totalsHeader": totals.header,
        "messagesHeader": _LOGGED,
        "edges": edges,
    }


def _first_messages(run: Run, ends: NDArray[np.int64], most: int) -> list[list[Any]]:
    """Reads only as far into the log as it takes to fill every edge."""
    found: list[list[Any]] = [[] for _ in ends]
    keys, room = ends.min(axis=1) << 32 | ends.max(axis=1), np.full(len(ends), most)
    order = keys.argsort()
    for table in run.scan() if len(ends) else ():
        src, dst = (table[end].to_numpy().astype(np.int64) for end in ("src", "dst"))
        key = np.minimum(src, dst) << 32 | np.maximum(src, dst)
        edge = order[np.searchsorted(keys, key, sorter=order).clip(max=len(keys) - 1)]
        rows = np.flatnonzero(keys[edge] == key)
        rows = rows[np.argsort(edge[rows], kind="stable")]
        rank = np.arange(len(rows)) - np.searchsorted(edge[rows], edge[rows])
        rows = rows[rank < room[edge[rows]]]
        for place, message in zip(
            edge[rows].tolist(), table.take(rows).select(_LOGGED).to_pylist(), strict=True
        ):
            times = {
                end: "lost" if message[end] is None else f"{message[end]:.7g}" for end in ("sent", "arrived")
            }
            found[place].append(list((message | times).values()))
            room[place] -= 1
        if not room.any():
            break
    return found
