"""A node's links share its uplink."""

import numpy as np
import pytest

from netsim import InputError
from tests.support import DGD, NN, REPORT, STALE, assert_books_balance, irregular, log, loop

STAR = {"type": "star", "nodes": 5}
BYTE_A_MS = "8 kbit/s"
both_engines = pytest.mark.parametrize("engine", ["simpy", "array"])


@both_engines
@pytest.mark.parametrize(("bandwidth", "per_byte"), [(None, 1e-3), ("1 Mbit/s", 1e-3), ("4 kbit/s", 2e-3)])
def test_an_exchange_on_a_complete_graph_takes_n_less_1_messages(one, engine, bandwidth, per_byte):
    links = {"latency": "3 ms", "header": 6, "bandwidth": bandwidth}
    run = one(
        method=NN,
        topology={"type": "complete", "nodes": 6},
        links=links,
        uplink=BYTE_A_MS,
        engine=engine,
        iterations=1,
        log={"messages": True},
    )
    first = log(run).query("kind == 'x'")
    place = first.dst - (first.dst > first.src) + 1
    np.testing.assert_allclose(first.arrived, 3e-3 + place * 30 * per_byte)
    # Node 5 hears last, after 5 messages, and then needs 5 more for its own.
    assert run.summary["time"] == pytest.approx(2 * (3e-3 + 5 * 30 * per_byte))


@both_engines
def test_a_node_can_have_an_uplink_of_its_own_or_none(one, engine):
    def arrivals(uplink):
        run = one(
            topology=STAR,
            links={"latency": 0},
            uplink=uplink,
            iterations=1,
            engine=engine,
            log={"messages": True},
        )
        return (1000 * log(run).sort_values(["src", "dst"]).arrived).round(6).tolist()

    assert arrivals({"overrides": [{"node": 0, "bandwidth": BYTE_A_MS}]}) == [24, 48, 72, 96, 0, 0, 0, 0]
    overrides = [{"node": 0, "bandwidth": None}, {"node": 2, "bandwidth": "16 kbit/s"}]
    assert arrivals({"bandwidth": BYTE_A_MS, "overrides": overrides}) == [0, 0, 0, 0, 24, 12, 24, 24]


def test_acks_and_repeats_queue_on_it_too(one):
    run = one(topology=irregular(), links={"loss": 1e-9, "latency": 0, "timeout": "20 ms"}, uplink=BYTE_A_MS)
    assert run.summary["acks"] and run.summary["repeats"]
    for _, sent in log(run).sort_values("arrived").groupby("src"):
        assert (np.diff(sent.arrived) >= sent["bytes"][1:] * 1e-3 - 1e-9).all()
    assert_books_balance(run)


@pytest.mark.parametrize("recovery", [{}, STALE])
@pytest.mark.parametrize("uplink", [BYTE_A_MS, {"overrides": [{"node": 0, "bandwidth": BYTE_A_MS}]}])
@pytest.mark.parametrize(
    "topology", [{"type": "star", "nodes": 12}, {"type": "complete", "nodes": 9}, irregular(12)]
)
def test_the_default_timeout_allows_for_the_queue(study, topology, uplink, recovery):
    large = loop("yield node.exchange('H', np.eye(9)), node.exchange('x', x)", REPORT)
    methods = [DGD, NN, {"type": "push_diging", "alpha": 0.01}, large]
    for run in study(
        methods=methods, topology=topology, uplink=uplink, links={"loss": 1e-12} | recovery
    ).runs:
        assert (run.status, run.summary["repeats"], run.summary["stale"]) == ("completed", 0, 0), run.label


@pytest.mark.parametrize(
    ("uplink", "words"),
    [
        (0, "greater than or equal"),
        ("10 ms", "unknown unit"),
        ({"rate": "1 Mbit/s"}, "unknown key 'rate'"),
        ({"overrides": [{"node": 9, "bandwidth": 1}]}, "there is no node 9"),
        ({"overrides": [{"node": 1}]}, "'bandwidth' is missing"),
    ],
)
def test_mistakes_are_refused(study, uplink, words):
    with pytest.raises(InputError, match=words):
        study(uplink=uplink)
