"""Plots that compare methods: error curves, and histograms of the cost to reach a target."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from netsim.errors import InputError
from netsim.results.reader import Run, arrays
from netsim.views.groups import AXES, Group, column_of, costs
from netsim.views.style import figure, legend, looks, wrapped
from netsim.views.text import rounded

_LEGEND_ENTRIES = 20
_HISTOGRAMS = 12
_OUTCOMES = 8
_MARKED_STAGES = 20
_SEARCHED_ROWS = 10_000
FALLING = ("error", "cost", "penalized", "consensus", "gap", "gradient_norm", "test_loss")
"""These get a log scale."""
_MEASURES = {
    "error": "error $e_t$",
    "cost": "cost $f$ at the mean iterate",
    "penalized": "penalized cost $F(y_t)$",
    "consensus": "mean squared distance to the mean iterate",
    "gap": "gap $f - f^*$ at the mean iterate",
    "gradient_norm": "gradient norm at the mean iterate",
    "test_loss": "mean test loss at the mean iterate",
    "accuracy": "accuracy at the mean iterate",
    "gradients": "gradients per node",
    "hessians": "Hessians per node",
}


def stage_starts(run: Run) -> list[int]:
    """For each stage after the first, the last row before any node was in it."""
    try:
        events = arrays(run.events)
    except InputError:
        return []
    started = events["event"] == "stage_started"
    stages, rows = events["stage"][started], events["iteration"][started] - 1
    if run._has_snapshots and started.any():  # a node's own iteration says nothing of the row
        trace = arrays(run._sampled_trace(_SEARCHED_ROWS))
        rows = trace["iteration"][np.searchsorted(trace["time"], events["time"][started], "right") - 1]
    marked = np.unique(stages[stages == stages])[:_MARKED_STAGES]
    return [int(rows[stages == stage].min()) for stage in marked]


def curves(groups: list[Group], title: str, x: str, y: str, notes: list[str]) -> Figure:
    drawn = [(each, each.curves([x], y, notes).get(x)) for each in groups]
    found = [(each, curve) for each, curve in drawn if curve and not np.isnan(curve.y).all()]
    if not found:
        raise InputError(f"no run has values of {y!r} to draw" + "".join(f"; {note}" for note in notes[:1]))
    remarks = [
        "Lines are medians over trials, bands the quartiles; a run that has ended keeps its last value."
    ]
    remarks *= any(curve.band for _, curve in found)
    stages = {id(each): stage_starts(each.runs[0]) for each, curve in found if not curve.band}
    most = max(map(len, stages.values()), default=0)
    remarks += [f"Dots mark the start of a stage{f', up to stage {most}' * (most == _MARKED_STAGES)}."] * (
        most > 0
    )
    if len(found) < len(groups):
        remarks.append(f"{len(groups) - len(found)} of {len(groups)} settings have no values to draw.")
    crowded = len(found) > _LEGEND_ENTRIES
    remarks += [f"The {len(found)} curves are named by method only; --best keeps one of each."] * crowded
    # A run that blew up leaves the frame, so that it does not flatten all the others.
    calm = [curve.y for each, curve in found if "diverged" not in each.status] or [
        curve.y for _, curve in found
    ]
    values = np.concatenate([*calm, *(curve.y[:1] for _, curve in found)])
    values = values[np.abs(values) < 1e200]
    # A gap can be negative by rounding.
    logarithmic = y in FALLING and ((values >= 0).all() or y == "gap") and (values > 0).any()
    with figure(title, " ".join(remarks)) as (picture, (ax,)):
        entries: dict[str, Any] = {}
        for (each, curve), (colour, dash) in zip(
            found, _looks([each for each, _ in found], crowded), strict=True
        ):
            shown = np.clip(curve.y, -1e200, 1e200)
            (line,) = ax.plot(curve.x, shown, color=colour, linestyle=dash, marker="o" * (len(shown) == 1))
            if curve.band:
                ax.fill_between(
                    curve.x, *np.minimum(curve.band, 1e200), color=colour, alpha=0.15, linewidth=0
                )
            if starts := stages.get(id(each)):
                ax.plot(*curve.at(starts), "o", color=colour, markersize=4)
            trouble = any(run.status not in ("completed", "converged") for run in each.runs)
            entries.setdefault(each.family if crowded else each.label + f" ({each.status})" * trouble, line)
        ax.set_yscale("log" if logarithmic else "linear", **{"nonpositive": "mask"} if logarithmic else {})
        if any("diverged" in each.status for each, _ in found) and len(values):
            low, high = (values[values > 0] if logarithmic else values).min(), values.max()
            ax.set_ylim(*(low / 2, high * 30) if logarithmic else (low - (high - low) / 10, 2 * high - low))
        ax.set_xlabel(AXES[x])
        ax.set_ylabel(_MEASURES.get(y) or wrapped(AXES.get(y, y), 50), parse_math=y in _MEASURES)
        ax.set_xlim(left=0)
        ax.locator_params(axis="x", nbins=6)
        if x in ("bytes", "messages"):
            ax.xaxis.set_major_formatter(EngFormatter("B" if x == "bytes" else ""))
        legend(ax, [(line, label) for label, line in list(entries.items())[:_LEGEND_ENTRIES]])
    return picture


def _looks(groups: list[Group], by_family: bool) -> list[tuple[str, Any]]:
    families = [each.family for each in groups]
    if not by_family:
        return looks(families)
    distinct = list(dict.fromkeys(families))
    known = dict(zip(distinct, looks(distinct), strict=True))
    return [known[family] for family in families]


def _misses_by_draw(groups: list[Group], paid: list[Any]) -> str:
    """How the runs that never arrived spread over the outcomes of each `choice` outside the methods."""
    methods: dict[str, list[str]] = {}
    for each, values in zip(groups, paid, strict=True):
        drawn = [key for key in each.runs[0].summary if "." in key and key not in each.context]
        for key in (key for key in drawn if not key.startswith("methods") and np.isinf(values).any()):
            outcomes = np.array([run.summary.get(key) for run in each.runs], dtype=object)
            distinct = sorted(set(outcomes), key=lambda outcome: (len(str(outcome)), str(outcome)))
            if len(distinct) <= _OUTCOMES:
                counts = (
                    f"{v}: {np.isinf(values[outcomes == v]).sum()} of {(outcomes == v).sum()}"
                    for v in distinct
                )
                methods.setdefault(f"by {key.rpartition('.')[2]} – {'; '.join(counts)}.", []).append(
                    each.label
                )
    return " ".join(
        f"Misses of {'each method' if len(labels) == len(groups) else ', '.join(labels)}, {text}"
        for text, labels in methods.items()
    )


def histogram(groups: list[Group], title: str, x: str, target: float | None) -> Figure:
    column_of(x)
    targets = (
        {target} if target else {run.summary.get("target") for each in groups for run in each.runs} - {None}
    )
    if not targets:
        raise InputError("a histogram needs a target: these runs had no stop.error, so add --target")
    shown = groups[:_HISTOGRAMS]
    paid = [costs(each.runs, x, target) for each in shown]
    reached = np.concatenate([values[np.isfinite(values)] for values in paid])
    wide = reached.size and 0 < 8 * reached.min() < reached.max()
    bins = np.geomspace(reached.min(), reached.max(), 61) if wide else np.histogram_bin_edges(reached, 40)
    note = f"Only the first {len(shown)} of {len(groups)} settings; use --best or --run." * (
        len(shown) < len(groups)
    )
    note = " ".join(filter(None, [note, _misses_by_draw(shown, paid)]))
    with figure(title, note, rows=len(shown), height=1.3 + 1.05 * len(shown)) as (picture, axes):
        for ax, each, values, (colour, _) in zip(axes, shown, paid, _looks(shown, False), strict=True):
            done = values[np.isfinite(values)]
            ax.hist(done, bins, color=colour)
            lines = [wrapped(each.label, 30), f"{len(values) - len(done)} of {len(values)} never reached it"]
            lines += [f"mean of the other {len(done)}: {rounded(float(done.mean()))}"] if len(done) else []
            ax.text(
                1.02, 0.5, "\n".join(lines), transform=ax.transAxes, va="center", size=8.5, parse_math=False
            )
            ax.set(ylabel="runs", xscale="log" if wide else "linear")
            ax.set_ylim(0, max(ax.get_ylim()[1], 1))
            ax.locator_params(axis="y", integer=True, nbins=3)
        goal = f"{targets.pop():g}" if len(targets) == 1 else "its target"
        axes[-1].set_xlabel(f"{AXES[x]} to an error below {goal}")
    return picture
