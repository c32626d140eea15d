"""Rows where nodes drift apart, judged from the message log."""

import networkx as nx
import numpy as np
import pytest

from tests.reference import iterates
from tests.soak import checker
from tests.soak.stored import Stored
from tests.support import ANN, DGD, NN, STALE, assert_books_balance, full_quadratic, log, model

PATH = {"topology": nx.path_graph(3), "links": STALE}
STRAGGLER = {"gradient": "1 ms", "overrides": [{"node": 0, "gradient": "20 ms"}]}


def down(until, since="0.5 ms"):
    return [{"node": 0, "down": [since, until]}]


def test_row_t_is_the_network_at_its_nt_th_report(one):
    (problem, costs), graph = full_quadratic(6), nx.cycle_graph(6)
    given = {"topology": graph, "problem": problem, "links": STALE | {"jitter": "1 ms", "loss": 0.1}}
    given |= {"compute": STRAGGLER, "log": {"payloads": True}}
    run, longer = one(**given, iterations=40), one(**given, iterations=60)
    # A DGD node sends each iterate at the moment that it reports it.
    reports = log(longer).query("iteration > 1").drop_duplicates(["src", "iteration"])
    x, optimum = np.zeros((6, 3)), model(graph, costs).optimum()
    for t, row in enumerate(run.trace.to_pylist()[1:], 1):
        for report in reports[6 * t - 6 : 6 * t].itertuples():
            x[report.src] = report.payload
        assert row["time"] == report.sent
        assert row["error"] == pytest.approx(((x - optimum) ** 2).sum() / 6 / (optimum @ optimum))
        assert t <= row["gradients"] < t + 1
    np.testing.assert_array_equal(iterates(run), x)
    assert log(run).query("src == 0").iteration.max() < 30 < 40 < log(run).iteration.max()
    assert_books_balance(run)


def test_time_never_falls_when_a_straggler_dies(one):
    run = one(**PATH, compute=STRAGGLER, faults=down("never", since="0.5 s"), iterations=200)
    assert run.summary["time"] > 0.6 and (np.diff(run.trace["time"]) >= 0).all()


def test_an_outage_is_paid_for(one):
    given = PATH | {"method": DGD | {"alpha": 0.01}}
    target = one(**given, iterations=60).summary["error"]
    clean, rough = (one(**given, faults=faults, stop={"error": target}) for faults in ([], down("2 s")))
    sent = log(one(**given, faults=down("2 s"), iterations=2000)).sent
    assert rough.status == "converged" and rough.summary["messages"] > 1.5 * clean.summary["messages"]
    time = rough.summary["time"]
    assert (sent < time).sum() <= rough.summary["messages"] <= (sent <= time).sum()


def test_nodes_that_stop_by_themselves_leave_their_last_iterates(one):
    method = NN | {"K": 0, "tol": 0.01}
    run = one(method=method, links=STALE, faults=down("2 s"), iterations=5000, log={"payloads": True})
    last_sent = log(run).query("kind == 'x'").groupby("src").last()
    assert run.status == "converged" and run.summary["time"] > 2
    assert run.summary["iterations"] == pytest.approx(last_sent.iteration.mean(), abs=1)
    np.testing.assert_allclose(iterates(run), np.stack(last_sent.payload), atol=0.03)
    assert np.abs(iterates(run)).max() > 0.1


def test_a_long_outage_does_not_make_rows_depend_on_the_budget(one):
    short, long = (one(**PATH, faults=down("45 s"), iterations=T) for T in (5, 3000))
    checker.a_shorter_budget_gives_a_prefix(Stored(long.path), Stored(short.path))


@pytest.mark.parametrize(
    ("links", "iterations"), [*(({}, t) for t in range(3, 9)), *((STALE, t) for t in range(5, 11))]
)
def test_a_stage_never_starts_without_its_flags(one, links, iterations):
    run = one(
        method=ANN | {"K": 2, "tol": 0.3, "stages": 4},
        topology=nx.path_graph(3),
        links=links | {"latency": "0.1 ms", "jitter": "0.1 ms"},
        compute=STRAGGLER,
        iterations=iterations,
    )
    assert "stage_started" in run.events["event"].to_pylist()
    checker.files_describe_one_moment(Stored(run.path))


def test_a_run_that_stalls_acknowledges_what_its_log_says_arrived(one):
    faults = [{"node": 1, "down": ["10 ms", "never"]}, {"node": 0, "down": [0, "0.5 ms"]}]
    links = {"latency": "20 ms", "jitter": "1 ms"}
    run = one(topology=nx.star_graph(2), links=links, faults=faults, stop={"time": "0.1 s"})
    assert run.status == "stalled"
    assert run.summary["acks"] == log(run).query("kind == 'x'").arrived.count() > 0


def test_stale_counts_each_vector_that_stood_in(one):
    dead = {"link": [1, 0], "one_way": True, "loss": 1}
    run = one(method=NN | {"K": 2}, topology=nx.path_graph(2), links=STALE | {"overrides": [dead]})
    sent = log(run).query("src == 0")
    assert len(sent) - 1 <= run.summary["stale"] - late_at_node_1(run) <= len(sent)
    assert one(method=NN, links={"loss": 0.3}).summary["stale"] == 0


def late_at_node_1(run):
    """Node 1's exchanges that ended, as the next began, before node 0's vector of that exchange came."""
    ended = log(run).query("src == 1").sent.to_numpy()[1:]
    return (log(run).query("src == 0").arrived.to_numpy()[: len(ended)] > ended).sum()


@pytest.mark.parametrize("links", [{}, STALE])
def test_a_lone_node_ends_at_its_target_however_large_the_budget(one, links):
    stop = {"error": 1e-6, "iterations": 2_000_000_000}
    assert one(topology=nx.path_graph(1), links=links, stop=stop).status == "converged"
