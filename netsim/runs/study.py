"""All runs of a plan, into one results folder."""

import dataclasses
import shutil
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from netsim.errors import InputError
from netsim.paths import typed
from netsim.results.reader import Run, newest, read_manifest
from netsim.results.storage import write_text
from netsim.results.writer import summary_csv
from netsim.runs import cluster, folder, preflight, workers
from netsim.runs.task import Task, forget_instances
from netsim.scenario.plan import Plan
from netsim.scenario.resolved import relocated

_SUMMARY_SECONDS = 2


@dataclass
class Options:
    out: Path | None = None
    engine: str | None = None
    workers: int = 1
    scheduler: str | None = None
    resume: bool = False


class Listener:
    """Hears how a study goes. This one ignores it all."""

    def note(self, text: str) -> None: ...

    def started(self, path: Path, checked: preflight.Checked, done: int) -> None: ...

    def advanced(self, task: Task, iteration: int) -> None: ...

    def finished(self, run: Run) -> None: ...


def conduct(plan: Plan, options: Options, listener: Listener) -> Path:
    if options.workers < 1 or (options.scheduler and options.workers > 1):
        raise InputError("give either --workers, from 1, or --scheduler")
    path = (options.out and typed(options.out)) or (
        newest(plan.name) if options.resume else folder.dated_folder(plan.name)
    )
    resuming = options.resume and (path / "manifest.json").exists()
    if not options.resume:
        folder.refuse_if_occupied(path)
    engine = options.engine or (str(read_manifest(path).get("engine")) if resuming else "simpy")
    with ExitStack() as stack:
        stack.callback(forget_instances)
        checked = preflight.check(plan, engine)
        for note in checked.notes + disk_warning(path, checked.log_bytes):
            listener.note(note)
        client = options.scheduler and stack.enter_context(cluster.connect(options.scheduler))
        files = stack.enter_context(folder.opened(path, plan, engine, options.resume))
        runs = path.absolute() / "runs"
        kept = [run for task in checked.tasks if resuming and (run := folder.finished(runs / task.id))]
        if len(kept) < len(checked.tasks) and any(run._lacks_snapshots for run in kept):
            raise InputError(
                f"cannot resume {path}: an earlier netsim counted its runs under recovery: stale by another "
                "rule, so new ones would not compare with them. Start anew with another --out"
            )
        rows = {run.id: run.summary for run in kept}
        tasks = _rehomed(
            [task for task in checked.tasks if task.id not in rows], plan, files, path.absolute()
        )
        listener.started(path, checked, len(rows))
        if client and tasks:
            finishing = cluster.run_on_cluster(client, tasks, runs, listener.note)
        elif options.workers > 1 and tasks:
            finishing = workers.run_on_pool(tasks, runs, min(options.workers, len(tasks)))
        else:
            finishing = workers.run_here(tasks, runs, listener.advanced)

        def summarize() -> float:
            """Returns when to do so again: seldom enough to cost little, however many runs there are."""
            began = time.monotonic()
            write_text(path / "summary.csv", summary_csv([rows[id] for id in sorted(rows)]))
            return began + max(_SUMMARY_SECONDS, 100 * (time.monotonic() - began))

        due = 0.0
        try:
            for task, partial in stack.enter_context(closing(finishing)):
                shutil.rmtree(runs / task.id, ignore_errors=True)
                run = Run(partial.rename(runs / task.id))
                rows[task.id] = run.summary
                listener.finished(run)
                due = summarize() if time.monotonic() > due else due
        except BaseException:
            with suppress(OSError):
                summarize()
            raise
        summarize()
    return path


def _rehomed(tasks: list[Task], plan: Plan, files: dict[str, Path], home: Path) -> list[Task]:
    """The tasks, naming their files as the folder's scenario.yaml does."""
    names = {
        given: path.relative_to(home).as_posix() if path.is_relative_to(home / "inputs") else str(path)
        for given, path in files.items()
    }
    if not names or not tasks:
        return tasks

    def moved(value: Any, key: str = "") -> Any:
        return relocated(value, names, plan.inputs.keys, key)

    classes = {moved(reference, "type"): cls for reference, cls in plan.inputs.classes.items()}
    inputs = dataclasses.replace(
        tasks[0].inputs,
        files={names[given]: path for given, path in files.items()},
        modules={names[given]: place for given, place in plan.inputs.modules.items()},
        classes=classes,
    )
    parts = ("setting", "method", "swept", "drawn", "changes")
    return [
        dataclasses.replace(t, inputs=inputs, **{part: moved(getattr(t, part)) for part in parts})
        for t in tasks
    ]


def disk_warning(path: Path, log_bytes: float) -> list[str]:
    free = shutil.disk_usage(next(p for p in [path.absolute(), *path.absolute().parents] if p.exists())).free
    if log_bytes < 0.9 * free:
        return []
    return [
        f"the message logs may fill the disk: about {log_bytes / 1e9:.3g} GB if the runs spend their budget, "
        f"with {free / 1e9:.3g} GB free. Consider log.messages: false, or a lower `stop`"
    ]
