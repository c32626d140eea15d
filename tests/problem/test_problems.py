from pathlib import Path

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression, Ridge

from netsim import InputError
from netsim.problem.partition import Dirichlet, share
from tests.reference import iterates
from tests.support import NN, build, cycle

GAUSSIAN = {"type": "gaussian", "dimension": 10, "samples_per_node": 50, "mean": 3}


def stored(kind, regularization=0, **arrays):
    np.savez("p.npz", **arrays)
    if kind == "quadratic":
        return {"type": kind, "file": "p.npz"}
    return {"type": kind, "regularization": regularization, "data": {"file": "p.npz"}}


def test_the_papers_quadratic():
    cost = build(
        topology=cycle(3000), problem={"type": "quadratic", "dimension": 4, "xi": 2}
    ).objective.stacked()
    assert set(cost.A[:, :2].ravel()) == {1, 0.1, 0.01} and set(cost.A[:, 2:].ravel()) == {1, 10, 100}
    assert (cost.A == 1).mean() == pytest.approx(1 / 3, abs=0.02)
    assert np.quantile(cost.b, [0, 0.5, 1]) == pytest.approx([0, 0.5, 1], abs=0.02)


def test_the_papers_gaussian_data():
    data = GAUSSIAN | {"sigma_pos": 1, "sigma_neg": 2}
    cost = build(
        topology=cycle(100), problem={"type": "logistic", "regularization": 1e-4, "data": data}
    ).objective.total
    moments = [moment(cost.U[cost.v == sign]) for sign in (1, -1) for moment in (np.mean, np.std)]
    assert moments == pytest.approx([3, 1, -3, 2], abs=0.04)


def test_optima_agree_with_scikit_learn():
    U, y = load_breast_cancer(return_X_y=True)
    data = {"type": "sklearn", "name": "breast_cancer"}
    peers = {"logistic": LogisticRegression(C=0.5, fit_intercept=False, solver="newton-cholesky", tol=1e-14)}
    for kind, peer in (peers | {"least_squares": Ridge(2, fit_intercept=False, solver="svd")}).items():
        optimum = build(problem={"type": kind, "regularization": 2, "data": data}).objective.optimum
        np.testing.assert_allclose(optimum, peer.fit(U, y).coef_.ravel(), rtol=1e-6, atol=1e-9)


def test_the_optimum_of_separable_data_is_at_machine_precision():
    objective = build(
        topology=cycle(100), problem={"type": "logistic", "regularization": 1e-4, "data": GAUSSIAN}
    ).objective
    total, x = objective.total, objective.optimum
    assert (total.v * (total.U @ x) > 0).all()
    assert np.linalg.norm(np.linalg.solve(total.hessian(x), total.gradient(x))) < 1e-13 * np.linalg.norm(x)


@pytest.mark.parametrize("kind", ["least_squares", "logistic"])
def test_without_a_unique_optimum_the_least_norm_one_is_taken(kind):
    rng = np.random.default_rng(0)
    base, y = rng.standard_normal((60, 2)), rng.choice([-1.0, 1.0], 60)
    U = np.c_[base, 5 * base[:, 0], np.zeros(60)]
    instance = build(problem=stored(kind, X=U, y=y))
    x = instance.objective.optimum
    assert "flat in 2 of 4 directions" in instance.notes[0] and x[2:] == pytest.approx([5 * x[0], 0])
    assert np.abs(instance.objective.total.gradient(x)).max() < 1e-11


def test_without_any_optimum_the_problem_is_refused():
    quasi = {"X": [[1, 0], [1, 0], [1, 0], [1, 1], [1, 1]], "y": [0, 1, 1, 1, 1]}
    for make in (
        lambda: {"type": "logistic", "data": GAUSSIAN},
        lambda: stored("logistic", **quasi),
        lambda: stored("quadratic", A=np.tile([1, 0], (6, 1)), b=np.ones((6, 2))),
        lambda: stored("quadratic", A=np.tile([[1, 2], [2, 1]], (6, 1, 1)), b=np.ones((6, 2))),
        lambda: stored("quadratic", A=np.ones((6, 2, 2)), b=np.tile([1, 2], (6, 1))),
    ):
        with pytest.raises(InputError, match="has no minimum"):
            build(problem=make())


def test_at_a_zero_optimum_the_error_is_absolute(study):
    b = np.c_[[0.1, 0.2, -0.3, 0.7, -0.3, -0.4]]
    results = study(problem={"type": "quadratic", "A": np.ones((6, 1)), "b": b}, x0=3)
    assert "`error` is absolute" in results.said and results.runs[0].trace["error"][0].as_py() == 9


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"A": np.ones((5, 2)), "b": np.ones((5, 2))}, "5 nodes, but the network has 6"),
        ({"A": np.ones((6, 3)), "b": np.ones((6, 2))}, "n × p"),
        ({"A": np.tile([[1, 1], [0, 1]], (6, 1, 1)), "b": np.ones((6, 2))}, "not symmetric"),
        ({"A": np.full((6, 2), np.nan), "b": np.ones((6, 2))}, "finite"),
        ({"A": np.ones((6, 2))}, "no array named b"),
    ],
)
def test_bad_quadratic_files(arrays, words):
    with pytest.raises(InputError, match=words):
        build(problem=stored("quadratic", **arrays))


def test_partitions():
    labels, rng = np.tile([1.0, -1.0], 1001), np.random.default_rng(0)
    rules = {name: name for name in ("contiguous", "shuffled", "by_label")} | {
        a: Dirichlet(dirichlet=a) for a in (0.05, 500)
    }
    shards = {name: share(labels, list("0123456789"), rule, rng) for name, rule in rules.items()}
    assert all(
        sorted(np.concatenate(parts)) == list(range(2002)) and len(parts) == 10 for parts in shards.values()
    )
    assert [len(part) for part in shards["contiguous"]] == [201, 201] + [200] * 8
    assert (np.diff(np.concatenate(shards["contiguous"])) == 1).all() and (
        np.diff(shards["shuffled"][0]) != 1
    ).any()
    skew = {
        name: np.mean([abs(labels[part].mean()) for part in parts if len(part)])
        for name, parts in shards.items()
    }
    assert skew["by_label"] > 0.95 and skew[0.05] > 0.6 and skew[500] < 0.15


@pytest.mark.parametrize("partition", ["by_label", {"dirichlet": 0.1}])
def test_fewer_samples_than_nodes(study, partition):
    problem = {
        "type": "logistic",
        "regularization": 1,
        "data": {"X": [[1, 2], [2, 1], [0, 1]], "y": [0, 1, 1], "partition": partition},
    }
    results = [study(problem=problem, method=NN, engine=engine) for engine in ("simpy", "array")]
    assert "got no samples" in results[0].said
    np.testing.assert_allclose(*(iterates(each.runs[0]) for each in results), atol=1e-14)


USER = """
import numpy as np
from agents import Cost, Problem

class LogCosh(Cost):
    def __init__(self, centre): self.centre = centre
    def value(self, x): return np.log(np.cosh(x - self.centre)).sum() + x @ x / 2
    def gradient(self, x): return np.tanh(x - self.centre) + x
    # more

class Centres(Problem):
    spread: float = 1.0
    def cost(self, node, n, rng): return LogCosh(self.spread * np.full(self.dimension, node))
    # also
"""
HESSIAN = "def hessian(self, x): return np.diag(1 + np.cosh(x - self.centre) ** -2.0)"


def user_problem(*replacements):
    source = USER
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        source = source.replace(old, new)
    Path("p.py").write_text(source)
    return {"type": "p.py:Centres", "dimension": 2, "spread": "1e-1"}


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_a_users_cost_needs_a_hessian_only_for_second_order_methods(study, engine):
    methods = [{"type": "extra", "alpha": 0.2}, {"type": "admm", "c": 1}, {"type": "dqm", "c": 1}]
    given = {"methods": methods, "stop": {"error": 1e-20, "iterations": 600}, "engine": engine}
    extra, admm, dqm = study(problem=user_problem(), **given).runs
    assert (extra.status, admm.status, dqm.status) == ("converged", "converged", "failed")
    assert "needs LogCosh.hessian" in dqm.summary["note"]
    assert sum(np.tanh(iterates(extra)[0] - 0.1 * i) + iterates(extra)[0] for i in range(6)) == pytest.approx(
        0, abs=1e-8
    )
    assert study(problem=user_problem("# more", HESSIAN), **given).runs[2].status == "converged"


@pytest.mark.parametrize(
    ("replacements", "words"),
    [
        (("centre) + x\n", "centre) + 1.01 * x\n"), "gradient differs from finite differences"),
        (("# more", HESSIAN.replace("1 + ", "")), "hessian differs from finite differences"),
        (("centre) + x\n", "centre).sum()\n"), r"gradient returned shape \(\)"),
        (("def value", "def valeu"), "needs a method value"),
        (("self.spread *", "spread *"), r'p.py", line 13(.|\n)*NameError'),
        (("# also", "def optimum(self, costs): return [1]"), "2 finite numbers"),
    ],
)
def test_slips_in_a_users_problem(replacements, words):
    with pytest.raises(InputError, match=words):
        build(problem=user_problem(*replacements))


def test_a_given_optimum_is_used_and_checked():
    instance = build(problem=user_problem("# also", "def optimum(self, costs): return [1, 2]"))
    assert instance.objective.optimum.tolist() == [1, 2] and "may be no minimum" in instance.notes[0]


def test_the_optimum_is_found_from_where_a_cost_has_no_curvature():
    huber = (
        "np.log(np.cosh(x - self.centre)).sum() + x @ x / 2",
        "huber(1, x - 30 - self.centre).sum()",
        "np.tanh(x - self.centre) + x",
        "np.clip(x - 30 - self.centre, -1, 1)",
        "import numpy as np",
        "import numpy as np\nfrom scipy.special import huber",
    )
    assert build(problem=user_problem(*huber)).objective.optimum == pytest.approx([30.25, 30.25], abs=1e-12)
    with pytest.raises(InputError, match="no minimum"):
        build(problem=user_problem(huber[0], "np.exp(-x).sum()", huber[2], "-np.exp(-x)"))
