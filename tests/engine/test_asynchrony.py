"""Networks on which nobody waits, random compute times, and programs that keep their own time."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from netsim import InputError
from tests.reference import iterates
from tests.support import (
    ANN,
    DGD,
    EXCHANGE,
    NN,
    REPORT,
    assert_books_balance,
    cycle,
    full_quadratic,
    irregular,
    log,
    logistic,
    loop,
    model,
    program,
)

UNEVEN = {
    "gradient": {"exponential": "2 ms"},
    "overrides": [{"node": 3, "gradient": {"exponential": "20 ms"}}],
}
UNWAITING = {"asynchronous": True, "compute": UNEVEN}
OWN_PACE = "asynchronous = True"


def replayed(messages, W, costs, alpha, K):
    """Each node's iterates under NN-K, or DGD if K is None, from the times in the log alone."""
    n, p = costs.shape
    x, iterates, state, sent = np.zeros((n, p)), [[] for _ in W], {}, {}
    messages = messages.fillna({"k": -1})
    incoming = dict(list(messages.groupby(["src", "dst", "k"])))
    for i, t, k, now in messages[["src", "iteration", "k", "sent"]].drop_duplicates().itertuples(index=False):
        own = sent[i, t, k] = x[i].copy() if k < 0 else state[i][0]
        mixed = np.zeros(p)
        for j in set(np.flatnonzero(W[i])) - {i}:
            on_link = incoming.get((j, i, k), messages[:0])
            come = on_link.iteration[on_link.arrived <= now]
            mixed += W[i, j] * (sent[j, come.max(), k] if len(come) else own)
        if k < 0:
            g = (1 - W[i, i]) * own - mixed + alpha * costs.gradient(i, own)
            D = np.eye(p) if K is None else alpha * costs.hessian(i, own) + 2 * (1 - W[i, i]) * np.eye(p)
            d = -np.linalg.solve(D, g)
        else:
            _, g, D = state[i]
            d = np.linalg.solve(D, (1 - W[i, i]) * own + mixed - g)
        state[i] = d, g, D
        if k == (K or 0) - 1:
            x[i] += d
            iterates[i].append(x[i].copy())
    return iterates


@pytest.mark.parametrize("K", [None, 2])
@pytest.mark.parametrize("links", [{}, {"loss": 0.2, "jitter": "8 ms", "bandwidth": "1 Mbit/s"}])
def test_replaying_the_log_gives_the_iterates(one, K, links):
    (problem, costs), graph = logistic(), irregular()
    method = DGD if K is None else NN | {"K": K}
    run = one(method=method, topology=graph, problem=problem, links=links, iterations=15, **UNWAITING)
    W = model(graph, costs).Z[::3, ::3]
    reports = []
    for last, replay in zip(iterates(run), replayed(log(run), W, costs, 0.05, K), strict=True):
        # An iteration whose vectors are all sent may still be under way.
        (t,) = np.flatnonzero(np.abs(np.array([np.zeros(3), *replay]) - last).max(axis=1) < 1e-12)
        assert len(replay) - t in (0, 1)
        reports.append(t)
    assert sum(reports) == 7 * 15 and reports[3] < 8
    assert run.summary["repeats"] == run.summary["acks"] == 0 < run.summary["stale"]
    assert_books_balance(run)


@pytest.mark.slow
@pytest.mark.parametrize("method", [DGD, NN | {"K": 2}])
def test_penalty_methods_keep_their_fixed_point(study, method):
    (problem, costs), graph = full_quadratic(), irregular()
    matrices = model(graph, costs)
    D, B = matrices.splitting(matrices.zero, 0.1)
    results = study(
        method=method | {"alpha": 0.1}, topology=graph, problem=problem, iterations=2000, **UNWAITING
    )
    settled = np.linalg.solve(B - D, matrices.g(matrices.zero, 0.1))
    np.testing.assert_allclose(iterates(results.runs[0]).ravel(), settled, atol=1e-8)
    assert all("Hessians a node took no time" in line for line in results.said.splitlines())


@pytest.mark.parametrize("signal", ["flood", "tree"])
def test_ann_goes_through_its_stages(one, signal):
    run = one(method=ANN | {"signal": signal}, links={"loss": 0.2}, iterations=5000, **UNWAITING)
    assert run.status == "converged"
    assert run.events.to_pandas().event.value_counts().to_dict() == {"flag_raised": 18, "stage_started": 12}


def test_methods_that_lose_their_fixed_point_are_warned_of(study):
    said = study(method={"type": "extra", "alpha": 0.01}, **UNWAITING).said
    assert "EXTRA is an exact method: under asynchronous: true" in said
    assert "cannot keep the mean" in study(problem={"type": "consensus", "dimension": 2}, **UNWAITING).said


def test_a_node_goes_at_the_pace_of_its_own_work(one):
    compute = {"iteration": "1 ms", "overrides": [{"node": 0, "iteration": "10 ms"}]}
    messages = log(one(asynchronous=True, compute=compute, links={"latency": "1 s"}, stop={"time": "0.1 s"}))
    for node, period in [(0, 0.01), (1, 0.001)]:
        np.testing.assert_allclose(np.diff(messages[messages.src == node].sent.unique()), period)


def test_time_must_pass(study, one):
    with pytest.raises(InputError, match="`compute` gives none to any node"):
        study(asynchronous=True)
    with pytest.raises(InputError, match="gives none to node 2;"):
        study(asynchronous=True, compute={"gradient": 1, "overrides": [{"node": 2, "gradient": 0}]})
    run = one(asynchronous=True, compute={"hessian": "1 ms"})
    assert run.status == "failed" and "this iteration took no time" in run.summary["note"]


@pytest.mark.parametrize(("bandwidth", "grows"), [("96 kbit/s", True), ("200 kbit/s", False)])
def test_queues_that_keep_growing_get_a_note(study, bandwidth, grows):
    given = {"compute": {"iteration": "1 ms"}, "links": {"bandwidth": bandwidth}, "iterations": 100}
    assert ("queues keep growing" in study(asynchronous=True, **given).said) == grows


@pytest.mark.parametrize(
    ("time", "law"),
    [
        ({"exponential": "10 ms"}, stats.expon(scale=0.01)),
        ({"uniform": ["5 ms", "15 ms"]}, stats.uniform(0.005, 0.01)),
    ],
)
@pytest.mark.parametrize("use", ["iteration", "gradient", "hessian"])
def test_random_compute_times_follow_their_law(one, use, time, law):
    run = one(method=NN, topology=cycle(1), compute={use: time}, iterations=1500)
    assert stats.kstest(np.diff(run.trace["time"]), law.cdf).pvalue > 0.01


def test_in_lockstep_random_times_change_no_iterate_and_no_loss(one):
    plain, timed = (one(links={"loss": 0.2, "timeout": "1 s"}, compute=compute) for compute in ({}, UNEVEN))
    assert (
        timed.nodes.drop("working") == plain.nodes.drop("working") and timed.summary["rows"] == "iterations"
    )


@pytest.mark.parametrize(
    "time", [{"uniform": [2, 1]}, {"uniform": [0, 0]}, {"exponential": 0}, {"normal": 1}]
)
def test_bad_random_times_are_refused(study, time):
    with pytest.raises(InputError, match=r"compute\.gradient"):
        study(compute={"gradient": time})


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_a_program_can_sleep_and_read_the_time(one, engine):
    mine = loop("yield node.sleep(0.25)", EXCHANGE, "yield node.report(0 * x + node.now)")
    run = one(method=mine, engine=engine, iterations=4)
    assert run.summary["time"] == 4 * 0.251 and (iterates(run) == 4 * 0.251).all()


@pytest.mark.parametrize("seconds", ["-1", "float('nan')", "float('inf')", "'1 s'", "x"])
def test_a_sleep_takes_seconds(one, seconds):
    assert (
        "node.sleep takes seconds" in one(method=loop(f"yield node.sleep({seconds})", REPORT)).summary["note"]
    )


PING = """
    node.on("ping", lambda message: node.report(0 * x + node.now))
    while True:
        yield node.send(1 - node.id, "ping")
        yield node.sleep(1 + node.id)
    """


def test_handlers_run_and_report_during_a_sleep(study):
    results = study(method=program(PING, OWN_PACE), topology=nx.path_graph(2), iterations=3)
    (run,) = results.runs
    assert run.trace["time"].to_pylist() == [0, 0.001, 2.001, 3.001]
    assert iterates(run)[:, 0].tolist() == [2.001, 3.001]
    assert run.summary["rows"] == "snapshots" and not results.said
    assert "set `asynchronous = True`" in study(method=program(PING), topology=nx.path_graph(2)).said


def test_a_parameter_named_asynchronous_is_only_a_parameter(one):
    mine = loop(EXCHANGE, REPORT, attributes="asynchronous: bool = True")
    assert one(method=mine, engine="array").summary["rows"] == "iterations"


def test_a_message_that_comes_during_work_ends_the_next_wait(one):
    mine = program(
        """
        node.on("go", lambda message: None)
        yield node.send(1 - node.id, "go")
        node.cost.gradient(x)
        yield node.wait()
        yield node.report(x)
        """,
        OWN_PACE,
    )
    run = one(method=mine, topology=nx.path_graph(2), compute={"gradient": "5 ms"})
    assert (run.status, run.summary["time"]) == ("converged", 0.005)


def test_a_program_that_only_sleeps_is_stopped(one):
    run = one(method=loop("yield node.sleep(1)", attributes=OWN_PACE), topology=nx.path_graph(2))
    assert run.status == "failed" and "no report from any node" in run.summary["note"]


def test_a_program_may_keep_a_now_of_its_own(one):
    assert (
        iterates(one(method=loop("node.now = 7", EXCHANGE, "yield node.report(x + node.now)"))) == 7
    ).all()


def test_a_report_that_waits_out_its_work_does_not_undo_a_handlers(one):
    mine = program(
        """
        node.on("x", lambda message: node.report(x + 4))
        yield node.send(1 - node.id, "x")
        yield node.report(x)
        """,
        OWN_PACE,
    )
    run = one(method=mine, topology=nx.path_graph(2), compute={"iteration": "10 ms"})
    assert run.summary["time"] == 0.01 and (iterates(run) == 4).all()
