"""The study's page. Every name and number on it comes from the results."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import netsim


class Situation(NamedTuple):
    title: str
    tuned_for: str = "bytes"
    traffic: str = "bytes"
    """The column by which its bytes are ranked."""


SITUATIONS = {
    "quadratic": Situation("The paper's quadratic, on its cycle"),
    "by-label": Situation("Standardized data split by label, on a backbone"),
    "raw": Situation("Raw data, on a backbone"),
    "radio": Situation("A small lossy radio network", "broadcast_bytes", "broadcast_bytes"),
    "stragglers": Situation("A small network with stragglers", "time"),
    "server": Situation("A server against gossip, on a backbone"),
}
TREE, TOLD = "Tree Newton", "Relaxed ADMM, told"
NEWTON_METHODS = {"NN-": "Network Newton", "Newton ADMM": "Newton ADMM", "Ordered": "Ordered Newton ADMM"}
NEWTON_METHODS |= {"Newton tracking": "Newton tracking", TREE: TREE}
"""By how their labels begin."""
COSTS = ("bytes", "seconds")
TUNED = ("alpha", "momentum", "epsilon", "c", "L", "mu", "K")


class Score(NamedTuple):
    """Of one method, in one situation and for one target."""

    method: str
    is_given: bool
    """True if it is given global knowledge."""
    setting: str
    reached: int
    trials: int
    costs: dict[str, float]
    """Medians over the trials that reached the target."""

    @property
    def name(self) -> str:
        return self.method + "†" * self.is_given

    def rank(self, cost: str) -> tuple[int, float]:
        return -self.reached, self.costs[cost]

    def shown(self, cost: str) -> str:
        value = self.costs[cost]
        if not self.reached:
            return "–"
        if cost == "seconds":
            return f"{_three_digits(value)} s"
        return f"{_three_digits(value / 1e6)} MB" if value >= 1e6 else f"{_three_digits(value / 1e3)} kB"


class Contest(NamedTuple):
    situation: str
    target: float
    scores: list[Score]

    @property
    def name(self) -> str:
        return f"{self.situation}, to {_power(self.target)}"

    def winner(self, cost: str) -> Score:
        """The tree and the methods that are told one problem's scales are yardsticks, and do not compete."""
        rivals = (score for score in self.scores if not score.method.startswith((TREE, TOLD)))
        return min(rivals, key=lambda score: score.rank(cost))

    def against(self, prefix: str, cost: str) -> str:
        """The cost of the best method whose label begins so, as a multiple of the winner's."""
        own = [score for score in self.scores if score.method.startswith(prefix)]
        if not own:
            return "not run"
        score, best = min(own, key=lambda score: score.rank(cost)), self.winner(cost)
        if score.reached < best.reached or not score.reached:
            return f"{score.reached} of {score.trials} trials" if score.reached else "never"
        if not best.reached:
            return score.shown(cost)
        ratio = score.costs[cost] / best.costs[cost]
        digits = 3 if 0.95 < ratio < 1.05 else 2  # so that a near miss does not read as a tie
        return "**wins**" if score is best else f"{float(f'{ratio:.{digits}g}'):g}×"


def _three_digits(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def _power(target: float) -> str:
    return f"1e{round(math.log10(target))}"


def contests(situation: str, folder: Path) -> Iterator[Contest]:
    rows: defaultdict[float, defaultdict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    with warnings.catch_warnings(action="error"):  # as for a folder that lacks a run
        for run in netsim.load(folder).runs:
            rows[run.summary["target"]][run.label].append(run)
    columns = dict(zip(COSTS, (SITUATIONS[situation].traffic, "time"), strict=True))
    for target, methods in rows.items():
        scores = []
        for method, runs in methods.items():
            arrived = [run.summary for run in runs if run.status == "converged"]
            costs = {
                cost: median([row[name] for row in arrived] or [math.inf]) for cost, name in columns.items()
            }
            hidden = {"K"} if method.startswith("NN-") else set()
            names = {*TUNED, "step"} if method == TREE else set(TUNED) - hidden
            values = {name: value for name, value in runs[0].parameters.items() if name in names and value}
            setting = ", ".join(f"{name}={value}".removesuffix(".0") for name, value in values.items())
            is_given = bool(runs[0].summary["given"]) or method.startswith(TOLD)
            scores.append(Score(method, is_given, setting, len(arrived), len(runs), costs))
        yield Contest(situation, target, scores)


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _advice(everything: list[Contest]) -> str:
    rows = []
    for contest in everything:
        winners = [(contest.winner(cost), cost) for cost in COSTS]
        cells = [
            f"{best.name} ({best.shown(cost)})" if best.reached else "none arrives" for best, cost in winners
        ]
        rows.append([SITUATIONS[contest.situation].title, _power(contest.target), *cells])
    return _table(["Situation", "To an error of", "Fewest bytes", "Fewest seconds"], rows)


def _standings(everything: list[Contest]) -> str:
    rows = []
    for contest in everything:
        cells = (dict.fromkeys(contest.against(prefix, cost) for cost in COSTS) for prefix in NEWTON_METHODS)
        rows.append([contest.name, *map("; ".join, cells)])
    return _table(["Bytes; seconds", *NEWTON_METHODS.values()], rows)


def _details(own: list[Contest]) -> str:
    rows = []
    for scores in zip(*(contest.scores for contest in own), strict=True):
        cells = [scores[0].name]
        for score in scores:
            some = f" ({score.reached} of {score.trials})" if 0 < score.reached < score.trials else ""
            cells += [score.shown("bytes") + some, score.shown("seconds"), score.setting]
        rows.append(cells)
    header = [cell for each in own for cell in (f"Bytes to {_power(each.target)}", "Seconds", "Setting")]
    return _table(["Method", *header], rows)


def write_page(page: Path, work: Path) -> None:
    found = {name: list(contests(name, work / name)) for name in SITUATIONS}
    everything = [contest for own in found.values() for contest in own]
    tight = {score.method: score.shown("bytes") for score in found["quadratic"][-1].scores}
    parts = {
        "advice": _advice(everything),
        "standings": _standings([contest for contest in everything if contest.situation != "server"]),
        **{name.replace("-", "_"): _details(own) for name, own in found.items()},
    }
    template = Path(__file__).with_name("page.md").read_text(encoding="utf-8")
    (page / "README.md").write_text(template.format(**parts, tight=tight), encoding="utf-8")
