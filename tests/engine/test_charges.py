"""The time for samples and cost values, bytes on a radio, and notes on whatever is free."""

import networkx as nx
import numpy as np
import pytest

from agents.losses import Logistic
from tests.support import ANN, DGD, EXCHANGE, NN, REPORT, STALE, irregular, log, logistic, loop

ENGINES = pytest.mark.parametrize("engine", ["simpy", "array"])
INSTANT = {"latency": 0}


def shards(*sizes, batch=None):
    data = {"type": "gaussian", "dimension": 2, "samples_per_node": 50, "mean": 1}
    problem = {"type": "logistic", "regularization": 1, "data": data | {"partition": {"sizes": list(sizes)}}}
    return {"problem": problem | {"batch": batch}, "topology": nx.cycle_graph(4), "links": INSTANT}


@ENGINES
@pytest.mark.parametrize(("batch", "used"), [(None, 68), (5, 5), (100, 68)])
def test_a_gradient_takes_a_time_for_each_sample_that_it_uses(study, engine, batch, used):
    results = study(compute={"sample": "1 ms"}, engine=engine, **shards(0, 66, 66, 68, batch=batch))
    assert results.runs[0].summary["time"] == 10 * used / 1e3 and "compute" not in results.said


@ENGINES
def test_the_time_for_samples_adds_to_that_of_a_gradient(one, engine):
    compute = {"sample": "1 ms", "gradient": "7 ms", "overrides": [{"node": 0, "sample": "2 ms"}]}
    assert one(compute=compute, engine=engine, **shards(50, 50, 50, 50)).summary["time"] == 1.07


def test_random_times_are_drawn_for_each_sample(one):
    compute = {"overrides": [{"node": 0, "sample": {"exponential": "1 ms"}}]}
    steps = np.diff(one(compute=compute, iterations=300, **shards(50, 50, 50, 50)).trace["time"])
    assert steps.mean() == pytest.approx(0.05, rel=0.03) and steps.std() == pytest.approx(0.0071, rel=0.15)


@pytest.mark.parametrize(
    ("sizes", "noted"), [((2, 66, 66, 66), 1), ((0, 66, 67, 67), 1), ((49, 50, 50, 51), 0)]
)
def test_a_small_shard_that_straggles_points_to_the_time_for_samples(study, sizes, noted):
    said = study(compute={"gradient": "100 ms"}, **shards(*sizes, batch=2)).said
    assert ("node 0, with" in said and "compute.sample" in said) == noted


@ENGINES
def test_values_are_counted_and_timed(one, engine):
    mine = loop("[node.cost.value(x) for _ in range(3)]", EXCHANGE, REPORT)
    run = one(method=mine, compute={"value": "2 ms"}, links=INSTANT, engine=engine)
    assert run.trace["cost_evaluations"].to_pylist() == list(range(0, 33, 3))
    assert run.summary["time"] == 0.06 and not run.summary["note"]


@pytest.mark.parametrize("term", [{}, {"l1": 0.1}])
def test_the_values_inside_a_prox_are_counted(one, monkeypatch, term):
    calls, value = [], Logistic.value

    def counted(cost, x):
        calls.append(np.size(cost.samples) == 1 and cost.samples < 10)  # a node's, and not the observer's
        return value(cost, x)

    given = {"problem": logistic()[0] | term, "topology": irregular()}
    on_arrays = one(method={"type": "admm", "c": 0.1}, engine="array", **given).trace["cost_evaluations"]
    assert on_arrays == one(method={"type": "admm", "c": 0.1}, **given).trace["cost_evaluations"]
    mine = loop("x = node.cost.prox(x + 9, 0.1)", REPORT, "return", attributes="proximal = True")
    monkeypatch.setattr(Logistic, "value", counted)
    run = one(method=mine, **given)
    assert 7 * run.trace["cost_evaluations"][-1].as_py() == pytest.approx(sum(calls)) and sum(calls) > 21


@pytest.mark.parametrize(
    ("method", "compute", "keys"),
    [
        (NN, {}, []),
        (DGD, {"gradient": "1 ms"}, []),
        (DGD, {"iteration": "1 ms"}, []),
        (NN, {"gradient": "1 ms"}, ["hessian"]),
        (NN, {"hessian": {"exponential": "1 ms"}}, ["gradient"]),
        (NN, {"overrides": [{"node": 1, "gradient": "1 ms"}]}, ["hessian"]),
        ({"type": "newton_admm"}, {"gradient": "1 ms"}, ["hessian", "value"]),
        ({"type": "newton_admm"}, {"gradient": 1, "hessian": 1, "value": 1}, []),
        ({"type": "led", "alpha": 0.01, "local_steps": 5}, {"iteration": "1 ms"}, ["gradient"]),
    ],
)
def test_work_that_is_free_beside_work_that_is_not_gets_a_note(one, method, compute, keys):
    note = one(method=method, compute=compute).summary["note"]
    assert [key for key in ("gradient", "hessian", "value") if f"set compute.{key}" in note] == keys


def test_a_time_for_samples_that_there_are_none_of_gets_a_note(study):
    assert "compute.sample had no effect" in study(compute={"sample": "1 ms"}).said


@pytest.mark.parametrize(
    ("line", "more", "noted"),
    [
        ("yield node.exchange('x', Packed(x + 1, 0))", {}, True),
        ("yield node.exchange('x', Packed(x + 1, 0))", {"engine": "array"}, True),
        ("yield node.exchange('x', Packed(x + 1, 0))", {"links": {"header": 9, "loss": 0.1}}, True),
        ("yield node.exchange('x', {node.neighbours[0]: Packed(x + 1, 0)})", {}, True),
        (
            "node.on('x', lambda _: None); yield node.send(node.neighbours[0], 'x', vector=Packed(1, 0))",
            {},
            True,
        ),
        ("yield node.exchange('x', Packed(0 * x, 0))", {}, False),
        ("yield node.exchange('x', Packed(0 * x, 0))", {"engine": "array"}, False),
    ],
)
def test_an_array_for_no_bytes_gets_a_note_unless_it_is_zeros(study, line, more, noted):
    assert ("sent 'x' for 0 bytes" in study(method=loop(line, REPORT), **more).said) == noted


UNEQUAL = {"header": 10, "overrides": [{"link": [0, 1], "codec": "sign", "header": 50}]}


@pytest.mark.parametrize(
    "given",
    [
        {"method": NN},
        {"method": NN, "engine": "array"},
        {"method": NN, "links": UNEQUAL},
        {"method": NN, "links": UNEQUAL, "engine": "array"},
        {"method": DGD, "schedule": "matching"},
        {"method": DGD, "schedule": "matching", "engine": "array"},
        {"method": ANN, "links": {"loss": 0.2, "header": 5}, "iterations": 60},
        {"method": NN, "links": STALE | {"loss": 0.2}},
        {"method": {"type": "gradient_tracking", "alpha": 0.01}, "links": {"jitter": "1 ms"}},
    ],
)
def test_on_a_radio_an_exchange_counts_once_and_all_else_each_time(one, given):
    run = one(topology=nx.wheel_graph(5), log={"messages": True}, **given)
    sent = log(run).fillna({"k": -1})
    is_broadcast = sent.kind.isin(["x", "y", "d"]) & (sent.attempt == 1)
    once = sent[is_broadcast].groupby(["src", "iteration", "kind", "k"]).bytes.max().sum()
    assert run.summary["broadcast_bytes"] == once + sent[~is_broadcast].bytes.sum()
    if run.status == "completed":
        assert run.trace["broadcast_bytes"][-1].as_py() == run.summary["broadcast_bytes"]


@ENGINES
def test_a_node_with_no_link_broadcasts_nothing(one, engine):
    assert one(topology=nx.path_graph(1), engine=engine).summary["broadcast_bytes"] == 0


def test_a_vector_for_each_neighbour_gains_nothing_from_a_radio(study):
    methods = [{"type": "relaxed_admm", "c": 1}, {"type": "admm", "c": 1}]
    each, shared = (run.summary for run in study(methods=methods, topology=nx.complete_graph(5)).runs)
    assert each["broadcast_bytes"] == each["bytes"] == shared["bytes"] == 4 * shared["broadcast_bytes"]
