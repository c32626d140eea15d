"""What a view can put on its axes, and what it takes unless it is told."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from netsim.errors import InputError, unknown
from netsim.records import ADDED, COUNTS, TRACE, built_in_spelling
from netsim.results import merit
from netsim.results.reader import Folder, Run, readable
from netsim.views.points import Point

AXES = {
    "exchanges": "exchanges (vectors per directed link)",
    "iterations": "iterations",
    "messages": "messages",
    "bytes": "bytes sent",
    "time": "simulated time (s)",
}
"""The costs that every summary has, with their labels."""
LABELS = AXES | {
    "gradients": "gradients per node",
    "hessians": "Hessians per node",
    "cost_evaluations": "cost values per node",
    "broadcast_bytes": "bytes sent, if each node had a radio",
    "hop_bytes": "bytes × lines crossed",
    "radio_energy": "radio energy (J)",
    "privacy_epsilon": "privacy loss ε",
}
_NEEDS = {
    "error_up": "churn, or a fault of a node,",
    "gradient_norm": "log.metrics: [gradient_norm]",
    "hop_bytes": "network.underlay",
    "radio_energy": "network.radio",
    "test_loss": "data.test",
    "privacy_epsilon": "problem.privacy",
    **dict.fromkeys(["accuracy", "own_accuracy", "own_test_loss", "worst_accuracy"], "data.test"),
}


def column_of(axis: str) -> str:
    """The trace's name for it."""
    return "iteration" if axis == "iterations" else axis


def further_columns(folders: Sequence[Folder]) -> list[str]:
    """The columns of the trace that only some scenarios have."""
    runs = (run for folder in folders for run in folder.runs)
    names = dict.fromkeys(name for run in runs for name in run.record.metrics or ())
    further = [name for name in names if name not in ("cost", "gap")]
    if {"accuracy", "own_accuracy"} <= names.keys():  # these two stand side by side
        further.remove("own_accuracy")
        further.insert(further.index("accuracy") + 1, "own_accuracy")
    return further


def trace_columns(folders: Sequence[Folder]) -> list[str]:
    """Those that some of the runs have."""
    others = (name for folder in folders for run in folder.runs for name in run.record.last)
    records = [run.record for folder in folders for run in folder.runs]
    # Runs that all failed still name the columns that they were to go by.
    aims = [column_of(record.target.column) for record in records if record.target]
    aims += [column_of(record.tuned["x"]) for record in records if record.tuned]
    return list(dict.fromkeys([*TRACE, "gap", *further_columns(folders), *others, *aims]))


def trace_column(name: str, folders: Sequence[Folder], what: str = "trace column") -> str:
    if name not in (known := trace_columns(folders)):
        if name in _NEEDS:
            raise InputError(f"these runs did not measure {name}; that needs {_NEEDS[name]} in the scenario")
        if name in ADDED:
            raise InputError(f"an earlier netsim stored these runs, without {name}; run the scenario again")
        raise unknown(what, name, known if what == "trace column" else [*COUNTS, *further_columns(folders)])
    return name


def last_row_only(folders: Sequence[Folder]) -> set[str]:
    """The columns that no run has measured before its last row."""
    records = [run.record for folder in folders for run in folder.runs]
    earlier = {name for each in records for name in each.last if name not in each.last_row_only}
    return {name for each in records for name in each.last_row_only} - earlier


def column_named(name: str, known: list[str], what: str = "column") -> str:
    """A swept key may go by its last word."""
    for matches in (
        lambda key: key == name,
        lambda key: key.rpartition(".")[2].casefold() == name.casefold(),
    ):
        found = list(dict.fromkeys(filter(matches, known)))
        if len(found) > 1:
            raise InputError(f"the column {name!r} may be {' or '.join(found)}; give the whole name")
        if found:
            return found[0]
    raise unknown(what, name, known)


def cost_axis(name: str, folders: Sequence[Folder]) -> str:
    """The name of a column that never falls in any run. Any other is refused."""
    name = built_in_spelling(name)
    trace_column(column_of(name), folders, "x axis")
    if name in COUNTS and name not in further_columns(folders):
        return name
    runs = [run for folder in folders for run in folder.runs]
    for run, trace in readable(runs, lambda run: run.trace, [], lenient=True):
        known = trace.select(["iteration", name]).drop_null() if name in trace.column_names else None
        values = known[name].to_numpy() if known else np.zeros(0)
        if known and (falls := np.flatnonzero(values[1:] < values[:-1])).size:
            raise InputError(
                f"{name} falls at iteration {known['iteration'][falls[0] + 1].as_py():,} of {run.id}, "
                "and a cost never does; it must be a running total, such as bytes or gradients"
            )
    return name


def lead(runs: Iterable[Run]) -> str:
    """The measure that tables lead with: the error, where there is one."""
    return "cost" if any(run.record.has_no_optimum for run in runs) else "error"


def main_measure(runs: Sequence[Run]) -> str:
    """What plots show unless told otherwise: the column of the runs' target, or else their `lead`."""
    columns = {run.record.target.column for run in runs if run.record.target}
    return column_of(columns.pop()) if len(columns) == 1 and columns != {"error"} else lead(runs)


def has_measured_times(folders: Sequence[Folder]) -> bool:
    return any(folder.manifest.get("engine") == "mpi" for folder in folders)


def has_server(folders: Sequence[Folder]) -> bool:
    return any(run.record.row.get("rows") == "rounds" for folder in folders for run in folder.runs)


def fair_axis(folders: Sequence[Folder]) -> str:
    sizes: defaultdict[tuple[Point, int], set[float]] = defaultdict(set)
    for record in (run.record for folder in folders for run in folder.runs if run.record.row["exchanges"]):
        problem = {key: value for key, value in record.swept.items() if key.casefold().startswith("problem")}
        sizes[Point.of(problem), record.row["trial"]].update(record.sizes)
    return merit.fair_axis(sizes.values(), has_server(folders))


def deciding_axis(runs: Iterable[Run], folders: Sequence[Folder]) -> str:
    """The cost by which methods are held against each other: the one that they were tuned for, if any."""
    tuned = {run.record.tuned["x"] for run in runs if run.record.tuned}
    return tuned.pop() if len(tuned) == 1 else fair_axis(folders)
