from functools import cached_property
from typing import Annotated

from annotated_types import Ge, Lt

from agents.method import added_parameter
from agents.methods.penalty import PenaltyMethod
from agents.vectors import Vector


class WithMomentum(PenaltyMethod):
    """Polyak's heavy ball adds β(x − x⁻) to a step. It costs no message, and keeps the fixed point."""

    momentum: Annotated[float, Ge(0), Lt(1)] = 0.0

    _opt_in_parameters = ("momentum",)
    _x_before: Vector | None = None

    @cached_property
    def _heavy_ball(self) -> float:
        """β."""
        return added_parameter(self, WithMomentum, "momentum")

    def _carried_on(self, x: Vector, stepped: Vector) -> Vector:
        """Call it once in each iteration, with the point that the plain step from x gives."""
        before, self._x_before = self._x_before, x
        return stepped if before is None else stepped + self._heavy_ball * (x - before)
