"""Everything that can be refused or warned of before a results folder exists."""

import dataclasses
import hashlib
import shutil
import uuid
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from agents import Codec, Federated
from agents.errors import Unsupported
from agents.method import is_asynchronous, step_sizes
from agents.methods.penalty import PenaltyMethod
from netsim import limits, units
from netsim.diagnostics import Diagnostic, Notes
from netsim.engine.choice import AUTO, is_exact_on_arrays
from netsim.engine.simulate import ENGINES, MPI, row_kind
from netsim.engine.threads import reproducibly
from netsim.errors import InputError, listed, under, unknown
from netsim.instance import Instance
from netsim.network.network import Network
from netsim.plugins.parameters import plain
from netsim.results.merit import Ranking, fair_axis
from netsim.runs import probes
from netsim.runs.assumptions import another_alpha, insist_on_needs, unmet_assumptions
from netsim.runs.columns import check_columns
from netsim.runs.instances import instance_for, method_for
from netsim.runs.margin import Margin
from netsim.runs.task_data import Task
from netsim.scenario.changes import described, of_the_instance
from netsim.scenario.methods import Configured
from netsim.scenario.plan import Plan, PlannedRun
from netsim.scenario.ranges import Range
from netsim.spec import Inputs, spelling
from netsim.streams import Streams

_ENGINES = ("simpy", "array", AUTO, MPI)
MANY_RUNS = 32
"""Past this many runs, message logs are off unless asked for."""
_LONG_SWEEP = 3e7
"""Messages: a minute or more on SimPy."""


@dataclass
class Tunable:
    """A method at a sweep point, whose runs wait for a search."""

    runs: list[Task]
    tries: dict[int, Task]
    """What its tries are made from, by trial."""
    ranges: dict[str, Range]
    ranking: Ranking
    hold: bool
    rng: np.random.Generator
    on_arrays: bool
    """True if its tries go on the array engine in place of the chosen one."""
    margin: Margin | None
    has_own_network: bool = False
    """True if its tries go on another network than its runs, by `tune.under`."""


@dataclass
class Checked:
    tasks: list[Task]
    tunables: list[Tunable] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    """About the first run's instance."""
    notes: Notes = field(default_factory=list)
    log_bytes: float = 0
    """A guess at the size of the logs if all budgets are spent; never a result."""
    iterate_bytes: float = 0
    sure_iterate_bytes: float = 0
    """The most that `log.iterates` can take, and that of the runs which only their iterations end."""
    uneven: bool = False
    """Whether links or nodes differ in some run, so that its seconds do not follow from its exchanges."""

    def change_tasks(self, change: Callable[[Task], Task]) -> None:
        """Wherever they are listed, and those that tries are made from too."""
        changed = {task.id: change(task) for task in self.tasks}
        self.tasks = list(changed.values())
        for tunable in self.tunables:
            tunable.runs = [changed[task.id] for task in tunable.runs]
            tunable.tries = {trial: change(task) for trial, task in tunable.tries.items()}


def check(plan: Plan, engine: str, measure_graph: bool = False) -> Checked:
    """Builds the first trial of each variant. A later trial that cannot be built becomes a failed run."""
    if engine not in _ENGINES:
        raise unknown("engine", engine, _ENGINES)
    surest = "simpy" if engine in (AUTO, MPI) else engine
    inputs = dataclasses.replace(plan.inputs, folder=None)
    make = partial(_task, plan=plan, engine=engine, salt=uuid.uuid4().hex, inputs=inputs)
    checked = Checked(list(map(make, plan.runs)), notes=list(plan.document.notes))
    survey, messages = _Survey(plan, engine), 0.0
    has_server = any(issubclass(run.method.cls, Federated) for run in plan.runs)
    guesses: dict[int, tuple[float, int, int]] = {}
    for run, task in zip(plan.runs, checked.tasks, strict=True):
        if id(run.method) not in guesses:
            with plan.blamed(run.variant):
                instance = instance_for(task, run.variant.setting)
                if not checked.facts:
                    alike = (each.method.cls for each in plan.runs if each.variant is run.variant)
                    served = next((cls for cls in alike if issubclass(cls, Federated)), None)
                    star = instance.met_by(served).network if served else None
                    checked.facts = _facts(instance, star, measure_graph)
                if not has_server and run.variant.setting.network.names_a_server(instance.network.topology):
                    checked.notes.append(Diagnostic("server_unused"))
                instance = instance.met_by(run.method.cls)
                checked.notes += instance.notes + _entry_notes(run, instance)
                checked.uneven |= _is_uneven(run.method, instance)
                survey.examine(run, instance)
                checked.notes += check_columns(method_for(run.method, instance), instance, run, plan, surest)
                guesses[id(run.method)] = *_guess(run, instance), _iterate_bytes(run, instance)
        count, size, iterates = guesses[id(run.method)]
        stop = run.variant.setting.stop
        checked.iterate_bytes += iterates
        if not (stop.target or stop.exchanges or stop.bytes or stop.budget or stop.time is not None):
            checked.sure_iterate_bytes += iterates
        messages += count
        checked.log_bytes += task.log_messages * count * size
    if survey.fits_array and messages > _LONG_SWEEP:
        checked.notes.append(Diagnostic("array_engine_fits"))
    if len(plan.runs) > MANY_RUNS and surest == "simpy" and not checked.tasks[0].log_messages:
        checked.notes.append(Diagnostic("logs_off"))
    if engine == MPI and plan.searches:
        checked.notes.append(Diagnostic("tuned_by_simulation"))
    tasks = {task.id: task for task in checked.tasks}
    without_margin = []
    for search in plan.searches:
        first = search.runs[0]
        steps = step_sizes(first.method.cls)
        ranges = {k: own for k, (name, own) in enumerate(first.method.tuned.items()) if name in steps}
        if plan.tune.margin and not ranges and not plan.is_ranked:
            without_margin.append(first.method.family)
        tunable = Tunable(
            [tasks[run.id] for run in search.runs],
            {run.trial: make(run) for run in search.tries},
            first.method.tuned,
            Ranking.of(
                plan.tune.x or fair_axis(survey.sizes.values(), has_server),
                first.variant.setting.stop.target,
                has_optimum=id(first.method) not in survey.without_optimum,
            ),
            plan.holds(first.variant.setting),
            Streams(first.variant.setting.seed, 0).rng("tune"),
            on_arrays=id(first.method) in survey.exact_on_arrays,
            margin=Margin(plan.tune.margin, ranges) if plan.tune.margin and ranges else None,
        )
        if plan.tune.under:
            with plan.blamed((tried := search.tries[0]).variant), reproducibly():
                instance = instance_for(make(tried), tried.variant.setting).met_by(tried.method.cls)
                is_exact = is_exact_on_arrays(method_for(tried.method, instance), instance)
            tunable.on_arrays, tunable.has_own_network = is_exact and engine != "array", True
            checked.notes.append(Diagnostic("tuned_under", changes=described(plan.tune.under)))
        checked.tunables.append(tunable)
    if without_margin:
        checked.notes.append(Diagnostic("margin_unused", methods=dict.fromkeys(without_margin)))
    checked.notes = list(dict.fromkeys(checked.notes))
    return checked


def insist_that_it_runs(method: Configured, instance: Instance, engine: str) -> None:
    """Refuses a method that cannot run on this instance, or on this engine."""
    if engine == "array" and (missing := ENGINES["array"].unmodelled(instance.network, method.cls)):
        is_own = is_asynchronous(method.cls) or "server" in missing
        key = ("methods", method.index) if is_own else ("network",)
        raise InputError(str(Unsupported(listed(missing))), key)
    if engine == MPI and (unmodelled := ENGINES[MPI].unmodelled(instance.network, method.cls)):
        raise InputError(
            f"the engine mpi cannot model {listed(unmodelled)}; use --engine simpy", ("network",)
        )
    attackers = instance.network.attackers
    if engine == MPI and attackers and attackers.attack.omniscient:
        raise InputError(
            "the engine mpi cannot run an attack that needs the honest arrays", ("network", "attackers")
        )
    with under("methods", method.index), reproducibly():
        widest = method_for(method, instance)
        if "fraction" in method.tuned:  # only a range that is too small throughout is refused
            vars(widest)["fraction"] = method.tuned["fraction"].values[-1]
        insist_on_needs(widest, method.label, instance)
        mu = instance.objective.personalize
        if mu and isinstance(widest, PenaltyMethod) and "alpha" in method.tuned:
            raise another_alpha(method.label, mu)
        probes.insist_on_privacy(method, instance)
        probes.insist_on_the_term(method, instance)
        probes.insist_on_forgeable_messages(method, instance)


class _Survey:
    """Holds each method against its instance: it refuses what cannot run, and learns how the rest do."""

    def __init__(self, plan: Plan, engine: str) -> None:
        self._engine, self._wants_sizes = engine, plan.searches and not plan.tune.x
        self._probed: set[str] = set()
        self.fits_array = engine == "simpy" and len(plan.runs) >= 8
        self.sizes: defaultdict[int, set[float]] = defaultdict(set)
        """Of messages, by the dimension of the problem."""
        self.without_optimum: set[int] = set()
        self.exact_on_arrays: set[int] = set()
        """These two go by the `id` of a configured method. Only tuned ones are probed for the second."""

    def examine(self, run: PlannedRun, instance: Instance) -> None:
        method, setting = run.method, run.variant.setting_data
        missing = ENGINES["array"].unmodelled(instance.network, method.cls)
        insist_that_it_runs(method, instance, self._engine)
        self.fits_array &= not missing
        if instance.objective.optimum is None:
            self.without_optimum.add(id(method))
        with under("methods", method.index), reproducibly():
            if self._engine == "array" and self._is_new(method.entry, setting):
                probes.insist_on_agreement(method, instance)
            if (
                method.tuned
                and self._engine != "array"
                and is_exact_on_arrays(method_for(method, instance), instance)
            ):
                self.exact_on_arrays.add(id(method))
            if self.fits_array and self._is_new(method.family, method.index):
                self.fits_array = probes.suits_the_array_engine(method, instance)
            sizes = self.sizes[instance.objective.dimension]
            if self._wants_sizes and len(sizes) < 2 and self._is_new(method.label, setting):
                sizes |= probes.first_sizes(method, instance, "array" if self._engine == "array" else "simpy")

    def _is_new(self, *what: object) -> bool:
        new = repr(what) not in self._probed
        self._probed.add(repr(what))
        return new


def _task(run: PlannedRun, plan: Plan, engine: str, salt: str, inputs: Inputs) -> Task:
    variant, method, log = run.variant, run.method, run.variant.setting.log
    by_default = log.payloads or (engine != "array" and len(plan.runs) <= MANY_RUNS)
    world = {key: value for key, value in variant.setting_data.items() if key not in ("stop", "log")}
    setting = variant.setting_data
    if plan.holds(variant.setting):  # so that the run's own scenario, which tunes nothing, says so too
        setting["stop"] = setting["stop"] | {spelling("hold", setting["stop"]): True}
    return Task(
        id=run.id,
        label=method.label,
        family=method.family,
        type=method.type.rpartition(":")[2],
        trial=run.trial,
        setting=setting,
        method=method.entry,
        parameters={key: plain(value) for key, value in method.parameters.items()},
        swept=variant.swept,
        drawn=variant.drawn,
        changes=method.changes,
        engine=engine,
        log_messages=by_default if log.messages is None else log.messages,
        instance=hashlib.sha256(f"{salt} {run.trial} {world}".encode()).hexdigest(),
        problem=hashlib.sha256(
            f"{salt} {run.trial} {world.get('seed')} {world['problem']}".encode()
        ).hexdigest(),
        inputs=inputs,
        neutral=method.neutral(),
    )


def _facts(instance: Instance, star: Network | None, measure_graph: bool) -> dict[str, Any]:
    topology, objective = instance.network.topology, instance.objective
    attackers = instance.network.attackers
    return {
        "topology": topology.description,
        "nodes": topology.n,
        "edges": len(topology.edges),
        **(_graph_measures(instance.network) if measure_graph else {}),
        "links": _links(instance.network),
        **({"server": _links(star)} if star else {}),
        **({"attackers": [topology.names[i] for i in sorted(attackers.nodes)]} if attackers else {}),
        "problem": objective.description,
        "dimension": objective.dimension,
        "samples": objective.samples,
        **(_as_read(instance) if measure_graph else {}),
    }


def _links(network: Network) -> str:
    latency = network.links.latency / units.ticks(1e-3)
    if not len(latency):
        return "no links"
    span = f"{latency.min():.4g}" + f" to {latency.max():.4g}" * bool(latency.max() > latency.min())
    return listed([f"latency {span} ms", *sorted(network.features - {"unequal latency", "server"})])


def _as_read(instance: Instance) -> dict[str, list[str]]:
    """The first few edges and samples, if they come from files."""
    edges = instance.network.first_edges(3) if instance.network.topology.has_source else []
    found = {"first_edges": edges, "first_samples": list(instance.objective.first_samples)}
    return {key: lines for key, lines in found.items() if lines}


def _graph_measures(network: Network) -> dict[str, Any]:
    """Those that are cheap. Under a schedule there is no one W, and so no gap."""
    gap = None if network.schedule else network.weights.spectral_gap()
    return {"spectral_gap": gap, "diameter": network.topology.diameter()}


def _is_uneven(method: Configured, instance: Instance) -> bool:
    differing = instance.network.features - {"bandwidth", "compute", "codec", "directed"}
    return bool(differing or method.changes) or row_kind(instance.network, method.cls) == "snapshots"


def _entry_notes(run: PlannedRun, instance: Instance) -> Notes:
    method, notes = run.method, []
    if other := of_the_instance(method.changes):
        notes.append(Diagnostic("own_instance", method=method.family, keys=other))
    if lost := run.variant.dropped:
        notes.append(Diagnostic("section_replaced", method=method.family, keys=lost))
    has_codec = any(isinstance(value, Codec) for value in method.parameters.values())
    if has_codec and "codec" in instance.network.features:
        notes.append(Diagnostic("own_codec", method=method.family))
    with under("methods", method.index), reproducibly():
        return notes + unmet_assumptions(method_for(method, instance), method.family, instance)


def _guess(run: PlannedRun, instance: Instance) -> tuple[float, int]:
    """Messages if the budget is spent, and bytes for each in the log."""
    network, stop, K = instance.network, run.variant.setting.stop, run.method.parameters.get("K")
    rounds = min(stop.iterations * (K + 1 if isinstance(K, int) else 1), stop.exchanges or np.inf)
    if stop.time is not None and network.links.latency.any():
        rounds = min(rounds, units.ticks(stop.time) / network.links.latency.max())
    if stop.bytes and len(network.links.latency):
        rounds = min(rounds, stop.bytes / len(network.links.latency))
    irregular = network.features & {"jitter", "loss", "unequal latency"} or instance.x0.shape[0] > 1000
    size = (16 if irregular else 1) + 8 * instance.x0.shape[1] * run.variant.setting.log.payloads
    return rounds * len(network.links.latency) * (2 if "loss" in network.features else 1), size


def _iterate_bytes(run: PlannedRun, instance: Instance) -> int:
    log, stop, p = run.variant.setting.log, run.variant.setting.stop, instance.objective.dimension
    if not log.iterates:
        return 0
    limits.LOGGED_DIMENSION.check(p, ("log", "iterates"))
    return (stop.iterations // log.every + 2) * len(instance.reporting) * 8 * p


def check_the_disk(path: Path, checked: Checked) -> Notes:
    """Refuses iterates that cannot fit, and warns of files that may not."""
    free = shutil.disk_usage(next(p for p in [path.absolute(), *path.absolute().parents] if p.exists())).free
    large = Diagnostic("iterates_are_large", needed_gb=checked.iterate_bytes / 1e9, free_gb=free / 1e9)
    if checked.sure_iterate_bytes > free and not (path / "runs").exists():  # where some are written already
        raise InputError(large)
    notes = [large] if checked.iterate_bytes > min(1e9, free / 2) else []
    if checked.log_bytes >= 0.9 * free:
        notes.append(Diagnostic("disk_may_fill", needed_gb=checked.log_bytes / 1e9, free_gb=free / 1e9))
    return notes
