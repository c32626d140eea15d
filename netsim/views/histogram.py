"""How the cost to reach a target spreads over trials."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator

from netsim.errors import InputError
from netsim.records import is_of_a_method
from netsim.views.curves import label_cost, to_the_target
from netsim.views.groups import Group
from netsim.views.naming import curve_names
from netsim.views.page import Page, wrapped
from netsim.views.ranking import Goal
from netsim.views.style import looks, palette
from netsim.views.text import rounded

_HISTOGRAMS = 12
_OUTCOMES = 8


def _misses_by_draw(groups: list[Group], paid: list[Any]) -> str:
    """How the runs that never arrived spread over the outcomes of each `choice` outside the methods."""
    methods: dict[str, list[str]] = {}
    for each, values in zip(groups, paid, strict=True):
        drawn = [key for key in each.runs[0].summary if "." in key and key not in each.context]
        for key in (key for key in drawn if not is_of_a_method(key) and np.isinf(values).any()):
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


def histogram(page: Page, groups: list[Group], title: str, x: str, goal: Goal) -> Figure:
    targets = {target for each in groups for run in each.runs if (target := goal.target(run))}
    if not targets:
        raise InputError("a histogram needs a target: these runs had no stop.error, so add --target")
    shown = groups[:_HISTOGRAMS]
    paid = [goal.costs(each.runs, x) for each in shown]
    reached = np.concatenate([values[np.isfinite(values)] for values in paid])
    wide = reached.size and 0 < 8 * reached.min() < reached.max()
    bins = np.geomspace(reached.min(), reached.max(), 61) if wide else np.histogram_bin_edges(reached, 40)
    names, styles = curve_names(shown, [shown]), looks([each.family for each in shown], palette())
    with page.canvas(title, len(shown), stacked=True, shape=0.13) as canvas:
        for ax, each, values, look in zip(canvas.axes, shown, paid, styles, strict=True):
            done, name = values[np.isfinite(values)], names[each]
            ax.hist(done, list(bins), color=look.colour)
            lines = [f"{len(values) - len(done)} of {len(values)} never reached it"]
            lines += [f"mean of the other {len(done)}: {rounded(float(done.mean()))}"] if len(done) else []
            if canvas.narrow:
                canvas.name(ax, f"{name}: {'; '.join(lines)}")
            else:
                text = "\n".join([wrapped(name, 30), *lines])
                ax.text(1.02, 0.5, text, transform=ax.transAxes, va="center", size=8.5, parse_math=False)
            ax.set(ylabel="runs", xscale="log" if wide else "linear")
            ax.set_ylim(0, max(ax.get_ylim()[1], 1))
            ax.locator_params(axis="y", integer=True, nbins=3)
        if wide:
            ax.tick_params(axis="x", which="minor", labelbottom=False)
            ax.xaxis.set_major_locator(
                LogLocator(subs=(1, 3) if reached.max() < 300 * reached.min() else (1,))
            )
            ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
        else:
            ax.locator_params(axis="x", nbins=4 if canvas.narrow else 7)
        label_cost(canvas, ax.xaxis, x, to_the_target(targets))
        if len(shown) < len(groups):
            canvas.remarks.append(
                f"Only the first {len(shown)} of {len(groups)} settings; use --best or --run."
            )
        canvas.remarks += filter(None, [_misses_by_draw(shown, paid)])
    return canvas.figure
