"""What is said once all runs are done."""

import re
from collections.abc import Iterator

from netsim.engine.outcome import STOPPED_BY_THEMSELVES
from netsim.errors import counted
from netsim.results.reader import Run


def findings(runs: list[Run]) -> list[str]:
    """What a user should know of these runs beyond their numbers."""
    groups: dict[tuple[str, str], list[tuple[Run, str]]] = {}
    for run in runs:
        for topic, text in _findings(run):
            groups.setdefault((run.summary["family"], topic), []).append((run, text))
    lines = []
    for (run, text), *rest in groups.values():
        likewise = f", and likewise {counted(len(rest), 'more run')}" if rest else ""
        lines.append(f"{run.label} ({run.id}{likewise}) {text}")
    return lines


def _findings(run: Run) -> Iterator[tuple[str, str]]:
    """Each with its topic, so that the like of other runs can be told apart from what is new."""
    row = run._row
    if row["note"] and row["note"] != STOPPED_BY_THEMSELVES:
        alike = run.status in ("failed", "stalled")
        yield run.status if alike else re.sub(r"[\d.,e+-]+", "", row["note"]), f"{run.status}: {row['note']}"
    if run._tuned and not run._tuned["reached"]:
        return  # the table says so, and another setting is no remedy
    if row["floor"] is not None and row["floor"] > row["target"]:
        yield (
            "floor",
            f"missed the target {row['target']:g}: at this α it settles at the penalized optimum, "
            f"whose error floor is {row['floor']:.3g}. Use a smaller alpha, or ann",
        )
    elif run.status == "stopped":
        yield "early", f"stopped by itself above the target {row['target']:g}; see tol, tol_decay and stages"
