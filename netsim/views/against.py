"""`table --against`: each method's cost over that of one rival, trial by trial."""

from typing import Any

from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, listed, shown, unknown
from netsim.views.groups import Group
from netsim.views.ranking import Goal
from netsim.views.sections import sections
from netsim.views.verdicts import TOO_FEW, Paired, costs_by_trial, paired, verdict

COLUMNS = (*Paired._fields, "verdict")


def against(
    groups: list[Group], name: str, axis: str, goal: Goal, notes: Notes
) -> dict[Group, dict[str, Any]]:
    """The `COLUMNS` of each group but the rival. Each sweep point has its own rival, or else empty cells."""
    if not all(goal.target(run) for each in groups for run in each.runs):
        raise InputError("--against compares costs to a target: these runs had none, so add --target")
    named, cells = _named(groups, name), {}
    for part in sections(groups):
        rivals = [each for each in part.groups if each in named]
        if not rivals:
            notes.append(Diagnostic("no_rival", method=name, where=part.where))
        if len(rivals) > 1:
            raise InputError(
                f"{shown(name)} has several settings here; name one in full, or add --best: "
                f"{listed((shown(part.name(each)) for each in rivals), 6)}"
            )
        for each in (each for each in part.groups if each not in rivals):
            cells[each] = dict.fromkeys(COLUMNS)
            for rival in rivals:
                ours, theirs = (costs_by_trial(one, axis, goal) for one in (each, rival))
                if {goal.target(run) for run in each.runs} != {goal.target(run) for run in rival.runs}:
                    raise InputError(f"{each.label} and {rival.label} have different targets; add --target")
                cells[each] = paired(ours, theirs)._asdict() | {"verdict": verdict(ours, theirs)}
    if not cells:
        raise InputError(f"there is no other method to hold against {shown(name)}")
    if any(own["verdict"] == TOO_FEW for own in cells.values()):
        notes.append(Diagnostic("too_few_misses"))
    return cells


def _named(groups: list[Group], name: str) -> list[Group]:
    """Those with this label in any letter case; or else with this name of a method, or this `type`."""
    names_in_sections = {each: part.name(each) for part in sections(groups) for each in part.groups}
    for names in (
        lambda each: [each.label, each.method, each.runs[0].label],
        lambda each: [names_in_sections[each]],
        lambda each: [each.family],
        lambda each: [str(each.runs[0].summary.get("type"))],
    ):
        for fold in (str, str.casefold):
            if found := [each for each in groups if fold(name) in map(fold, names(each))]:
                return found
    raise unknown("method", name, dict.fromkeys(each.method for each in groups))
