"""Problems on which Newton ADMM's options are judged. None was used to develop them."""

from tests.support import full_quadratic


def bundled(kind, name, regularization, **data):
    data = {"type": "sklearn", "name": name, "intercept": True, **data}
    return {"type": kind, "regularization": regularization, "data": data}


def gaussian(kind, dimension, samples, regularization, **data):
    data = {"type": "gaussian", "dimension": dimension, "samples_per_node": samples, "mean": 0.4, **data}
    return {"type": kind, "regularization": regularization, "data": data}


PROBLEMS = {
    "diagonal quadratic, path": (
        {"type": "path", "nodes": 16},
        {"type": "quadratic", "dimension": 6, "xi": 3},
    ),
    "diagonal quadratic, random": (
        {"type": "erdos_renyi", "nodes": 24, "p": 0.2},
        {"type": "quadratic", "dimension": 8, "xi": 1},
    ),
    "full quadratic, grid": ({"type": "grid", "rows": 4, "columns": 6}, full_quadratic(24, 6, seed=11)[0]),
    "full quadratic, star": ({"type": "star", "nodes": 12}, full_quadratic(12, 10, seed=12)[0]),
    "diabetes, Abilene": (
        {"type": "topohub", "name": "sndlib/abilene"},
        bundled("least_squares", "diabetes", 0.1),
    ),
    "diabetes by label, small world": (
        {"type": "small_world", "nodes": 20},
        bundled("least_squares", "diabetes", 1, standardize=True, partition="by_label"),
    ),
    "least squares, few samples, geometric": (
        {"type": "geometric", "nodes": 20, "radius": 0.35},
        gaussian("least_squares", 8, 4, 0.1),
    ),
    "least squares, ring": ({"type": "regular_cycle", "nodes": 20}, gaussian("least_squares", 5, 30, 0)),
    "raw iris, Poland": (
        {"type": "topohub", "name": "sndlib/polska"},
        bundled("logistic", "iris", 0.1, positive=2),
    ),
    "iris softmax, unequal shares, grid": (
        {"type": "grid", "rows": 3, "columns": 3},
        bundled("softmax", "iris", 1, standardize=True, partition={"dirichlet": 0.5}),
    ),
    "logistic, scale-free": ({"type": "scale_free", "nodes": 20}, gaussian("logistic", 10, 25, 0.5)),
    "logistic by label, path": (
        {"type": "path", "nodes": 10},
        gaussian("logistic", 4, 20, 1, partition="by_label"),
    ),
    "diagonal quadratic, long path": (
        {"type": "path", "nodes": 60},
        {"type": "quadratic", "dimension": 4, "xi": 2},
    ),
    "full quadratic, long ring": ({"type": "regular_cycle", "nodes": 80}, full_quadratic(80, 3, seed=13)[0]),
    "least squares, long strip": (
        {"type": "grid", "rows": 2, "columns": 30},
        gaussian("least_squares", 4, 6, 1),
    ),
}
FEW_SAMPLES = {
    "raw diabetes, 8 samples of 11": (
        {"type": "grid", "rows": 7, "columns": 8},
        bundled("least_squares", "diabetes", 0.01),
    ),
    "raw iris softmax, 6 of 15": ({"type": "grid", "rows": 5, "columns": 5}, bundled("softmax", "iris", 1)),
    "raw wine, class 2, 6 of 14": (
        {"type": "topohub", "name": "sndlib/nobel-eu"},
        bundled("logistic", "wine", 0.1, positive=2),
    ),
    "raw breast cancer, shuffled, 19 of 31": (
        {"type": "small_world", "nodes": 30},
        bundled("logistic", "breast_cancer", 10),
    ),
    "standardized breast cancer, 14 of 31": (
        {"type": "scale_free", "nodes": 40},
        bundled("logistic", "breast_cancer", 1, standardize=True),
    ),
    "Gaussian least squares, 5 of 12": ({"type": "path", "nodes": 12}, gaussian("least_squares", 12, 5, 0.1)),
}
"""The rule for nodes with fewer samples than features was not developed on these."""
