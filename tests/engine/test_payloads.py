"""What a program may send: each kind of payload, its bytes counted by hand, and what slips get."""

import tracemalloc

import networkx as nx
import numpy as np
import pytest

from netsim import InputError
from tests.reference import iterates, lazy_metropolis
from tests.support import REPORT, STALE, assert_books_balance, irregular, log, loop, program

PAIR = nx.path_graph(2)
LOGGED = {"messages": True, "payloads": True}
UNWAITING = {"asynchronous": True, "compute": {"iteration": "10 ms"}}
NETWORKS = {
    "ideal": {},
    "slow": {"links": {"bandwidth": "10 kbit/s", "jitter": "1 ms"}},
    "lossy": {"links": {"loss": 0.3}},
    "stale": {"links": {"loss": 0.3} | STALE},
    "asynchronous": UNWAITING,
}
every_network = pytest.mark.parametrize("network", NETWORKS.values(), ids=NETWORKS)
both_engines = pytest.mark.parametrize("engine", ["simpy", "array"])


def heard_by(run, node):
    return run.events.to_pandas().query(f"node == {node}").event.tolist()


@every_network
@pytest.mark.parametrize(
    ("value", "size", "shape"),
    [
        ("x", 24, [3]),
        ("2.5", 8, []),
        ("[1, 2]", 16, [2]),
        ("node.cost.hessian(x)", 72, [3, 3]),
        ("np.ones((2, 1, 5), np.int8)", 80, [2, 1, 5]),
        ("x[:0]", 0, [0]),
        ("Packed(np.eye(4), 11)", 11, [4, 4]),
        ("Packed(x, 0)", 0, [3]),
        ("Packed(x, np.ceil(4.5))", 5, [3]),
        ("dict.fromkeys(node.neighbours, np.eye(2))", 32, [2, 2]),
    ],
)
def test_each_payload_is_billed_and_logged_as_it_is(one, network, value, size, shape):
    lines = [f"heard = yield node.exchange('v', {value})", "heard.sum(), heard.weighted_sum()"]
    lines += [f"assert np.shape(heard[node.neighbours[0]]) == {tuple(shape)}", REPORT]
    links = network.get("links", {}) | {"header": 7}
    run = one(method=loop(*lines), iterations=3, log=LOGGED, **network | {"links": links})
    sent = log(run).query("kind == 'v'")
    assert run.status == "completed" and len(sent) >= 30 and set(sent["bytes"]) == {size + 7}
    assert {tuple(each) for each in sent["shape"]} == {tuple(shape)}
    assert set(map(len, sent.payload)) == {np.prod(shape)}
    assert_books_balance(run)


@both_engines
def test_matrices_are_summed_and_mixed_as_w_does(one, engine):
    lines = ["H = node.cost.hessian(x)", "heard = yield node.exchange('H', H)"]
    lines += ["x = (heard.mix() + 10 * heard.weighted_sum() + 100 * heard.sum())[..., 2, :]", REPORT]
    A, graph = np.random.default_rng(0).random((7, 3, 3)), irregular()
    A = A @ A.swapaxes(1, 2)
    problem = {"type": "quadratic", "A": A, "b": np.ones((7, 3))}
    run = one(method=loop(*lines), topology=graph, problem=problem, iterations=1, engine=engine, log=LOGGED)
    adjacency = nx.to_numpy_array(graph, range(7))
    W = lazy_metropolis(adjacency)
    np.testing.assert_allclose(iterates(run), (W + 10 * W * adjacency + 100 * adjacency) @ A[:, 2])
    for message in log(run).itertuples():
        np.testing.assert_allclose(message.payload.reshape(message.shape), A[message.src])
    assert (run.summary["exchanges"], run.summary["bytes"]) == (1, 72 * adjacency.sum())


def test_each_neighbour_gets_its_own_at_its_own_price(one):
    mine = program(
        """
        parts = {j: Packed(x + 10 * node.id + j, 100 * j) for j in node.neighbours if j != 2}
        heard = yield node.exchange("v", parts | ({2: None} if node.id == 0 else {}))
        yield node.record(str({j: (heard[j][0].item(), j in heard) for j in node.neighbours}))
        """
    )
    run = one(method=mine, topology=nx.star_graph(3))
    assert heard_by(run, 0) == ["{1: (10.0, True), 2: (20.0, True), 3: (30.0, True)}"]
    assert [heard_by(run, j) for j in (1, 2, 3)] == [
        ["{0: (1.0, True)}"],
        ["{0: (0.0, False)}"],
        ["{0: (3.0, True)}"],
    ]
    assert log(run).query("kind == 'v' and src == 0")[["dst", "bytes"]].values.tolist() == [
        [1, 100],
        [3, 300],
    ]


@every_network
def test_a_single_message_takes_any_shape(one, network):
    mine = program(
        """
        node.on("m", lambda m: node.record(f"{np.shape(m.vector)} {np.sum(m.vector)}"))
        for value in (np.ones((2, 3)), 1.5, Packed(np.ones(9), 2)):
            yield node.send(1 - node.id, "m", 5, vector=value)
        """
    )
    run = one(method=mine, topology=PAIR, **network)
    assert sorted(heard_by(run, 0)) == ["() 1.5", "(2, 3) 6.0", "(9,) 9.0"]
    assert log(run).query("kind == 'm' and src == 0 and attempt == 1")["bytes"].tolist() == [52, 12, 6]


QUIET = """
    for t in range(1, 6):
        silent = node.id == 0 and t != 2
        heard = yield node.exchange("x", None if silent else x + t)
        yield node.record(f"{heard[1 - node.id][0]:g}{'!' * (1 - node.id in heard)}")
        yield node.report(x)
    """


@pytest.mark.parametrize(
    "links",
    [{}, {"bandwidth": "1 Mbit/s", "header": 10}, {"loss": 0.4, "codec": "float32"}, STALE],
)
def test_silence_costs_nothing_and_leaves_the_last_value(one, links):
    run = one(method=program(QUIET), topology=PAIR, links=links, iterations=5)
    assert heard_by(run, 0) == ["1!", "2!", "3!", "4!", "5!"]
    assert heard_by(run, 1) == ["0", "2!", "2", "2", "2"]
    assert run.links["vectors"].to_pylist() == [1, 5] and run.summary["stale"] == 0
    first = run.events.to_pandas().query("node == 1").time.iloc[0]
    assert first == pytest.approx(1e-3 + 8e-6 * links.get("header", 0))
    assert_books_balance(run)


def test_where_nobody_waits_silence_is_heard_an_iteration_later(one):
    run = one(method=program(QUIET), topology=PAIR, iterations=5, **UNWAITING)
    assert heard_by(run, 0) == ["0", "1!", "2!", "3!", "4!"]
    assert heard_by(run, 1) == ["1", "0", "2!", "2", "2"]  # at first, its own stands in


def test_silence_is_never_lost_and_gives_only_what_arrived(one):
    links = {"overrides": [{"link": [0, 1], "loss": 1, "one_way": True}], "timeout": "1 s"} | STALE
    run = one(method=program(QUIET), topology=PAIR, links=links, iterations=5)
    assert heard_by(run, 1) == ["0"] * 5
    assert 1 < run.summary["time"] < 1.01  # one timeout, for the one vector


@every_network
def test_a_node_that_has_never_spoken_is_heard_as_zeros_of_any_shape(one, network):
    lines = ["heard = yield node.exchange('H', np.eye(2) if node.id else None, reliable=True)"]
    lines += ["assert heard[1 - node.id].tolist() == (np.eye(2) * (1 - node.id)).tolist()", REPORT]
    assert one(method=loop(*lines), topology=PAIR, **network).status == "completed"


def test_in_silence_mix_takes_what_the_node_last_sent(one):
    mine = program(
        """
        for value in (None, x + 1 + node.id, None):
            heard = yield node.exchange("x", value)
            yield node.record(f"{heard.mix()[0]:g}")
        """
    )
    assert heard_by(one(method=mine, topology=PAIR), 0) == ["0", "1.25", "1.25"]


@pytest.mark.parametrize("network", [NETWORKS["stale"], UNWAITING | NETWORKS["lossy"]])
def test_reliable_exchanges_all_arrive_beside_those_that_may_not(one, network):
    mine = program(
        """
        for t in range(1, 99):
            sure, _ = yield node.exchange("sure", t, reliable=True), node.exchange("x", x)
            assert all(sure[j] == t and j in sure for j in node.neighbours)
            yield node.report(x)
        """
    )
    run = one(method=mine, topology=irregular(), iterations=30, **network)
    repeated = log(run).query("attempt > 1")
    assert run.status == "completed" and set(repeated.kind) == {"sure"} and run.summary["stale"] > 0
    assert_books_balance(run)


@pytest.mark.parametrize("network", [{"links": STALE}, {"asynchronous": True}])
def test_in_a_reliable_exchange_a_straggler_holds_the_others_and_a_dead_node_stalls_them(one, network):
    compute = {"iteration": "1 ms", "overrides": [{"node": 0, "iteration": "1 s"}]}
    given = {"topology": PAIR, "compute": compute, **network}

    def sending(reliable):
        return loop(f"yield node.exchange('x', x, reliable={reliable})", REPORT)

    assert one(method=sending(False), **given).summary["time"] < 0.2
    assert 9 < one(method=sending(True), **given).summary["time"] < 10.1
    dead = one(method=sending(True), faults=[{"node": 0, "down": ["2.5 s", "never"]}], **given)
    assert dead.status == "stalled" and "node 1 waits for 'x' from node 0" in dead.summary["note"]


@pytest.mark.parametrize("recovery", ["retransmit", "stale"])
@pytest.mark.parametrize(
    "value", ["np.eye(30)", "np.eye(30) if node.id else None", "Packed(x, 9000 if node.id else 1)"]
)
def test_the_default_timeout_allows_for_a_large_message(one, recovery, value):
    lines = [f"yield node.exchange('H', {value}), node.exchange('x', x)", REPORT]
    links = {"bandwidth": "100 kbit/s", "loss": 1e-12, "recovery": recovery}
    summary = one(method=loop(*lines), links=links).summary
    assert (summary["status"], summary["repeats"], summary["stale"]) == ("completed", 0, 0)


@pytest.mark.parametrize(("value", "timeout"), [("Packed(x, 1)", 60), ("x", 60), ("np.eye(3)", 156)])
def test_the_timeout_is_twice_the_round_trip_of_at_least_a_vector(one, value, timeout):
    links = {"bandwidth": "8 kbit/s", "overrides": [{"link": [0, 1], "loss": 1, "one_way": True}]} | STALE
    mine = program(f"yield node.exchange('v', {value})\nyield node.record('on')")
    events = one(method=mine, topology=PAIR, links=links).events.to_pandas()
    assert events.query("node == 1").time.item() == pytest.approx(timeout * 1e-3)


@every_network
@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("np.ones(2 + node.id % 2)", "different shapes"),
        ("np.ones((2, 3) if node.id else (3, 2))", "pad with zeros"),
        ("{j: np.ones(j + 1) for j in node.neighbours}", "different shapes"),
        ("{node.id: x}", "not a neighbour; take the keys from node.neighbours"),
        ("Packed(x, -1)", "not -1; check how"),
        ("Packed(x, 2.5)", "math.ceil"),
        ("Packed(x, float('nan'))", "not nan"),
        ("Packed(5, x)", "write Packed(vector, bytes)"),
        ("Packed(x, 10**10)", "1,000,000,000"),
        ("[x, 1.0]", "differ in shape"),
        ("x * 1j", "real numbers"),
    ],
)
def test_slips_fail_the_run_with_node_iteration_and_remedy(one, network, value, words):
    mine = program(f"yield node.exchange('x', x)\n{REPORT}\nyield node.exchange('v', {value})\n{REPORT}")
    summary = one(method=mine, **network).summary
    assert summary["status"] == "failed" and words in summary["note"]
    assert summary["note"].startswith("node ") and ", iteration 2: " in summary["note"]


@pytest.mark.parametrize("network", [{"links": STALE}, UNWAITING])
def test_neighbours_must_agree_on_what_is_reliable(one, network):
    run = one(method=loop("yield node.exchange('x', x, reliable=node.id == 0)", REPORT), **network)
    assert run.status == "failed" and "agree on `reliable`" in run.summary["note"]


def test_mix_has_no_own_value_in_a_dict(one):
    mine = loop("heard = yield node.exchange('x', dict.fromkeys(node.neighbours, x))", "heard.mix()")
    assert "write node.self_weight * v + heard.weighted_sum()" in one(method=mine).summary["note"]


@both_engines
def test_a_huge_message_is_refused_before_it_takes_memory(one, engine):
    mine = loop("yield node.exchange('v', np.broadcast_to(0.0, (6, 6000, 6000)))", REPORT)
    tracemalloc.start()
    try:
        note = one(method=mine, engine=engine).summary["note"]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert "numbers, and the limit is" in note and peak < 100e6


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["yield node.exchange('x', None)"], "cannot model silence"),
        (["yield node.exchange('x', {})"], "one by one"),
        (["heard = yield node.exchange('x', x)", "1 in heard"], "one by one"),
        (["yield node.exchange('x', Packed(x, 1 + node.id))"], "packed sizes that differ"),
        (["yield node.exchange('x', x + node.rng.random())"], "node.rng"),
    ],
)
def test_the_array_engine_refuses_by_name(one, lines, words):
    with pytest.raises(InputError, match=words):
        one(method=loop(*lines, REPORT), topology=nx.complete_graph(3), engine="array")


@both_engines
def test_a_budget_of_bytes_ends_at_the_last_iteration_within_it(one, engine):
    for budget, iterations in [(5 * 288, 5), (5 * 288 - 1, 4), ("3 kB", 10), (1, 0)]:
        summary = one(stop={"bytes": budget}, engine=engine).summary  # 12 links, at 24 bytes each
        assert (summary["status"], summary["iterations"]) == ("completed", iterations)
        assert summary["bytes"] == 288 * iterations


def test_a_size_that_counts_all_nodes_is_refused_on_array(one):
    with pytest.raises(InputError, match=r"billed other bytes.* x.shape\[-1\]"):
        one(method=loop("yield node.exchange('x', Packed(x, 4 * x.size))", REPORT), engine="array")


def test_vectors_that_a_large_message_makes_late_get_a_note(one):
    method = loop(
        "yield node.exchange('H', None if node.id else np.eye(30))", "yield node.exchange('x', x)", REPORT
    )
    hasty, patient = (
        one(method=method, links={"bandwidth": "100 kbit/s", "timeout": t} | STALE) for t in (None, 5)
    )
    assert f"{hasty.summary['stale']} vectors came too late" in hasty.summary["note"]
    assert (patient.summary["stale"], patient.summary["note"]) == (0, "")
