"""One run, from a description that can travel to any worker, to its folder: read, build, run, write.

A task is plain data, since a worker has its own copies of the input files and loads users' classes itself.
"""

import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from agents import Codec, Method
from agents.method import added_parameter
from agents.methods.adaptive import Adaptive
from agents.methods.dgd import DGD
from netsim.engine.outcome import Budget, Outcome, Outputs
from netsim.engine.program import explain
from netsim.engine.simulate import reproducibly, simulate
from netsim.errors import InputError
from netsim.instance import Instance
from netsim.plugins.fingerprint import changed, shared_state
from netsim.records import Event, Measured, Trace, Tuned
from netsim.results.summary import cells
from netsim.results.writer import RunWriter
from netsim.runs.assumptions import insist_on_needs
from netsim.runs.remarks import remarks
from netsim.scenario.changes import Changes, described, in_force
from netsim.scenario.document import dump
from netsim.scenario.methods import Configured, configure
from netsim.scenario.setting import Setting
from netsim.spec import Inputs
from netsim.theory.constants import Constants
from netsim.theory.penalized import error_floor

Progress = Callable[[int], None]


@dataclass
class Task:
    id: str
    label: str
    family: str
    type: str
    trial: int
    setting: dict[str, Any]
    method: dict[str, Any]
    parameters: dict[str, Any]
    swept: dict[str, Any]
    drawn: dict[str, Any]
    changes: Changes
    engine: str
    log_messages: bool
    instance: str
    """Equal for tasks that meet the same instance."""
    inputs: Inputs
    tuned: Tuned | None = None
    cut: dict[str, float] | None = None
    """Given for a try of a search, which writes only its run.json."""


_kept: dict[str, Instance] = {}
_MOST_KEPT, _MOST_NUMBERS = 32, 10_000_000


def instance_for(key: str, setting: Setting, trial: int, keep_others: bool = False) -> Instance:
    """The last is kept for the next method of its trial; and small others, for a search that comes back."""
    if key not in _kept:
        if not keep_others or len(_kept) >= _MOST_KEPT or sum(map(_numbers, _kept.values())) > _MOST_NUMBERS:
            _kept.clear()
        with reproducibly():
            _kept[key] = setting.build(trial)
    return _kept[key]


def _numbers(instance: Instance) -> int:
    """Roughly, how many it holds."""
    n, p = map(int, instance.x0.shape)
    return (n * p + instance.objective.samples) * p + 50 * len(instance.network.topology.edges)


def forget_instances() -> None:
    _kept.clear()


def method_for(configured: Configured, instance: Instance) -> Method:
    """The method, with Theorem 1's ε in place of `step: theory`."""
    given = configured.parameters
    if given.get("step") == "theory":
        return configured.make(step=Constants.of(instance, given["alpha"], given["K"]).step)
    return configured.make()


def execute(task: Task, folder: Path, progress: Progress | None = None) -> None:
    """Whatever goes wrong in the run is recorded there. Only a failure to write is raised."""
    try:
        if task.cut is None:
            _execute(task, folder, progress)
        else:
            _try(task, folder)
    except OSError:
        raise
    except Exception as error:
        record_failure(
            task, folder, str(error) if isinstance(error, InputError) else explain(error, "outside the nodes")
        )


def record_failure(task: Task, folder: Path, note: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with RunWriter(folder, log_messages=False, payloads=False) as writer:
        writer.record(_record(task, Measured(status="failed", note=note), task.parameters, {}))


def _execute(task: Task, folder: Path, progress: Progress | None) -> None:
    setting, configured = Setting.read(task.setting, task.inputs), configure(task.method, task.inputs)
    instance = instance_for(task.instance, setting, task.trial)
    with reproducibly(), RunWriter(folder, task.log_messages, setting.log.payloads) as writer:
        writer.has_errors = instance.objective.optimum is not None

        def trace(rows: Trace) -> None:
            writer.trace(rows)
            if progress and len(rows.iteration):
                progress(int(rows.iteration[-1]))

        method, budget = method_for(configured, instance), Budget(**dict(setting.stop))
        insist_on_needs(method, task.label, instance)
        messages = writer.messages if task.log_messages else None
        outputs = Outputs(
            trace, setting.log.every, messages, setting.log.payloads, metrics=setting.log.metrics
        )
        classes = _classes_of(method, instance)
        shared = shared_state(*classes)
        outcome = simulate(method, instance, task.engine, budget, outputs)
        outcome.conduct.shared = changed(shared, shared_state(*classes))
        _write_tables(writer, instance, outcome)
        settled = {key: getattr(method, key) for key, value in task.parameters.items() if value == "theory"}
        measured = _measured(outcome, method, instance, budget.error)
        sizes = outcome.ledger.sizes()
        metrics = {name: None if math.isnan(value) else value for name, value in outcome.metrics.items()}
        writer.record(_record(task, measured, task.parameters | settled, metrics) | {"sizes": sizes})


def _try(task: Task, folder: Path) -> None:
    setting, configured = Setting.read(task.setting, task.inputs), configure(task.method, task.inputs)
    instance = instance_for(task.instance, setting, task.trial, keep_others=True)
    with reproducibly(), RunWriter(folder, log_messages=False, payloads=False) as writer:
        method, budget = method_for(configured, instance), Budget(**dict(setting.stop), cut=task.cut or {})
        outcome = simulate(method, instance, task.engine, budget, Outputs())
        more = {"cost": outcome.metrics["cost"], "halfway": outcome.halfway_error}
        writer.record({"row": {**_counted(outcome, instance, budget.error), **more}})


def _classes_of(method: Method, instance: Instance) -> list[type]:
    """Whose code runs on the nodes."""
    codecs = [value for value in vars(method).values() if isinstance(value, Codec)]
    if "codec" in instance.network.features:
        codecs += [codec for codec in instance.network.links.codec if codec is not None]
    return [type(method), *dict.fromkeys(map(type, codecs))]


def _measured(outcome: Outcome, method: Method, instance: Instance, target: float | None) -> Measured:
    floor = None
    if target and outcome.error >= target and outcome.status in ("completed", "converged"):
        decays = isinstance(method, DGD) and added_parameter(method, DGD, "decay")
        settles = not (decays or isinstance(method, Adaptive))
        if (alpha := method.penalty()) and settles and not instance.objective.costless:
            floor = error_floor(instance, alpha)
    note = "; ".join(filter(None, [outcome.note, *remarks(outcome, method, instance)]))
    return _counted(outcome, instance, target) | Measured(floor=floor, note=note)


def _counted(outcome: Outcome, instance: Instance, target: float | None) -> Measured:
    totals, status = outcome.ledger.totals, outcome.status
    if target and outcome.error >= target and status == "converged":
        status = "stopped"
    exchanges = totals["vectors"] / max(outcome.ledger.link_count, 1)
    return Measured(
        status=status,
        iterations=outcome.iterations,
        exchanges=int(exchanges) if exchanges % 1 == 0 else exchanges,
        messages=totals["messages"],
        bytes=totals["bytes"],
        time=outcome.time,
        error=None if instance.objective.optimum is None else outcome.error,
        signals=totals["signals"],
        signal_bytes=totals["signal_bytes"],
        acks=totals["acks"],
        repeats=totals["repeats"],
        lost=totals["lost"],
        target=target,
        rows=outcome.rows,
        stale=outcome.stale,
    )


def _record(
    task: Task, measured: Measured, parameters: dict[str, Any], metrics: dict[str, float | None]
) -> dict[str, object]:
    row = {  # in the order of the summary's columns
        "run": task.id,
        "method": task.label,
        "trial": task.trial,
        **dict.fromkeys(["status", "iterations", "exchanges", "messages", "bytes", "time", "error"]),
        **cells(in_force(task.swept, task.changes)),
        **cells(in_force(task.drawn, task.changes)),
        **dict.fromkeys(["signals", "signal_bytes", "acks", "repeats", "lost", "target", "floor"]),
        "type": task.type,
        "family": task.family,
        **dict.fromkeys(["note", "rows", "stale"]),
        **measured,
        **cells({"with": task.changes} if task.changes else {}),
    }
    row |= {name: value for name, value in metrics.items() if name not in row}
    scenario = dump(task.setting | {"methods": [task.method]})
    record = {"row": row, "swept": cells(task.swept), "parameters": parameters, "scenario": scenario}
    return {**record, "with": described(task.changes), "metrics": metrics, "tuned": task.tuned}


def _write_tables(writer: RunWriter, instance: Instance, outcome: Outcome) -> None:
    topology = instance.network.topology
    nodes: dict[str, Any] = {
        "node": np.arange(topology.n),
        "name": topology.names,
        "degree": topology.degrees,
    }
    if topology.positions is not None:
        axes = ("longitude", "latitude") if topology.geographic else ("x", "y", "z")
        nodes |= dict(zip(axes, topology.positions.T, strict=False))
    writer.table("nodes", nodes, outcome.iterates)
    if (optimum := instance.objective.optimum) is not None:
        writer.table("optimum", {"cost": [instance.objective.least_value]}, optimum[None])
    src, dst, _ = topology.links
    weight = np.full(len(src), np.nan) if instance.network.schedule else instance.network.weights.per_link()
    writer.table("links", {"src": src, "dst": dst, "weight": weight} | outcome.ledger.per_link())
    writer.table(
        "events", {name: [getattr(event, name) for event in outcome.events] for name in Event._fields}
    )
