"""The comparison of methods, and the traffic of one run by link and by node."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from netsim.results.reader import Folder, Run, arrays, readable
from netsim.views.groups import arrival, best, fair_axis, group, lead, own_metrics, trace_column
from netsim.views.layout import way_back
from netsim.views.text import Sheet

_COSTS = ("iterations", "exchanges", "messages", "bytes", "time")
_OVERHEAD = ("signals", "signal_bytes", "acks", "repeats", "lost")


def comparison(
    folders: Sequence[Folder],
    tuned: bool,
    target: float | None,
    axis: str | None,
    notes: list[str],
    more: Sequence[str] = (),
) -> Sheet:
    """One row a group, with medians over trials. With `target`, runs count as of when they reached it.

    `more` has further columns of the trace.
    """
    groups = group(folders)
    if tuned:
        if axis is None and fair_axis(folders) == "bytes":
            notes.append("messages differ in size, so settings are ranked by bytes")
        groups = best(groups, axis or fair_axis(folders), target, notes)
    runs = [run for each in groups for run in each.runs]
    overhead = [
        name for name in (*_OVERHEAD, "stale") if target is None and any(r.summary.get(name) for r in runs)
    ]
    context = list(dict.fromkeys(key for each in groups for key in each.context))
    changes = any(run._record.get("with", "") not in run.label for run in runs)  # a label of the user's own
    trials = len(runs) > len(groups)
    asked = [trace_column(name, folders) for name in more if name != "iteration"]
    leading = ["cost", *(["error"] if any(run.summary.get("error") is not None for run in runs) else [])]
    leading = leading if lead(runs) == "cost" else ["error"]
    numbers = list(dict.fromkeys([*leading, *own_metrics(folders), *asked, *_COSTS, *overhead]))
    rows = []
    for each in groups:
        found = [_row(run, target, asked, notes) for run in each.runs]
        reached = [row for row in found if row]
        status = each.status
        if target is not None:
            status = f"{len(reached)} of {len(found)}" if trials else ["no", "yes"][len(reached)]
        medians = [_median([row[name] for row in reached if row.get(name) is not None]) for name in numbers]
        own = (
            [" or ".join(dict.fromkeys(run._record.get("with", "") for run in each.runs))] if changes else []
        )
        rows.append(
            [each.method, *own, *map(each.context.get, context), *[len(found)] * trials, status, *medians]
        )
    header = [
        "method",
        *["with"] * changes,
        *context,
        *["trials"] * trials,
        "status" if target is None else f"reached {target:g}",
    ]
    header += [{"time": "time (s)", "signal_bytes": "signal bytes"}.get(name, name) for name in numbers]
    covered = "all trials, whatever their status" if target is None else "the trials that reached the target"
    notes += [f"numbers are medians over {covered}"] * trials
    return Sheet(header, rows)


def _row(run: Run, target: float | None, asked: list[str], notes: list[str]) -> dict[str, Any] | None:
    """A run's numbers at its end or at the target; None if it has none."""
    row = run.summary | run._metrics if target is None else arrival(run, target)
    if not row or row.get("iterations") is None:
        return None
    for _, trace in readable(
        [run] if set(asked) - row.keys() else [], lambda run: run.trace, notes, lenient=True
    ):
        row = trace.slice(len(trace) - 1).to_pylist()[0] | row
    return row


def _median(values: list[Any]) -> float | None:
    if len(values) < 2:
        return values[0] if values else None
    middle = float(np.median(np.nan_to_num(values, nan=np.inf, posinf=np.inf)))
    return int(middle) if middle < 2**53 and middle % 1 == 0 else middle


def by_link(run: Run, rows: Any = slice(None)) -> Sheet:
    links, names = arrays(run.links), run._places["name"].to_pylist()
    columns: dict[str, Any] = {"src": links["src"], "dst": links["dst"]}
    if names != list(map(str, range(len(names)))):
        columns |= {
            heading: np.array([names[i] for i in links[end]])
            for heading, end in (("from", "src"), ("to", "dst"))
        }
    if (one_way := way_back(links) < 0).any():
        columns["direction"] = np.where(one_way, "one way", "both ways")
    columns |= {name: links[name] for name in ("weight", "messages", "bytes", "vectors")}
    columns |= {name.replace("_", " "): links[name] for name in _OVERHEAD if links[name].any()}
    columns["mean delay (s)"] = links["delay"]
    return _sheet({name: values[rows] for name, values in columns.items()})


def by_node(run: Run) -> Sheet:
    """What each node sent, beside what the paper's Remark 1 expects of it."""
    links, nodes, iterations = arrays(run.links), arrays(run._places), run.summary["iterations"]

    def sent(name: str) -> Any:
        return np.bincount(links["src"].astype(int), links[name].astype(float), len(nodes["node"])).astype(
            int
        )

    columns = {name: nodes[name] for name in ("node", "name", "degree")}
    if (way_back(links) < 0).any():
        columns["in-degree"] = np.bincount(links["dst"].astype(int), minlength=len(nodes["node"]))
    columns |= {name: sent(name) for name in ("messages", "bytes")}
    columns |= {name.replace("_", " "): sent(name) for name in _OVERHEAD[:2] if links[name].any()}
    if iterations:
        columns["messages/iteration"] = sent("messages") / iterations
        if (sent("vectors") != sent("messages")).any():
            columns["vectors/iteration"] = sent("vectors") / iterations
    steady = not run._has_snapshots and not np.isnan(links["weight"]).any()  # a schedule has no one weight
    if run.summary["type"] in ("dgd", "nn", "ann", "adaptive_dgd", "esom") and steady:
        columns["(K+1)|N_i|"] = (run.parameters.get("K", 0) + 1) * nodes["degree"]
    return _sheet(columns)


def _sheet(columns: dict[str, Any]) -> Sheet:
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    return Sheet(list(columns), [[None if cell != cell else cell for cell in row] for row in rows])
