"""Everything that can be refused or warned of before a results folder exists."""

import dataclasses
import hashlib
import uuid
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents import Codec
from agents.errors import Unsupported
from agents.method import is_asynchronous
from agents.methods import METHODS
from netsim.engine.outcome import Budget, Outcome, Outputs
from netsim.engine.simulate import ENGINES, reproducibly, row_kind, simulate
from netsim.errors import InputError, listed, under, unknown
from netsim.instance import Instance
from netsim.network.network import Network
from netsim.plugins.parameters import plain
from netsim.runs.assumptions import doubts, ignores_the_term, insist_on_needs, is_proximal
from netsim.runs.task import Task, instance_for, method_for
from netsim.scenario.changes import of_the_instance
from netsim.scenario.methods import Configured
from netsim.scenario.plan import Plan, PlannedRun
from netsim.spec import Inputs

MANY_RUNS = 32
"""Past this many runs, message logs are off unless asked for."""
_PROBE_ITERATIONS = 6
_LONG_SWEEP = 3e7
"""Messages: a minute or more on SimPy."""


@dataclass
class Checked:
    tasks: list[Task]
    facts: dict[str, Any] = field(default_factory=dict)
    """About the first run's instance."""
    notes: list[str] = field(default_factory=list)
    log_bytes: float = 0
    """A guess at the size of the logs if all budgets are spent; never a result."""
    uneven: bool = False
    """Whether links or nodes differ in some run, so that its seconds do not follow from its exchanges."""


def check(plan: Plan, engine: str, measure_graph: bool = False) -> Checked:
    """Builds the first trial of each variant. A later trial that cannot be built becomes a failed run."""
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    salt, inputs = uuid.uuid4().hex, dataclasses.replace(plan.inputs, folder=None)
    checked = Checked(
        [_task(run, plan, engine, salt, inputs) for run in plan.runs], notes=list(plan.document.notes)
    )
    seen: dict[int, tuple[float, int]] = {}
    probed: set[str] = set()
    messages, fits_array = 0.0, engine == "simpy" and len(plan.runs) >= 8
    for run, task in zip(plan.runs, checked.tasks, strict=True):
        if id(run.method) not in seen:
            with plan.blamed(run.variant):
                instance = instance_for(task.instance, run.variant.setting, run.trial)
                checked.facts = checked.facts or _facts(instance, measure_graph)
                checked.notes += instance.notes + _entry_notes(run, instance)
                checked.uneven |= _is_uneven(run.method, instance)
                missing = ENGINES["array"].unmodelled(instance.network, run.method.cls)
                if engine == "array" and missing:
                    key = ("methods", run.method.place) if is_asynchronous(run.method.cls) else ("network",)
                    raise InputError(str(Unsupported(listed(missing))), key)
                with under("methods", run.method.place), reproducibly():
                    insist_on_needs(method_for(run.method, instance), run.method.label, instance)
                    _insist_on_the_term(run.method, instance)
                    if (
                        engine == "array"
                        and (probe := repr((run.method.entry, run.variant.setting_data))) not in probed
                    ):
                        probed.add(probe)
                        _probe(run.method, instance)
                    fits_array = fits_array and not missing
                    if (
                        fits_array
                        and run.method.cls in METHODS.values()
                        and (probe := repr((run.method.family, run.method.place))) not in probed
                    ):
                        probed.add(probe)
                        fits_array = not _trial(run.method, instance, "array", 1).unmodelled
                seen[id(run.method)] = _guess(run, instance)
        count, size = seen[id(run.method)]
        messages += count
        checked.log_bytes += task.log_messages * count * size
    if fits_array and messages > _LONG_SWEEP:
        checked.notes.append(
            "this is a long sweep on links that --engine array can model; it is many times faster"
        )
    if len(plan.runs) > MANY_RUNS and engine == "simpy" and not checked.tasks[0].log_messages:
        checked.notes.append("message logs are off in this sweep; log.messages: true keeps them")
    checked.notes = list(dict.fromkeys(checked.notes))
    return checked


def _task(run: PlannedRun, plan: Plan, engine: str, salt: str, inputs: Inputs) -> Task:
    variant, method, log = run.variant, run.method, run.variant.setting.log
    by_default = log.payloads or (engine == "simpy" and len(plan.runs) <= MANY_RUNS)
    world = {key: value for key, value in variant.setting_data.items() if key not in ("stop", "log")}
    return Task(
        id=run.id,
        label=method.label,
        family=method.family,
        type=method.type.rpartition(":")[2],
        trial=run.trial,
        setting=variant.setting_data,
        method=method.entry,
        parameters={key: plain(value) for key, value in method.parameters.items()},
        swept=variant.swept,
        drawn=variant.drawn,
        changes=method.changes,
        engine=engine,
        log_messages=by_default if log.messages is None else log.messages,
        instance=hashlib.sha256(f"{salt} {run.trial} {world}".encode()).hexdigest(),
        inputs=inputs,
    )


def _facts(instance: Instance, measure_graph: bool) -> dict[str, Any]:
    topology, objective, links = instance.network.topology, instance.objective, instance.network.links
    low, high = (f(links.latency) / 1e6 if len(links.latency) else 0 for f in (np.min, np.max))
    latency = f"latency {low:.4g} ms" if low == high else f"latency {low:.4g} to {high:.4g} ms"
    return {
        "topology": topology.description,
        "nodes": topology.n,
        "edges": len(topology.edges),
        **(_graph_measures(instance.network) if measure_graph else {}),
        "links": listed([latency, *sorted(instance.network.features - {"unequal latency"})]),
        "problem": objective.description,
        "dimension": objective.dimension,
        "samples": objective.samples,
    }


def _graph_measures(network: Network) -> dict[str, Any]:
    """Those that are cheap. Under a schedule there is no one W, and so no gap."""
    gap = None if network.schedule else network.weights.spectral_gap()
    return {"spectral_gap": gap, "diameter": network.topology.diameter()}


def _is_uneven(method: Configured, instance: Instance) -> bool:
    differing = instance.network.features - {"bandwidth", "compute", "codec", "directed"}
    return bool(differing or method.changes) or row_kind(instance.network, method.cls) == "snapshots"


def _entry_notes(run: PlannedRun, instance: Instance) -> list[str]:
    method, notes = run.method, []
    if other := of_the_instance(method.changes):
        notes.append(f"{method.family} has its own {listed(other)}, and so may not meet what the others do")
    if lost := run.variant.dropped:
        notes.append(
            f"the `with` of {method.family} replaces a whole section, and so drops {listed(lost)}; "
            "to change one key, join its path with dots"
        )
    has_codec = any(isinstance(value, Codec) for value in method.parameters.values())
    if has_codec and "codec" in instance.network.features:
        notes.append(f"{method.family} has a codec of its own, and links.codec leaves alone what that packs")
    return notes + doubts(method.cls, method.family, instance)


def _guess(run: PlannedRun, instance: Instance) -> tuple[float, int]:
    """Messages if the budget is spent, and bytes for each in the log."""
    network, stop, K = instance.network, run.variant.setting.stop, run.method.parameters.get("K")
    rounds = min(stop.iterations * (K + 1 if isinstance(K, int) else 1), stop.exchanges or np.inf)
    if stop.time is not None and network.links.latency.any():
        rounds = min(rounds, stop.time * 1e9 / network.links.latency.max())
    if stop.bytes and len(network.links.latency):
        rounds = min(rounds, stop.bytes / len(network.links.latency))
    irregular = network.features & {"jitter", "loss", "unequal latency"} or instance.x0.shape[0] > 1000
    size = (16 if irregular else 1) + 8 * instance.x0.shape[1] * run.variant.setting.log.payloads
    return rounds * len(network.links.latency) * (2 if "loss" in network.features else 1), size


def _trial(method: Configured, instance: Instance, engine: str, iterations: int) -> Outcome:
    return simulate(method_for(method, instance), instance, engine, Budget(iterations), Outputs())


def _insist_on_the_term(method: Configured, instance: Instance) -> None:
    """A user's method that does not say is tried. If it fails, its run will tell why."""
    if instance.objective.nonsmooth and not is_proximal(method.cls):
        tried = (
            None if method.cls in METHODS.values() else _trial(method, instance, "simpy", _PROBE_ITERATIONS)
        )
        if not (tried and (tried.conduct.shrinks or tried.status == "failed")):
            raise ignores_the_term(method.cls, method.label, instance)


def _probe(method: Configured, instance: Instance) -> None:
    """Refuse a method that the array engine cannot drive, or on which the two engines differ."""
    if method.cls in METHODS.values():
        if unmodelled := _trial(method, instance, "array", 1).unmodelled:
            raise InputError(f"{method.label}: {Unsupported(unmodelled)}")
        return
    # From a random start as well, since at x = 0 many mistakes give the same numbers.
    for start in (
        instance.x0,
        instance.x0 + instance.streams.rng("probe").standard_normal(instance.x0.shape),
    ):
        moved = dataclasses.replace(instance, x0=start)
        ours, theirs = (_trial(method, moved, engine, _PROBE_ITERATIONS) for engine in ("array", "simpy"))
        if ours.status == "failed" and theirs.status != "failed":
            raise InputError(f"{method.label} runs on SimPy but not on the array engine: {ours.note}")
        size = np.abs(np.nan_to_num(theirs.iterates)).max()
        same = np.allclose(ours.iterates, theirs.iterates, rtol=1e-9, atol=1e-10 * size, equal_nan=True)
        same &= all(
            np.isclose(
                ours.metrics.get(name, np.nan), value, rtol=1e-6, atol=1e-12 * (1 + size), equal_nan=True
            )
            for name, value in theirs.metrics.items()
            if name != "gap"
        )
        if ours.status != "failed" and not same:
            raise InputError(
                f"{method.label} gives other results on the array engine than on SimPy. "
                "There, np.linalg.norm, @ and sum span the whole network: use node.norm and node.dot, "
                "or --engine simpy"
            )
        if ours.status != "failed" and ours.ledger.totals["bytes"] != theirs.ledger.totals["bytes"]:
            raise InputError(
                f"{method.label} is billed other bytes on the array engine than on SimPy. "
                "There, x.size and len(x) count the nodes too: use x.shape[-1], or --engine simpy"
            )
