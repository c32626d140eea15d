"""Each result of the paper, held against measured sequences."""

from dataclasses import dataclass

import numpy as np

from agents import Vector
from netsim.errors import counted
from netsim.theory.constants import Constants


@dataclass
class Sequence:
    """One value for each t from 0, and the size below which a value is rounding noise."""

    values: Vector
    noise: float


@dataclass
class Check:
    name: str
    verdict: str
    """One of "holds", "violated", "says nothing" and "does not apply"."""
    reason: str
    bound: Vector | None = None
    """For each t; NaN where there is none."""


def check_all(
    constants: Constants, step: float, gaps: Sequence, norms: Sequence, momentum: float = 0
) -> list[Check]:
    """`gaps` is F(y_t) − F(y*), and `norms` is ‖D_{t−1}^(−1/2) g_t‖, with D_0 at t = 0."""
    names = ("Theorem 1", "Lemma 2", "Theorem 2", "Remark 3")
    if momentum:
        return [Check(name, "does not apply", "the paper's step has no momentum") for name in names]
    if constants.Delta >= 1:
        return [Check(name, "does not apply", "Assumption 1 needs every w_ii < 1") for name in names]
    if step > constants.step * (1 + 1e-12):
        reason = f"the step {step:.4g} is above Theorem 1's {constants.step:.4g}"
        return [Check(name, "does not apply", reason) for name in names]
    parts = (_theorem_1(constants, step, gaps), *(check(constants, step, norms) for check in _ON_GRADIENTS))
    return [Check(name, *part) for name, part in zip(names, parts, strict=True)]


Finding = tuple[str, str, Vector | None]


def _compare(measured: Sequence, bound: Vector, claim: str, idle: str | None) -> Finding:
    """`idle` says why the bound would promise nothing, if so."""
    bounded = ~np.isnan(bound)
    broken = bounded & ~(measured.values <= bound * (1 + 1e-9) + measured.noise)
    if broken.any():
        t = int(broken.argmax())
        first = f"first at t = {t}: {measured.values[t]:.4g} against the bound {bound[t]:.4g}"
        return "violated", f"{claim} fails in {counted(broken.sum(), 'iteration')}, {first}", bound
    # An iteration tests something only if it started above the noise.
    tested = int((bounded[1:] & (measured.values[:-1] > measured.noise)).sum())
    if idle or not tested:
        return "says nothing", idle or "no iteration was measured above rounding noise", bound
    return "holds", f"{claim} in all {counted(tested, 'iteration')} above rounding noise", bound


def _next(values: Vector) -> Vector:
    """A bound on t + 1, computed at t, in its place."""
    return np.concatenate([[np.nan], values[:-1]])


def _theorem_1(constants: Constants, step: float, gaps: Sequence) -> Finding:
    zeta, T = constants.zeta(step), len(gaps.values) - 1
    factors = np.exp(np.log1p(-min(zeta, 1 - 1e-16)) * np.arange(T + 1))
    idle = f"true, but with ζ = {zeta:.3g} the bound falls by under 1% in {T} iterations"
    return _compare(
        gaps,
        factors * constants.gap,
        "F(y_t) − F* ≤ (1 − ζ)^t (F(y_0) − F*)",
        idle if factors[-1] > 0.99 else None,
    )


def _lemma_2(constants: Constants, step: float, norms: Sequence) -> Finding:
    u = norms.values
    factors = constants.eta(step, np.arange(float(len(u)))) + step**2 * constants.Gamma2 * u
    factors[0] = np.nan  # the lemma needs D_{t−1}
    idle = "true, but the bound promises a fall of under 1% over the whole run"
    promised = np.prod(np.minimum(factors[1:-1], 1))
    return _compare(
        norms, _next(factors * u), "the recursion on ‖D^(−1/2)g‖ is met", idle if promised > 0.99 else None
    )


def _theorem_2(constants: Constants, step: float, norms: Sequence) -> Finding:
    if not constants.L:
        return "does not apply", "with L = 0 there is no quadratic phase; see Remark 3", None
    u, t0 = norms.values, constants.t0(step)
    if t0 is None or t0 >= len(u) - 1:
        since = "η_t never falls below 1" if t0 is None else f"it starts at t₀ = {t0:,}, after the run"
        return "says nothing", since, None
    t = np.arange(float(len(u)))
    root = np.sqrt(constants.eta(step, t))
    top = (1 - root) / (step**2 * constants.Gamma2)
    inside = (t >= t0) & (root * top <= u) & (u < top) & (u > norms.noise)
    if not inside[:-1].any():
        return "says nothing", "the run never enters the quadratic interval", None
    return _compare(
        norms, _next(np.where(inside, u**2 / top, np.nan)), "the quadratic rate is met in its interval", None
    )


def _remark_3(constants: Constants, step: float, norms: Sequence) -> Finding:
    if constants.L or step != 1:
        return "does not apply", "it is about quadratic costs with step 1", None
    rate = constants.contraction(1)
    idle = f"true, but with 1 − ρ^(K+1) = {1 - rate:.3g} the bound falls by under 1% over the run"
    claim = f"‖D^(−1/2)g‖ falls by ρ^(K+1) = {rate:.6g} or faster"
    return _compare(
        norms, _next(rate * norms.values), claim, idle if rate ** (len(norms.values) - 1) > 0.99 else None
    )


_ON_GRADIENTS = (_lemma_2, _theorem_2, _remark_3)
