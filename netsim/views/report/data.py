"""What the report holds. `detail`, up to 1, scales every allowance, so that the page keeps to its size."""

import shlex

from netsim.diagnostics import Notes
from netsim.errors import printable
from netsim.results.reader import Folder, Run
from netsim.views.comparison import Comparison
from netsim.views.groups import Group, group
from netsim.views.measures import deciding_axis, fair_axis, has_server
from netsim.views.ranking import Goal, best
from netsim.views.report.progress import progress
from netsim.views.report.runs import of_one_run
from netsim.views.report.targets import misses, targets
from netsim.views.report.values import Json, allowed, cell, cut

_TABLE_ROWS = 2000
_RUNS = 48
_SCENARIO = 100_000
_ENDED_WELL = ("completed", "converged")


def gather(folder: Folder, only_best: bool, detail: float, notes: Notes) -> Json:
    about_the_table: Notes = []
    comparison = Comparison(only_best)
    sheet, axis = comparison.sheet([folder], about_the_table), fair_axis([folder])
    if has_server([folder]):
        sheet.header.insert(sheet.keys, "server")
        for row, each in zip(sheet.rows, comparison.groups, strict=True):
            row.insert(sheet.keys, "yes" if each.runs[0].record.row.get("rows") == "rounds" else "no")
    everything = group([folder])
    groups = best(everything, axis, Goal(), []) if only_best else everything
    rows = [list(map(cell, row)) for row in sheet.rows[: allowed(_TABLE_ROWS, detail, 50)]]
    runs = _first_of_each(groups)
    opened = dict(list(runs.items())[: allowed(_RUNS, detail**0.5)])
    path = folder.path / "scenario.yaml"
    scenario = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else "It is missing."
    notes += about_the_table
    return {
        "name": printable(folder.name),
        "folder": printable(shlex.quote(str(folder.path))),
        "notes": folder.notes,
        "best": _left_out(len(groups), len(everything), axis) if only_best else "",
        "summary": {
            "header": list(map(printable, sheet.header)),
            "rows": rows,
            "cut": cut(len(rows), len(sheet.rows), "rows of the summary", "`netsim table` prints all", notes),
        },
        "target": targets(folder.runs),
        "misses": misses(comparison.groups, allowed(_TABLE_ROWS, detail, 50), notes),
        "summaryNotes": list(dict.fromkeys(about_the_table))
        + ["`netsim plot --kind tuning` draws the tries of tuning.csv"]
        * (folder.path / "tuning.csv").exists(),
        "runNotes": _run_notes(runs, detail, notes),
        "progress": progress(folder, groups, _first_axis(folder), detail, notes),
        "runs": [
            of_one_run(run, detail / len(opened), notes) | {"label": label}
            for run, label in sorted(opened.items(), key=lambda item: folder.runs.index(item[0]))
        ],
        "runsCut": cut(
            len(opened), len(runs), "runs", "`netsim links`, `log` and `plot` take any with --run", notes
        ),
        "scenario": scenario[:_SCENARIO],
        "scenarioCut": cut(_SCENARIO, len(scenario), "characters", "scenario.yaml has all", notes),
    }


def _first_axis(folder: Folder) -> str:
    """The cost that the methods were tuned for, or time where the sweep changes only what takes time."""
    keys = {key.rpartition(".")[2].casefold() for run in folder.runs for key in run.record.swept}
    is_timed = keys and keys <= {"latency", "jitter", "bandwidth", "uplink", "downlink"}
    is_tuned = any(run.record.tuned for run in folder.runs)
    return "time" if is_timed and not is_tuned else deciding_axis(folder.runs, [folder])


def _left_out(kept: int, count: int, axis: str) -> str:
    return f"--best left out {count - kept:,} of {count:,} settings, and kept each method's best by {axis}."


def _first_of_each(groups: list[Group]) -> dict[Run, str]:
    """All runs with their labels. Each setting's first comes first, and its first that ended badly."""
    ranked = []
    for each in groups:
        odd = next((run for run in each.runs if run.status not in _ENDED_WELL), None)
        for index, run in enumerate(each.runs):
            label = each.label + f", trial {run.summary['trial']}" * (len(each.runs) > 1)
            ranked.append((0 if run is odd else index, run, printable(label)))
    return {run: label for _, run, label in sorted(ranked, key=lambda entry: entry[0])}


def _run_notes(runs: dict[Run, str], detail: float, notes: Notes) -> Json:
    noted = sorted(
        (run for run in runs if run.summary.get("note")), key=lambda run: run.status in _ENDED_WELL
    )
    shown = noted[: allowed(_TABLE_ROWS, detail, 50)]
    return {
        "header": ["run", "status", "note"],
        "rows": [[runs[run], run.status, printable(run.summary["note"])] for run in shown],
        "cut": cut(len(shown), len(noted), "notes", "summary.csv has all", notes),
    }
