"""Nodes that come and go, and `node.receive`, with which a program can wait for one of them."""

import itertools
import tracemalloc

import numpy as np
import pytest

from netsim import InputError
from tests.reference import iterates
from tests.support import ANN, DGD, REPORT, STALE, build, loop, program

CHURN = {"up": {"exponential": "40 ms"}, "down": {"uniform": ["1 ms", "19 ms"]}}


def spells(node, count, trial=0):
    return np.array(
        list(itertools.islice(build(trial, churn=CHURN).network.outages.churn.spells(node), count))
    )


def test_spells_have_the_given_means_and_take_no_memory():
    starts, ends = spells(0, 4000).T / 1e9
    assert [(starts[1:] - ends[:-1]).mean(), (ends - starts).mean()] == pytest.approx([0.04, 0.01], rel=0.05)
    assert len({spells(node, 1, trial)[0, 0] for node in (0, 1) for trial in (0, 1)}) == 4
    downtime = build(churn=CHURN).network.outages.of_node(0)
    tracemalloc.start()
    assert downtime.next_outage(1e12)[1] > 1e12 and tracemalloc.get_traced_memory()[1] < 5000
    tracemalloc.stop()


@pytest.mark.parametrize(
    "sections",
    [{}, {"method": ANN}, {"links": STALE}, {"method": {"type": "fedavg", "alpha": 0.1, "deadline": 0.01}}],
)
def test_each_spell_acts_like_a_scripted_fault(one, sections):
    sections |= {"iterations": 25, "compute": {"iteration": "2 ms"}}
    faults = [{"node": node, "down": list(spell / 1e9)} for node in range(6) for spell in spells(node, 40)]
    churned, scripted = one(churn=CHURN, **sections), one(faults=faults, **sections)
    assert churned.summary["lost"] and churned.summary["time"] < spells(0, 40)[-1, 0] / 2e9
    np.testing.assert_allclose(churned.trace.to_pandas(), scripted.trace.to_pandas(), rtol=1e-9)


def test_error_up_leaves_out_the_nodes_that_are_down(one):
    run = one(links=STALE, faults=[{"node": 2, "down": [0.003, "never"]}], iterations=20)
    optimum = np.array([run.optimum[f"x{k}"][0].as_py() for k in range(3)])
    errors = ((iterates(run) - optimum) ** 2).sum(axis=1) / (optimum @ optimum)
    assert run.summary["error"] == pytest.approx(errors.mean())
    assert run.summary["error_up"] == pytest.approx(np.delete(errors, 2).mean())
    assert run.trace["error_up"][1].as_py() == pytest.approx(run.trace["error"][1].as_py())
    assert "error_up" not in one(method=DGD).trace.column_names
    assert one(churn=CHURN, stop={"below": {"error_up": 0.5}}).status == "converged"


@pytest.mark.parametrize(
    ("churn", "cause"),
    [({"up": "1 ms", "down": 1}, "few messages would pass"), ({"up": 1, "down": 0}, "must last")],
)
def test_churn_that_could_never_end_is_refused(churn, cause):
    with pytest.raises(InputError, match=cause):
        build(churn=churn)


def test_a_token_goes_round_in_a_plain_loop_and_work_after_it_takes_time(one):
    method = program(
        f"""
        if node.id == 0:
            yield node.send(1, "token", 1, vector=x)
        while True:
            token = yield node.receive("token", sender=(node.id - 1) % node.n)
            x = token.vector + 1 + 0 * node.cost.gradient(x)
            yield node.send((node.id + 1) % node.n, "token", token.values[0] + 1, vector=x)
            {REPORT}
        """
    )
    run = one(method=method, compute={"gradient": "2 ms"}, iterations=4)
    assert iterates(run)[:, 0].tolist() == [24, 19, 20, 21, 22, 23]
    assert run.summary["time"] == pytest.approx(24 * 0.003)


def test_messages_wait_their_turn_and_a_timeout_gives_none(one):
    method = program(
        """
        for j in node.neighbours:
            yield node.send(j, "a", node.id)
        yield node.sleep(1)
        later, first, none = (yield node.receive("a", max(node.neighbours))), (yield node.receive("a")), (
            yield node.receive("a", timeout=2))
        yield node.report(np.array([later.sender, *first.values, node.now if none is None else 0]))
        """
    )
    assert iterates(one(method=method))[2].tolist() == [3, 1, 3]


def test_a_message_that_is_never_received_fails_the_run_soon(one):
    method = loop(
        "yield node.send(node.neighbours[0], 'tokn')", "yield node.receive('token', timeout=1)", REPORT
    )
    for iterations in (10, 10**6):
        run = one(method=method, iterations=iterations)
        assert run.status == "failed" and "'tokn' came from node" in run.summary["note"]


def test_a_stall_names_what_is_to_be_received(one):
    assert (
        "node 0 waits for 'token' since 0 s"
        in one(method=loop("yield node.receive('token')")).summary["note"]
    )
