"""What runs paid to reach a target, and which setting of each method paid least."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from netsim.errors import InputError
from netsim.records import Floats, Spent, has_reached, is_of_a_method
from netsim.results.merit import merit
from netsim.results.reader import Run
from netsim.views.groups import Group
from netsim.views.measures import column_of, lead


def arrival(run: Run, target: float | None) -> dict[str, Any] | None:
    """The run's counts when its error first fell below the target, by default its own; else None."""
    row: dict[str, Any] = run._row | run._metrics
    if run._has_no_optimum and target is not None:
        raise InputError(f"a target is an error, and {run.id} has optimum: none; leave out --target")
    if target is None or target == row.get("target") or row.get("error") is None:
        return row if has_reached(row) else None
    if has_reached(row) and target < row["target"]:
        raise InputError(
            f"{run.id} stopped at its own target, {row['target']:g}, and so before {target:g}; "
            "give a larger --target, or run it again with a smaller stop.error"
        )
    trace = run.trace
    below = np.flatnonzero(trace["error"].to_numpy() < target)
    if not below.size:
        return None
    known = {name: trace[name].slice(0, below[0] + 1).drop_null() for name in trace.column_names}
    found = {name: values[-1].as_py() if len(values) else None for name, values in known.items()}
    return found | {"iterations": found["iteration"], "status": "converged"}


def spent(run: Run, target: float | None) -> Spent:
    row = arrival(run, target)
    return Spent.of(row or run._row, row is not None)


def costs(runs: Sequence[Run], axis: str, target: float | None) -> Floats:
    """What each run paid to reach the target; infinity if it never did."""
    column_of(axis)
    return np.array([row[axis] if (row := arrival(run, target)) else math.inf for run in runs], dtype=float)


def rivals(groups: list[Group]) -> list[list[Group]]:
    """The settings of each method at each sweep point."""
    found: dict[str, list[Group]] = {}
    for each in groups:
        outside = {k: value for k, value in each.context.items() if not is_of_a_method(k)}
        found.setdefault(repr((each.family, outside, each.point)), []).append(each)
    return list(found.values())


def grids(settings: list[Group]) -> dict[str, set[float]]:
    """The parameters in whose numbers these settings differ, each with its values."""
    found: dict[str, set[float]] = {}
    for run in (each.runs[0] for each in settings if not each.runs[0]._tuned):
        for name, value in run.parameters.items():
            if isinstance(value, int | float) and not isinstance(value, bool):
                found.setdefault(name, set()).add(value)
    return {name: values for name, values in found.items() if len(values) > 1}


def best(groups: list[Group], axis: str, target: float | None, notes: list[str]) -> list[Group]:
    """Each method's setting of the least `Merit`."""
    column_of(axis)
    measure, winners = lead(run for each in groups for run in each.runs), []
    for settings in rivals(groups):
        winner = min(
            settings, key=lambda each: merit([spent(run, target) for run in each.runs], axis, measure)
        )
        winners.append(winner)
        if winner.runs[0]._tuned:
            continue
        for name, grid in grids(settings).items():
            if (value := winner.runs[0].parameters.get(name)) in (min(grid), max(grid)) and value != 0:
                notes.append(
                    f"the best {name} for {winner.family}, {value:g}, lies at the edge of its grid; widen it"
                )
    return winners
