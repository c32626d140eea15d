"""Two costs of reaching the target against each other, with the methods that nothing beats on both."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from netsim.errors import InputError, listed
from netsim.views.curves import MOST_PANELS, label_cost, to_the_target
from netsim.views.descriptions import global_knowledge
from netsim.views.groups import Group
from netsim.views.naming import curve_names
from netsim.views.page import Page
from netsim.views.ranking import Goal
from netsim.views.scaling import split
from netsim.views.sections import sections
from netsim.views.style import looks, palette
from netsim.views.verdicts import costs_by_trial, standing

Place = tuple[float, float]
_FRONT: dict[str, Any] = {
    "color": "0.6",
    "linewidth": 1,
    "zorder": 1,
    "marker": "o",
    "markerfacecolor": "none",
}


def unbeaten(places: list[Place]) -> list[Place]:
    """Those that no other matches in both costs and beats in one, from left to right."""
    front: list[Place] = []
    for place in sorted(set(places)):
        if not front or place[1] < front[-1][1]:
            front.append(place)
    return front


def tradeoff(page: Page, groups: list[Group], title: str, x: str, y: str, goal: Goal) -> Figure:
    if x == y:
        raise InputError(f"a tradeoff needs two different costs, and --x and --y are both {x}")
    panels = sections(groups)[:MOST_PANELS]
    plain = curve_names(groups, [panel.groups for panel in panels])
    names = {each: name + "†" * bool(global_knowledge(each)) for each, name in plain.items()}
    misses, places = dict[Group, float](), dict[Group, Place]()
    for each in groups:
        (misses[each], across), (_, up) = (standing(costs_by_trial(each, axis, goal)) for axis in (x, y))
        if misses[each] < 1:
            places[each] = across, up
    if not places:
        raise InputError("no run reached the target, so there are no costs to draw; give an easier --target")
    families = {names[each]: each.family for each in places}
    styles = dict(zip(families, looks(list(families.values()), palette()), strict=True))
    with page.canvas(title, len(panels)) as canvas:
        for ax, panel in zip(canvas.axes, panels, strict=True):
            part = panel.groups
            page.notes += panel.unlike_problems()
            shown, fewest = [each for each in part if each in places], min(map(misses.__getitem__, part))
            for each in shown:
                ax.plot(*places[each], **styles[names[each]].mark(), label=names[each].replace("$", r"\$"))
                if misses[each]:
                    reached = f"{round((1 - misses[each]) * len(each.runs))}/{len(each.runs)}"
                    ax.annotate(reached, places[each], (6, 3), textcoords="offset points", size=7)
                    canvas.remarks.append("A fraction says how many trials reached the target.")
            for spot in (spot for spot in split(shown, places.__getitem__) if len(spot) > 1):
                canvas.remarks.append(f"On one spot{panel.where}: {listed(map(names.get, spot))}.")
            front = unbeaten([places[each] for each in shown if misses[each] == fewest])
            ax.plot(*np.reshape(front, (-1, 2)).T, **_FRONT, markersize=13)
            aims = {goal.target(run) for each in part for run in each.runs}
            for side, (axis, scale, name) in enumerate(
                [(ax.xaxis, ax.set_xscale, x), (ax.yaxis, ax.set_yscale, y)]
            ):
                values = [places[each][side] for each in shown]
                if values and 0 < 8 * min(values) <= max(values):
                    scale("log")
                    axis.set_major_locator(
                        LogLocator(subs=(1, 3) if max(values) < 300 * min(values) else (1,))
                    )
                    axis.set_major_formatter("{x:,.10g}")
                    axis.set_minor_formatter(NullFormatter())
                else:
                    ax.locator_params(axis="x" if side == 0 else "y", nbins=3 if len(panels) > 2 else 6)
                label_cost(canvas, axis, name, "" if side else to_the_target(aims))
            ax.margins(0.16 if len(panels) > 1 else 0.08)
            if len(panels) > 1:
                canvas.name(ax, panel.title)
        if any(len(each.runs) > 1 for each in groups):
            canvas.remarks.insert(0, "Medians over the trials that reached the target.")
        if any(map(global_knowledge, places)):
            canvas.remarks.append("† is given global knowledge.")
        if absent := [names[each] for each in groups if each not in places]:
            where = " at some sweep point" if len(panels) > 1 else ""
            canvas.remarks.append(f"Never at the target{where}: {listed(dict.fromkeys(absent), 12)}.")
        entries = [(Line2D([], [], **look.mark()), name) for name, look in styles.items()]
        ring = Line2D([], [], **_FRONT, markersize=9)
        canvas.legend([*entries, (ring, "nothing beats it on both")])
    return canvas.figure
