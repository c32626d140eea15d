"""Quadratic problems: f_i = ½xᵀA_i x + b_iᵀx."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from agents import Vector
from agents.costs import DiagonalQuadratic, Quadratic
from agents.vectors import Indices
from netsim import limits
from netsim.diagnostics import Diagnostic, Notes
from netsim.errors import InputError, prefixed, under
from netsim.files.arrays import pick, read_arrays, real
from netsim.problem.nonsmooth import BuiltIn
from netsim.problem.objective import Curvature, Objective
from netsim.problem.optimum import solve, solve_with_term
from netsim.spec import Dimension
from netsim.streams import Streams


class QuadraticSpec(BuiltIn):
    """The paper's random diagonal quadratic, with eigenvalues 10^−xi to 10^xi; or A and b from a file."""

    type: Literal["quadratic"]
    dimension: Dimension | None = None
    xi: Annotated[float, Field(ge=0, le=100)] | None = None
    file: Path | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.dimension is not None, self.xi is not None
        if any(given) if self.file else not all(given):
            raise InputError("give either `dimension` and `xi`, or `file`")
        return self

    def build(
        self, names: list[str], streams: Streams, notes: Notes, honest: Indices | None = None
    ) -> Objective:
        n = len(names)
        counted, share = (slice(None), 1.0) if honest is None else (honest, len(honest) / n)
        if self.file:
            with under("file"), prefixed(self.file.name):
                A, b = _read(self.file, n)
        else:
            assert self.dimension is not None and self.xi is not None
            limits.CELLS.check(n * self.dimension, ("dimension",))
            rng = streams.rng("problem")
            # The exponents run from 0 to xi in equal steps of at most 1. Whole ones give exact powers of ten.
            exponents = np.linspace(0, self.xi, math.ceil(self.xi) + 1)
            powers = np.array(
                [[10**k if k % 1 else float(f"1e{k:.0f}") for k in sign * exponents] for sign in (-1, 1)]
            )
            upper = np.arange(self.dimension) >= self.dimension // 2
            A = powers[upper.astype(int), rng.integers(len(exponents), size=(n, self.dimension))]
            b = rng.random((n, self.dimension))
        kind = DiagonalQuadratic if A.ndim == 2 else Quadratic
        total = kind(A[counted].sum(axis=0), b[counted].sum(axis=0))
        eigenvalues = A if A.ndim == 2 else np.linalg.eigvalsh(A)
        if eigenvalues.min() < -1e-12 * eigenvalues.max():
            notes.append(Diagnostic("not_convex"))
        p, term = b.shape[1], self.term(share)
        if self.optimum:
            optimum = None
        elif term:
            spectrum = total.A if A.ndim == 2 else np.linalg.eigvalsh(total.A)
            if spectrum.min() < -1e-12 * spectrum.max():
                raise InputError(
                    "the sum of the costs is not convex, so x* cannot be found; set optimum: none"
                )
            optimum = solve_with_term(total, term, p, notes, strict=spectrum.min() > 1e-12 * spectrum.max())
        else:
            optimum = solve(total, kind(A[counted], b[counted]), round(share * n), p, notes)
        smooth = Objective(
            "diagonal quadratic" if A.ndim == 2 else "quadratic",
            lambda: [kind(A[i].copy(), b[i].copy()) for i in range(n)],
            lambda: kind(A, b),
            total,
            p,
            optimum,
            curvature=lambda: Curvature(float(eigenvalues.min()), float(eigenvalues.max()), 0.0),
        )
        return self.with_term(smooth, n, share)


def _read(path: Path, n: int) -> tuple[Vector, Vector]:
    arrays = read_arrays(path)
    A, b = (real(pick(arrays, name), name) for name in "Ab")
    if b.ndim != 2 or A.shape not in (b.shape, (*b.shape, b.shape[1])):
        raise InputError(f"b must be n × p, and A n × p or n × p × p; they are {b.shape} and {A.shape}")
    if len(b) != n:
        raise InputError(f"has costs for {len(b)} nodes, but the network has {n}")
    limits.DIMENSION.check(b.shape[1])
    if A.ndim == 3:
        skew = np.abs(A - A.swapaxes(1, 2)).max(axis=(1, 2)) > 1e-10 * np.abs(A).max(axis=(1, 2))
        if skew.any():
            raise InputError(f"A[{skew.argmax()}] is not symmetric; save (A + Aᵀ)/2")
    return A, b
