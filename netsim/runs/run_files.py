"""What a finished or failed run writes besides its trace and its log: its record, and its tables."""

import math
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from netsim.diagnostics import Diagnostic, Notes
from netsim.engine.outcome import Outcome
from netsim.engine.simulate import MPI
from netsim.instance import Difficulty, Instance
from netsim.network.topology import Topology
from netsim.records import ERROR_UP, PRIVACY_EPSILON, RADIO_ENERGY, Event, Measured, added_name
from netsim.results.run_record import Record
from netsim.results.summary import Cells, cells
from netsim.results.writer import RunWriter
from netsim.runs.last_models import LastModels, unheard_clients
from netsim.runs.notes import run_notes
from netsim.runs.notes.ending import floor
from netsim.runs.notes.evidence import Evidence
from netsim.runs.task_data import Task
from netsim.runs.utilization import bottleneck, capacity_columns
from netsim.scenario.changes import described, in_force, short
from netsim.scenario.document import dump
from netsim.scenario.setting import Stop
from netsim.targets import Target
from netsim.units import TICKS_PER_SECOND


def record_failure(task: Task, folder: Path, note: str) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with RunWriter(folder, log_messages=False, payloads=False) as writer:
        notes = [Diagnostic("failed", account=note)]
        writer.record(
            _record(
                task,
                Stop.read(task.setting.get("stop"), None),
                Measured(status="failed"),
                notes,
                task.surest_engine,
            ).as_json()
        )


def without_nan(values: dict[str, float]) -> dict[str, Any]:
    return {name: None if math.isnan(value) else value for name, value in values.items()}


def counts_of(outcome: Outcome, instance: Instance, target: Target | None) -> Measured:
    totals = outcome.traffic.totals
    exchanges = totals["vectors"] / max(outcome.traffic.link_count, 1)
    return Measured(
        status="stopped"
        if target and outcome.status == "converged" and not outcome.reached
        else outcome.status,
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
        target=target and target.value,
        rows=outcome.rows,
        stale=outcome.stale,
    )


def finished_record(task: Task, stop: Stop, evidence: Evidence, engine: str, models: LastModels) -> Record:
    outcome, target = evidence.outcome, stop.target
    measured = counts_of(outcome, evidence.instance, target)
    if (
        target
        and target.column == "error"
        and not target.above
        and measured["status"] in ("completed", "stopped")
    ):
        measured["floor"] = floor(evidence)
    notes = run_notes(evidence) + models.notes + unheard_clients(evidence.instance, outcome, target)
    notes += [Diagnostic("real_links")] * task.real_links
    record = _record(task, stop, measured, notes, engine)
    metrics = without_nan(outcome.metrics)
    last_metrics = without_nan(outcome.last_metrics | models.columns)
    in_the_trace = {added_name(name, metrics): value for name, value in last_metrics.items()}
    network = evidence.instance.network
    can_be_down = network.outages.nodes or network.outages.churn
    up = {ERROR_UP: without_nan(outcome.last)[added_name(ERROR_UP, metrics)]} if can_be_down else {}
    settled = {
        key: getattr(evidence.method, key) for key, value in task.parameters.items() if value == "theory"
    }
    given: list[str] = [name for name in ("lambda_2", "lambda_min", "L", "mu") if name in outcome.facts.given]
    if network.server is not None and np.ptp(evidence.instance.x0[:-1], axis=0).any():
        given.append("mean of x0")  # at which the server starts, with no message
    record.added["given"] = ", ".join([*given, *(f"{key}: theory" for key in settled)]) or None
    traffic = outcome.traffic
    record.added["broadcast_bytes"] = traffic.totals["broadcast_bytes"]
    of_the_network = traffic.of_the_network(traffic.totals) | bottleneck(network, outcome)
    if network.radio:
        of_the_network["slots"] = network.radio.slots
    return replace(
        record,
        row=record.row | {name: value for name, value in metrics.items() if name not in record.row},
        parameters=task.parameters | settled,
        metrics=metrics | in_the_trace,
        last=without_nan(outcome.last) | in_the_trace,
        last_row_only=[added_name(name, metrics) for name in models.columns],
        added=record.added | up | of_the_network | last_metrics,
        is_personal=bool(evidence.instance.objective.personalize),
        sizes=outcome.traffic.sizes(),
        waiting_nodes=outcome.waiting if outcome.status == "stalled" else [],
        k_plus_one_rounds=vars(type(evidence.method)).get("_takes_k_plus_one_rounds", False),
    )


def _record(task: Task, stop: Stop, measured: Measured, notes: Notes, engine: str) -> Record:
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
        "note": "; ".join(notes),
        **dict.fromkeys(["rows", "stale"]),
        **measured,
        **cells({"with": task.changes} if task.changes else {}),
    }
    target = stop.target
    added: Cells = {
        "held": row["status"] == "converged" if stop.hold and target else None,
        "broadcast_bytes": None,
        "engine": MPI if task.engine == MPI else engine,
    }
    if target and (target.column != "error" or target.above):
        added["target_column"] = target.column
    added |= dict.fromkeys([*Difficulty._fields, "given"])
    scenario = dump(task.setting | {"methods": [task.method]})
    about = task.parameters, cells(task.swept), scenario, described(task.changes), task.tuned, target
    variant = {
        key: short(task.parameters[key]) for key, off in task.neutral.items() if task.parameters[key] != off
    }
    return Record(row, *about, added=added, notes=notes, variant=variant)


def write_tables(writer: RunWriter, instance: Instance, outcome: Outcome, models: LastModels) -> None:
    topology = instance.network.topology
    nodes = _node_columns(topology)
    network, iterates = instance.network, outcome.iterates
    if network.server is not None or network.attackers:
        attackers = network.attackers.nodes if network.attackers else ()
        usual = "honest" if network.server is None else "client"
        nodes["role"] = ["attacker" if node in attackers else usual for node in range(network.n)]
    if network.server is not None:  # clients have no iterate
        nodes["role"].append("server")
        iterates = np.vstack([np.full((network.n, iterates.shape[1]), np.nan), iterates])
    after: dict[str, Any] = {"working": outcome.working / TICKS_PER_SECOND}
    if network.radio:
        after |= {RADIO_ENERGY: outcome.traffic.radio_energy(), "slot": network.radio.turns}
    if instance.objective.privacy:
        gradients = np.zeros(network.n) if outcome.gradients is None else outcome.gradients
        spent = instance.objective.accountant.of_each(gradients)
        after[PRIVACY_EPSILON] = np.r_[spent, np.full(topology.n - network.n, np.nan)]
    if (allocation := instance.objective.allocation) and np.isfinite(outcome.iterates).all():
        for k, u in enumerate(allocation.responses(outcome.iterates).u.T):
            after[f"u{k}"] = np.r_[u, np.full(topology.n - network.n, np.nan)]
    writer.table("nodes", nodes, iterates, after=after | models.of_each)
    if (optimum := instance.objective.optimum) is not None:
        points = np.atleast_2d(optimum)
        writer.table("optimum", {"cost": np.full(len(points), instance.objective.least_value)}, points)
    src, dst, _ = topology.links
    has_one_w = not network.schedule and network.server is None
    weight = network.weights.per_link() if has_one_w else np.full(len(src), np.nan)
    writer.table("links", {"src": src, "dst": dst, "weight": weight} | outcome.traffic.per_link())
    writer.table(
        "events", {name: [getattr(event, name) for event in outcome.events] for name in Event._fields}
    )
    if network.outages.nodes or network.outages.churn:
        end, outages = outcome.time * TICKS_PER_SECOND, map(network.outages.of_node, range(topology.n))
        ticks = np.array([own.ticks_before(end) if own else 0 for own in outages])
        writer.table("downtime", {"node": np.arange(topology.n), "down": ticks / TICKS_PER_SECOND})
    if len(network.capacities.per_byte) or network.capacities.underlay:
        writer.table("capacities", capacity_columns(network, outcome))
    if underlay := network.capacities.underlay:
        sites = _node_columns(underlay.topology)
        sites["attached"] = np.bincount(underlay.at[: network.n], minlength=underlay.topology.n)
        if network.server is not None:
            sites["role"] = np.where(sites["node"] == underlay.at[-1], "server", "").tolist()
        writer.table("sites", sites)


def _node_columns(topology: Topology) -> dict[str, Any]:
    columns: dict[str, Any] = {
        "node": np.arange(topology.n),
        "name": topology.names,
        "degree": topology.degrees,
    }
    if topology.positions is not None:
        axes = ("longitude", "latitude") if topology.geographic else ("x", "y", "z")
        columns |= dict(zip(axes, topology.positions.T, strict=False))
    return columns
