"""Pictures of one run's traffic: its flags, and a message sequence chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from netsim.errors import InputError, counted
from netsim.results.reader import Run, arrays
from netsim.views.log import node_number, span
from netsim.views.page import Page, wrapped
from netsim.views.style import COLOURS

_SEQUENCE_NODES = 4
_SEQUENCE_MESSAGES = 600


def flags(page: Page, run: Run, x: str) -> Figure:
    events = arrays(run.events)
    raised, started = (events["event"] == name for name in ("flag_raised", "stage_started"))
    if not raised.any():
        raise InputError(
            f"no flag was raised in {run.label}; flags belong to ann, adaptive_dgd, and nn with tol"
        )
    when = events["iteration" if x == "iterations" else "time"]
    with page.canvas(f"{run.label}: flags and stages") as canvas:
        (ax,), entries, canvas.remarks = canvas.axes, [], ["Colours follow the stages."]
        size = float(np.clip(1500 / len(run.places), 8, 40))
        for chosen, marker, label in ((raised, ".", "flag raised"), (started, "|", "switched to the next α")):
            colours = [COLOURS[1 + int(stage) % 6] for stage in np.nan_to_num(events["stage"][chosen])]
            ax.scatter(when[chosen], events["node"][chosen], size, colours, marker=marker)
            entries.append((Line2D([], [], color="0.3", marker=marker, linestyle=""), label))
        ax.set(xlabel="iterations" if x == "iterations" else "simulated time (s)", ylabel="node")
        ax.locator_params(axis="y", integer=True)
        canvas.legend(entries)
    return canvas.figure


def sequence(page: Page, run: Run, nodes: Sequence[int | str], iterations: str | None) -> Figure:
    names, links = run.places["name"].to_pylist(), arrays(run.links)
    chosen = list(dict.fromkeys(node_number(names, node, page.notes) for node in nodes)) or [0]
    if len(chosen) == 1:
        chosen += links["dst"][links["src"] == chosen[0]][: _SEQUENCE_NODES - 1].tolist()
    first, last = span(iterations or "1:3")
    parts, among, outside = [], 0, 0
    for table in run.scan(first, last):
        src, dst = (np.isin(table[end].to_numpy(), chosen) for end in ("src", "dst"))
        if among < _SEQUENCE_MESSAGES:
            parts.append(table.filter(src & dst))
        among, outside = among + int((src & dst).sum()), outside + int((src ^ dst).sum())
    if not among:
        raise InputError(
            "those nodes sent each other nothing in those iterations; choose neighbours with --node"
        )
    log = arrays(pa.concat_tables(parts).slice(0, _SEQUENCE_MESSAGES).drop_columns(["values"]))
    note = f"Iterations {log['iteration'].min()} to {log['iteration'].max()}. "
    note += f"Left out: {counted(outside, 'message')} to or from other nodes"
    note += (
        f", and all past the first {_SEQUENCE_MESSAGES} of {among:,}." if among > _SEQUENCE_MESSAGES else "."
    )
    lane = {node: place for place, node in enumerate(chosen)}
    start, end = (np.array([lane[node] for node in log[column]], float) for column in ("src", "dst"))
    lost, flight = np.isnan(log["arrived"]), log["arrived"] - log["sent"]
    # The log cannot say where a message was lost, so it is drawn half a usual flight long.
    landed = np.where(lost, log["sent"] + (0 if lost.all() else np.nanmedian(flight) / 2), log["arrived"])
    end = np.where(
        lost,
        start + np.sign(end - start) * np.maximum(np.abs(end - start) - 1, 0) + np.sign(end - start) / 2,
        end,
    )
    colours = {
        kind: COLOURS[(2 + place) % len(COLOURS)] for place, kind in enumerate(dict.fromkeys(log["kind"]))
    }
    colours |= {"ack": "0.7"} if "ack" in colours else {}
    with page.canvas(f"{run.label}: messages", shape=0.64) as canvas:
        (ax,), canvas.remarks = canvas.axes, [note]
        ax.hlines(range(len(chosen)), log["sent"].min(), landed.max(), "0.2", linewidth=1)
        for row, kind in enumerate(log["kind"]):
            arrow: dict[str, Any] = {
                "arrowstyle": "-" if lost[row] else "-|>",
                "color": colours[kind],
                "shrinkA": 0,
                "shrinkB": 0,
            }
            arrow |= {
                "linestyle": "--" if log["attempt"][row] > 1 else "-",
                "linewidth": 0.6 if kind == "ack" else 1.1,
            }
            ax.annotate("", (landed[row], end[row]), (log["sent"][row], start[row]), arrowprops=arrow)
        entries: list[tuple[Any, str]] = [
            (Line2D([], [], color=colour), kind) for kind, colour in colours.items()
        ]
        if (log["attempt"] > 1).any():
            entries.append((Line2D([], [], color="k", linestyle="--"), "repeat"))
        if lost.any():
            entries.append((ax.plot(landed[lost], end[lost], "x", color=COLOURS[4], zorder=4)[0], "lost"))
        ax.set_yticks(
            range(len(chosen)),
            [wrapped(names[node], 10 if canvas.narrow else 20) for node in chosen],
            parse_math=False,
        )
        ax.set(xlabel="simulated time (s)", ylabel="node", ylim=(len(chosen) - 0.7, -0.3))
        ax.locator_params(axis="x", nbins=4 if canvas.narrow else 6)
        canvas.legend(entries)
    return canvas.figure
