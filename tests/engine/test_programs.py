"""Users' own programs: what they may do, and what their slips get."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from netsim import InputError
from tests.reference import iterates
from tests.support import ANN, DGD, EXCHANGE, NN, REPORT, assert_books_balance, irregular, log, loop, program


@pytest.mark.parametrize("engine", ["simpy", "array"])
@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["heard = node.exchange('x', x)", "x = heard.weighted_sum()", REPORT], "a `yield` is missing"),
        (["node.exchange('x', x)", REPORT], "a `yield` is missing"),
        ([EXCHANGE, "node.report(x)"], "a `yield` is missing"),
        (["node.exchange('x', x)", "node.report(x)"], "a `yield` is missing"),
        (["return 3"], "never yields"),
        (["yield x"], "yield a request"),
        (["yield node.report(x[..., :2])"], "vectors have shape"),
        ([EXCHANGE, "yield node.report(x[..., None])"], "vectors have shape"),
        (["yield node.report(None)"], "real numbers"),
        (["yield node.exchange('ack', x)"], "other than 'ack'"),
        (["raise SystemExit(4)", REPORT], "SystemExit"),
    ],
)
def test_slips_get_a_plain_message(one, engine, lines, words):
    run = one(method=loop(*lines), engine=engine)
    assert run.status == "failed" and words in run.summary["note"] and "iteration 1" in run.summary["note"]


def test_a_program_that_never_reports_is_stopped(one):
    assert "node.report(x)` missing?" in one(method=loop(EXCHANGE), topology=nx.path_graph(2)).summary["note"]


@pytest.mark.parametrize("links", [{}, {"jitter": "1 ms"}, {"recovery": "stale"}])
def test_neighbours_that_ask_for_different_exchanges(one, links):
    run = one(method=loop("yield node.exchange('ab'[node.id % 2], x)", REPORT), links=links)
    assert run.status == "failed" and "different exchanges" in run.summary["note"]


def test_an_exception_fails_one_run_with_the_users_traceback(study):
    mine = program(
        "for t in range(1, 99):\n    yield node.exchange('x', x)\n    1 / (t != 4 or node.id != 2)\n    "
        + REPORT
    )
    failed, other = study(methods=[mine, DGD]).runs
    assert (failed.status, failed.summary["iterations"], other.status) == ("failed", 3, "completed")
    note = failed.summary["note"]
    assert (
        "node 2, iteration 4: ZeroDivisionError" in note
        and 'mine.py", line 9' in note
        and "host.py" not in note
    )
    assert (
        study(method=mine, stop={"exchanges": 3}).runs[0].status == "completed"
    )  # it fails only past the end


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_changing_an_array_after_sending_reaches_nobody(one, engine):
    lines = ["x[...] = node.id", "request = node.exchange('x', x)", "x[...] = -99", "heard = yield request"]
    lines += ["heard.sum()[...] = -99", "x = heard.sum()", REPORT, "x[...] = -99"]
    run = one(method=loop(*lines), engine=engine, iterations=3)
    assert iterates(run)[:, 0].tolist() == [6, 2, 4, 6, 8, 4]


def test_receivers_cannot_change_a_vector_for_each_other(one):
    lines = ["heard = yield node.exchange('x', x + 1)", "for j in node.neighbours: heard[j][:] = 50"]
    assert (iterates(one(method=loop(*lines, "yield node.report(heard.sum())"))) == 2).all()


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_numbers_can_be_exchanged_and_programs_can_return(one, engine):
    mine = program("heard = yield node.exchange('degree', node.degree)\nyield node.report(x + heard.sum())")
    run, graph = one(method=mine, topology=irregular(), engine=engine, log={"messages": True}), irregular()
    assert iterates(run)[:, 0].tolist() == [sum(graph.degree[j] for j in graph[i]) for i in range(7)]
    assert run.status == "converged" and log(run).groupby("kind")["bytes"].max().to_dict() == {
        "degree": 8,
        "done": 4,
    }


@pytest.mark.parametrize("links", [{}, {"loss": 0.3, "jitter": "5 ms"}])
def test_one_node_returning_ends_all_who_wait_for_it(one, links):
    mine = program(f"for t in range(5 if node.id == 0 else 99):\n    {EXCHANGE}\n    {REPORT}")
    run = one(method=mine, topology=nx.path_graph(4), iterations=50, links=links)
    assert (run.status, run.summary["iterations"], len(run.trace)) == ("converged", 5, 6)
    assert log(run).query("kind == 'x'").iteration.max() > 5
    assert_books_balance(run)


def test_single_messages_carry_vectors_and_wake_a_waiting_node(one):
    mine = program(
        """
        got = []
        node.on("relay", got.append)
        while node.id and not got:
            yield node.wait()
        x = got[0].vector + got[0].values[0] if got else x
        if node.id + 1 < node.n:
            yield node.send(node.id + 1, "relay", 10, vector=x)
        yield node.report(x)
        """
    )
    run = one(method=mine, topology=nx.path_graph(4))
    assert iterates(run)[:, 0].tolist() == [0, 10, 20, 30] and run.summary["time"] == 0.003
    assert log(run).query("kind == 'relay'")["bytes"].tolist() == [28] * 3


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        ("yield node.wait()", "stalled", "node 0 waits for a message"),
        ("yield node.send(99, 'a')", "failed", "not a neighbour"),
        ("yield node.send(node.neighbours[0], 'a', 0.5)", "failed", "32-bit integers"),
        ("yield node.send(node.neighbours[0], 'a')", "failed", "no handler"),
        (
            "def h(m): node.send(m.sender, 'b')\nnode.on('a', h)\nyield node.send(node.neighbours[0], 'a')",
            "failed",
            "yield",
        ),
    ],
)
def test_protocol_slips(one, body, status, words):
    run = one(method=program(body))
    assert run.status == status and words in run.summary["note"]


def test_each_node_has_its_own_method_and_stream(one):
    Path("own.py").write_text(
        "from agents import Method\nclass Own(Method):\n    seen: list[int] = []\n    def run(self, node):\n"
        "        self.seen.append(1)\n"
        "        yield node.report(node.x0 + len(self.seen) + node.rng.random())\n"
    )
    first, second = (iterates(one(method={"type": "own.py:Own"}))[:, 0] for _ in range(2))
    assert (np.floor(first) == 1).all() and len(set(first)) == 6 and (first == second).all()


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"links": {"loss": 0.1, "jitter": "1 ms"}}, "cannot model loss"),
        ({"links": {"loss": 0.1, "recovery": "stale"}}, "cannot model loss, recovery: stale"),
        ({"faults": [{"node": 1, "down": [0, 1]}]}, "cannot model faults"),
        ({"compute": {"gradient": "1 ms"}, "asynchronous": True}, "cannot model asynchronous"),
        ({"method": {"type": "gossip", "period": 1}}, "cannot model an asynchronous method"),
        ({"method": ANN}, "flags"),
        ({"method": NN | {"tol": 1e-3}}, "flags"),
    ],
)
def test_the_array_engine_refuses_by_name(study, sections, words):
    with pytest.raises(InputError, match=words):
        study(engine="array", **sections)
    assert not list(Path().glob("out*"))


def test_a_norm_over_the_whole_network_is_refused_on_array(one):
    def normalized(norm):
        return loop(EXCHANGE, "g = node.cost.gradient(x)", f"x = x - 0.1 * g / {norm}(g)", REPORT)

    with pytest.raises(InputError, match="other results on the array engine"):
        one(method=normalized("np.linalg.norm"), engine="array")
    with pytest.raises(InputError, match="one by one"):
        one(method=loop(EXCHANGE, "x = heard[node.neighbours[0]]", REPORT), engine="array")
    np.testing.assert_allclose(
        *(iterates(one(method=normalized("node.norm"), engine=e)) for e in ("array", "simpy"))
    )


def test_a_protocol_that_never_rests_does_not_outlive_the_run(one):
    token = "node.on('t', lambda m: node.send(m.sender, 't'))\nyield node.send(node.neighbours[0], 't')\n"
    assert one(method=program(f"{token}while True:\n    {EXCHANGE}\n    {REPORT}")).status == "completed"
    assert "never end" in one(method=program(token), topology=nx.path_graph(2)).summary["note"]


def test_the_array_engine_is_compared_at_every_sweep_point(study):
    clipped = loop("g = node.cost.gradient(x)", "x = x - 0.01 * g / max(1, np.linalg.norm(g) / 50)", REPORT)
    with pytest.raises(InputError, match="other results"):
        study(method=clipped, engine="array", sweep={"x0": [0, 1000]})
