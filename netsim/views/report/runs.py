"""What the report holds of one run: its links and their messages, its flags, and its nodes."""

import shlex
from collections.abc import Callable
from typing import Any

import numpy as np

from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, printable
from netsim.records import ERROR_UP, RESTARTED, Floats, Integers
from netsim.results.reader import Run, arrays
from netsim.views.layout import Columns, layout, way_back
from netsim.views.network import underlay_graph
from netsim.views.nodes import node_errors, optima, size_of
from netsim.views.report.messages import sample
from netsim.views.report.values import Json, allowed, cell, cut, numbers, table
from netsim.views.tables import by_capacity, by_link, by_node

_EDGES, _MOST_EDGES = 30_000, 6000
_MESSAGES = 240_000
_EVENTS = 100_000
_NODES, _MOST_NODES = 20_000, 5000
_COORDINATES, _READ_BYTES = 10, 50_000_000
_ERRORS, _ERROR_ROWS = 200_000, 300
_BUSY_PERCENT = 10
"""Below this utilization, a capacity is not called a bottleneck."""
_OF_EACH_NODE = {
    "own_accuracy": "own accuracy",
    "own_test_loss": "own test loss",
    "privacy_epsilon": "privacy ε",
}


def of_one_run(run: Run, share: float, notes: Notes) -> Json:
    """`share` is this run's part of each allowance. An unreadable part has the reason in its place."""

    def part(read: Callable[[Run, float, Notes], Json]) -> Json:
        try:
            return read(run, share, notes)
        except InputError as error:
            if read not in (_iterates, _sharing):  # which few runs have
                notes.append(Diagnostic("run_left_out", error=error))
            return {"missing": printable(str(error))}

    facts = {printable(name): cell(value) for name, value in run.summary.items() if value not in (None, "")}
    parts = {
        "network": _network,
        "sharing": _sharing,
        "events": _events,
        "nodes": _nodes,
        "iterates": _iterates,
    }
    about = {"id": run.id, "quoted": shlex.quote(run.id), "facts": facts}
    return about | {name: part(read) for name, read in parts.items()}


def _edges(links: Columns, back: Integers) -> tuple[Integers, Columns]:
    """One link for each edge, and the traffic of both its directions."""
    forward = np.flatnonzero((links["src"] < links["dst"]) | (back < 0))

    def both(values: Any) -> Any:
        return values[forward] + np.where(back[forward] < 0, 0, values[back[forward]])

    totals = {name: both(links[name]) for name in ("messages", "bytes", "lost")}
    arrived = links["messages"] - links["lost"]
    with np.errstate(all="ignore"):
        totals["loss (%)"] = 100 * totals["lost"] / totals["messages"]
        totals["mean delay (s)"] = both(np.nan_to_num(links["delay"]) * arrived) / both(arrived)
    return forward, totals


def _network(run: Run, share: float, notes: Notes) -> Json:
    links, nodes = arrays(run.links), arrays(run.places)
    points, geographic, note = layout(nodes, links)
    back = way_back(links)
    forward, totals = _edges(links, back)
    most = min(allowed(_EDGES, share, 200), _MOST_EDGES)
    ranks = [np.argsort(np.argsort(-np.nan_to_num(values), kind="stable")) for values in totals.values()]
    kept = np.sort(np.argsort(np.min(ranks, axis=0), kind="stable")[:most])  # the highest in each column
    chosen = forward[kept]
    pairs = [[link] if back[link] < 0 else [link, back[link]] for link in chosen]
    directions = by_link(run, [link for pair in pairs for link in pair])
    rows = (list(map(cell, row)) for row in directions.rows)
    ends = np.c_[links["src"][chosen], links["dst"][chosen]].astype(np.int64)
    try:
        messages, no_log = sample(run, ends, allowed(_MESSAGES, share)), ""
    except InputError as error:
        messages, no_log = [], printable(str(error))
    edges_cut = cut(
        len(kept), len(forward), "links", "they rank highest, and `netsim links` prints all", notes
    )
    return {
        "nodes": _places(nodes, points, ends),
        "geographic": geographic,
        "note": note,
        "ends": ends.tolist(),
        "oneWay": (back[chosen] < 0).tolist(),
        "totals": table({name: values[kept] for name, values in totals.items()}, edges_cut),
        "directionsHeader": directions.header,
        "directions": [[next(rows) for _ in pair] for pair in pairs],
        "messages": messages,
        "noLog": no_log,
    }


def _sharing(run: Run, share: float, notes: Notes) -> Json:
    """The uplinks, downlinks and lines, the busiest first; and the map of any underlay."""
    sheet, most = by_capacity(run), min(allowed(_EDGES, share, 200), _MOST_EDGES)
    remark = cut(most, len(sheet.rows), "capacities", "`netsim links --shared` prints all", notes)
    name, _, _, used = sheet.rows[0] if sheet.rows else [None] * 4
    return {
        "capacities": {
            "header": sheet.header,
            "rows": [list(map(cell, row)) for row in sheet.rows[:most]],
            "cut": remark,
        },
        "bottleneck": _bottleneck(str(name), used) if used else "",
        "underlay": _underlay(run, most, notes) if run.has_underlay else None,
    }


def _bottleneck(name: str, percent: float) -> str:
    role = (
        "The bottleneck"
        if percent >= _BUSY_PERCENT
        else "Nothing that is shared is near its limit. The busiest"
    )
    return printable(f"{role} is the {name}, which is busy {percent:.3g}% of the time.")


def _underlay(run: Run, most: int, notes: Notes) -> Json:
    """In the form of `_network`, with the busiest line first."""
    graph = underlay_graph(run)
    lines, (points, geographic, note) = graph.links, layout(graph.nodes, graph.links)
    back = way_back(lines)
    forward = np.flatnonzero((lines["src"] < lines["dst"]) | (back < 0))
    chosen = forward[np.argsort(-np.nan_to_num(graph.values[forward]), kind="stable")][:most]
    ends = np.c_[lines["src"][chosen], lines["dst"][chosen]].astype(np.int64)
    remark = cut(most, len(forward), "lines", "they are the busiest", notes)
    return {
        "nodes": _places(graph.nodes, points, ends),
        "geographic": geographic,
        "note": note,
        "ends": ends.tolist(),
        "oneWay": (back[chosen] < 0).tolist(),
        "totals": table({graph.label: graph.values[chosen]}, remark),
    }


def _places(nodes: Columns, points: Floats, ends: Integers) -> dict[int, list[Any]]:
    """The name, position and role of each node that these edges touch."""
    roles = nodes.get("role", np.full(len(points), "")).tolist()
    shown = np.union1d(ends, [0]).tolist()
    return {i: [printable(nodes["name"][i]), *numbers(points[i]), roles[i]] for i in shown}


def _events(run: Run, share: float, notes: Notes) -> Json:
    events, most = arrays(run.events), allowed(_EVENTS, share, 200)
    count, events["node"] = len(events["node"]), events["node"].astype(int)
    order = np.argsort(events["time"], kind="stable")[:most]
    names = run.places["name"].to_numpy()
    columns = {"node": events["node"], "name": names[events["node"]]} | events
    remark = cut(len(order), count, "events", "they are the first, and events.csv has all", notes)
    return table(
        {name.replace("time", "time (s)"): values[order] for name, values in columns.items()}, remark
    )


def _nodes(run: Run, share: float, notes: Notes) -> Json:
    most, sheet = min(allowed(_NODES, share, 200), _MOST_NODES), by_node(run)
    columns = {
        name: np.array(values, object)
        for name, values in zip(sheet.header, zip(*sheet.rows[:most], strict=True), strict=True)
    }
    nodes = arrays(run.places.slice(0, most))
    columns = {"name": columns["name"]} | {name: nodes[name] for name in ("role",) if name in nodes} | columns
    remarks = [cut(most, len(sheet.rows), "nodes", "they are the first, and nodes.csv has all", notes)]
    columns |= {heading: nodes[name] for name, heading in _OF_EACH_NODE.items() if name in nodes}
    if len(restarted := (events := arrays(run.events))["node"][events["event"] == RESTARTED]):
        columns["restarts"] = np.bincount(restarted.astype(int), minlength=len(sheet.rows))[:most]
    if "working (s)" in columns or "down (s)" in columns:
        down = columns["down (s)"].astype(float) if "down (s)" in columns else 0
        columns["waiting (s)"] = np.maximum(run.summary["time"] - nodes["working"] - down, 0)
        if ERROR_UP in run.record.added and "down (s)" not in columns:
            remarks.append(
                "An earlier netsim stored this run, so waiting includes the time that a node was down."
            )
    elif "working" not in nodes:
        remarks.append("An earlier netsim stored this run; run it again to see the time that nodes computed.")
    else:
        remarks.append("No work takes time here, so the nodes only waited; network.compute gives it some.")
    if run.is_wide or (run.path / "nodes.csv").stat().st_size > _READ_BYTES:
        return table(columns, " ".join([*remarks, "The last iterates are in nodes.csv."]))
    x = {name: values for name, values in arrays(run.nodes.slice(0, most)).items() if name not in nodes}
    if (run.path / "optimum.csv").exists():
        optimum, points = optima(run), np.transpose(list(x.values()))
        own = optimum if len(optimum) == 1 else np.vstack([optimum, np.nan * optimum[0]])[: len(points)]
        with np.errstate(all="ignore"):
            columns["error"] = ((points - own) ** 2).sum(axis=1) / size_of(optimum)
        first = ", ".join(f"{value:.6g}" for value in optimum[0, :_COORDINATES])
        more = ", …" * (optimum.shape[1] > _COORDINATES)
        remarks.append(f"x* is ({first}{more})." if len(optimum) == 1 else "Each node has an x* of its own.")
    remarks.append(cut(_COORDINATES, len(x), "coordinates of the last iterate", "nodes.csv has all", notes))
    return table(columns | dict(list(x.items())[:_COORDINATES]), " ".join(filter(None, remarks)))


def _iterates(run: Run, share: float, notes: Notes) -> Json:
    found = node_errors(run, _ERROR_ROWS)
    kept = found.worst_first()[: min(allowed(_ERRORS // _ERROR_ROWS, share, 5), 100)]
    names = run.places["name"].to_numpy()[found.nodes[kept]]
    remark = cut(len(kept), len(found.nodes), "nodes' errors", "they ended worst", notes)
    return {
        "label": found.label,
        "iterations": found.iterations.tolist(),
        "names": list(map(printable, names)),
        "errors": [numbers(found.errors[:, column], 4) for column in kept],
        "cut": remark + f" Each point is the greatest error in {found.step:,} rows." * (found.step > 1),
    }
