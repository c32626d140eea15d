"""The study's page. Every name and number on it comes from the results."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import netsim

SITUATIONS = {
    "quadratic": "The paper's quadratic, on its cycle",
    "by-label": "Standardized data split by label, on a backbone",
    "raw": "Raw data, on a backbone",
    "radio": "A small lossy radio network",
    "stragglers": "A small network with stragglers",
}
TREE, NEWTON_ADMM = "Tree Newton", "Newton ADMM"
COSTS = {"bytes": "bytes", "time": "seconds"}
TUNED = ("alpha", "momentum", "epsilon", "c", "step")


class Score(NamedTuple):
    """Of one method, in one situation and for one target."""

    method: str
    setting: str
    reached: int
    trials: int
    costs: dict[str, float]
    """Medians over the trials that reached the target."""

    def rank(self, cost: str) -> tuple[int, float]:
        return -self.reached, self.costs[cost]

    def shown(self, cost: str) -> str:
        value = self.costs[cost]
        if not self.reached:
            return "–"
        if cost == "time":
            return f"{_three_digits(value)} s"
        return f"{_three_digits(value / 1e6)} MB" if value >= 1e6 else f"{_three_digits(value / 1e3)} kB"


class Contest(NamedTuple):
    situation: str
    target: float
    scores: list[Score]

    @property
    def name(self) -> str:
        return f"{self.situation}, to {_power(self.target)}"

    def best(self, cost: str, prefix: str = "") -> Score:
        """Of those that only talk to neighbours, or of those whose names begin so."""
        rivals = [s for s in self.scores if s.method.startswith(prefix) and (prefix or s.method != TREE)]
        return min(rivals, key=lambda score: score.rank(cost))

    def against(self, score: Score, cost: str) -> str:
        """Its cost as a multiple of the winner's."""
        best = self.best(cost)
        if score.reached < best.reached:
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


def contests(situation: str, folders: list[Path]) -> Iterator[Contest]:
    rows: defaultdict[float, defaultdict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    with warnings.catch_warnings(action="error"):  # as for a folder that lacks a run
        for run in (run for folder in folders for run in netsim.load(folder).runs):
            rows[run.summary["target"]][run.label].append(run)
    for target, methods in rows.items():
        scores = []
        for method, runs in methods.items():
            arrived = [run.summary for run in runs if run.status == "converged"]
            costs = {cost: median([row[cost] for row in arrived] or [math.inf]) for cost in COSTS}
            values = {name: value for name, value in runs[0].parameters.items() if name in TUNED and value}
            if method != TREE:
                values.pop("step", None)
            setting = ", ".join(f"{name}={value}".removesuffix(".0") for name, value in values.items())
            scores.append(Score(method, setting, len(arrived), len(runs), costs))
        yield Contest(situation, target, scores)


def _table(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _advice(everything: list[Contest]) -> str:
    rows = []
    for contest in everything:
        winners = [(contest.best(cost), cost) for cost in COSTS]
        cells = [
            f"{best.method} ({best.shown(cost)})" if best.reached else "none arrives"
            for best, cost in winners
        ]
        rows.append([SITUATIONS[contest.situation], _power(contest.target), *cells])
    return _table(
        ["Situation", "To an error of", "For the fewest bytes, use", "For the fewest seconds, use"], rows
    )


def _standings(everything: list[Contest]) -> str:
    kinds = {"NN-": "Network Newton", NEWTON_ADMM: NEWTON_ADMM, TREE: "Spanning tree"}
    rows = [
        [contest.name, *(contest.against(contest.best(cost, kind), cost) for kind in kinds for cost in COSTS)]
        for contest in everything
    ]
    return _table(["", *(f"{name}, {unit}" for name in kinds.values() for unit in COSTS.values())], rows)


def _where(everything: list[Contest], prefix: str, winning: bool) -> str:
    """The contests in which the best of these methods beats all that only talk to neighbours, or does not."""
    places = []
    for contest in everything:
        units = []
        for cost, unit in COSTS.items():
            own = contest.best(cost, prefix)
            if bool(own.reached and own.rank(cost) <= contest.best(cost).rank(cost)) == winning:
                units.append(unit)
        if units:
            places.append(f"{contest.name} ({' and '.join(units)})")
    return "; ".join(places) or "nowhere"


def _details(own: list[Contest]) -> str:
    rows = []
    for scores in zip(*(contest.scores for contest in own), strict=True):
        cells = [scores[0].method]
        for score in scores:
            some = f" ({score.reached} of {score.trials})" if 0 < score.reached < score.trials else ""
            cells += [score.shown("bytes") + some, score.shown("time"), score.setting]
        rows.append(cells)
    header = [cell for each in own for cell in (f"Bytes to {_power(each.target)}", "Seconds", "Setting")]
    return _table(["Method", *header], rows)


def write_page(page: Path, folders: dict[str, list[Path]]) -> None:
    found = {name: list(contests(name, folders[name])) for name in SITUATIONS}
    everything = [contest for own in found.values() for contest in own]
    parts = {
        "advice": _advice(everything),
        "standings": _standings(everything),
        "network_newton_wins": _where(everything, "NN-", True),
        "newton_admm_loses": _where(everything, NEWTON_ADMM, False),
        "tree_wins": _where(everything, TREE, True),
        **{name.replace("-", "_"): _details(own) for name, own in found.items()},
    }
    template = Path(__file__).with_name("page.md").read_text(encoding="utf-8")
    (page / "README.md").write_text(template.format(**parts), encoding="utf-8")
