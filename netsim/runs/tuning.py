"""Drives one search: it turns requests into tasks, keeps what they found, and settles the method's runs."""

import dataclasses
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from netsim.errors import InputError, counted
from netsim.records import Spent, Tuned
from netsim.results.merit import merit
from netsim.results.reader import Run, number
from netsim.results.summary import Row, cells, with_parameters
from netsim.results.tries import Tries, Try
from netsim.runs.preflight import Tunable
from netsim.runs.search import Request, Search
from netsim.runs.task import Task
from netsim.scenario.changes import in_force
from netsim.spec import spelling

_SAVE_SECONDS = 2
_SPENT = ("status", "exchanges", "bytes", "time", "iterations", "messages", "error", "cost")


class Tuner:
    def __init__(self, tunable: Tunable, folder: Path, kept: dict[str, Run]) -> None:
        """`kept` has the runs that the folder holds already."""
        self._tunable, self._folder = tunable, folder
        self._name = min((task.id for task in tunable.runs), key=number)
        self._lacking = [task for task in tunable.runs if task.id not in kept]
        earlier = next((kept[task.id]._tuned for task in tunable.runs if task.id in kept), None)
        # Trials that were added later meet the setting that the first ones had.
        axis, trials = (earlier["x"], earlier["trials"]) if earlier else (tunable.axis, list(tunable.tries))
        self._tries = Tries(list(tunable.ranges), axis, tunable.measure, trials)
        self._known: dict[str, Try] = {}
        with suppress(InputError):
            stored = Tries.read(folder, self._name)
            # A failure may have been the machine's.
            self._known = {_key(each): each for each in stored.done if each.spent.status != "failed"}
            if stored.best and (earlier or self._known):
                self._tries = stored
        self._asked: dict[str, Request] = {}
        self._saved = time.monotonic()
        ranges = list(tunable.ranges.values())
        self._steps = Search(ranges, self._tries.trials, axis, tunable.measure, tunable.rng).run()
        self._batch: list[Request] = []

    def start(self) -> list[Task]:
        return self._settled() if self._tries.best else self._advance(None)

    def hear(self, task: Task, spent: Spent) -> list[Task]:
        """Takes the result of a try, and gives what is to be done next."""
        request = self._asked.pop(task.id)
        self._known[_key(request)] = Try(*request, spent)
        if time.monotonic() > self._saved + _SAVE_SECONDS:
            self.save()
        return [] if self._asked else self._advance(self._answers())

    def save(self) -> None:
        done = self._tries.done if self._tries.best else list(self._known.values())
        dataclasses.replace(self._tries, done=done).write(self._folder, self._name)
        self._saved = time.monotonic()

    def _answers(self) -> list[Spent]:
        found = [self._known[_key(request)] for request in self._batch]
        self._tries.done += found
        return [each.spent for each in found]

    def _advance(self, answers: Any) -> list[Task]:
        """On to the first batch with tries that are not known, or to the end."""
        try:
            while not self._asked:
                self._batch = self._steps.send(answers)
                numbered = enumerate(self._batch, len(self._tries.done))
                self._asked = {f"{self._name}-try-{k}": r for k, r in numbered if _key(r) not in self._known}
                answers = None if self._asked else self._answers()
        except StopIteration as end:
            self._tries.best = end.value
            self.save()
            return self._settled()
        return [
            self._at(self._tunable.tries[request.trial], request.values, id=id, cut=request.cut)
            for id, request in self._asked.items()
        ]

    def _at(self, task: Task, values: tuple[float, ...], **more: Any) -> Task:
        given = dict(zip(self._tries.parameters, values, strict=True))
        entry = task.method | {spelling(name, task.method): value for name, value in given.items()}
        return dataclasses.replace(task, method=entry, parameters=task.parameters | given, **more)

    def _settled(self) -> list[Task]:
        tries, first = self._tries, self._tunable.runs[0]
        assert tries.best
        tuned = Tuned(
            search=self._name,
            asked={name: first.method[spelling(name, first.method)] for name in tries.parameters},
            x=tries.axis,
            trials=tries.trials,
            reached=sum(spent.reached for spent in tries.by_setting()[tries.best]),
        )
        return [self._at(task, tries.best, tuned=tuned) for task in self._lacking]

    def notes(self) -> Iterator[str]:
        """Of a search that has ended."""
        tries, label = self._tries, self._tunable.runs[0].label
        assert tries.best
        results = tries.by_setting()
        merits = {values: merit(each, tries.axis, tries.measure) for values, each in results.items()}
        if len(tries.trials) < len(self._tunable.tries) and self._lacking:
            yield f"{label} keeps the setting that was tuned on {counted(len(tries.trials), 'trial')}"
        if merits[tries.best].final == math.inf:
            if not merits[tries.best].failed:
                yield f"{label} diverged at every setting that was tried; tune or change another parameter"
            return
        if tries.measure == "error" and merits[tries.best].final >= 1 and merits[tries.best].misses:
            yield f"{label} ends with an error of 1 or more at every setting that was run to its end"
        if merits[tries.best].cost == 0:
            yield f"{label} spends no {tries.axis} here, so tuning cannot lower them; set tune.x"
            return
        for k, (name, own) in enumerate(self._tunable.ranges.items()):
            line = [values for values in merits if _but(values, k) == _but(tries.best, k)]
            if all(merits[values] == merits[tries.best] for values in line if values != tries.best):
                yield f"{name} made no difference to {label}"
            elif tries.best[k] in (own.values[0], own.values[-1]):
                yield f"the best {name} for {label}, {tries.best[k]:g}, lies at an end of its range"

    def rows(self) -> Iterator[tuple[Row, dict[str, Any], Row]]:
        """For each try: whose it is, its parameters, and what came of it."""
        for each in self._tries.done:
            task = self._at(self._tunable.tries[each.trial], each.values)
            spent = {name: getattr(each.spent, name) for name in _SPENT}
            point = cells(in_force(task.swept, task.changes))
            yield {"method": task.label, "trial": each.trial}, task.parameters, spent | point


def tuning_rows(tuners: list[Tuner]) -> list[Row]:
    """Those of tuning.csv, where the parameters stand between a try's name and its results."""
    tries = [row for tuner in tuners for row in tuner.rows()]
    rows = with_parameters([whose | results for whose, _, results in tries], [own for _, own, _ in tries])
    last = dict.fromkeys(name for _, _, results in tries for name in results)
    return [{k: v for k, v in row.items() if k not in last} | {k: row[k] for k in last} for row in rows]


def _key(asked: Request | Try) -> str:
    return repr(asked[:3])


def _but(values: tuple[float, ...], place: int) -> tuple[float, ...]:
    return values[:place] + values[place + 1 :]
