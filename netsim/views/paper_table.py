"""What a table for a paper adds: a section for each sweep point, with its best entries marked."""

import math
import re
from collections.abc import Collection
from typing import Any

from netsim.diagnostics import Diagnostic
from netsim.records import COUNTS, NETWORK_COUNTS, is_of_a_method
from netsim.views.groups import Group
from netsim.views.latex import symbol
from netsim.views.naming import point_names
from netsim.views.ranking import Goal
from netsim.views.sections import Section, sections
from netsim.views.text import Sheet, rounded
from netsim.views.verdicts import Costs, is_clearly_lower, leaders, leads_clearly

BEST = dict.fromkeys(["error", "cost", "gap", "gradient_norm", "test_loss"], min)
BEST |= dict.fromkeys(["own_test_loss", "allocation_error"], min)
BEST |= dict.fromkeys(["accuracy", "own_accuracy", "worst_accuracy"], max)
"""Of the measures whose direction is known."""


def prepare(
    sheet: Sheet,
    names: list[str],
    groups: list[Group],
    shares: list[float],
    goal: Goal,
    axes: list[str],
    by_trial: dict[str, list[Costs]],
) -> None:
    """`groups` are in the order of their sections. `shares` are those of their trials that did not miss.

    `axes` are further columns that are costs. `by_trial` has each row's values in the columns to be marked.
    """
    parts, first = sections(groups), 0
    targets = [goal.target(each.runs[0]) for each in groups]
    least = dict.fromkeys([*COUNTS, *NETWORK_COUNTS, *axes], min)
    # A run that diverged wins nothing, even where it has no target to miss.
    is_sound = [goal.first or any(run.status != "diverged" for run in each.runs) for each in groups]
    unnamed = [
        {k: v for k, v in each.context.items() if is_of_a_method(k) and k not in names} for each in groups
    ]
    details = [[detail] if detail else [] for detail in point_names(unnamed)]
    for part in parts:
        rows, first = range(first, first + len(part.groups)), first + len(part.groups)
        title = "" if part.point.keys() <= set(names) else part.title
        if len(parts) > 1 and (title or len(parts) < len(groups)):
            sheet.sections[rows[0]] = title
        aims = dict.fromkeys(targets[row] for row in rows)
        for aim in aims:
            rivals = [row for row in rows if targets[row] == aim]
            rules = {name: rule for name, rule in (least if aim else BEST).items() if name in by_trial}
            _mark(
                sheet,
                names,
                rivals,
                [share * sound for share, sound in zip(shares, is_sound, strict=True)],
                rules,
            )
            _doubt(sheet, names, part, {row: groups[row] for row in rivals}, by_trial, are_costs=bool(aim))
        for row in rows:
            if len(aims) > 1 and targets[row] and "with" not in names:
                details[row].append(f"to {targets[row]}")
            if 0 < shares[row] < 1 and "status" not in names:
                trials = len(groups[row].runs)
                details[row].append(f"{round(shares[row] * trials)} of {trials}")
            if details[row] and "method" in names:
                sheet.rows[row][names.index("method")] += f" ({', '.join(details[row])})"


def with_symbols(text: str, parameters: Collection[str]) -> str:
    """With α for alpha, and so on, wherever one of these parameters is given a value."""
    return re.sub(r"\b[a-z]+(?==)", lambda name: symbol(name[0]) if name[0] in parameters else name[0], text)


def with_values(each: Group) -> str:
    """The method's name, with the value that tuning found in place of each "c=tune"."""
    name, run = each.method, each.runs[0]
    for key in run.record.tuned["asked"] if run.record.tuned and each.status != "failed" else ():
        name = re.sub(rf"\b{re.escape(key)}=tune\b", f"{key}={run.parameters[key]:g}", name)
    return name


def _mark(
    sheet: Sheet, names: list[str], rows: list[int], shares: list[float], rules: dict[str, Any]
) -> None:
    """Among those that arrived most often."""
    surest = [row for row in rows if 0 < shares[row] == max(shares[other] for other in rows)]
    for column, name in enumerate(names if len(rows) > 1 else ()):
        cells = {row: sheet.rows[row][column] for row in surest}
        values = {row: cell for row, cell in cells.items() if isinstance(cell, int | float) and cell == cell}
        if name in rules and values:
            winner = rounded(rules[name](values.values()))
            sheet.marked |= {(row, column) for row, value in values.items() if rounded(value) == winner}


def _doubt(
    sheet: Sheet,
    names: list[str],
    section: Section,
    rivals: dict[int, Group],
    by_trial: dict[str, list[Costs]],
    are_costs: bool,
) -> None:
    """Says where the trials cannot tell a marked entry from others."""
    close: dict[tuple[str, ...], list[str]] = {}
    for column, name in enumerate(names):
        if not any((row, column) in sheet.marked for row in rivals):
            continue
        sign = -1 if not are_costs and BEST[name] is max else 1
        values = {
            row: {
                trial: sign * x if math.isfinite(x) else math.inf for trial, x in by_trial[name][row].items()
            }
            for row in rivals
        }
        tied = leaders(values, leads_clearly if are_costs or name == "error" else is_clearly_lower)
        if len(tied) > 1:
            close.setdefault(tuple(section.name(rivals[row]) for row in tied), []).append(name)
    if close and all(len(each.runs) == 1 for each in rivals.values()):
        sheet.doubts.append(Diagnostic("marked_in_one_trial"))
    else:
        sheet.doubts += [
            Diagnostic("too_close", column=", ".join(own), where=section.where, methods=methods)
            for methods, own in close.items()
        ]
