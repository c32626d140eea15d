"""Sparse and wide data, and softmax."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat
from sklearn.datasets import dump_svmlight_file, load_iris
from sklearn.linear_model import LogisticRegression, Ridge

from agents.losses import Softmax
from agents.newton import differences
from netsim import InputError
from tests.reference import iterates
from tests.support import DGD, NN, build, cycle

pytestmark = pytest.mark.filterwarnings("ignore::netsim.Note")


def wide(samples=90, features=1200, classes=2, density=0.02):
    rng = np.random.default_rng(0)
    X = sparse.random_array((samples, features), density=density, format="csr", random_state=rng)
    return X, (X @ rng.standard_normal((features, classes)) + rng.gumbel(size=(samples, classes))).argmax(
        axis=1
    )


def from_libsvm(kind, X, y, **keys):
    dump_svmlight_file(X, y, "d.svm", zero_based=False)
    return {"type": kind, "data": {"file": "d.svm", "features": X.shape[1]}, **keys}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["simpy", "array"])
@pytest.mark.parametrize(
    ("kind", "more"), [("logistic", {}), ("least_squares", {}), ("softmax", {}), ("logistic", {"batch": 7})]
)
def test_sparse_and_dense_forms_give_the_same_iterates(study, kind, more, engine):
    X, y = wide(classes=3 if kind == "softmax" else 2)
    methods = [DGD, NN, {"type": "admm", "c": 0.5}]
    results = []
    for form in (X, X.toarray()):
        problem = {
            "type": kind,
            "regularization": 1,
            "data": {"X": form, "y": y, "intercept": True, "test": 0.2},
            **more,
        }
        results.append(
            study(methods=methods, problem=problem, topology=cycle(3), iterations=3, engine=engine).runs
        )
    for one, other in zip(*results, strict=True):
        np.testing.assert_allclose(iterates(one), iterates(other), rtol=0, atol=1e-10)
        for column in ("error", "gap", "test_loss"):
            np.testing.assert_allclose(one.trace[column], other.trace[column], rtol=1e-9)


@pytest.mark.parametrize("features", [300, 1200])
def test_a_node_solves_with_its_hessian_whether_or_not_it_forms_it(features):
    X, y = wide(8000 if features < 1000 else 90, features)
    cost = build(problem=from_libsvm("logistic", X, y, regularization=1)).objective.local()[0]
    x, v = np.random.default_rng(0).standard_normal((2, features))
    U, chances = cost.U.toarray(), 1 / (1 + np.exp(cost.U @ x))
    hessian = U.T * (chances * (1 - chances)) @ U + np.eye(features) / 6
    expected = np.linalg.solve(0.3 * hessian + 0.2 * np.eye(features), v)
    np.testing.assert_allclose(cost.hessian_solver(x, 0.3, 0.2)(v), expected, atol=1e-12)


def test_wide_optima_agree_with_scikit_learn_and_take_little_memory():
    X, y = wide(300, 30_000, density=0.002)
    tracemalloc.start()
    ours = [
        build(problem=from_libsvm(kind, X, y, regularization=0.5)).objective
        for kind in ("logistic", "least_squares")
    ]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.shape[0] * X.shape[1] * 8 / 2 and "sparse with 18,000 entries" in ours[0].description
    peers = (
        LogisticRegression(C=2, fit_intercept=False, solver="newton-cg", tol=1e-13),
        Ridge(0.5, fit_intercept=False, solver="cholesky"),
    )
    for objective, peer in zip(ours, peers, strict=True):
        np.testing.assert_allclose(objective.optimum, peer.fit(X, y).coef_.ravel(), atol=1e-9)


def test_wide_data_with_no_regularization():
    X, y = wide(features=20_000, density=0.002)
    instance = build(problem=from_libsvm("least_squares", X, y))
    np.testing.assert_allclose(instance.objective.optimum, np.linalg.lstsq(X.toarray(), y)[0], atol=1e-9)
    assert "flat in at least 19,910 of 20,000" in instance.notes[0]
    with pytest.raises(InputError, match="has no minimum"):
        build(problem=from_libsvm("logistic", X, y))


def test_sparse_matrices_in_numpy_and_matlab_files_stay_sparse():
    X, y = wide()
    savemat("d.mat", {"X": X, "y": y})
    np.savez(
        "d.npz",
        y=y,
        format="csc",
        shape=X.shape,
        **{name: getattr(X.tocsc(), name) for name in ("data", "indices", "indptr")},
    )
    for file in ("d.mat", "d.npz"):
        U = build(
            problem={"type": "logistic", "regularization": 1, "data": {"file": file, "drop": 1}}
        ).objective.total.U
        assert sparse.issparse(U) and not (X[:, 1:] != U).nnz


def test_standardizing_makes_features_dense_or_is_refused():
    problem = from_libsvm("logistic", *wide(), regularization=1)
    problem["data"]["standardize"] = True
    instance = build(problem=problem)
    assert "dense" in instance.notes[0] and np.abs(instance.objective.total.U.mean(axis=0)).max() < 1e-14
    problem = from_libsvm("logistic", *wide(300, 900_000, density=1e-5), regularization=1)
    problem["data"]["standardize"] = True
    with pytest.raises(InputError, match="would make these sparse features dense"):
        build(problem=problem)


def test_long_iterates_are_stored_exactly(one):
    x0 = np.random.default_rng(0).standard_normal((6, 1001))
    run = one(problem={"type": "consensus", "dimension": 1001}, x0=x0, iterations=0)
    assert (iterates(run) == x0).all() and run.nodes["name"].to_pylist() == list("012345")


@pytest.mark.slow
def test_wide_results_open(study, cli):
    results = study(
        problem=from_libsvm("logistic", *wide(features=60_000, density=0.001), regularization=1),
        topology=cycle(3),
        iterations=2,
    )
    assert results.runs[0].nodes.shape == (3, 60_004) and results.runs[0].optimum.shape == (1, 60_001)
    assert (
        "dimensions"
        in cli(
            "theory",
            study(
                method=NN,
                problem=from_libsvm("logistic", *wide(features=11_000), regularization=1),
                iterations=1,
            ).path,
        ).err
    )


@pytest.mark.parametrize("features", [None, 400])
def test_softmax_agrees_with_scikit_learn(features):
    X, y = wide(features=features, classes=3) if features else load_iris(return_X_y=True)
    peer = LogisticRegression(C=0.5, fit_intercept=False, solver="newton-cg", tol=1e-13).fit(X, y)
    ours = build(problem=from_libsvm("softmax", X, y, regularization=2)).objective.optimum
    np.testing.assert_allclose(ours, peer.coef_.ravel(), atol=1e-8)


def test_softmax_has_the_derivatives_of_its_value_and_stays_finite():
    rng = np.random.default_rng(0)
    cost, x = (
        Softmax(rng.standard_normal((9, 2)), np.eye(4)[rng.integers(4, size=9)], 0.3),
        rng.standard_normal(8),
    )
    np.testing.assert_allclose(cost.gradient(x), differences(cost.value, x), atol=1e-8)
    np.testing.assert_allclose(cost.hessian(x), differences(cost.gradient, x), atol=1e-8)
    times, diagonal = cost._hessian_operator(x)
    np.testing.assert_allclose([times(x), diagonal], [cost.hessian(x) @ x, cost.hessian(x).diagonal()])
    assert np.isfinite([cost.value(1e6 * x), *cost.gradient(1e6 * x)]).all()


@pytest.mark.parametrize("partition", ["by_label", {"sizes": [0, 1, 49, 30, 30, 40]}])
def test_softmax_runs_on_both_engines(study, partition):
    data = {"type": "sklearn", "name": "iris", "standardize": True, "partition": partition}
    given = {
        "problem": {"type": "softmax", "regularization": 10, "data": data},
        "stop": {"error": 1e-10, "iterations": 300},
    }
    (ours,), (theirs,) = (
        study(method={"type": "dqm", "c": 3}, engine=engine, **given).runs for engine in ("array", "simpy")
    )
    assert ours.status == "converged"
    np.testing.assert_allclose(iterates(ours), iterates(theirs), atol=1e-10)
