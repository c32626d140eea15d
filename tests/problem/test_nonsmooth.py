"""ℓ1, bounds, and users' own non-smooth terms."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize
from sklearn.datasets import load_breast_cancer, load_diabetes, load_wine
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.preprocessing import scale

from netsim import InputError
from tests.reference import iterates
from tests.support import EXCHANGE, NN, REPORT, build, full_quadratic, irregular, logistic, loop, model

pytestmark = pytest.mark.filterwarnings("ignore::netsim.Note")
PROXIMAL = [{"type": name, "alpha": 0.1} for name in ("extra", "nids")]
PROXIMAL += [{"type": name, "c": 0.5} for name in ("admm", "relaxed_admm")]


def optimum(kind, X, y, **keys):
    np.savez("d.npz", X=X, y=y)
    return build(problem={"type": kind, "data": {"file": "d.npz"}, **keys}).objective.optimum


def assert_same(ours, theirs, tolerance):
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())
    np.testing.assert_array_equal(ours == 0, theirs == 0)


@pytest.mark.parametrize("l1", [1, 100, 500])
def test_the_lasso_agrees_with_scikit_learn(l1):
    X, y = load_diabetes(return_X_y=True)
    peer = Lasso(l1 / len(y), fit_intercept=False, tol=1e-15, max_iter=100_000).fit(X, y)
    assert_same(optimum("least_squares", X, y, l1=l1), peer.coef_, 1e-9)


@pytest.mark.parametrize("features", [200, 1500])
def test_a_lasso_with_more_features_than_samples(features):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, features))
    y = X[:, :8] @ np.arange(8) + rng.standard_normal(60)
    peer = Lasso(3 / 60, fit_intercept=False, tol=1e-15, max_iter=1_000_000).fit(X, y)
    assert_same(optimum("least_squares", X, y, l1=3), peer.coef_, 1e-8)


def test_l1_logistic_and_softmax_agree_with_scikit_learn():
    options = {
        "C": 0.2,
        "solver": "saga",
        "fit_intercept": False,
        "tol": 1e-12,
        "max_iter": 20_000,
        "random_state": 0,
    }
    if LogisticRegression().l1_ratio is None:  # before scikit-learn 1.8
        options["penalty"] = "elasticnet"
    for kind, (X, y) in {
        "logistic": load_breast_cancer(return_X_y=True),
        "softmax": load_wine(return_X_y=True),
    }.items():
        peer = LogisticRegression(l1_ratio=0.8, **options).fit(scale(X), y)
        ours = optimum(kind, scale(X), y, l1=4, regularization=1)
        assert_same(ours, peer.coef_.ravel(), 1e-8)
        assert 0 < (ours == 0).sum() < len(ours)


def test_on_raw_data_the_optimum_meets_its_conditions():
    X, y = load_breast_cancer(return_X_y=True)
    x, v = optimum("logistic", X, y, l1=1), 2 * y - 1
    g = -X.T @ (v / (1 + np.exp(v * (X @ x))))
    assert np.abs(g + np.sign(x))[x != 0].max() < 1e-7 and np.abs(g[x == 0]).max() < 1


@pytest.mark.parametrize("bounds", [(0, None), (-100, 200), (50, 60), ("-inf", -1)])
def test_bounds_agree_with_scipy(bounds):
    X, y = load_diabetes(return_X_y=True)
    box = float(bounds[0]), np.inf if bounds[1] is None else bounds[1]
    theirs = lsq_linear(X, y, box, method="bvls", tol=1e-15).x
    np.testing.assert_allclose(
        optimum("least_squares", X, y, bounds=list(bounds)), theirs, rtol=1e-9, atol=1e-9
    )


def test_bounds_and_l1_together_agree_with_scipy():
    problem, costs = logistic()

    def split(z):  # x = z⁺ − z⁻
        x = z[:3] - z[3:]
        g = sum(costs.gradient(i, x) for i in range(7))
        return sum(costs.value(i, x) for i in range(7)) + 3 * z.sum(), np.r_[g, -g] + 3

    theirs = minimize(split, np.zeros(6), jac=True, bounds=[(0, 0.4)] * 3 + [(0, 0.1)] * 3, tol=1e-15)
    ours = optimum(
        "logistic", problem["data"]["X"], problem["data"]["y"], regularization=3, l1=3, bounds=[-0.1, 0.4]
    )
    np.testing.assert_allclose(ours, theirs.x[:3] - theirs.x[3:], atol=1e-7)
    assert 0.4 in ours


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_proximal_forms_match_their_matrix_forms(study, engine):
    (problem, costs), alpha = full_quadratic(), 0.1
    m = model(irregular(), costs)

    def prox(y):
        return np.clip(np.sign(y) * np.maximum(np.abs(y) - alpha * 1.4 / 7, 0), -0.2, 0.3)

    dgd = extra = s = m.zero
    p = z = m.zero - alpha * m.h(m.zero)
    for t in range(10):
        dgd = prox(m.Z @ dgd - alpha * m.h(dgd))
        extra, s = prox(m.Z @ extra - alpha * m.h(extra) - s), s + (m.I - m.Z) @ extra / 2
        if t:
            x, before = prox(z), p
            p = x - alpha * m.h(x)
            z = z - x + (m.I + m.Z) / 2 @ (x + p - before)
    methods = [{"type": name, "alpha": alpha} for name in ("dgd", "extra", "nids")]
    problem |= {"l1": 1.4, "bounds": [-0.2, 0.3]}
    runs = study(methods=methods, problem=problem, topology=irregular(), engine=engine).runs
    for run, expected in zip(runs, [dgd, extra, prox(z)], strict=True):
        np.testing.assert_allclose(iterates(run).ravel(), expected, atol=1e-14)
        mean = iterates(run).mean(axis=0)
        cost = sum(costs.value(i, mean) for i in range(7)) + 1.4 * np.abs(mean).sum()
        assert run.summary["cost"] == pytest.approx(cost, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "problem", [full_quadratic()[0] | {"l1": 1.5}, logistic()[0] | {"l1": 5, "bounds": [-1, 0.3]}]
)
def test_exact_methods_reach_the_optimum(study, problem):
    given = {"problem": problem, "topology": irregular(), "stop": {"error": 1e-16, "iterations": 1500}}
    runs = study(methods=PROXIMAL, **given).runs
    assert [run.status for run in runs] == ["converged"] * 4 and all(
        abs(run.summary["gap"]) < 1e-6 for run in runs
    )
    (on_array,) = study(method=PROXIMAL[2], engine="array", **given).runs
    assert on_array.trace["gradients"].to_numpy()[:9] == pytest.approx(
        runs[2].trace["gradients"].to_numpy()[:9]
    )
    np.testing.assert_allclose(iterates(on_array), iterates(runs[2]), atol=1e-8)


LASSO = {"type": "quadratic", "dimension": 3, "xi": 1, "l1": 2}


@pytest.mark.parametrize("method", [NN, {"type": "dqm", "c": 1}, {"type": "adaptive_dgd", "alpha": 0.1}])
def test_a_method_that_would_ignore_the_term_is_refused(study, method):
    with pytest.raises(InputError, match=r"would ignore .* fit: dgd, extra, nids, admm, relaxed_admm$"):
        study(method=method, problem=LASSO)


def test_a_users_method_is_refused_unless_it_shrinks(one):
    step = "heard.mix() - 0.05 * node.cost.gradient(x)"
    with pytest.raises(InputError, match=r"Call node\.cost\.shrink"):
        one(method=loop(EXCHANGE, f"x = {step}", REPORT), problem=LASSO)
    assert (
        one(method=loop(EXCHANGE, REPORT, attributes="proximal = True"), problem=LASSO).status == "completed"
    )
    mine = loop(EXCHANGE, f"x = node.cost.shrink({step}, 0.05)", REPORT)
    for problem in (LASSO, LASSO | {"l1": 0}):
        np.testing.assert_allclose(
            *(iterates(one(problem=problem, **given)) for given in ({"method": mine}, {})), atol=1e-15
        )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"bounds": [1, 0]}, "no x lies from 1 to 0"),
        ({"bounds": []}, "bounds"),
        ({"l1": -1}, "greater than or equal to 0"),
        (
            {"type": "logistic", "data": {"X": [[1], [2]], "y": [1, 1], "positive": 1}, "bounds": [0, None]},
            "cannot be found",
        ),
    ],
)
def test_mistakes_are_refused(study, keys, words):
    with pytest.raises(InputError, match=words):
        study(problem=keys if "type" in keys else LASSO | keys)


OWN = """
import numpy as np
from agents import Composite, Cost, Problem

class Near(Composite):
    def __init__(self, centre, weight): self.centre, self.weight = centre, weight
    def value(self, x): return (x - self.centre) @ (x - self.centre) / 2
    def gradient(self, x): return x - self.centre
    def nonsmooth(self, x): return self.weight * np.abs(x).sum()
    def shrink(self, v, step): return np.sign(v) * np.maximum(np.abs(v) - step * self.weight, 0)

class Own(Problem):
    def cost(self, node, n, rng): return Near(np.array([3.0, -0.2, -2]) + node - 2.5, node / 5)
"""


def own(*replacements):
    source = OWN
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in source
        source = source.replace(old, new)
    Path("own.py").write_text(source)
    return {"type": "own.py:Own", "dimension": 3}


@pytest.mark.parametrize("engine", ["simpy", "array"])
def test_a_users_term_counts_in_the_optimum_and_in_the_methods(study, engine):
    stop = {"error": 1e-16, "iterations": 900}
    for run in study(methods=PROXIMAL[:3], problem=own(), stop=stop, engine=engine).runs:
        assert run.status == "converged"
        best = run.optimum.to_pylist()[0]
        assert [best[f"x{k}"] for k in range(3)] == pytest.approx([2.5, 0, -1.5], abs=1e-12)
        assert best["cost"] == pytest.approx(3 * 17.5 / 2 + 3 * (0.25 + 0.04 + 0.25) + 3 * 4)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simpy", "array"])
@pytest.mark.parametrize("kind", ["smooth", "l1 and bounds", "own"])
def test_a_prox_that_starts_nearby_gives_the_same_for_less(one, kind, engine):
    problem = own() if kind == "own" else logistic()[0]
    if kind == "l1 and bounds":
        problem |= {"l1": 1, "bounds": [-0.2, 0.6]}

    def run(start):
        method = loop(f"x = node.cost.prox(0 * x + 2, 0.3, {start})", EXCHANGE, REPORT)
        return one(method=method, problem=problem, topology=irregular(), engine=engine)

    cold, warm, far = run("None"), run("start=x"), run("start=[-9, 0, 9]")
    for other in (warm, far):
        np.testing.assert_allclose(iterates(other), iterates(cold), atol=1e-12)
    assert warm.trace["gradients"][-1].as_py() < cold.trace["gradients"][-1].as_py() / 2


def test_a_start_of_another_length_is_named(one):
    run = one(method=loop("x = node.cost.prox(x, 1, start=x[:2])", EXCHANGE, REPORT))
    assert "`start` as long as v, not one of shape (2,)" in run.summary["note"]


@pytest.mark.parametrize(
    ("result", "doubted"),
    [
        ("self.shrink((self.centre + shift * v) / (1 + shift), 1 / (1 + shift))", False),
        ("self.shrink((shift * self.centre + v) / (1 + shift), shift / (1 + shift))", True),
        ("(self.centre + shift * v) / (1 + shift)", True),
        ("1 / 0", False),
    ],
    ids=["right", "a step for a shift", "without the term", "never called"],
)
def test_a_users_prox_that_is_wrong_gets_a_note(study, result, doubted):
    problem = own("class Own(", f"    def prox(self, v, shift): return {result}\n\nclass Own(")
    assert ("Near.prox(v, shift) does not minimize" in study(problem=problem).said) == doubted


def test_a_plain_costs_shrink_keeps_its_own_meaning(study):
    results = study(method={"type": "dgd", "alpha": 0.1}, problem=own("Near(Composite)", "Near(Cost)"))
    assert (
        results.runs[0].optimum["x1"][0].as_py() == pytest.approx(-0.2)
        and "Near.shrink is not used" in results.said
    )
    assert (
        results.runs[0].nodes
        == study(
            method={"type": "dgd", "alpha": 0.1},
            problem=own("Near(Composite)", "Near(Cost)", "def shrink", "def other"),
        )
        .runs[0]
        .nodes
    )


KINK = "Near(Composite)", "Near(Cost)", "self.centre) / 2", "self.centre) / 2 + self.nonsmooth(x)"


@pytest.mark.parametrize(
    ("replacements", "words"),
    [
        (("- step * self.weight", "- self.weight"), "does not minimize"),
        (("def nonsmooth", "def other"), r"needs a method nonsmooth\(x\)"),
        (KINK, r"finite differences.* shrink\(v, step\)"),
    ],
)
def test_slips_in_a_users_term(replacements, words):
    with pytest.raises(InputError, match=words):
        build(problem=own(*replacements))


def kinked(smooth, about):
    value = f"{smooth} @ (x - self.centre) / 2 + 3 * np.abs({about}).sum()"
    slope = f"return {smooth} + 3 * np.sign({about})"
    return own(
        "Near(Composite)",
        "Near(Cost)",
        "def shrink",
        "def other",
        "(x - self.centre) @ (x - self.centre) / 2",
        value,
        "return x - self.centre\n",
        slope + "\n",
    )


def test_a_kink_at_the_least_value_points_to_shrink():
    with pytest.raises(InputError, match=r"has a kink.* shrink\(v, step\)"):
        build(problem=kinked("(x - self.centre)", "x"))


def test_kinks_that_keep_the_gradient_from_vanishing_point_to_shrink():
    notes = " ".join(build(problem=kinked("0 * x", "x - self.centre")).notes)
    assert "may be no minimum" in notes and "shrink(v, step)" in notes


@pytest.mark.parametrize(
    ("smooth", "about", "optimum"),
    [("(x - self.centre)", "x - self.centre", [3, -0.2, -2]), ("0 * x", "x", 0)],
)
def test_kinks_that_leave_the_optimum_in_reach_do_no_harm(smooth, about, optimum):
    np.testing.assert_allclose(build(problem=kinked(smooth, about)).objective.optimum, optimum, atol=1e-9)


UNEQUAL = """
import numpy as np
from agents import Composite, Problem

class Near(Composite):
    def __init__(self, i): self.i, self.centre = i, np.array([3.0, -0.2, -2]) + i - 2.5
    def value(self, x): return (x - self.centre) @ (x - self.centre) / 2
    def gradient(self, x): return x - self.centre

class Boxes(Near):
    def nonsmooth(self, x): return 0 if np.abs(x).max() <= 1.5 - self.i / 10 else np.inf
    def shrink(self, v, step): return np.clip(v, self.i / 10 - 1.5, 1.5 - self.i / 10)

class Planes(Near):
    a = property(lambda self: np.array([1, self.i / 3, -np.cos(self.i)]))
    def nonsmooth(self, x): return 0 if self.a @ x <= 1 + 1e-14 else np.inf
    def shrink(self, v, step): return v - max(self.a @ v - 1, 0) * self.a / (self.a @ self.a)

class Lone(Near):
    def nonsmooth(self, x): return 3 * np.abs(x).sum() * (self.i == 0)
    def shrink(self, v, step): return v - np.clip(v, -3 * step, 3 * step) * (self.i == 0)

class Apart(Near):
    def nonsmooth(self, x): return 0 if (x == self.i).all() else np.inf
    def shrink(self, v, step): return 0 * v + self.i

class Own(Problem):
    dimension, term = 3, TERM
    def cost(self, node, n, rng): return self.term(node)
"""


def unequal(term):
    Path("own.py").write_text(UNEQUAL.replace("TERM", term))
    return {"type": "own.py:Own"}


@pytest.mark.parametrize("term", ["Boxes", "Planes", "Lone"])
def test_terms_may_differ_between_nodes(one, term):
    from scipy.optimize import LinearConstraint, minimize

    centre, i = np.array([3.0, -0.2, -2]), np.arange(6)
    planes = LinearConstraint(np.c_[np.ones(6), i / 3, -np.cos(i)], ub=1)
    expected = {
        "Boxes": centre.clip(-1, 1),
        "Lone": [2.5, 0, -1.5],
        "Planes": minimize(
            lambda x: (x - centre) @ (x - centre), 0 * centre, constraints=planes, tol=1e-14
        ).x,
    }[term]
    run = one(
        method={"type": "nids", "alpha": 0.5},
        problem=unequal(term),
        iterations=2000,
        log={"every": 500, "metrics": "gradient_norm"},
        engine="array",
    )
    assert [run.optimum[f"x{k}"][0].as_py() for k in range(3)] == pytest.approx(expected, abs=1e-7)
    assert [run.summary[name] for name in ("error", "gap", "gradient_norm")] == pytest.approx(
        [0] * 3, abs=1e-9
    )


def test_constraints_that_exclude_each_other(one):
    with pytest.raises(InputError, match="no point that all allow"):
        build(problem=unequal("Apart"))
    assert one(problem=unequal("Apart") | {"optimum": "none"}).summary["cost"] == np.inf


@pytest.mark.parametrize("base", ["DGD", "EXTRA", "NIDS"])
def test_a_subclass_may_put_a_mere_gradient_in_place_of_its_cost(one, base):
    run = "node.cost = SimpleNamespace(gradient=node.cost.gradient); return super().run(node)"
    Path("sub.py").write_text(
        f"from types import SimpleNamespace\nfrom agents.methods import {base}\n"
        f"class Sub({base}):\n    def run(self, node): {run}\n"
    )
    plain, own = (one(method={"type": name, "alpha": 0.05}) for name in (base.lower(), "sub.py:Sub"))
    assert own.nodes == plain.nodes
