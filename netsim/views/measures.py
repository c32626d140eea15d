"""What a view can put on its axes, and what it takes unless it is told."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from netsim.errors import InputError, unknown
from netsim.records import TRACE
from netsim.results import merit
from netsim.results.reader import Folder, Run

AXES = {
    "exchanges": "exchanges (vectors per directed link)",
    "iterations": "iterations",
    "messages": "messages",
    "bytes": "bytes sent",
    "time": "simulated time (s)",
}


def column_of(axis: str) -> str:
    if axis not in AXES:
        raise unknown("x axis", axis, AXES)
    return "iteration" if axis == "iterations" else axis


def own_metrics(folders: Sequence[Folder]) -> list[str]:
    """The columns of the trace that only some scenarios have."""
    names = dict.fromkeys(name for folder in folders for run in folder.runs for name in run._metrics)
    return [name for name in names if name not in ("cost", "gap")]


def trace_column(name: str, folders: Sequence[Folder]) -> str:
    if name not in (known := [*TRACE, "gap", *own_metrics(folders)]):
        needs = {
            "gradient_norm": "log.metrics: [gradient_norm]",
            "test_loss": "data.test",
            "accuracy": "data.test",
        }
        if name in needs:
            raise InputError(f"these runs did not measure {name}; that needs {needs[name]} in the scenario")
        raise unknown("trace column", name, known)
    return name


def lead(runs: Iterable[Run]) -> str:
    """The measure that tables and plots show unless told otherwise."""
    return "cost" if any(run._has_no_optimum for run in runs) else "error"


def fair_axis(folders: Sequence[Folder]) -> str:
    sizes: defaultdict[str, set[float]] = defaultdict(set)
    for run in (run for folder in folders for run in folder.runs if run._row["exchanges"]):
        problem = {key: v for key, v in run._record["swept"].items() if key.casefold().startswith("problem")}
        sizes[repr((problem, run._row["trial"]))].update(run._record.get("sizes", ()))
    # The first release did not store them, and had but one.
    return merit.fair_axis([own or {0} for own in sizes.values()])
