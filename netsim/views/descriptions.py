"""The columns that say what a row of the comparison is: its method, sweep point, setting and status."""

from collections import Counter
from collections.abc import Collection, Iterator
from typing import Any

from netsim.diagnostics import Diagnostic
from netsim.views.groups import Group
from netsim.views.measures import lead
from netsim.views.ranking import Goal

Columns = dict[str, list[Any]]
"""By name, with a cell for each group."""
GIVEN = "is given"
"""The key of the column `given`. No parameter has this name, and so none is displaced."""


def descriptions(groups: list[Group], asked: Collection[str]) -> Columns:
    """Those that these runs need, or that are `asked` for."""
    runs = [run for each in groups for run in each.runs]
    found: Columns = {"method": [each.method for each in groups]}
    if any(run.record.changes not in run.label for run in runs):  # a label of the user's own
        changes = ([run.record.changes for run in each.runs] for each in groups)
        found["with"] = [" or ".join(dict.fromkeys(own)) for own in changes]
    for key in dict.fromkeys(key for each in groups for key in each.context):
        found[key] = [each.context.get(key) for each in groups]
    if any(run.record.tuned for run in runs):
        found["tuned"] = list(map(_tuned_setting, groups))
    if any(run.record.given for run in runs):
        found[GIVEN] = list(map(global_knowledge, groups))
    if "bottleneck" in asked and "bottleneck" not in runs[0].record.final | runs[0].parameters:
        names = (Counter(run.record.added.get("bottleneck") for run in each.runs) for each in groups)
        found["bottleneck"] = [each.most_common(1)[0][0] for each in names]
    if len(runs) > len(groups) or "trials" in asked:
        found["trials"] = [len(each.runs) for each in groups]
    found["status"] = [each.status for each in groups]
    return found


def arrivals(groups: list[Group], goal: Goal, has_trials: bool) -> list[str]:
    """In place of the status, for a goal that the runs did not have: whether each group reached it."""
    counts = ((sum(goal.arrival(run) is not None for run in each.runs), len(each.runs)) for each in groups)
    return [f"{reached} of {trials}" if has_trials else ["no", "yes"][reached] for reached, trials in counts]


def global_knowledge(each: Group) -> str | None:
    return next(filter(None, (run.record.given for run in each.runs)), None)


def parameters_of(groups: list[Group]) -> Columns:
    """Each parameter's value in each row, unless trials differ in it."""
    found = {}
    for name in dict.fromkeys(name for each in groups for name in each.runs[0].parameters):
        values = [[run.parameters.get(name) for run in each.runs] for each in groups]
        found[name] = [own[0] if own.count(own[0]) == len(own) else "drawn" for own in values]
    return found


def tuning_notes(groups: list[Group], goal: Goal, axis: str | None, is_shown: bool) -> Iterator[Diagnostic]:
    """Where methods were tuned for something else than the table compares. `is_shown`: the column `tuned`."""
    if not is_shown and (missing := list(filter(_misses_its_target, groups))):
        methods = "; ".join(each.label for each in missing[:12])
        yield Diagnostic("tuned_for_final", measure=_final_measure(missing[0]), methods=methods)
    for each in groups:
        tuned, own = each.runs[0].record.tuned, each.runs[0].record.target
        if tuned and (goal.target(each.runs[0]) != own or axis not in (None, tuned["x"])):
            aim = f"{tuned['x']} to {own}" if own else f"the final {_final_measure(each)}"
            yield Diagnostic("tuned_for_another_aim", aim=aim)
    records = [run.record for each in groups for run in each.runs]
    if len(costs := dict.fromkeys(record.tuned["x"] for record in records if record.tuned)) > 1:
        yield Diagnostic("tuned_for_different_costs", costs=costs)
    if len({record.held is None for record in records if record.target}) > 1 and not goal.first:
        yield Diagnostic("different_rules")


def _final_measure(each: Group) -> str:
    """The column whose last value a search goes by when it misses the target, or has none."""
    target = each.runs[0].record.target
    return target.column if target else lead(each.runs)


def _misses_its_target(each: Group) -> bool:
    tuned = each.runs[0].record.tuned
    return bool(tuned and not tuned["reached"] and each.status != "failed" and each.runs[0].record.target)


def _tuned_setting(each: Group) -> str | None:
    run = each.runs[0]
    if not run.record.tuned or each.status == "failed":
        return None
    setting = ", ".join(f"{name}={run.parameters[name]:g}" for name in run.record.tuned["asked"])
    return setting if run.record.tuned["reached"] else f"{setting} (for final {_final_measure(each)})"
