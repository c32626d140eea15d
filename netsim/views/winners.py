"""A map of the method that pays least, over two swept keys."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle

from netsim.errors import InputError
from netsim.records import is_of_a_method
from netsim.views.curves import MOST_PANELS, to_the_target
from netsim.views.groups import Group
from netsim.views.measures import LABELS, column_named
from netsim.views.naming import curve_names, point_names
from netsim.views.page import Page, wrapped
from netsim.views.points import Point
from netsim.views.ranking import Goal
from netsim.views.scaling import on_an_axis, split
from netsim.views.sections import sections
from netsim.views.style import Look, in_distinct_colours, palette
from netsim.views.verdicts import TOO_CLOSE, costs_by_trial, leaders, paired, standing

_HATCH: dict[str, Any] = {"hatch": "///", "edgecolor": "0.55", "linewidth": 0}
_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 1}
"""Keeps the hatching out of a number."""
_MOST_WITH_RATIOS = 8
"""Cells along a side."""


def winners(
    page: Page, groups: list[Group], title: str, axis: str, over: Sequence[str], goal: Goal
) -> Figure:
    swept = list(dict.fromkeys(key for each in groups for key in each.runs[0].record.swept))
    keys = [column_named(name, swept, "swept key") for name in over]
    if keys[0] == keys[1] or not all(key in each.runs[0].record.swept for key in keys for each in groups):
        raise InputError("a map of winners needs two different keys, which all these runs have swept")
    panels = split(groups, lambda each: Point.of(_panel_of(each, keys)))[:MOST_PANELS]
    cells = [split(part, lambda each: repr(_cell_of(each, keys))) for part in panels]
    names = _names([cell for own in cells for cell in own], keys)
    costs = {each: costs_by_trial(each, axis, goal) for each in names}
    first = {cell[0]: leaders({each: costs[each] for each in cell}) for own in cells for cell in own}
    families = {names[own[0]]: own[0].family for own in first.values() if own}
    styles = dict(zip(families, in_distinct_colours(list(families.values()), palette()), strict=True))
    sides = [_in_order([_cell_of(each, keys)[side] for each in groups]) for side in (0, 1)]
    has_ratios = max(map(len, sides)) <= _MOST_WITH_RATIOS
    with page.canvas(title, len(panels), shape=0.62) as canvas:
        headings = point_names([_panel_of(part[0], keys) for part in panels])
        for ax, own, heading in zip(canvas.axes, cells, headings, strict=True):
            for cell in own:
                x, y = (side.index(value) for side, value in zip(sides, _cell_of(cell[0], keys), strict=True))
                if not (leading := first[cell[0]]):
                    ax.text(x, y, "–", ha="center", va="center")
                    canvas.remarks.append("At a dash, no method reached the target.")
                    continue
                _draw_cell(ax, x, y, styles[names[leading[0]]], is_close=len(leading) > 1)
                ranked = sorted((costs[each] for each in cell), key=standing)
                if has_ratios and len(ranked) > 1 and (ratio := paired(ranked[1], ranked[0]).ratio):
                    backing = _BACKING if len(leading) > 1 else None
                    ax.text(x, y - 0.25, f"{ratio:.3g}×", ha="center", va="center", size=7, bbox=backing)
                    canvas.remarks.append("A number is the next method's cost over the winner's.")
            _label(ax, keys, sides)
            if len(panels) > 1:
                canvas.name(ax, heading)
        aims = {goal.target(run) for each in groups for run in each.runs}
        rule = f"The winner is the least in {LABELS.get(axis, axis)}{to_the_target(aims)}"
        is_any_missed = any(standing(own)[0] for own in costs.values())
        canvas.remarks.insert(0, f"{rule}{', of those that got there most often' * is_any_missed}.")
        page.notes += [note for part in sections(groups) for note in part.unlike_problems()]
        if all(len(each.runs) == 1 for each in groups):
            canvas.remarks.append("One trial cannot show a clear lead; set `trials`.")
        entries: list[tuple[Any, str]] = [
            (Line2D([], [], **look.mark()), name) for name, look in styles.items()
        ]
        is_any_close = any(len(leading) > 1 for leading in first.values())
        canvas.legend(entries + [(Patch(fill=False, **_HATCH), TOO_CLOSE)] * is_any_close)
    return canvas.figure


def _cell_of(each: Group, keys: list[str]) -> list[Any]:
    return [each.runs[0].record.swept[key] for key in keys]


def _panel_of(each: Group, keys: list[str]) -> dict[str, Any]:
    """The other swept values under which methods compete."""
    swept = each.runs[0].record.swept.items()
    return {key: value for key, value in swept if key not in keys and not is_of_a_method(key)}


def _names(cells: Sequence[list[Group]], keys: list[str]) -> dict[Group, str]:
    """A method has the same name in all cells."""
    bare = {
        each: replace(
            each, context={k: v for k, v in each.context.items() if k not in (*keys, *_panel_of(each, keys))}
        )
        for cell in cells
        for each in cell
    }
    names = curve_names(list(bare.values()), [[bare[each] for each in cell] for cell in cells])
    return {each: names[own] for each, own in bare.items()}


def _in_order(values: list[Any]) -> list[Any]:
    """Each value once: quantities from the least, and others as they were swept."""
    distinct = list({repr(value): value for value in values}.values())
    return [distinct[k] for _, k in sorted(zip(on_an_axis(distinct)[0], range(len(distinct)), strict=True))]


def _draw_cell(ax: Axes, x: int, y: int, look: Look, is_close: bool) -> None:
    corner = x - 0.5, y - 0.5
    ax.add_patch(Rectangle(corner, 1, 1, facecolor=to_rgba(look.colour, 0.3), edgecolor="white"))
    if is_close:
        ax.add_patch(Rectangle(corner, 1, 1, fill=False, **_HATCH))
    ax.plot([x], [y], **look.mark())


def _label(ax: Axes, keys: list[str], sides: list[list[Any]]) -> None:
    ax.grid(False)
    ax.set(xlim=(-0.5, len(sides[0]) - 0.5), ylim=(-0.5, len(sides[1]) - 0.5))
    for axis, key, values in zip((ax.xaxis, ax.yaxis), keys, sides, strict=True):
        words = [name.removeprefix("=") for name in point_names([{"": value} for value in values])]
        axis.set_ticks(range(len(values)), [wrapped(word, 12) for word in words], parse_math=False)
        is_plain = keys[0].rpartition(".")[2] != keys[1].rpartition(".")[2]
        axis.set_label_text(wrapped(key.rpartition(".")[2] if is_plain else key, 40), parse_math=False)
