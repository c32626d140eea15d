"""The test metrics of each node's own model as of a run's last row. With a test set, every run has them."""

from typing import NamedTuple

import numpy as np

from agents import Vector
from netsim import limits, own_models
from netsim.diagnostics import Diagnostic, Notes
from netsim.engine.outcome import Outcome
from netsim.instance import Instance
from netsim.records import OF_OWN_MODELS
from netsim.targets import Target

_NOTABLE_GAP = 0.02


class LastModels(NamedTuple):
    of_each: dict[str, Vector]
    """For nodes.csv: a value for each node of the network, and NaN for an attacker."""
    columns: dict[str, float]
    """The columns that the last row gains."""
    notes: Notes


def measure_last_models(instance: Instance, outcome: Outcome, in_every_row: bool) -> LastModels:
    """`in_every_row` is True under `log.metrics: [own]`, where the trace has the columns already."""
    objective = instance.objective
    if not objective.metrics or outcome.unmeasured or not (in_every_row or objective.test_entries):
        return LastModels({}, {}, [])
    iterates = outcome.iterates if instance.measured is None else outcome.iterates[instance.measured]
    passes = 1 if objective.local_tests else len(iterates)
    if not in_every_row and passes * objective.test_entries > limits.OWN_MODELS.most:
        return LastModels({}, {}, [Diagnostic("own_models_not_measured")])
    try:
        found = own_models.measure(objective, iterates, instance.honest)
    except Exception as error:  # a user's metrics do not fail a run
        return LastModels(
            {}, {}, [Diagnostic("problem_metrics_failed", error=f"{type(error).__name__}: {error}")]
        )
    for name in () if in_every_row else found.values.keys() - own_models.OF_A_TEST_SET:
        del found.values[name]
    of_each = {}
    for name, values in found.values.items():
        of_each[f"own_{name}"] = column = np.full(len(instance.x0), np.nan)
        column[found.nodes] = values
    columns, notes = found.columns(), []
    own, of_the_mean = columns.get("own_accuracy", np.nan), outcome.last.get("accuracy", np.nan)
    if abs(own - of_the_mean) > _NOTABLE_GAP + 1e-12 and not objective.personalize:
        notes.append(Diagnostic("nobodys_model", mean=of_the_mean, own=own, worst=columns["worst_accuracy"]))
    return LastModels(of_each, {} if in_every_row else columns, notes)


def unheard_clients(instance: Instance, outcome: Outcome, target: Target | None) -> Notes:
    """A note if a target on the clients' own models was met before most of them had a part in the model."""
    network = instance.network
    if network.server is None or not (outcome.reached and target and target.column in OF_OWN_MODELS):
        return []
    senders = network.topology.links[0]
    silent = int((outcome.traffic.per_link()["vectors"][senders != network.server] == 0).sum())
    note = Diagnostic("clients_never_answered", column=target.column, silent=silent, clients=network.n)
    return [note] if 2 * silent > network.n else []
