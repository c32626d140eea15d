"""Time, loss, faults and codecs."""

import itertools

import networkx as nx
import numpy as np
import pytest

from tests.reference import iterates
from tests.support import (
    ANN,
    DGD,
    NN,
    STALE,
    assert_books_balance,
    cycle,
    full_quadratic,
    irregular,
    log,
    model,
)


@pytest.mark.parametrize("engine", ["simpy", "array"])
@pytest.mark.parametrize("K", [0, 2])
def test_time_follows_the_closed_form(one, engine, K):
    links = {"latency": "7 ms", "bandwidth": "0.3 Mbit/s", "header": "28 B"}
    given = {
        "method": NN | {"K": K},
        "topology": irregular(),
        "links": links,
        "iterations": 30,
        "engine": engine,
    }
    rounds = 30 * (K + 1) * (7e-3 + 8 * (24 + 28) / 3e5)
    assert one(**given).summary["time"] == pytest.approx(rounds, rel=1e-12)
    compute = {"iteration": "1 ms", "gradient": "2 ms", "hessian": "4 ms"}
    assert one(**given, compute=compute).summary["time"] == pytest.approx(rounds + 30 * 7e-3, rel=1e-12)


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_a_link_sends_one_message_at_a_time_while_others_propagate(one, engine):
    links = {"latency": "10 ms", "bandwidth": "192 kbit/s"}
    run = one(
        method={"type": "gradient_tracking", "alpha": 0.01},
        links=links,
        engine=engine,
        log={"messages": True},
    )
    assert log(run).query("src == 0 and dst == 1").arrived[:4].tolist() == pytest.approx(
        [0.011, 0.012, 0.023, 0.024]
    )


def test_a_straggler_sets_the_pace(one):
    compute = {"gradient": "1 ms", "overrides": [{"node": 3, "gradient": "20 ms"}]}
    times = one(compute=compute, iterations=20).trace["time"].to_numpy()
    np.testing.assert_allclose(np.diff(times)[1:], 0.02)


def test_jitter_is_uniform_and_overrides_reach_their_links(one):
    overrides = [
        {"link": [0, 1], "latency": "9 ms", "jitter": 0},
        {"link": [3, 2], "header": 100, "one_way": True},
    ]
    messages = log(one(links={"latency": "2 ms", "jitter": "4 ms", "overrides": overrides}, iterations=300))
    delay, slow = messages.arrived - messages.sent, messages.src + messages.dst == 1
    np.testing.assert_allclose(delay[slow], 9e-3)
    np.testing.assert_allclose(
        np.quantile(delay[~slow], [0, 0.25, 0.5, 1]), [2e-3, 3e-3, 4e-3, 6e-3], atol=1.5e-4
    )
    assert set(map(tuple, messages.query("bytes == 124")[["src", "dst"]].to_numpy())) == {(3, 2)}


def test_independent_loss_and_its_repeats_match_their_closed_forms(one):
    run = one(links={"loss": "20%"}, iterations=1000)
    messages = log(run)
    data, acks = messages.query("kind == 'x'"), messages.query("kind == 'ack'")
    assert data.arrived.isna().mean() == pytest.approx(0.2, abs=0.012)
    assert acks.arrived.isna().mean() == pytest.approx(0.2, abs=0.012)
    assert len(data) / 12_000 == pytest.approx(1 / 0.8**2, rel=0.02)  # a try needs the message and its ack
    assert len(acks) == data.arrived.notna().sum() and run.summary["exchanges"] == 1000
    np.testing.assert_allclose(data.groupby(["src", "dst", "iteration"]).sent.diff().dropna(), 4e-3)
    assert_books_balance(run)


def test_bursts_match_their_closed_forms(one):
    loss = {"type": "gilbert_elliott", "to_bad": 0.05, "to_good": 0.25}
    messages = log(one(links=STALE | {"loss": loss}, iterations=3000))
    lost = [link.arrived.isna() for _, link in messages.groupby(["src", "dst"])]
    bursts = [len(list(run)) for link in lost for is_lost, run in itertools.groupby(link) if is_lost]
    assert messages.arrived.isna().mean() == pytest.approx(0.05 / 0.3, abs=0.015)
    assert np.mean(bursts) == pytest.approx(1 / 0.25, rel=0.07)


def test_only_links_that_can_lose_are_acknowledged(one):
    links = {"jitter": "1 ms", "overrides": [{"link": [0, 1], "loss": 0.3, "one_way": True}]}
    acks = log(one(links=links)).query("kind == 'ack'")
    assert set(zip(acks.src, acks.dst, strict=True)) == {(1, 0)} and set(acks["bytes"]) == {4}


def test_a_short_timeout_makes_harmless_duplicates(one):
    rough = one(method=NN, links={"loss": 0.1, "jitter": "10 ms", "timeout": "0.5 ms"})
    assert rough.nodes == one(method=NN).nodes and rough.summary["repeats"] > 5 * rough.summary["lost"] / 2
    assert_books_balance(rough)


@pytest.mark.parametrize("stop", [{"error": 0.3}, {"time": "0.2 s"}, {"exchanges": 9}])
def test_stops_under_loss_keep_the_books(one, stop):
    run = one(method=NN | {"alpha": 0.02}, links={"loss": 0.3, "jitter": "2 ms"}, stop=stop)
    assert 0 < log(run).iteration.max() == run.summary["iterations"]
    assert_books_balance(run)


def test_stale_reaches_the_penalized_optimum_at_20_percent_loss(one):
    (problem, costs), graph = full_quadratic(), irregular()
    matrices = model(graph, costs)
    D, B = matrices.splitting(matrices.zero, 0.1)
    run = one(
        method=NN | {"K": 2, "alpha": 0.1},
        topology=graph,
        problem=problem,
        links=STALE | {"loss": 0.2},
        iterations=250,
    )
    np.testing.assert_allclose(
        iterates(run).ravel(), np.linalg.solve(B - D, matrices.g(matrices.zero, 0.1)), atol=1e-9
    )
    assert run.summary["repeats"] == run.summary["acks"] == 0 < run.summary["lost"]


@pytest.mark.parametrize(("link", "lag"), [({"loss": 1}, None), ({"latency": "25 ms"}, 2)])
def test_stale_uses_the_last_vector_even_a_late_one_or_else_its_own(one, link, lag):
    problem, costs = full_quadratic(2)
    links = STALE | {"timeout": "10 ms", "overrides": [{"link": [1, 0], "one_way": True, **link}]}
    run = one(
        topology=nx.path_graph(2),
        problem=problem,
        links=links,
        x0=[[1, 2, 3], [-5, 0, 5]],
        iterations=8,
        log={"payloads": True},
    )
    messages = log(run)
    mine, theirs = (messages.query("src == @node") for node in (0, 1))
    for t in range(7):
        x, resumed = mine.payload.iloc[t], mine.sent.iloc[t + 1]
        arrived = theirs[theirs.arrived <= resumed]
        heard = arrived.payload.iloc[-1] if len(arrived) else x
        np.testing.assert_allclose(
            mine.payload.iloc[t + 1], 0.75 * x + 0.25 * heard - 0.05 * costs.gradient(0, x)
        )
    assert len(arrived) == 0 if lag is None else 0 < len(arrived) < 7


@pytest.mark.parametrize(
    ("network", "words"),
    [
        ({"links": {"loss": 1}}, "node 0 waits for 'x' from nodes 1, 5 since 0 s"),
        ({"links": {"loss": 1, "latency": 0}}, "node 0 waits"),
        ({"links": STALE | {"loss": 1}}, "node 0 waits for 'x' from nodes 1, 5 since 0 s"),
        (
            {"faults": [{"link": [2, 3], "down": ["4.5 ms", "never"]}]},
            "node 2 waits for 'x' from node 3 since 0.004 s",
        ),
        (
            {"faults": [{"node": 4, "down": ["4.5 ms", "never"]}]},
            "node 3 waits for 'x' from node 4 since 0.004 s",
        ),
        (
            {"links": STALE, "faults": [{"node": i, "down": ["3 ms", "never"]} for i in (0, 2, 4)]},
            "node 1 waits",
        ),
    ],
)
@pytest.mark.parametrize("stop", [{}, {"time": "6 ms"}, {"time": "1 h"}])
def test_a_run_that_cannot_go_on_stalls_and_says_why(one, network, words, stop):
    run = one(**network, stop=stop)
    assert run.status == "stalled" and words in run.summary["note"]
    assert run.summary["messages"] < 500
    assert_books_balance(run)


def test_a_node_that_comes_back_goes_on_from_its_state(one):
    run = one(iterations=30, faults=[{"node": 1, "down": ["10.5 ms", "1 s"]}])
    assert run.nodes == one(iterations=30).nodes and 1 < run.summary["time"] < 1.03


def test_work_pauses_while_its_node_is_down(one):
    given = {"topology": cycle(1), "compute": {"iteration": "10 ms"}, "iterations": 3}
    assert one(**given, faults=[{"node": 0, "down": ["12 ms", "17 ms"]}]).summary["time"] == pytest.approx(
        0.035
    )


def test_a_time_budget_ends_a_run_inside_an_outage(one):
    run = one(faults=[{"node": 1, "down": ["10.5 ms", "1000 h"]}], stop={"time": "50 ms"})
    assert (run.status, run.summary["iterations"]) == ("completed", 10)
    assert_books_balance(run)


@pytest.mark.parametrize("method", [DGD, ANN])
def test_under_stale_the_others_carry_on_past_a_dead_node(one, method):
    run = one(
        method=method, links=STALE, faults=[{"node": 2, "down": ["0.5 ms", "never"]}], x0=7, iterations=80
    )
    assert (run.status, run.summary["iterations"]) == ("completed", 80)
    assert (iterates(run) == 7).all(axis=1).tolist() == [node == 2 for node in range(6)]
    assert_books_balance(run)


def test_under_stale_a_node_that_was_down_catches_up(one):
    times = (
        one(links=STALE, faults=[{"node": 2, "down": ["5 ms", "200 ms"]}], iterations=200)
        .trace["time"]
        .to_numpy()
    )
    assert times[-1] - times[-51] == pytest.approx(0.05, rel=0.1)


X = [0.1, -3.0, 2.0, 0.7, 1.0]


@pytest.mark.parametrize(
    ("codec", "size", "received"),
    [
        ("Float32", 20, np.float32(X)),
        ({"type": "quantize", "bits": 2}, 16 + 2, [1 / 3, -3, 2, 1 / 3, 1 / 3]),
        ({"type": "top_k", "k": 2}, 24, [0, -3, 2, 0, 0]),
    ],
)
def test_codecs_change_the_vector_and_its_bytes(one, codec, size, received):
    problem = {"type": "quadratic", "A": np.ones((2, 5)), "b": np.zeros((2, 5))}
    run = one(
        topology=cycle(2), problem=problem, links={"codec": codec, "header": 3}, x0=[X, [0] * 5], iterations=1
    )
    np.testing.assert_allclose(iterates(run)[1], 0.25 * np.float64(received), rtol=1e-15)
    assert log(run)["bytes"].tolist() == [size + 3] * 2


@pytest.mark.parametrize(
    "network",
    [
        {"links": STALE, "faults": [{"node": 0, "down": ["5 ms", "300 ms"]}]},
        {"links": STALE | {"loss": 0.2}, "compute": {"overrides": [{"node": 0, "iteration": "20 ms"}]}},
        {"links": {"loss": 0.3, "bandwidth": "100 kbit/s"}},
        {"faults": [{"link": [0, 1], "down": ["20.2 ms", "1 s"]}]},
    ],
)
@pytest.mark.parametrize("method", [NN, ANN | {"stages": 50}])
def test_no_budget_changes_the_rows_within_it(one, network, method):
    rows = one(method=method, iterations=40, **network).trace.to_pandas()
    exchanges = int(np.ceil(rows.exchanges[10]))
    for stop in ({"iterations": 10}, {"exchanges": exchanges}, {"time": rows.time[10] + 1e-9}):
        cut = one(method=method, stop=stop, **network)
        assert cut.status == "completed" and len(cut.trace) >= 11
        np.testing.assert_allclose(cut.trace.to_pandas(), rows[: len(cut.trace)], rtol=1e-13)
        assert_books_balance(cut)


def test_a_dead_link_that_nobody_waits_on_yet_is_no_stall(one):
    faults = [{"link": [0, 1], "down": ["950 ms", "never"]}]
    run = one(compute={"iteration": "300 ms"}, faults=faults, stop={"time": "1 s"})
    assert (run.status, run.summary["iterations"]) == ("completed", 3)


def test_notes_name_dead_nodes_and_abandoned_flags(study):
    assert "down for good: node 3" in study(faults=[{"node": 3, "down": ["4.5 ms", "never"]}]).said
    given = {"links": STALE, "faults": [{"link": [3, 4], "down": [0, "never"]}], "iterations": 200}
    assert "gave up on 2 control messages" in study(method=ANN | {"signal": "tree"}, **given).said
    assert study(method=ANN, **given).runs[0].status == "converged"
    assert "always stale" in study(links=STALE | {"timeout": "0.1 ms"}).said
