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
}
