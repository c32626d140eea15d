"""Attacks and defences, against worked examples and matrix forms."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from agents import aggregators, attacks
from netsim import InputError
from tests import reference
from tests.support import ANN, DGD, STALE, build, cycle, full_quadratic, log, logistic

V = np.array([(0, 0), (1, 0), (0, 2), (3, 3), (2, 1), (100, -50)], float)
DEFENCES = [
    (aggregators.Median(), (1.5, 0.5)),
    (aggregators.TrimmedMean(), (1.5, 0.75)),
    (aggregators.GeometricMedian(), (1.63066637, 0.86025186)),
    (aggregators.Krum(), (1, 0)),
    (aggregators.Clipped(tau=1), (0.58266019, 0.2845178)),
    (aggregators.Clipped(), (1.63245553, 0.68377223)),
]
COMPLETE = {"type": "complete", "nodes": 7}
HONEST = [0, 1, 3, 4, 6]
FORGED = {
    "sign_flip": lambda true, _: -true,
    "alie": lambda _, G: G.mean(axis=0) - 1.5 * G.std(axis=0, ddof=1),
    "ipm": lambda _, G: -0.1 * G.mean(axis=0),
}
FEDAVG = {"type": "fedavg", "alpha": 0.1}
ROBUST = {"type": "robust_diffusion", "alpha": 0.1, "aggregate": "median"}


def attackers(attack="sign_flip", nodes=(2, 5)):
    return {"nodes": list(nodes), "attack": attack}


@pytest.mark.parametrize(("defence", "expected"), DEFENCES)
def test_defences_give_the_worked_examples_and_survive_nan(defence, expected):
    np.testing.assert_allclose(defence.combine(V, np.full(6, 1 / 6), V[0]), expected, atol=1e-8)
    for poison in ([np.nan, 1], [np.inf, -np.inf], [1e308, 1e308]):
        assert np.abs(defence.combine(np.r_[V[:5], [poison]], np.full(6, 1 / 6), V[0])).max() <= 3


def test_attacks_give_the_worked_examples():
    np.testing.assert_allclose(attacks.ALIE().forge(V[5], V[:5], None), [-0.75576072] * 2)
    np.testing.assert_allclose(attacks.IPM().forge(V[5], V[:5], None), [-0.12] * 2)
    assert attacks.ALIE().forge(V[5], V[3:4], None).tolist() == [3, 3]


@pytest.mark.parametrize("attack", FORGED)
def test_gossip_under_attack_equals_its_matrix_form(one, attack):
    problem, costs = full_quadratic()
    sections = {"topology": COMPLETE, "problem": problem, "links": {"loss": 0.2}, "log": {"payloads": True}}
    run = one(method=ROBUST, attackers=attackers(attack), **sections)
    x = np.zeros((7, 3))
    for _ in range(10):
        v = x - 0.1 * np.array([costs.gradient(i, x[i]) for i in range(7)])
        seen = np.array([v[j] if j in HONEST else FORGED[attack](v[j], v[HONEST]) for j in range(7)])
        x = np.array([np.median(seen if i in HONEST else v, axis=0) for i in range(7)])
    np.testing.assert_allclose(reference.iterates(run), x, rtol=1e-10)
    optimum = -np.linalg.solve(costs.A[HONEST].sum(axis=0), costs.b[HONEST].sum(axis=0))
    assert run.summary["error"] == pytest.approx(((x[HONEST] - optimum) ** 2).sum() / 5 / (optimum @ optimum))
    assert run.summary["cost"] == pytest.approx(sum(costs.value(i, x[HONEST].mean(axis=0)) for i in HONEST))
    for message in log(run).query("iteration == 10 and kind == 'v'").itertuples():
        np.testing.assert_allclose(
            message.payload, (seen if message.dst in HONEST else v)[message.src], 1e-10
        )
    assert run.nodes["role"].to_pylist() == ["honest" if i in HONEST else "attacker" for i in range(7)]


@pytest.mark.parametrize("attack", FORGED)
def test_a_server_under_attack_equals_its_matrix_form(one, attack):
    problem, costs = logistic()
    method = FEDAVG | {"aggregate": {"type": "trimmed_mean", "f": 2}}
    run = one(method=method, topology=COMPLETE, problem=problem, attackers=attackers(attack))
    x = np.zeros(3)
    for _ in range(10):
        v = -0.1 * np.array([costs.gradient(i, x) for i in range(7)])
        v[[2, 5]] = FORGED[attack](v[[2, 5]], v[HONEST])
        x = x + np.sort(v, axis=0)[2:5].mean(axis=0)
    np.testing.assert_allclose(reference.iterates(run)[7], x, rtol=1e-10)
    optimum = np.array([run.optimum[f"x{k}"][0].as_py() for k in range(3)])
    assert np.abs(sum(costs.gradient(i, optimum) for i in HONEST)).max() < 1e-10


def test_with_the_mean_robust_diffusion_is_diffusion(study):
    ours, theirs = study(methods=[ROBUST | {"aggregate": "mean"}, {"type": "diffusion", "alpha": 0.1}]).runs
    np.testing.assert_allclose(reference.iterates(ours), reference.iterates(theirs), rtol=1e-12)


@pytest.mark.parametrize("attack", ["gaussian", "ipm"])
def test_forged_arrays_are_billed_like_true_ones_and_flags_are_left_alone(study, attack):
    methods = [
        ANN | {"tol": 99},
        {"type": "relaxed_admm", "c": 1},
        {"type": "gradient_tracking", "alpha": 0.01},
    ]
    sections = {"methods": methods, "links": {"codec": {"type": "quantize", "bits": 4}}, "iterations": 3}
    for true, forged in zip(
        study(**sections).runs, study(**sections, attackers=attackers(attack, [2])).runs, strict=True
    ):
        assert true.messages.equals(forged.messages) and true.nodes["x0"] != forged.nodes["x0"]
        assert true.summary["broadcast_bytes"] == forged.summary["broadcast_bytes"]


def test_x_star_with_a_term_and_for_consensus_covers_the_honest_nodes():
    A, b = np.ones((4, 1)), np.array([[-3.0], [-5], [99], [-7]])
    sections = {"topology": cycle(4), "attackers": attackers(nodes=[2])}
    assert (
        build(**sections, problem={"type": "consensus", "dimension": 1}, x0=b.tolist()).objective.optimum
        == -5
    )
    np.savez("q.npz", A=A, b=b)
    lasso = build(**sections, problem={"type": "quadratic", "file": "q.npz", "l1": 4})
    assert lasso.objective.optimum == pytest.approx((15 - 3) / 3)


def test_a_share_is_drawn_for_each_trial():
    drawn = [
        build(t, topology=cycle(20), attackers={"share": "10%", "attack": "ipm"}).network.attackers
        for t in range(5)
    ]
    assert {len(each.nodes) for each in drawn} == {2} and len({each.nodes for each in drawn}) > 3


def test_users_write_their_own_attack_and_defence(study):
    Path("mine.py").write_text(
        "import numpy as np\nfrom agents import Aggregator, Attack\n"
        "class Poison(Attack):\n    def forge(self, vector, honest, rng): return vector * np.nan\n"
        "class Skip(Aggregator):\n    def combine(self, rows, weights, _): return np.nanmean(rows, axis=0)\n"
    )
    methods = [FEDAVG | {"aggregate": ["mine.py:Skip", "mean"]}]
    skips, mean = study(methods=methods, attackers=attackers("mine.py:Poison"), iterations=400).runs
    assert skips.summary["error"] < 1e-8 and skips.label == "FedAvg (aggregate=Skip)"
    assert mean.status == "diverged" and "NaN" in mean.summary["note"]


def test_divergence_under_attack_is_not_blamed_on_the_step(one):
    note = one(
        attackers=attackers({"type": "sign_flip", "scale": 99}, [1, 3]), iterations=99, x0=1, method=FEDAVG
    ).summary["note"]
    assert "stable if the attackers send their true arrays" in note and "smaller" not in note


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        (
            {"method": ROBUST | {"aggregate": "krum"}},
            "needs 5 arrays, but node 0 has only its own and those of 2",
        ),
        ({"method": FEDAVG | {"aggregate": "trimmed_mean", "fraction": 0.3}}, "asks only 2 clients"),
        (
            {"method": ROBUST | {"aggregate": "trimmed_mean"}, "schedule": "matching"},
            "iteration of the schedule",
        ),
        ({"attackers": {"share": 1, "attack": "ipm"}}, "no honest node"),
        ({"attackers": attackers(), "engine": "array"}, "array engine.*attackers"),
        ({"attackers": attackers("alie"), "links": STALE}, "no common round"),
        (
            {"attackers": attackers("ipm"), "method": {"type": "fedbuff", "alpha": 0.1}},
            "sends single messages",
        ),
        ({"attackers": attackers("flip")}, "unknown attack"),
    ],
)
def test_refusals(study, sections, cause):
    with pytest.raises(InputError, match=cause):
        study(**sections)


def test_honest_nodes_that_are_cut_apart_get_a_note(study):
    assert (
        "falls into 2 parts"
        in study(topology=nx.path_graph(5), attackers=attackers(nodes=[2]), method=DGD).said
    )
    assert "falls into" not in study(topology=nx.path_graph(5), attackers=attackers(nodes=[0])).said
