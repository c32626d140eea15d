"""Whether the trials can tell two methods apart. Both meet the same instance in a trial, so they are paired.

A method's costs are a dict by trial, with infinity for a trial in which it missed the target.
"""

import math
from collections.abc import Callable, Mapping
from statistics import median
from typing import NamedTuple, TypeVar

import numpy as np

from netsim.diagnostics import Diagnostic, Notes
from netsim.records import Floats
from netsim.views.groups import Group
from netsim.views.ranking import Goal
from netsim.views.sections import Section

Costs = Mapping[int, float]
Name = TypeVar("Name")
TOO_CLOSE = "too close to call"
TOO_FEW = "too few trials to call"
"""In its place, where misses are to decide, and there are too few of them."""
_LEVEL = 0.05
_CLEARLY_BELOW = 0.98
"""A lead of less than 2% is none, however sure it is."""


class Paired(NamedTuple):
    """One method's costs over another's."""

    ratio: float | None
    """The geometric mean over the `pairs`."""
    low: float | None
    high: float | None
    """The 95% interval of the ratio, from Student's t on the logarithms. One pair gives none."""
    pairs: int
    """The trials in which both reached the target."""
    wins: int
    """The trials in which the one paid strictly less. A miss loses to any cost."""
    trials: int


def costs_by_trial(each: Group, axis: str, goal: Goal) -> dict[int, float]:
    trials = (run.record.row["trial"] for run in each.runs)
    return dict(zip(trials, goal.costs(each.runs, axis).tolist(), strict=True))


def _side_by_side(ours: Costs, theirs: Costs) -> tuple[Floats, Floats]:
    trials = [trial for trial in ours if trial in theirs]
    return np.array([ours[trial] for trial in trials]), np.array([theirs[trial] for trial in trials])


def _interval(values: Floats) -> tuple[float, float] | None:
    """The 95% interval of their mean."""
    from scipy import stats

    if len(values) < 2 or not np.isfinite(values).all():
        return None
    half = stats.t.ppf(1 - _LEVEL / 2, len(values) - 1) * stats.sem(values)
    return float(values.mean() - half), float(values.mean() + half)


def paired(ours: Costs, theirs: Costs) -> Paired:
    a, b = _side_by_side(ours, theirs)
    both = np.isfinite(a) & np.isfinite(b)
    with np.errstate(all="ignore"):  # a cost may be 0
        logs = np.where(a == b, 0.0, np.log(a / b))[both]
        ratio = float(np.exp(logs.mean())) if both.any() else math.nan
    low, high = map(math.exp, ends) if (ends := _interval(logs)) else (None, None)
    return Paired(
        None if math.isnan(ratio) else ratio, low, high, int(both.sum()), int((a < b).sum()), len(a)
    )


def _lone_arrivals(ours: Costs, theirs: Costs) -> tuple[int, int]:
    """The trials in which only the one reached the target, and those in which only the other did."""
    a, b = map(np.isfinite, _side_by_side(ours, theirs))
    return int((a & ~b).sum()), int((b & ~a).sum())


def _arrive_equally_often(ours: Costs, theirs: Costs) -> bool:
    return len(set(_lone_arrivals(ours, theirs))) == 1


def leads_clearly(ours: Costs, theirs: Costs) -> bool:
    """A sign test decides if they reached the target unequally often, and otherwise the interval."""
    from scipy import stats

    only_ours, only_theirs = _lone_arrivals(ours, theirs)
    if only_ours != only_theirs:
        return (
            only_ours > only_theirs and stats.binomtest(only_ours, only_ours + only_theirs).pvalue <= _LEVEL
        )
    found = paired(ours, theirs)
    is_free = found.ratio == 0 and found.pairs > 1  # a cost of 0 has no logarithm
    return found.wins == found.pairs if is_free else found.high is not None and found.high < _CLEARLY_BELOW


def is_clearly_lower(ours: Costs, theirs: Costs) -> bool:
    """The same for a measure whose ratio means nothing, such as an accuracy: by paired differences."""
    if not _arrive_equally_often(ours, theirs):
        return leads_clearly(ours, theirs)
    a, b = _side_by_side(ours, theirs)
    both = np.isfinite(a) & np.isfinite(b)
    return (ends := _interval(a[both] - b[both])) is not None and ends[1] < 0


def verdict(ours: Costs, theirs: Costs) -> str:
    if leads_clearly(ours, theirs):
        return "better"
    if leads_clearly(theirs, ours):
        return "worse"
    return TOO_CLOSE if _arrive_equally_often(ours, theirs) else TOO_FEW


def standing(costs: Costs) -> tuple[float, float]:
    """The least ranks first: the share of trials that missed, and then the median cost of the others."""
    paid = [cost for cost in costs.values() if math.isfinite(cost)]
    return 1 - len(paid) / len(costs), median(paid) if paid else math.inf


def leaders(costs: Mapping[Name, Costs], leads: Callable[[Costs, Costs], bool] = leads_clearly) -> list[Name]:
    """The first in rank, and those that it does not clearly lead. Empty if none arrives.

    One that misses more often does not count once it ranks behind one that is clearly beaten.
    """
    first, *others = sorted(costs, key=lambda name: standing(costs[name]))
    if math.isinf(standing(costs[first])[1]):
        return []
    found, is_any_beaten = [first], False
    for name in others:
        if leads(costs[first], costs[name]):
            is_any_beaten = True
        elif not is_any_beaten or _arrive_equally_often(costs[first], costs[name]):
            found.append(name)
    return found


def ranked(section: Section, axis: str, goal: Goal, notes: Notes) -> list[Group]:
    """Its groups, the best first. A note gives the verdict."""
    costs = {each: costs_by_trial(each, axis, goal) for each in section.groups}
    first, trials = list(map(section.name, leaders(costs))), len(section.groups[0].runs)
    if len(first) == 1 or (first and trials == 1):
        code = "leads_clearly" if trials > 1 else "leads_in_one_trial"
        notes.append(Diagnostic(code, method=first[0], axis=axis, where=section.where))
    elif first:
        notes.append(Diagnostic("too_close", column=axis, where=section.where, methods=first))
    return sorted(section.groups, key=lambda each: standing(costs[each]))
