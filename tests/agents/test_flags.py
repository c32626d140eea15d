"""The flag protocols, judged from the logs alone."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netsim
from tests.reference import iterates
from tests.support import ANN, NN, ROOT, assert_books_balance, full_quadratic, irregular, log, logistic, model

signals = st.sampled_from(["flood", "tree"])


def unequal(graph, seed):
    latencies = np.random.default_rng(seed).choice([0, 0.3e-3, 1e-3, 7e-3], graph.number_of_edges())
    return [{"link": edge, "latency": latency} for edge, latency in zip(graph.edges, latencies, strict=True)]


def assert_safe_and_live(run, n, stages):
    """No node starts a stage before a chain of delivered flags can have led to it from every raising."""
    events, flags = run.events.to_pandas(), log(run).query("kind == 'flag'").dropna(subset="arrived")
    assert run.status == "converged"
    for stage in range(stages):
        raised = events.query("event == 'flag_raised' and stage == @stage")
        assert sorted(raised.node) == list(range(n))
        if stage + 1 == stages:
            break
        started = events.query("event == 'stage_started' and stage == @stage + 1").set_index("node").time
        assert sorted(started.index) == list(range(n))
        hops = [row for row in flags.sort_values("sent").itertuples() if row.values[-1] == stage]
        for origin, time in zip(raised.node, raised.time, strict=True):
            known, changed = np.where(np.arange(n) == origin, time, np.inf), True
            while changed:
                changed = False
                for hop in hops:
                    about_origin = len(hop.values) == 1 or hop.values[0] == origin
                    if about_origin and known[hop.src] <= hop.sent + 1e-15 and hop.arrived < known[hop.dst]:
                        known[hop.dst], changed = hop.arrived, True
            assert (started.sort_index().to_numpy() >= known - 1e-15).all()


@pytest.mark.slow
@given(n=st.integers(2, 9), seed=st.integers(0, 999), signal=signals)
def test_stages_are_safe_and_live_on_unequal_links(one, n, seed, signal):
    graph = irregular(n, seed)
    run = one(
        method=ANN | {"signal": signal},
        topology=graph,
        links={"overrides": unequal(graph, seed)},
        seed=seed,
        iterations=5000,
    )
    assert_safe_and_live(run, n, 3)
    edges, counts = graph.number_of_edges(), log(run).kind.value_counts()
    assert counts["flag"] == 3 * (n * (2 * edges - n + 1) if signal == "flood" else 2 * (n - 1))
    assert counts.get("tree", 0) == 2 * edges * (signal == "tree") and counts["done"] == 2 * edges
    assert run.summary["signals"] == counts["flag"] + counts.get("tree", 0) + counts["done"]
    assert set(log(run).query("kind == 'flag'")["bytes"]) == {8 if signal == "flood" else 4}
    assert_books_balance(run)


@pytest.mark.slow
@given(
    n=st.integers(2, 7),
    seed=st.integers(0, 999),
    signal=signals,
    loss=st.sampled_from([0, 0.1, 0.4]),
    jitter=st.sampled_from([0, 5e-3]),
    recovery=st.sampled_from(["retransmit", "stale"]),
    start=st.floats(0, 0.1),
)
def test_stages_are_safe_and_live_through_loss_and_outages(
    one, n, seed, signal, loss, jitter, recovery, start
):
    graph = irregular(n, seed)
    link, node, down = min(graph.edges), seed % n, [(start, start + 0.05), (start / 2, start / 2 + 0.08)]
    faults = [{"link": link, "down": down[0]}, {"node": node, "down": down[1]}]
    links = {"loss": loss, "jitter": jitter, "recovery": recovery}
    run = one(
        method=ANN | {"signal": signal},
        topology=graph,
        links=links,
        faults=faults,
        seed=seed,
        iterations=5000,
    )
    assert_safe_and_live(run, n, 3)
    assert_books_balance(run)
    messages = log(run)
    crossed = messages.dropna(subset="arrived")
    on_link = crossed.src.isin(link) & crossed.dst.isin(link)
    for affected, (begins, ends) in zip(
        [on_link, (crossed.src == node) | (crossed.dst == node)], down, strict=True
    ):
        assert not (affected & (crossed.arrived > begins + 1e-12) & (crossed.sent < ends - 1e-12)).any()
    assert not ((messages.src == node) & messages.sent.between(down[1][0] + 1e-12, down[1][1] - 1e-12)).any()
    assert (crossed.arrived >= crossed.sent + 1e-3 - 1e-12).all()
    vectors = messages[messages.kind.isin(["x", "d"])]
    for _, copies in vectors.groupby(["src", "dst", "kind", "iteration"]):
        assert list(copies.attempt) == list(range(1, len(copies) + 1))
        assert len(copies) == 1 if recovery == "stale" else copies.arrived.notna().any()


@pytest.mark.parametrize("signal", ["flood", "tree"])
@pytest.mark.parametrize("instance", [full_quadratic, logistic])
@pytest.mark.parametrize("K", [None, 0, 2])
def test_replaying_each_nodes_alpha_gives_the_same_iterates_and_flags(one, signal, instance, K):
    graph, (problem, costs) = nx.path_graph(7), instance()
    method = {"alpha": 0.2, "tol": 0.02, "eta": 0.5, "tol_decay": 0.4, "stages": 4, "signal": signal}
    method |= {"type": "adaptive_dgd"} if K is None else {"type": "ann", "K": K}
    run = one(
        method=method,
        topology=graph,
        problem=problem,
        links={"overrides": unequal(graph, 3)},
        iterations=2000,
    )
    events, matrices, T = run.events.to_pandas(), model(graph, costs), run.summary["iterations"]
    y, alpha, stage, flags, mixed = matrices.zero, np.full(7, 0.2), np.zeros(7, int), {}, False
    for t in range(1, T + 1):
        for event in events.query("event == 'stage_started' and iteration == @t").itertuples():
            assert event.alpha == pytest.approx(0.2 * 0.5**event.stage)
            alpha[event.node], stage[event.node] = event.alpha, event.stage
        mixed |= len(set(alpha)) > 1
        for node in np.flatnonzero(
            np.linalg.norm(matrices.g(y, alpha).reshape(7, 3), axis=1) < 0.02 * 0.4**stage
        ):
            flags.setdefault((node, stage[node]), t)
        y = matrices.penalty_step(y, alpha, K)
    np.testing.assert_allclose(iterates(run).ravel(), y, rtol=0, atol=1e-10)
    raised = events.query("event == 'flag_raised' and iteration <= @T")
    assert raised.set_index(["node", "stage"]).iteration.to_dict() == flags
    assert mixed and run.status == "converged"


@pytest.mark.parametrize("nodes", [1, 2, 6])
@pytest.mark.parametrize("signal", ["flood", "tree"])
def test_nn_with_tol_stops_by_its_own_messages(one, nodes, signal):
    run = one(
        method=NN | {"tol": 1e-6, "signal": signal},
        topology={"type": "path", "nodes": nodes},
        iterations=9999,
    )
    assert run.status == "converged" and run.summary["iterations"] < 9999
    assert run.events["event"].to_pylist() == ["flag_raised"] * nodes


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::netsim.Note")
def test_a_fixed_tolerance_stalls_and_a_shrinking_one_does_not():
    fixed, shrinking = netsim.run(ROOT / "scenarios/adaptive.yaml").runs
    assert fixed.summary["error"] > 1e-3 and shrinking.summary["error"] < 1e-6
