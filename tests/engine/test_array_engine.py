"""On any network that it takes, the array engine gives SimPy's counts and times."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from tests.reference import iterates
from tests.soak.generator import CODECS, DELAYS, Dice
from tests.support import EXCHANGE, NN, REPORT, digraph, directed, irregular, log, logistic, program

METHODS = [
    NN,
    {"type": "admm", "c": 1},
    {"type": "nids", "alpha": 0.05},
    {"type": "push_diging", "alpha": 0.05},
]
SENDER = """
for t in range(6):
    yield node.sleep(0.001 * (t % 2))
    a, b = yield node.exchange('H', node.cost.hessian(x)), node.exchange('q', Packed(x + node.now, 5 + t))
    x = b.mix() - 0.1 * node.cost.gradient(x) + 0.01 * a.sum()[..., 0] / (1 + node.in_degree)
    yield node.report(x)
"""


def random_network(seed):
    dice = Dice(seed)
    graph = dice.one_of(digraph, irregular)(seed=seed)

    def behaviour(chance):
        return dice.some(
            chance, latency=DELAYS, bandwidth=[2e4, 2.5e5], header=[3, 28], codec=[None, *CODECS]
        )

    overrides = [
        {"link": edge, "one_way": dice.random() < 0.5} | behaviour(0.5)
        for edge in dice.sample(list(graph.edges), dice.one_of(0, 1, 5))
    ]
    slow = [
        {"node": dice.randrange(7), dice.one_of("iteration", "hessian"): 0.02} for _ in dice.times(0, 1, 2)
    ]
    turns = {"type": "cycle", "graphs": [list(graph.edges)[k::3] for k in range(3)]}
    own = [{"node": 1, "bandwidth": 1e4}, {"node": 2, "bandwidth": None}]
    return {
        "topology": directed(graph) if graph.is_directed() else graph,
        "links": behaviour(0.5) | {"overrides": overrides},
        "compute": dice.some(0.3, iteration=[1e-3], gradient=[2e-3], hessian=[3e-4]) | {"overrides": slow},
        **dice.some(0.4, schedule=["matching", {"type": "random_edges", "p": 0.4}, turns]),
        **dice.some(0.4, uplink=[5e4, {"bandwidth": 1e5, "overrides": own}]),
    }


def in_order(run):
    return (
        log(run)
        .astype({"kind": str})
        .sort_values(["iteration", "src", "dst", "kind", "k"], ignore_index=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_both_engines_write_the_same_files(study, seed):
    given = {
        "methods": [*METHODS, program(SENDER)],
        "problem": logistic()[0],
        "x0": {"normal": 1},
        "log": {"payloads": True},
    }
    both = (study(engine=engine, **given, **random_network(seed)).runs for engine in ("array", "simpy"))
    for ours, theirs in zip(*both, strict=True):
        assert ours.status == theirs.status != "failed"
        np.testing.assert_allclose(iterates(ours), iterates(theirs), atol=1e-9)
        for table in ("trace", "links"):
            pd.testing.assert_frame_equal(
                *(getattr(run, table).to_pandas() for run in (ours, theirs)), rtol=1e-9, atol=0
            )
        pd.testing.assert_frame_equal(in_order(ours), in_order(theirs), rtol=1e-9, atol=1e-12)
        assert log(ours).set_index(["iteration", "sent"]).index.is_monotonic_increasing


@pytest.mark.parametrize("stop", [{"time": 0.2}, {"bytes": 3000}, {"exchanges": 7}, {"error": 0.5}])
def test_both_engines_stop_at_the_same_row(one, stop):
    given = {"method": METHODS[3], "stop": stop | {"iterations": 300}, "schedule": "matching", "uplink": 1e5}
    ours, theirs = (one(engine=engine, topology=irregular(), **given) for engine in ("array", "simpy"))
    assert 0 < ours.summary["iterations"] == theirs.summary["iterations"] < 300
    assert ours.links == theirs.links


def test_a_stragglers_delay_travels_one_hop_an_iteration(one):
    mine = program(f"while True:\n    {EXCHANGE}\n    x = 0 * x + node.now\n    {REPORT}")
    slow = {"overrides": [{"node": 0, "iteration": "100 ms"}]}
    run = one(method=mine, topology=nx.path_graph(6), compute=slow, iterations=4, engine="array")
    assert (1000 * iterates(run)[:, 0]).round(9).tolist() == [301, 302, 203, 104, 4, 4]
