"""The reference point x*, to near machine precision."""

import numpy as np

from agents import Cost, Vector
from agents.costs import DiagonalQuadratic
from agents.losses import LeastSquares, SampleCost
from agents.newton import conjugate_gradients, minimize
from agents.vectors import WIDE, Solver
from netsim import limits
from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError
from netsim.problem import active_set

_FLAT = 1e-13
"""Curvature below this share of the greatest, with all coordinates scaled alike, counts as none."""


def solve(
    total: Cost,
    parts: Cost,
    n: int,
    p: int,
    notes: Notes,
    strict: bool = False,
    start: Vector | None = None,
) -> Vector:
    """The minimizer of least norm. `strict` vouches that f is strongly convex."""
    origin = np.zeros(p)
    slopes = parts.gradient(np.zeros((n, p)))
    noise = 1e-14 * np.abs(slopes).sum(axis=0)
    if isinstance(total, DiagonalQuadratic):
        if (total.A < 0).any() or (np.abs(total.b) > noise)[total.A == 0].any():
            raise InputError(_NO_OPTIMUM)
        flat = int((total.A == 0).sum())
        x = np.divide(-total.b, total.A, out=origin, where=total.A > 0)
    else:
        x, flat = _newton(total, origin if start is None else start, noise, strict)
    if flat:
        notes.append(Diagnostic("flat_directions", directions=f"{flat} of {p}"))
    return origin * 0 if (np.abs(slopes.sum(axis=0)) <= noise).all() else x


def solve_wide(total: SampleCost, p: int, notes: Notes) -> Vector | None:
    """By conjugate gradients, with no p × p matrix. None where that cannot tell, but `solve` can."""
    start, strict = np.zeros(p), total.ridge > 0
    first = np.linalg.norm(total.gradient(start))

    def solver(x: Vector) -> Solver:
        times, diagonal = total._hessian_operator(x)
        if total.value(x) < np.log(2) and not (strict or isinstance(total, LeastSquares)):
            raise InputError(_NO_OPTIMUM)  # no sample is on the wrong side
        # With no preconditioner, steps keep out of the flat directions, which gives the least norm.
        tolerance = float(np.clip(np.linalg.norm(total.gradient(x)) / first, 1e-6, 1e-2))
        return conjugate_gradients(times, diagonal if strict else None, tolerance, 3000 if certain else 50)

    # Newton's steps also get small where a loss only fades, as on a feature of one class alone.
    certain = strict or isinstance(total, LeastSquares)
    x, _, converged, _ = minimize(
        total.value, total.gradient, solver, start, most_steps=60 if certain else 15
    )
    if certain and converged and np.linalg.norm(total.gradient(x)) <= 1e-10 * first:
        used = min(total.samples, np.count_nonzero(total._hessian_operator(x).diagonal))
        if not strict and used < p:
            notes.append(Diagnostic("flat_directions", directions=f"at least {p - used:,} of {p:,}"))
        return x
    if p > limits.HESSIAN.most:
        raise InputError(
            "the optimum cannot be found to precision; raise regularization, or set optimum: none"
        )
    return None


def solve_with_term(total: Cost, term: active_set.Term, p: int, notes: Notes, strict: bool) -> Vector:
    x, _, converged, _ = active_set.minimize(total, term, np.zeros(p), 0.0)
    free = (term.low < x) & (x < term.high) & ((x != 0) | (term.l1 == 0))
    if not (strict or term.l1 or np.isfinite(term[1:]).all()):
        now, at_first = (total._hessian_operator(point).diagonal for point in (x, 0 * x))
        converged &= not (now < 1e-9 * at_first)[free].any()  # along those, f sinks forever
    if not converged:
        raise InputError(
            "the optimum cannot be found: there is none, or the problem is ill-conditioned. "
            "Raise regularization, or standardize"
        )
    if not strict and p <= WIDE and free.any():
        hessian = total.hessian(x)[np.ix_(free, free)]
        size = np.sqrt(hessian.diagonal()) + 1e-300
        if np.linalg.eigvalsh(hessian / size / size[:, None])[0] < 1e3 * _FLAT:
            notes.append(Diagnostic("optimum_not_unique"))
    return x


_NO_OPTIMUM = (
    "the sum of the costs has no minimum, so there is no error to measure: it is not convex, or falls "
    "without end, as on separable data. Add regularization, mend the costs, or set optimum: none"
)


def _newton(total: Cost, start: Vector, noise: Vector, strict: bool) -> tuple[Vector, int]:
    def scaled(x: Vector) -> tuple[Vector, Vector]:
        hessian = total.hessian(x)
        if not np.isfinite(hessian).all():
            raise InputError("the Hessian of the cost overflows; scale the data, as with standardize: true")
        size = np.sqrt(np.abs(hessian.diagonal()))
        size[size == 0] = 1
        return hessian / np.outer(size, size), size

    def solver(x: Vector) -> Solver:
        hessian, size = scaled(x)
        inverse = np.linalg.inv(hessian) if strict else np.linalg.pinv(hessian, _FLAT, hermitian=True)
        return lambda g: inverse @ (g / size) / size

    try:
        x, _, converged, _ = minimize(total.value, total.gradient, solver, start)
        if not converged:  # on an ill-conditioned problem, rounding alone keeps the steps above 1e-9
            x, _, converged, _ = minimize(total.value, total.gradient, solver, x, 1e-6, most_steps=3)
    except np.linalg.LinAlgError:
        converged = False
    if (np.abs(total.gradient(start)) <= noise).all():
        x, converged = start, True
    if strict:
        if not converged:
            raise InputError("the optimum cannot be found to precision; raise regularization, or standardize")
        return x, 0
    if not converged:
        raise InputError(_NO_OPTIMUM)
    hessian, size = scaled(x)
    values, vectors = np.linalg.eigh(hessian)
    least = 10 * _FLAT * np.abs(values).max()
    flat = np.linalg.qr(vectors[:, values <= least] / size[:, None])[0]
    at_start, start_size = scaled(start)
    # A direction that is curved at the start and flat here is one along which f sinks forever.
    faded = flat.shape[1] > (np.linalg.eigvalsh(at_start) <= least).sum() or (size < 1e-6 * start_size).any()
    sloped = np.linalg.norm(flat.T @ total.gradient(x)) > 1e5 * np.linalg.norm(noise)
    if values[0] < -least or faded or sloped:
        raise InputError(_NO_OPTIMUM)
    return x - flat @ (flat.T @ x), flat.shape[1]
