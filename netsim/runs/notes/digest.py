"""What is said once all runs are done: their notes, with those of like runs in one line."""

from collections.abc import Iterator

from netsim.diagnostics import Diagnostic, Notes, about_runs
from netsim.engine.outcome import STOPPED_BY_THEMSELVES
from netsim.results.reader import Run


def digest(runs: list[Run]) -> Notes:
    alike: dict[tuple[str, ...], list[tuple[Run, Diagnostic]]] = {}
    for run in runs:
        for topics, note in _findings(run):
            family = "" if topics[1:] == ["nobodys_model"] else run.summary["family"]  # no method's own doing
            alike.setdefault((family, *topics), []).append((run, note))
    return [about_runs(run.label, run.id, len(others), note) for (run, note), *others in alike.values()]


def _topic(note: Diagnostic) -> str:
    """Its code, and the facts that are words. Numbers and nodes differ from run to run."""
    values = [fact for name, fact in note.facts.items() if name != "node"]
    facts = [part for fact in values for part in (fact if isinstance(fact, list) else [fact])]
    return " ".join([note.code, *(fact for fact in facts if isinstance(fact, str))])


def _findings(run: Run) -> Iterator[tuple[list[str], Diagnostic]]:
    """Each with what a like finding has in common with it."""
    record = run.record
    row, target = record.row, record.target
    if row["note"] and row["note"] != STOPPED_BY_THEMSELVES:
        topics = [] if run.status in ("failed", "stalled") else map(_topic, record.notes)
        yield [run.status, *topics], Diagnostic("status_and_note", status=run.status, note=row["note"])
    if target is None or (record.tuned and not record.tuned["reached"]):
        return  # the table says so, and another setting is no remedy
    if row["floor"] is not None and row["floor"] > target.value:
        yield ["floor"], Diagnostic("floor_above_target", target=target, floor=row["floor"])
    elif run.status == "stopped":
        keys = [key for key in ("tol", "tol_decay", "stages") if key in run.parameters]
        advice = {0: "", 3: "; see tol, tol_decay and stages"}.get(len(keys), f"; see {' and '.join(keys)}")
        side = "below" if target.above else "above"
        yield ["early"], Diagnostic("stopped_early", side=side, target=target, advice=advice)
