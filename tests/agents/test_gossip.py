"""Randomized gossip, and the consensus problem."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from tests.reference import iterates
from tests.support import DGD, assert_books_balance, full_quadratic, irregular, log, model

GOSSIP = {"type": "gossip", "period": "10 ms"}
CONSENSUS = {"type": "consensus", "dimension": 3}
X0 = np.random.default_rng(0).normal(5, 3, (7, 3))


@pytest.mark.parametrize(
    "network",
    [
        {},
        {"links": {"latency": 0}},
        {"links": {"loss": 0.4, "jitter": "5 ms"}},
        {"links": {"loss": 0.4, "recovery": "stale"}},
        {"links": {"latency": "1 s"}},
        {"links": {"latency": "100 s", "jitter": "100 s", "loss": 0.2}},
        {"faults": [{"node": 2, "down": ["30 ms", "3 s"]}]},
        {"asynchronous": True, "compute": {"iteration": {"exponential": "5 ms"}}},
    ],
)
def test_it_reaches_the_mean(one, network):
    stop = {"error": 1e-20, "iterations": 2000}
    run = one(method=GOSSIP, problem=CONSENSUS, topology=irregular(), x0=X0, stop=stop, **network)
    assert (run.status, run.summary["rows"]) == ("converged", "snapshots")
    np.testing.assert_allclose(iterates(run), [X0.mean(axis=0)] * 7, atol=1e-8)
    assert_books_balance(run)


@pytest.mark.parametrize(
    "network",
    [
        {"links": {"backoff": 2}, "faults": [{"node": 0, "down": ["50 ms", "1 h"]}]},
        {"links": {"overrides": [{"link": [0, 1], "latency": "1 s"}]}},
    ],
)
def test_it_outlasts_a_neighbour_that_waits_for_very_long(one, network):
    run = one(method=GOSSIP, problem=CONSENSUS, topology=nx.path_graph(3), stop={"error": 1e-8}, **network)
    assert run.status == "converged" and run.summary["signals"] < 5000


def test_methods_that_agree_on_another_point_get_a_note(study):
    given = {"problem": CONSENSUS, "topology": nx.path_graph(3), "x0": [[0] * 3, [3] * 3, [0] * 3]}
    given["stop"] = {"error": 1e-30, "iterations": 300}
    newton = study(method={"type": "nn", "K": 1, "alpha": 1}, **given)
    assert f"agree on a point {0.5 * 3**0.5:.3g} from the mean" in newton.said
    assert newton.runs[0].summary["floor"] is None and not study(method=DGD, **given).said


def test_a_mean_that_is_only_rounding_is_zero(study):
    x0 = [[0.1] * 3, [0.2] * 3, [-0.3] * 3]
    results = study(problem=CONSENSUS, topology=nx.path_graph(3), x0=x0, stop={"error": 1e-6})
    assert results.runs[0].status == "converged" and "`error` is absolute" in results.said


@pytest.mark.slow
def test_its_rate_on_a_complete_graph_is_the_closed_form(study):
    """Each pair takes the expected disagreement down by 1 − 1/(n − 1), and a row has n/2 pairs."""
    n, rows = 20, 3
    runs = study(
        method=GOSSIP,
        problem={"type": "consensus", "dimension": 10},
        topology={"type": "complete", "nodes": n},
        links={"latency": 0},
        iterations=rows,
        trials=150,
    ).runs
    errors = np.array([run.trace["error"] for run in runs])
    falls = errors[:, 1:] / errors[:, :1]
    expected = (1 - 1 / (n - 1)) ** (n / 2 * np.arange(1, rows + 1))
    assert (np.abs(falls.mean(axis=0) - expected) < 3 * stats.sem(falls)).all()
    assert (stats.sem(falls) < 0.02 * expected).all()


def test_nodes_wake_at_exponential_times_and_choose_evenly(one):
    run = one(
        method=GOSSIP, problem=CONSENSUS, topology=nx.complete_graph(4), links={"latency": 0}, iterations=2000
    )
    requests = log(run).query("kind == 'x' and src == 0")
    assert stats.kstest(np.diff(requests.sent), stats.expon(scale=0.01).cdf).pvalue > 0.01
    assert stats.chisquare(requests.dst.value_counts()).pvalue > 0.01


def test_a_waiting_node_answers_busy_and_only_vectors_count_as_exchanges(one):
    run = one(method=GOSSIP, problem=CONSENSUS, links={"latency": "5 ms"}, iterations=50)
    counts = log(run).kind.value_counts()
    assert log(run).groupby("kind")["bytes"].max().to_dict() == {"x": 24, "delta": 24, "busy": 4}
    assert run.summary["signals"] == counts["busy"] > 20
    assert 0 <= counts["x"] - counts["delta"] - counts["busy"] <= 6


@pytest.mark.slow
def test_with_a_decaying_step_it_approaches_the_optimum(one):
    (problem, costs), graph = full_quadratic(), irregular()
    given = {"method": GOSSIP | {"alpha": 0.3, "decay": 0.8}, "links": {"latency": 0}, "iterations": 3000}
    run = one(topology=graph, problem=problem, **given)
    optimum = model(graph, costs).optimum()
    assert np.abs(iterates(run) - optimum).max() < 0.05 * np.abs(optimum).max()


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_consensus_by_dgd_is_powers_of_w(one, engine):
    graph = irregular()
    run = one(method=DGD, problem=CONSENSUS, topology=graph, x0=X0, engine=engine)
    x = np.linalg.matrix_power(model(graph, full_quadratic()[1]).Z[::3, ::3], 10) @ X0
    mean = X0.mean(axis=0)
    np.testing.assert_allclose(iterates(run), x)
    assert run.summary["error"] == pytest.approx(((x - mean) ** 2).sum() / 7 / (mean @ mean))


def test_consensus_starts_apart_by_default(one):
    given = {"problem": CONSENSUS | {"dimension": 200}, "iterations": 0}
    assert iterates(one(**given)).std() == pytest.approx(1, abs=0.1)
    assert one(**given).nodes == one(**given, x0={"normal": 1}).nodes
